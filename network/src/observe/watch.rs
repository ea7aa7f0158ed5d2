//! The observers of one run together.

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use natcalc_runtime::{Remarks, World};
use parking_lot::Mutex;

use super::{Change, Notes, Observer, Seen};
use crate::input::NodeId;
use crate::layout::Layout;
use crate::remark::{Broken, Topic};
use crate::report::{Details, Report, Traffic};

/// What one node has sent on one lane. Only its own turn writes it, so it needs no lock.
#[derive(Clone)]
pub(crate) struct Tally {
    /// Messages and bytes, by node and lane.
    all: Arc<[[AtomicU64; 2]]>,
    at: usize,
}

impl Tally {
    #[inline]
    pub(crate) fn add(&self, count: u64, length: u64) {
        let [messages, bytes] = &self.all[self.at];
        messages.store(messages.load(Relaxed).wrapping_add(count), Relaxed);
        bytes.store(bytes.load(Relaxed).saturating_add(length), Relaxed);
    }
}

/// A cache line lies between the tallies of two nodes, which may run on two threads.
const GAP: usize = 4;
const OBSERVER: &str = "an observer";

/// The panic of an observer, if there was one, and the new violations.
type Told = (Result<(), String>, Vec<Broken>);
type Observers<E> = Vec<Box<dyn Observer<E>>>;

pub(crate) struct Audience<E> {
    seats: Mutex<(Observers<E>, Notes)>,
    layout: Arc<Layout>,
    /// When the timetable makes its last change.
    settles: Duration,
    lanes: Vec<String>,
    traffic: Arc<[[AtomicU64; 2]]>,
}

impl<E: Send + 'static> Audience<E> {
    /// Faults may be added to the timetable until `unsettled`.
    pub(crate) fn new(
        layout: Arc<Layout>,
        observers: Observers<E>,
        lanes: Vec<String>,
        unsettled: Duration,
    ) -> Self {
        Self {
            seats: Mutex::new((observers, Notes::new(layout.clone()))),
            settles: layout.last_change(unsettled),
            traffic: (0..layout.topology.nodes.len() * (lanes.len() + GAP))
                .map(|_| Default::default())
                .collect(),
            lanes,
            layout,
        }
    }

    pub(crate) fn tally(&self, node: NodeId, lane: usize) -> Tally {
        Tally { all: self.traffic.clone(), at: node * (self.lanes.len() + GAP) + lane }
    }

    /// For each lane, the messages and the bytes that `node` has sent.
    pub(crate) fn sent_by(&self, node: NodeId) -> Vec<[u64; 2]> {
        let own = &self.traffic[node * (self.lanes.len() + GAP)..][..self.lanes.len()];
        own.iter().map(|tally| tally.each_ref().map(|count| count.load(Relaxed))).collect()
    }

    pub(crate) fn see(self: &Arc<Self>, world: &mut World, node: NodeId, event: E) {
        let (this, time, step) = (self.clone(), world.now(), world.cause());
        world.in_order(move |remarks| record(remarks, this.hear(time, node, step, &event)));
    }

    pub(crate) fn change(self: &Arc<Self>, world: &mut World, change: Change) {
        let (this, time) = (self.clone(), world.now());
        world.in_order(move |remarks| record(remarks, this.announce(time, change)));
    }

    /// As [`see`](Self::see), outside a run.
    pub(crate) fn hear(&self, time: Duration, node: NodeId, step: u64, event: &E) -> Told {
        let (name, role) = (&self.layout.topology.nodes[node].name, self.layout.role(node));
        let seen = Seen { event, node, name, role, time, settled: time >= self.settles, step };
        self.tell(time, Some((node, step)), |observer, notes| observer.see(&seen, notes))
    }

    pub(crate) fn announce(&self, time: Duration, change: Change) -> Told {
        let told = self.tell(time, None, |observer, notes| observer.change(change, notes));
        self.seats.lock().1.has_ended |= told.0.is_ok() && change == Change::Ended;
        told
    }

    fn tell(
        &self,
        time: Duration,
        event: Option<(NodeId, u64)>,
        tell: impl Fn(&mut dyn Observer<E>, &mut Notes),
    ) -> Told {
        let (observers, notes) = &mut *self.seats.lock();
        (notes.now, notes.step) = (time, event.map_or(0, |(_, step)| step));
        event
            .filter(|&(_, step)| step > 0)
            .into_iter()
            .for_each(|(node, step)| notes.last_steps[node] = step);
        let told =
            guarded(OBSERVER, || observers.iter_mut().for_each(|observer| tell(&mut **observer, notes)));
        (told, std::mem::take(&mut notes.unrecorded))
    }

    /// The violations that are found only when the run is over.
    pub(crate) fn concluded(&self) -> Vec<Broken> {
        self.conclusions().0.unrecorded
    }

    /// Tells the trace of those.
    pub(crate) fn record_conclusions(&self, remarks: &Remarks<'_>) {
        record(remarks, (Ok(()), self.concluded()));
    }

    fn conclusions(&self) -> (Notes, Vec<Arc<dyn Details>>) {
        let (observers, notes) = &*self.seats.lock();
        let (mut notes, mut details) = (Notes { step: 0, ..notes.clone() }, Vec::new());
        for observer in observers {
            match guarded(OBSERVER, || observer.conclude(&mut notes)) {
                Ok(own) => details.extend(own),
                Err(panic) => notes.violate("the observers conclude", panic),
            }
        }
        (notes, details)
    }
}

/// Catches a panic of a user's code.
pub(crate) fn guarded<T>(who: &str, call: impl FnOnce() -> T) -> Result<T, String> {
    catch_unwind(AssertUnwindSafe(call)).map_err(|panic| {
        let literal = panic.downcast_ref::<&str>().copied();
        let text = literal.or_else(|| panic.downcast_ref::<String>().map(String::as_str));
        format!("{who} panicked{}", text.map(|text| format!(": {text}")).unwrap_or_default())
    })
}

/// A panic ends the run here, or it would be blamed on the process that moved last.
fn record(remarks: &Remarks<'_>, (told, found): Told) {
    told.unwrap_or_else(|panic| remarks.abort(panic));
    for broken in found {
        broken.record(remarks, broken.steps.last().copied().unwrap_or(0));
    }
}

trait Watched: Send + Sync {
    fn report(&self) -> Report;
    fn progress(&self) -> Vec<String>;
}

impl<E: Send + 'static> Watched for Audience<E> {
    fn report(&self) -> Report {
        let (notes, details) = self.conclusions();
        let Notes {
            layout, now, has_ended, violations, metrics, sometimes, mut warnings, unrecorded, ..
        } = notes;
        let mut traffic: BTreeMap<String, Traffic> = BTreeMap::new();
        let tallies =
            self.traffic.chunks(self.lanes.len() + GAP).flat_map(|node| self.lanes.iter().zip(node));
        for (lane, [messages, bytes]) in tallies.filter(|(_, [messages, _])| messages.load(Relaxed) > 0) {
            let all = traffic.entry(lane.clone()).or_default();
            all.messages += messages.load(Relaxed);
            all.bytes = all.bytes.saturating_add(bytes.load(Relaxed));
        }
        if has_ended && traffic.is_empty() && !layout.topology.edges.is_empty() {
            warnings.push("no node ever sent a message to another".to_owned());
        }
        Report {
            messages: traffic.values().map(|lane| lane.messages).sum(),
            metrics: metrics.iter().map(|(name, samples)| (name.clone(), samples.summary())).collect(),
            elapsed: now.min(layout.duration),
            completed: has_ended,
            concluded: unrecorded.len(),
            violations,
            sometimes,
            traffic,
            warnings,
            layout,
            details,
        }
    }

    fn progress(&self) -> Vec<String> {
        self.seats
            .lock()
            .0
            .iter()
            .filter_map(|observer| guarded(OBSERVER, || observer.progress()).ok()?)
            .collect()
    }
}

/// The observers of a run that is under way or over.
#[derive(Clone)]
pub struct Watch(Arc<dyn Watched>);

impl Watch {
    pub(crate) fn new<E: Send + 'static>(audience: Arc<Audience<E>>) -> Self {
        Self(audience)
    }

    /// What they have found so far.
    pub fn report(&self) -> Report {
        self.0.report()
    }

    /// What each has to say on how far the run has got.
    pub fn progress(&self) -> Vec<String> {
        self.0.progress()
    }
}
