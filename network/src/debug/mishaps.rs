//! The lines of a story for what the environment did: faults, restarts and lost messages.
//!
//! A message that never came is the cause of nothing, yet it often explains the most.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use natcalc_calculus::value::plain;
use natcalc_runtime::Loss;
use natcalc_runtime::replay::{Remark, Replay, Stop};
use natcalc_runtime::trace::Step;

use super::Recording;
use super::story::{Line, LineKind, shown};
use super::trail::{Trail, occasion};
use crate::input::{FaultKind, NodeId};
use crate::layout::Entry;
use crate::remark::{Crash, Topic, restarted};

/// How many steps after a message its loss is looked for.
const AHEAD: u64 = 100_000;

/// How much of a lost message is shown, since its line also has the cause.
const LOST_WIDTH: usize = 36;

/// The messages from one node to another that were lost in the time of a story.
struct Lost {
    from: NodeId,
    /// The one to show, with when it was found to be lost, and whether it has a line or its cause has.
    step: u64,
    loss: Loss,
    time: Duration,
    nearness: (bool, bool),
    count: usize,
}

impl Recording {
    pub(super) fn mishaps(
        &self,
        replay: &mut Replay,
        trail: &Trail,
        recorded: &BTreeMap<u64, Step>,
        lines: usize,
    ) -> Result<Vec<Line>, Stop> {
        let nodes = BTreeSet::from_iter(recorded.values().filter_map(|step| self.node_at(step)));
        let Some((&last, step)) = recorded.last_key_value() else { return Ok(Vec::new()) };
        let ahead = if self.message_of(replay, last) == Some(last) { AHEAD } else { 0 };
        let first = trail.beats.first_key_value().map_or(last, |(&first, _)| first);
        let remarks = replay.remarks(last.saturating_add(ahead));
        let is_loss = |remark: &&Remark| remark.topic == Loss::TOPIC;
        let losses = remarks.iter().filter(is_loss).filter(|remark| (first..=last).contains(&remark.about));
        let losses =
            Vec::from_iter(losses.filter_map(|it| Some((it.about, it.time, it.value.data().decode().ok()?))));
        let past = remarks.iter().filter(|remark| remark.after < last && !is_loss(remark));
        let (mut told, unwritten) = self.faults(past, &nodes, step.time, lines.div_ceil(3).saturating_mul(2));

        let mut losses = self.losses(replay, trail, &nodes, losses);
        losses.truncate(lines.div_ceil(4));
        let steps = replay.recorded(losses.iter().map(|lost| lost.step).chain(unwritten.iter().copied()))?;
        told.extend(unwritten.iter().filter_map(|number| {
            let (step, what) = (steps.get(number)?, "which the crash loses");
            let text = format!("writes {}, {what}", shown(step.value.as_ref()?.field("Write")));
            Some(self.line_at(step, LineKind::Loss, text))
        }));
        told.extend(losses.iter().filter_map(|lost| {
            let (step, to) = (steps.get(&lost.step)?, plain(self.name(lost.loss.machine)));
            let more = if lost.count > 1 { format!(", and {} more", lost.count - 1) } else { String::new() };
            let text = format!(
                "sends {} ✗ {to}: {}{more}",
                self.message(step, LOST_WIDTH),
                self.blame(lost, step.time)
            );
            Some(self.line_at(step, LineKind::Loss, text))
        }));
        Ok(told)
    }

    /// The latest `most` lines for what befell `nodes` up to `now`, and the writes that those crashes lost.
    fn faults<'a>(
        &self,
        remarks: impl Iterator<Item = &'a Remark>,
        nodes: &BTreeSet<NodeId>,
        now: Duration,
        most: usize,
    ) -> (Vec<Line>, Vec<u64>) {
        let (entries, faults) = (self.layout.timetable.entries(), self.layout.faults());
        let line = |time: Duration, node: Option<NodeId>, kind: LineKind, text: String| Line {
            step: None,
            time,
            node: node.map(|node| self.name(node).to_owned()),
            kind,
            text,
        };
        let mut told: Vec<(Line, Option<u64>)> = Vec::new();
        for (number, (entry, fault)) in (1..).zip(entries.iter().zip(&faults)) {
            // What strikes the links of one node befalls its peers too.
            let is_near = entry.fault.kind.is_of_links() || nodes.iter().any(|&node| entry.struck[node]);
            if is_near && entry.from <= now && entry.fault.kind != FaultKind::Crash {
                let until = fault.until.map(|until| format!(", until {:.6} s", until.as_secs_f64()));
                let text = format!("fault {number}: {}{}", entry.fault, until.unwrap_or_default());
                told.push((line(entry.from, None, LineKind::Fault, text), None));
            }
        }
        for remark in remarks {
            if let Some(Crash { node, unwritten }) = Crash::read(remark).filter(|it| nodes.contains(&it.node))
            {
                let crashes = |entry: &Entry| entry.fault.kind == FaultKind::Crash && entry.struck[node];
                let at = entries
                    .iter()
                    .position(|it| crashes(it) && it.from <= remark.time && remark.time < it.until);
                let text = at.map_or("crashes".to_owned(), |at| format!("fault {}: crashes", at + 1));
                told.push((line(remark.time, Some(node), LineKind::Fault, text), unwritten.last().copied()));
            } else if let Some(node) = restarted(remark).filter(|node| nodes.contains(node)) {
                let text = format!("restarts from its disk: {}", shown(remark.value.field("stored")));
                told.push((line(remark.time, Some(node), LineKind::Restart, text), None));
            }
        }
        told.sort_by_key(|(line, _)| line.time);
        let (lines, writes): (Vec<Line>, Vec<Option<u64>>) =
            told.drain(told.len().saturating_sub(most)..).unzip();
        (lines, writes.into_iter().flatten().collect())
    }

    /// Those of `losses` that concern `nodes`, the nearest to the story first.
    fn losses(
        &self,
        replay: &Replay,
        trail: &Trail,
        nodes: &BTreeSet<NodeId>,
        losses: Vec<(u64, Duration, Loss)>,
    ) -> Vec<Lost> {
        let (inputs, mut senders) = (trail.inputs(), BTreeMap::new());
        let mut pairs: BTreeMap<(NodeId, NodeId), Lost> = BTreeMap::new();
        for (step, time, loss) in losses {
            let label = self.message_of(replay, step).and_then(|step| replay.outline(step)?.sender());
            let from =
                label.and_then(|label| *senders.entry(label).or_insert_with_key(|it| self.node_of(it)));
            let is_member = loss.machine < self.layout.topology.nodes.len();
            let Some(from) =
                from.filter(|from| is_member && (nodes.contains(from) || nodes.contains(&loss.machine)))
            else {
                continue;
            };
            let nearness = (
                trail.beats.contains_key(&step),
                occasion(replay, step).is_some_and(|it| inputs.contains(&it)),
            );
            let new = Lost { from, step, loss, time, nearness, count: 0 };
            let known = pairs.entry((from, loss.machine)).or_insert(Lost { ..new });
            known.count += 1;
            if nearness >= known.nearness && nearness != (false, false) {
                *known = Lost { count: known.count, ..new };
            }
        }
        let mut all = Vec::from_iter(pairs.into_values());
        all.sort_by_key(|lost| {
            let is_between = nodes.contains(&lost.from) && nodes.contains(&lost.loss.machine);
            std::cmp::Reverse((is_between, lost.nearness, lost.step))
        });
        all
    }

    /// What a message that left at `sent` was lost to.
    fn blame(&self, &Lost { from, step, loss, time, .. }: &Lost, sent: Duration) -> String {
        if self.meddling.iter().any(|it| it.delay.is_none() && it.befalls(step, loss.machine)) {
            return "dropped in the debugger".to_owned();
        }
        let to = loss.machine;
        let could = |entry: &Entry| match entry.fault.kind {
            FaultKind::Loss => loss.by_chance && entry.strikes(from, to),
            FaultKind::Crash => !loss.by_chance && entry.touches(from, to),
            // When a partition in the other direction heals, it closes the connection.
            FaultKind::Partition => {
                !loss.by_chance
                    && (entry.strikes(from, to) || (entry.strikes(to, from) && entry.until <= time))
            }
            _ => false,
        };
        let entries = self.layout.timetable.entries();
        let culprits = (1..).zip(&entries).filter(|(_, entry)| entry.overlaps(sent, time) && could(entry));
        match culprits.min_by_key(|(_, entry)| entry.from.max(sent)) {
            Some((number, entry)) => format!("dropped by fault {number} ({})", entry.fault.kind.word()),
            None => "dropped, since one of them had closed the connection".to_owned(),
        }
    }
}
