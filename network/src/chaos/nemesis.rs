//! Plays a plot while its run goes, by adding to the timetable.

use std::sync::Arc;
use std::time::Duration;

use natcalc_runtime::World;

use super::case::{Blow, most_failed};
use super::coverage::Coverage;
use super::plot::{Plot, Strike};
use crate::input::{Fault, FaultKind, NodeId, Time, outlasted};
use crate::layout::{Entry, Layout};
use crate::site::Moment;

/// For how many paces a short run goes on after its last fault.
const TAIL: u32 = 4;

pub(super) struct Nemesis {
    layout: Arc<Layout>,
    plot: Plot,
    /// All faults have healed by then.
    window: Duration,
    max_failed: usize,
    /// How many strikes have had their turn, and the time and the node of the last cue.
    played: usize,
    last: (Duration, NodeId),
    /// How many faults are the scenario's own, and when the others have healed.
    given: usize,
    healed: Duration,
    pub(super) coverage: Coverage,
}

impl Nemesis {
    pub(super) fn new(layout: Arc<Layout>, plot: Plot, window: Duration, max_failed: usize) -> Self {
        let last = (Duration::ZERO, plot.seed as usize % layout.topology.nodes.len().max(1));
        let (coverage, given) = (Coverage::default(), layout.timetable.entries().len());
        Self { layout, plot, window, max_failed, played: 0, last, given, healed: Duration::ZERO, coverage }
    }

    /// Says whether it may have added to the timetable.
    pub(super) fn hear(&mut self, world: &mut World, node: NodeId, moment: Moment) -> bool {
        self.coverage.note(node, moment, self.played);
        let (now, before, pace) = (world.now(), self.played, self.plot.style.pace);
        while let Some(strike) = self.plot.strikes.get(self.played) {
            let due = self.last.0 + strike.wait;
            self.last = match strike.cue {
                None => (due.max(now), self.last.1),
                Some(_) if self.played > before || now < due => break,
                Some(cue) if cue == moment || now >= due + self.plot.style.patience => (now, node),
                Some(_) => break,
            };
            if let Some((entry, healed)) = self.entry(strike).and_then(|entry| self.fitted(entry)) {
                self.healed = healed;
                self.layout.timetable.add(entry);
            }
            self.played += 1;
            let end = self.healed.max(now) + TAIL * pace;
            if self.played == self.plot.strikes.len() && !self.plot.is_whole && end < self.layout.duration {
                world.at(end, World::stop);
            }
        }
        self.played > before
    }

    /// Halves a delay or a skew until it heals in time together with the others, and says when all have.
    fn fitted(&self, mut entry: Entry) -> Option<(Entry, Duration)> {
        let entries = self.layout.timetable.entries();
        loop {
            let all = entries.iter().map(|entry| entry.timed()).chain(std::iter::once(entry.timed()));
            let healed = all.clone().skip(self.given).map(|one| outlasted(one, all.clone())).max()?;
            if healed <= self.window {
                return Some((entry, healed));
            }
            let amount = entry.fault.delay_ms.as_mut().or(entry.fault.skew_ms.as_mut())?;
            *amount = Some((*amount / 2.0).trunc()).filter(|&half| half != 0.0)?;
        }
    }

    /// What the rules leave of `strike`.
    fn entry(&self, strike: &Strike) -> Option<Entry> {
        use FaultKind::{Delay, Duplication, Loss, Partition, Reordering, Skew};

        let (&Strike { kind, direction, .. }, count) = (strike, self.layout.topology.nodes.len());
        let from = self.last.0 + strike.delay;
        // A fault can be felt after its end, so such a one gets half of the time that is left.
        let left = self.window.saturating_sub(from)
            / if matches!(kind, Loss | Delay | Reordering | Skew) { 2 } else { 1 };
        let (until, most_ms) = (from + left.min(strike.length), (left / 3).as_millis() as f64);
        let amount_ms = strike.amount_ms.clamp(-most_ms, most_ms);
        let fault = Fault {
            kind,
            from: Time::At(from),
            until: Some(Time::At(until)),
            nodes: Vec::new(),
            direction,
            probability: matches!(kind, Loss | Duplication | Reordering).then_some(strike.probability),
            skew_ms: (kind == Skew).then_some(amount_ms),
            delay_ms: matches!(kind, Delay | Reordering).then_some(amount_ms),
        };
        let mut nodes = Vec::from_iter(strike.victims.iter().map(|offset| (self.last.1 + offset) % count));
        nodes.truncate(self.max_failed.min(count - usize::from(kind == Partition)));
        let mut blow = Blow { fault, nodes, from, until };
        if self.max_failed < count {
            let entries = self.layout.timetable.entries();
            let beside = entries.iter().filter(|entry| entry.from < until && from < entry.until);
            let beside = Vec::from_iter(beside.map(|entry| Blow::of(entry)));
            while !blow.nodes.is_empty() && most_failed(beside.iter().chain([&blow])) > self.max_failed {
                blow.nodes.pop();
            }
        }
        (most_ms > 0.0 && !blow.nodes.is_empty()).then(|| {
            let mut struck = vec![false; count];
            blow.nodes.iter().for_each(|&node| struck[node] = true);
            Entry { fault: blow.fault, from, until, struck }
        })
    }
}
