//! Finds, lists and spells out steps, from the trace alone.

use natcalc_network::debug::Witnessed;
use natcalc_runtime::trace::{Payload, Step};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::axis::Axis;
use super::chart::{Chart, Kind, Number};
use super::sieve::Sieve;

/// How much of a value a caption, a line of a list and the inspector show.
const CAPTION: usize = 40;
pub(super) const LINE: usize = 120;
pub(super) const WHOLE: usize = 20_000;
/// How many of a message's receivers are named.
const PARTNERS: usize = 50;

#[derive(Clone, Copy, Deserialize)]
pub(super) struct Way {
    back: bool,
    /// Whether to stay on the node.
    local: bool,
}

/// A line of a list or a story.
#[derive(Serialize)]
pub(super) struct Line {
    pub(super) step: Number,
    pub(super) time: u64,
    pub(super) node: String,
    pub(super) text: String,
    /// Whether it tells of a fault or a loss.
    pub(super) mishap: bool,
}

pub(super) fn whole(value: &Payload) -> String {
    format!("{value:.WHOLE$}")
}

/// The step at which a violation is shown.
pub(super) fn place_of(chart: &Chart, witnessed: &Witnessed) -> Option<Number> {
    chart.shown_by(witnessed.found.try_into().ok()?)
}

/// A few words beside a step's mark.
pub(super) fn caption(chart: &Chart, step: &Step) -> String {
    let value = match chart.class(step.number).map(|class| class.kind) {
        // A node sends a pair of an address and a message.
        Some(Kind::Send) if chart.survey.is_some() => step.value.as_ref().and_then(|value| value.field("1")),
        Some(Kind::Event) => step.value.clone(),
        Some(Kind::Boot) => return "boot".to_owned(),
        _ => None,
    };
    value.map_or_else(|| format!("{:#.CAPTION$}", step.action()), |value| format!("{value:#.CAPTION$}"))
}

pub(super) fn line(chart: &Chart, step: &Step) -> Option<Line> {
    let class = chart.class(step.number)?;
    Some(Line {
        step: step.number as Number,
        time: step.time.as_nanos() as u64,
        node: chart.tracks.name(class.track).to_owned(),
        text: format!("{:#.LINE$}", step.action()),
        mishap: class.kind == Kind::Crash,
    })
}

/// The last step up to a position of the time line.
pub(super) fn locate(chart: &Chart, axis: Axis, position: f64) -> Value {
    json!({ "step": chart.shown_by(chart.instants.first_beyond(axis, position) - 1) })
}

/// The next step that passes the filters.
pub(super) fn seek(sieve: &Sieve<'_>, step: Number, Way { back, local }: Way) -> Value {
    let group =
        |step: Number| sieve.chart.class(step.into()).map(|class| sieve.chart.tracks.group(class.track));
    let is_wanted = |&other: &Number| !local || group(other) == group(step);
    let found = if back {
        sieve.steps(1..step).rfind(is_wanted)
    } else {
        sieve.steps(step.saturating_add(1)..Number::MAX).find(is_wanted)
    };
    json!({ "step": found })
}

/// `step`, and those around it that pass the filters.
pub(super) fn list(sieve: &Sieve<'_>, step: Number, before: usize, after: usize) -> Result<Value, String> {
    let later = sieve.steps(step.saturating_add(1)..Number::MAX).take(after);
    let numbers = sieve.steps(1..step).rev().take(before).chain([step]).chain(later);
    let steps = sieve.chart.index.steps(numbers.map(u64::from)).map_err(|error| error.to_string())?;
    Ok(json!({ "lines": Vec::from_iter(steps.iter().filter_map(|step| line(sieve.chart, step))) }))
}

pub(super) fn details(chart: &Chart, number: Number) -> Result<Value, String> {
    let steps = chart.index.steps([number.into()]).map_err(|error| error.to_string())?;
    let (step, class) = steps
        .first()
        .zip(chart.class(number.into()))
        .ok_or_else(|| format!("this run has no transition with the number {number}"))?;
    let node = |track| chart.tracks.name(chart.tracks.group(track));
    let messages = Vec::from_iter(chart.messages.of(number));
    let partners = messages.iter().take(PARTNERS).map(|message| {
        let (other, track) =
            if message.send == number { (message.end, message.to) } else { (message.send, class.peer) };
        let delay = chart.instants.time(message.end).saturating_sub(chart.instants.time(message.send));
        json!({ "step": (!message.is_lost).then_some(other), "node": node(track), "delay": delay })
    });
    Ok(json!({
        "step": number,
        "time": chart.instants.time(number),
        "kind": class.kind,
        "label": chart.tracks.name(class.track),
        "node": node(class.track),
        "sender": step.from.as_ref().filter(|from| class.kind == Kind::Tau && !from.is_empty()),
        "channel": step.channel,
        "action": format!("{:#.CAPTION$}", step.action()),
        "value": step.value.as_ref().map(whole),
        "partners": Vec::from_iter(partners),
        "more": messages.len().saturating_sub(PARTNERS),
    }))
}
