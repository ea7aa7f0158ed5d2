//! Finds what in a scenario or a topology can have no effect.

use std::time::Duration;

use super::timetable::Timetable;
use crate::input::{FaultKind, NodeId, Shape};
use crate::node::{Lanes, Setup};

pub(super) fn warn(setup: &mut Setup, timetable: &Timetable, lanes: &Lanes) {
    if setup.keys.topology.is_some() && setup.keys.shape != Shape::default() {
        setup.warn(&["shape"], "`shape` has no effect, since the network is read from `topology`");
    }
    for (index, entry) in timetable.entries().iter().enumerate() {
        if let Some((key, cause)) = idle(setup, timetable, index, lanes) {
            setup.warn(
                &["faults", &index.to_string(), key],
                format_args!("the {} {cause}", entry.fault.kind.word()),
            );
        }
    }
    let mut linked = vec![setup.topology.nodes.len() == 1; setup.topology.nodes.len()];
    for edge in &setup.topology.edges {
        (linked[edge.follower as usize], linked[edge.producer as usize]) = (true, true);
    }
    let alone: Vec<NodeId> = (0..linked.len()).filter(|&node| !linked[node]).collect();
    if let Some(&first) = alone.first() {
        let more = if alone.len() > 1 {
            format!(", nor have {} more nodes", alone.len() - 1)
        } else {
            String::new()
        };
        let cause = format!("`{}` has no link to any node{more}", setup.topology.nodes[first].name);
        setup.warn_of_node(first, cause);
    }
}

/// The key that leaves a fault without effect, and how.
fn idle(setup: &Setup, timetable: &Timetable, index: usize, lanes: &Lanes) -> Option<(&'static str, String)> {
    let entry = &timetable.entries()[index];
    let (fault, end) = (&entry.fault, setup.duration);
    let mut ends = setup.topology.edges.iter().map(|edge| (edge.follower as usize, edge.producer as usize));
    let zero = [("probability", fault.probability), ("skew-ms", fault.skew_ms), ("delay-ms", fault.delay_ms)];
    if entry.from > end || (entry.from == end && !setup.winds_down) {
        let time = |time: Duration| match setup.slot {
            Some(slot) => format!("slot {}", time.as_nanos() / slot.as_nanos()),
            None => format!("{} s", time.as_secs_f64()),
        };
        Some((
            "from",
            format!("never strikes: it begins at {}, and the run ends at {}", time(entry.from), time(end)),
        ))
    } else if fault.kind.is_of_links() && !ends.any(|(a, b)| entry.touches(a, b)) {
        Some((
            "nodes",
            match fault.kind {
                FaultKind::Partition => "cuts no link: none joins its nodes to the rest".to_owned(),
                _ => "strikes no link: its nodes have none".to_owned(),
            },
        ))
    } else if let Some((key, _)) = zero.into_iter().find(|&(_, value)| value == Some(0.0)) {
        Some((key, format!("has no effect: its `{key}` is 0")))
    } else if matches!(fault.kind, FaultKind::Duplication | FaultKind::Reordering)
        && lanes.all().iter().all(|lane| lane.is_ordered())
    {
        Some(("kind", "has no effect: it befalls unordered lanes, and the protocol has none".to_owned()))
    } else if timetable.is_moot(index, end) {
        Some(("nodes", "has no effect: its nodes are down for all of its time".to_owned()))
    } else {
        None
    }
}
