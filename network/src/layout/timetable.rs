//! The faults of a run, and the state that they give each node and link at any time.
//!
//! That state is worked out afresh at each change, so faults may overlap in any way.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::RwLock;

use super::Names;
use crate::input::{Direction, Fault, FaultKind, InputError, NodeId, Timed, milliseconds};
use crate::node::Setup;

/// How long a reordered message is held back at most, unless the fault says.
const HELD_BACK_MS: f64 = 100.0;

/// A search adds to it while the run goes, but only for the future.
#[derive(Debug)]
pub(crate) struct Timetable(RwLock<Vec<Arc<Entry>>>);

#[derive(Debug)]
pub(crate) struct Entry {
    pub(crate) fault: Fault,
    pub(crate) from: Duration,
    /// `Duration::MAX` if the run never sees it end.
    pub(crate) until: Duration,
    pub(crate) struck: Vec<bool>,
}

/// The faults of one moment.
pub(crate) struct Active(Vec<Arc<Entry>>);

/// What the faults do to one direction of an edge.
#[derive(Default, PartialEq)]
pub(crate) struct Condition {
    pub(crate) severed: bool,
    pub(crate) delay: Duration,
    pub(crate) delay_ends: Duration,
    /// Each with its own end, since a message that is sent again may outlast some of them.
    pub(crate) losses: Vec<(f64, Duration)>,
    pub(crate) duplication: f64,
    pub(crate) reordering: f64,
    pub(crate) held_back: Duration,
}

impl Entry {
    /// Whether it befalls what `from` sends to `to`.
    pub(crate) fn strikes(&self, from: NodeId, to: NodeId) -> bool {
        let (sender, receiver) = (self.struck[from], self.struck[to]);
        let is_within = self.fault.kind == FaultKind::Partition && sender == receiver;
        !is_within
            && match self.fault.direction.unwrap_or(Direction::Both) {
                Direction::Both => sender || receiver,
                Direction::Out => sender,
                Direction::In => receiver,
            }
    }

    /// Whether it befalls one of the two nodes, or the link between them.
    pub(crate) fn touches(&self, a: NodeId, b: NodeId) -> bool {
        self.strikes(a, b) || self.strikes(b, a)
    }

    pub(crate) fn timed(&self) -> Timed<'_> {
        (&self.fault, self.from, self.until)
    }

    pub(crate) fn overlaps(&self, first: Duration, last: Duration) -> bool {
        self.from <= last && first <= self.until
    }
}

impl Timetable {
    pub(super) fn new(setup: &Setup) -> Result<Self, InputError> {
        let (faults, topology) = (&setup.keys.faults, &setup.topology);
        let names = Names::of(topology);
        let entry = |(index, fault): (usize, &Fault)| {
            let index = index.to_string();
            let (from, until) = fault.times(&index, setup.slot)?;
            // A run that is stopped at its duration never sees the fault end.
            let until = if until >= setup.duration && !setup.winds_down { Duration::MAX } else { until };
            let mut struck = vec![fault.nodes.is_empty(); topology.nodes.len()];
            names
                .find(&fault.nodes, "fault", "faults", &index)?
                .into_iter()
                .for_each(|node| struck[node] = true);
            Ok(Arc::new(Entry { fault: fault.clone(), from, until, struck }))
        };
        faults.iter().enumerate().map(entry).collect::<Result<Vec<_>, _>>().map(|all| Self(all.into()))
    }

    pub(crate) fn entries(&self) -> Vec<Arc<Entry>> {
        self.0.read().clone()
    }

    pub(crate) fn add(&self, entry: Entry) {
        self.0.write().push(Arc::new(entry));
    }

    pub(crate) fn at(&self, time: Duration) -> Active {
        Active(
            self.0.read().iter().filter(|entry| entry.from <= time && time < entry.until).cloned().collect(),
        )
    }

    /// The first time after `time` at which a fault begins or ends.
    pub(super) fn next_change(&self, time: Duration) -> Option<Duration> {
        self.0.read().iter().flat_map(|entry| [entry.from, entry.until]).filter(|&change| change > time).min()
    }

    /// Whether each node that the entry `index` strikes is held down by one other crash for as long
    /// as it lasts.
    pub(super) fn is_moot(&self, index: usize, end: Duration) -> bool {
        let covers = |crash: &Entry, entry: &Entry| {
            crash.fault.kind == FaultKind::Crash
                && crash.from <= entry.from
                && (crash.until >= entry.until || crash.until > end)
        };
        let all = self.0.read();
        let entry = &all[index];
        // Of two crashes that cover each other, the first has the effect.
        let counts =
            |&(at, crash): &(usize, &Entry)| covers(crash, entry) && (at < index || !covers(entry, crash));
        let crashes = Vec::from_iter(all.iter().map(|entry| &**entry).enumerate().filter(counts));
        let mut struck = (0..entry.struck.len()).filter(|&node| entry.struck[node]);
        struck.all(|node| crashes.iter().any(|(_, crash)| crash.struck[node]))
    }
}

impl Active {
    /// The faults of `kind` that `node` suffers.
    fn of_node(&self, kind: FaultKind, node: NodeId) -> impl Iterator<Item = &Fault> {
        self.0
            .iter()
            .filter(move |entry| entry.fault.kind == kind && entry.struck[node])
            .map(|entry| &entry.fault)
    }

    pub(crate) fn strikes(&self, kind: FaultKind, node: NodeId) -> bool {
        self.of_node(kind, node).next().is_some()
    }

    /// How far the clock of `node` is ahead, in nanoseconds.
    pub(crate) fn skew(&self, node: NodeId) -> i64 {
        (self.of_node(FaultKind::Skew, node).filter_map(|fault| fault.skew_ms).sum::<f64>() * 1e6) as i64
    }

    /// Whether partitions cut two nodes off from each other, both ways.
    pub(crate) fn parts(&self, a: NodeId, b: NodeId) -> bool {
        self.of_link(a, b).severed && self.of_link(b, a).severed
    }

    pub(crate) fn of_link(&self, from: NodeId, to: NodeId) -> Condition {
        let mut condition = Condition::default();
        for Entry { fault, until, .. } in
            self.0.iter().map(|entry| &**entry).filter(|it| it.strikes(from, to))
        {
            let either = |so_far: f64| 1.0 - (1.0 - so_far) * (1.0 - fault.probability.unwrap_or(1.0));
            let delay = milliseconds(fault.delay_ms.unwrap_or(HELD_BACK_MS));
            match fault.kind {
                FaultKind::Partition => condition.severed = true,
                FaultKind::Delay => {
                    condition.delay += delay;
                    condition.delay_ends = condition.delay_ends.max(*until);
                }
                FaultKind::Duplication => condition.duplication = either(condition.duplication),
                FaultKind::Loss => condition.losses.push((fault.probability.unwrap_or(1.0), *until)),
                FaultKind::Reordering => {
                    condition.reordering = either(condition.reordering);
                    condition.held_back = condition.held_back.max(delay);
                }
                FaultKind::Crash | FaultKind::Pause | FaultKind::Skew => {}
            }
        }
        condition
    }
}
