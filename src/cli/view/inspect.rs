//! What the replay knows of a step: its value, its transitions, and the state and disk after it.

use std::collections::BTreeSet;

use natcalc_calculus::event::Ending;
use natcalc_runtime::replay::{Component, ComponentKind, Explanation};
use natcalc_runtime::trace::Filter;
use serde_json::{Value, json};

use super::chart::{Kind, Number};
use super::run::Run;
use super::steps::{LINE, WHOLE, whole};

/// How many components are listed.
const LISTED: usize = 80;

/// Whose state belongs to a step, and from where.
struct Focus {
    /// The last of the unfoldings that follow the step. Before them, its processes could not be seen.
    settled: u64,
    /// None stands for all.
    labels: Vec<String>,
    /// Whether a receive that waits here will wait for good, and is not expected to.
    is_stuck: bool,
}

impl Focus {
    fn of(run: &Run, step: Number) -> Result<Self, String> {
        let chart = run.chart.read();
        let class = chart.class(step.into()).ok_or("there is no such transition")?;
        let instant = step + 1..=chart.instants.last_by(chart.instants.time(step));
        let settled = instant.take_while(|&next| chart.class(next.into()).is_none()).last().unwrap_or(step);
        let sender = if class.kind == Kind::Tau { class.peer } else { class.track };
        let mut groups = Vec::from([sender, class.track].map(|track| chart.tracks.group(track)));
        groups.dedup();
        let is_network = run.source.network.is_some();
        let is_end = !is_network && chart.is_done && chart.shown_by(Number::MAX) == Some(step);
        if is_end || groups.iter().any(|&group| !chart.tracks.all[group as usize].is_label) {
            groups.clear();
        }
        let labels = groups.into_iter().map(|group| chart.tracks.name(group).to_owned()).collect();
        Ok(Self {
            settled: settled.into(),
            labels,
            is_stuck: is_end && chart.ending == Some(Ending::Quiescent),
        })
    }
}

fn component(component: &Component) -> Value {
    let state = component.state.as_ref().map(|state| {
        let fields = Some(state.fields()).filter(|fields| !fields.is_empty());
        let fields = fields.unwrap_or_else(|| vec![("state", state.clone())]);
        Vec::from_iter(fields.iter().map(|(name, value)| (name.to_string(), format!("{value:#.WHOLE$}"))))
    });
    json!({ "label": component.label, "text": format!("{component:#.LINE$}"), "state": state })
}

pub(super) async fn replayed(run: &Run, number: Number) -> Result<Value, String> {
    let Focus { settled, labels, is_stuck } = Focus::of(run, number)?;
    let replayed = run.engine.ask(move |desk| {
        desk.reach(number.into())?;
        let explained =
            desk.replay.explain(number.into()).and_then(|it| desk.replay.goto(settled).map(|()| it));
        let Explanation { step, derivation, proper, .. } = explained.map_err(|stop| stop.to_string())?;
        let mut components =
            desk.replay.state(&labels.iter().fold(Filter::new(), |it, label| it.label(label)));
        let (all, waiting) =
            (components.len(), components.iter().filter(|it| it.kind == ComponentKind::Receive).count());
        components.sort_by_key(|it| (it.state.is_none(), it.kind == ComponentKind::Server));
        components.truncate(LISTED);
        let visible =
            BTreeSet::from_iter(components.iter().filter(|it| it.state.is_some()).map(|it| it.label.clone()));
        components.sort_by_cached_key(|it| (!visible.contains(&it.label), it.label.clone()));
        let derivation =
            derivation.iter().map(|it| json!({ "depth": it.depth, "rule": it.rule, "text": it.transition }));
        Ok(json!({
            "value": step.value.as_ref().map(whole),
            "derivation": Vec::from_iter(derivation),
            "proper": proper,
            "labels": labels,
            "components": Vec::from_iter(components.iter().map(component)),
            "more": all - components.len(),
            "stuck": if is_stuck { waiting } else { 0 },
        }))
    });
    replayed.await
}

pub(super) async fn disk(run: &Run, number: Number) -> Result<Value, String> {
    let settled = Focus::of(run, number)?.settled;
    let node = {
        let chart = run.chart.read();
        let group = chart.class(number.into()).map(|class| chart.tracks.group(class.track));
        group.filter(|&group| chart.tracks.is_node(group)).ok_or("this step is on no node")?
    };
    let disk = run.engine.ask(move |desk| {
        desk.reach(settled)?;
        desk.replay.goto(settled).map_err(|stop| stop.to_string())?;
        desk.recording.as_ref()?.disk(&mut desk.replay, node as usize).map_err(|error| error.to_string())
    });
    let disk = disk.await?;
    let clipped = |text: String| match text.char_indices().nth(WHOLE) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text,
    };
    Ok(json!({
        "stored": disk.stored.map(|stored| clipped(stored.to_string())),
        "pending": Vec::from_iter(disk.pending.iter().map(|(step, write)| (step, clipped(write.to_string())))),
    }))
}
