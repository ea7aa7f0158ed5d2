//! The network, and its state at one moment. Where the trace has no topology, the groups are its
//! nodes, and those that have met are linked.

use std::collections::BTreeSet;
use std::time::Duration;

use natcalc_network::FaultKind;
use natcalc_network::debug::{Survey, TimedFault};
use serde_json::{Value, json};

use super::chart::{Chart, Kind, Number};
use super::messages::Message;
use super::tracks::TrackId;

/// How many nodes, links, messages in flight and blocks are drawn at most.
const NODES: usize = 5000;
const LINKS: usize = 40_000;
const FLIGHTS: usize = 2000;
const BLOCKS: usize = 80;

pub(super) fn nodes(chart: &Chart) -> Value {
    let node = |track: TrackId| {
        let layout = chart.survey.as_ref().map(Survey::layout);
        let member = layout.and_then(|layout| layout.topology().nodes.get(track as usize));
        json!({
            "id": track,
            "name": chart.tracks.name(track),
            "location": member.and_then(|member| member.location),
            "role": layout.and_then(|layout| layout.role(track as usize)),
        })
    };
    let shown = Vec::from_iter(chart.tracks.groups().take(NODES).map(node));
    json!({ "more": chart.tracks.groups().count() - shown.len(), "shown": shown })
}

/// Each once, whichever way it goes.
fn pairs(all: impl Iterator<Item = [TrackId; 2]>) -> BTreeSet<[TrackId; 2]> {
    all.filter(|&[a, b]| a != b && (a.max(b) as usize) < NODES)
        .map(|[a, b]| [a.min(b), a.max(b)])
        .take(LINKS)
        .collect()
}

pub(super) fn links(chart: &Chart) -> BTreeSet<[TrackId; 2]> {
    match &chart.survey {
        Some(survey) => pairs(survey.layout().topology().edges.iter().map(|it| [it.follower, it.producer])),
        None => {
            let classes = chart.classes.iter().filter(|class| class.kind != Kind::Hidden);
            pairs(classes.map(|class| [class.track, class.peer].map(|track| chart.tracks.group(track))))
        }
    }
}

/// The state after `step`. A `time` lies between it and the next.
pub(super) fn moment(chart: &Chart, step: Number, time: Option<f64>) -> Value {
    let step = step.min(chart.last());
    let now = time.map_or(chart.instants.time(step), |time| time as u64);
    let is_flying = |message: &Message| step < message.end || message.is_lost;
    let flying = Vec::from_iter(chart.messages.during(step..=step).filter(is_flying));
    let flights = flying.iter().step_by(flying.len().div_ceil(FLIGHTS).max(1)).filter_map(|message| {
        let [sent, ends] = [message.send, message.end].map(|step| chart.instants.time(step));
        let share = if sent < ends { now.saturating_sub(sent) as f64 / (ends - sent) as f64 } else { 0.5 };
        let ends =
            [chart.class(message.send.into())?.track, message.to].map(|track| chart.tracks.group(track));
        Some((ends, share.min(1.0) as f32, message.is_lost))
    });
    let down = chart.outages.iter().filter(|it| it.from <= step && it.until.is_none_or(|until| step < until));
    let acting =
        chart.class(step.into()).map(|it| [it.peer, it.track].map(|track| chart.tracks.group(track)));
    json!({
        "time": now,
        "acting": acting,
        "flights": Vec::from_iter(flights),
        "flying": flying.len(),
        "down": Vec::from_iter(down.map(|outage| outage.group)),
        "network": chart.survey.as_ref().map(|survey| surveyed(survey, step.into(), Duration::from_nanos(now))),
    })
}

fn surveyed(survey: &Survey, step: u64, now: Duration) -> Value {
    let (layout, topology) = (survey.layout(), survey.layout().topology());
    let is_active = |fault: &TimedFault| fault.from <= now && fault.until.is_none_or(|until| now < until);
    let faults = Vec::from_iter(layout.faults().into_iter().filter(is_active));
    let paused = faults.iter().filter(|fault| fault.kind == FaultKind::Pause).flat_map(|fault| &fault.nodes);
    let cut = layout.cut_edges(now).into_iter().map(|edge| &topology.edges[edge]);
    let looks = (0..topology.nodes.len().min(NODES)).map(|node| survey.look(node, step));
    let (blocks, first) = (survey.blocks(step), survey.blocks(step).len().saturating_sub(BLOCKS));
    let shown = (first..).zip(&blocks[first..]).map(|(id, block)| {
        let badges = block.badges.iter().filter(|&&(since, _)| since <= step).map(|(_, text)| text);
        json!({
            "id": id,
            "parent": block.parent,
            "step": block.step,
            "label": block.look.label,
            "colour": block.look.colour,
            "node": topology.nodes[block.node].name,
            "badges": Vec::from_iter(badges),
        })
    });
    json!({
        "slot": layout.slot_at(now),
        "faults": Vec::from_iter(faults.iter().map(ToString::to_string)),
        "paused": Vec::from_iter(paused),
        "cut": pairs(cut.map(|edge| [edge.follower, edge.producer])),
        "looks": Vec::from_iter(looks.map(|look| look.map(|look| (look.colour, &look.label)))),
        "blocks": Vec::from_iter(shown),
    })
}
