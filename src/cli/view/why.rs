//! The story of a step or a violation, with a step for each line to lead to.

use natcalc_network::debug::{self, LineKind, Story};
use natcalc_runtime::replay::Explanation;
use serde::Deserialize;
use serde_json::{Value, json};

use super::chart::{Chart, Kind, Number};
use super::run::Run;
use super::steps::{LINE, Line, line};

/// How many of the steps that join a story's lines are lit.
const LIT: usize = 5000;

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Subject {
    Step(u64),
    /// By its place among the run's.
    Violation(usize),
}

enum Told {
    Story(Story),
    /// A run that is no network's has only steps.
    Causes(Box<Explanation>),
}

/// The title of the story, and the steps that it is of.
fn roots(chart: &Chart, subject: Subject) -> Result<(String, Vec<u64>), String> {
    match subject {
        Subject::Step(step) => Ok((format!("What led to step {step}"), vec![step])),
        Subject::Violation(at) => {
            let witnessed = chart.survey.as_ref().and_then(|survey| survey.violations().get(at));
            witnessed
                .map(|it| (it.violation.to_string(), it.steps.clone()))
                .ok_or("there is no such violation".into())
        }
    }
}

/// What the environment does has no step in a story. A crash and a restart have one in the trace, and any
/// other fault leads to the last step before it.
fn told(chart: &Chart, line: &debug::Line) -> Option<Line> {
    let (time, node) = (line.time.as_nanos() as u64, line.node.as_deref().unwrap_or_default());
    let own = || {
        let (track, last) = (chart.tracks.find(node), chart.instants.last_by(time));
        let kind = if line.kind == LineKind::Restart { Kind::Boot } else { Kind::Crash };
        let is_it = |&step: &Number| {
            chart.class(step.into()).is_some_and(|it| (Some(it.track), it.kind) == (track, kind))
        };
        let first = time.checked_sub(1).map_or(0, |before| chart.instants.last_by(before));
        (first + 1..=last).find(is_it).or_else(|| chart.shown_by(first))
    };
    Some(Line {
        step: line.step.map_or_else(own, |step| step.try_into().ok())?,
        time,
        node: node.to_owned(),
        text: line.text.clone(),
        mishap: matches!(line.kind, LineKind::Fault | LineKind::Loss | LineKind::Restart),
    })
}

pub(super) async fn why(run: &Run, subject: Subject, count: usize) -> Result<Value, String> {
    let (title, roots) = roots(&run.chart.read(), subject)?;
    let last =
        *roots.last().ok_or_else(|| format!("{title}. No node has reported an event that bears on it"))?;
    let answer = run.engine.ask(move |desk| {
        desk.reach(last)?;
        let answer = desk.replay.goto(last).and_then(|()| match &desk.recording {
            Ok(recording) => recording.story(&mut desk.replay, &roots, count).map(Told::Story),
            Err(_) => desk.replay.why(last, count).map(|it| Told::Causes(it.into())),
        });
        answer.map_err(|stop| stop.to_string())
    });
    let (answer, chart) = (answer.await?, run.chart.read());
    let (lines, joints, complete): (Vec<Line>, Vec<u64>, bool) = match answer {
        Told::Story(Story { lines, steps, complete, .. }) => {
            let joints = steps.into_iter().rev().take(LIT).collect();
            (lines.iter().filter_map(|line| told(&chart, line)).collect(), joints, complete)
        }
        Told::Causes(why) => {
            let causes = why.causes.iter().rev().filter_map(|cause| {
                let effects =
                    Vec::from_iter(cause.effects.iter().map(|(role, step)| format!("{role} {step}")));
                let text = format!("{:#.LINE$}  ({})", cause.step.action(), effects.join(", "));
                Some(Line { text, ..line(&chart, &cause.step)? })
            });
            (causes.chain(line(&chart, &why.step)).collect(), Vec::new(), why.complete)
        }
    };
    let own = lines.iter().filter(|line| !line.node.is_empty()).map(|line| u64::from(line.step));
    Ok(
        json!({ "title": title, "lit": Vec::from_iter(own.chain(joints)), "lines": lines, "complete": complete }),
    )
}
