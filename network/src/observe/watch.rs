//! The observers of one run together.

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use natcalc_runtime::World;
use parking_lot::Mutex;

use super::{Change, Notes, Observer, Seen};
use crate::input::NodeId;
use crate::layout::Layout;
use crate::report::{Report, Traffic};

/// What has been sent on one lane. Only the world writes it, so it needs no lock.
#[derive(Default)]
pub(crate) struct Tally {
    messages: AtomicU64,
    bytes: AtomicU64,
}

impl Tally {
    #[inline]
    pub(crate) fn add(&self, messages: u64, bytes_each: u64) {
        self.messages.store(self.messages.load(Relaxed) + messages, Relaxed);
        self.bytes
            .store(self.bytes.load(Relaxed).saturating_add(messages.saturating_mul(bytes_each)), Relaxed);
    }
}

type Observers<E> = Vec<Box<dyn Observer<E>>>;

pub(crate) struct Audience<E> {
    seats: Mutex<(Observers<E>, Notes)>,
    layout: Arc<Layout>,
    /// When the timetable makes its last change.
    settles: Duration,
    pub(crate) traffic: Vec<(String, Tally)>,
}

impl<E: 'static> Audience<E> {
    pub(crate) fn new(layout: Arc<Layout>, observers: Observers<E>, lanes: Vec<String>) -> Self {
        let changes = std::iter::successors(Some(Duration::ZERO), |&time| layout.next_change(time));
        Self {
            seats: Mutex::new((observers, Notes::new(layout.clone()))),
            settles: changes.last().unwrap_or_default(),
            traffic: lanes.into_iter().map(|name| (name, Tally::default())).collect(),
            layout,
        }
    }

    pub(crate) fn see(&self, world: &mut World, node: NodeId, event: &E) {
        let (name, role, time) =
            (&self.layout.topology.nodes[node].name, self.layout.role(node), world.now());
        let seen = Seen { event, node, name, role, time, settled: time >= self.settles };
        self.tell(world, time, |observer, notes| observer.see(&seen, notes));
    }

    pub(crate) fn change(&self, world: &mut World, change: Change) {
        self.tell(world, world.now(), |observer, notes| observer.change(change, notes));
    }

    /// Says whether all have been told. A panic ends the run here, or it would be blamed on the
    /// process that moved last.
    fn tell(
        &self,
        world: &mut World,
        time: Duration,
        tell: impl Fn(&mut dyn Observer<E>, &mut Notes),
    ) -> bool {
        let (observers, notes) = &mut *self.seats.lock();
        notes.now = time;
        let all = || observers.iter_mut().for_each(|observer| tell(&mut **observer, notes));
        let Err(panic) = catch_unwind(AssertUnwindSafe(all)) else { return true };
        let text = panic
            .downcast_ref::<&str>()
            .copied()
            .or_else(|| panic.downcast_ref::<String>().map(String::as_str));
        world.abort(format!(
            "an observer panicked{}",
            text.map(|text| format!(": {text}")).unwrap_or_default()
        ));
        false
    }

    pub(crate) fn end(&self, world: &mut World) {
        let told =
            self.tell(world, self.layout.duration, |observer, notes| observer.change(Change::Ended, notes));
        self.seats.lock().1.has_ended = told;
    }
}

trait Watched: Send + Sync {
    fn report(&self) -> Report;
    fn progress(&self) -> Vec<String>;
}

impl<E: 'static> Watched for Audience<E> {
    fn report(&self) -> Report {
        let (observers, notes) = &*self.seats.lock();
        let mut notes = notes.clone();
        let details = observers.iter().filter_map(|observer| observer.conclude(&mut notes)).collect();
        let Notes { layout, now, has_ended, violations, metrics, sometimes, mut warnings } = notes;
        let mut traffic: BTreeMap<String, Traffic> = BTreeMap::new();
        for (lane, tally) in self.traffic.iter().filter(|(_, tally)| tally.messages.load(Relaxed) > 0) {
            let all = traffic.entry(lane.clone()).or_default();
            all.messages += tally.messages.load(Relaxed);
            all.bytes = all.bytes.saturating_add(tally.bytes.load(Relaxed));
        }
        if has_ended && traffic.is_empty() && !layout.topology.edges.is_empty() {
            warnings.push("no node ever sent a message to another".to_owned());
        }
        Report {
            messages: traffic.values().map(|lane| lane.messages).sum(),
            metrics: metrics.iter().map(|(name, samples)| (name.clone(), samples.summary())).collect(),
            elapsed: now.min(layout.duration),
            completed: has_ended,
            violations,
            sometimes,
            traffic,
            warnings,
            layout,
            details,
        }
    }

    fn progress(&self) -> Vec<String> {
        self.seats.lock().0.iter().filter_map(|observer| observer.progress()).collect()
    }
}

/// The observers of a run that is under way or over.
#[derive(Clone)]
pub struct Watch(Arc<dyn Watched>);

impl Watch {
    pub(crate) fn new<E: 'static>(audience: Arc<Audience<E>>) -> Self {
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
