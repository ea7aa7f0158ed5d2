//! The workers of a run, and the count that tells when nothing can move.
//!
//! Invariants:
//! - Whoever adds to `queue` is on duty, or calls [`Pool::recruit`] afterwards.
//! - A worker leaves duty only with nothing of its own left, and the last one only if it finds
//!   `queue` empty while it holds the roster.
//!
//! So with nobody on duty and no leases, nothing is ready and nobody but the keeper can change that.
//! Locks are taken in this order: desks by index, `outside`, `roster`.

use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::time::Duration;

use crossbeam_deque::{Injector, Steal, Stealer};
use natcalc_calculus::interpreter::{Message, panic_text};

use super::Tasks;
use super::worker::{self, Desk};
use crate::engine::{self, Common, Halt, Handler, Item, Scheduler, Strand};
use crate::sync::{AtomicUsize, Mutex};
use crate::{Error, Outcome, World};

/// What the keeper is told.
pub(super) enum Signal {
    Deliver(Handler<World>, Message),
    /// From host code.
    Act(Box<dyn FnOnce(&mut World) + Send>),
    /// The run may be over.
    Look,
}

pub(super) struct Pool {
    /// Starts once the environment is set up.
    pub(super) clock: std::sync::OnceLock<super::RealClock>,
    pub(super) common: Arc<Common>,
    pub(super) tasks: Tasks,
    pub(super) desks: Vec<Mutex<Desk>>,
    pub(super) stealers: Vec<Stealer<Item>>,
    /// What is ready and belongs to no worker, oldest first.
    pub(super) queue: Injector<Item>,
    /// The strand of host code and the world.
    pub(super) outside: Arc<Mutex<Strand>>,
    /// The length of `roster.vacant`, to be read without the lock.
    pub(super) vacancies: AtomicUsize,
    /// How many times in a row a second worker has been of no use.
    pub(super) setbacks: AtomicU32,
    roster: Mutex<Roster>,
    fusion: bool,
    signal: Box<dyn Fn(Signal) + Send + Sync>,
}

struct Roster {
    /// The desks that no task has.
    vacant: Vec<usize>,
    on_duty: usize,
    leases: usize,
}

/// Keeps the run from ending by itself.
pub(super) struct Lease(pub(super) Arc<Pool>);

impl Clone for Lease {
    fn clone(&self) -> Self {
        self.0.lease()
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        let mut roster = self.0.roster.lock();
        roster.leases -= 1;
        let last = roster.leases == 0;
        drop(roster);
        if last {
            self.0.signal(Signal::Look);
        }
    }
}

/// Schedules for those who are not workers, and for all when fusion is off.
pub(super) struct Handover<'a>(pub(super) &'a Arc<Pool>);

impl Scheduler for Handover<'_> {
    type World = World;

    const POSTS_SENDS: bool = true;

    fn ready(&mut self, item: Item) {
        self.0.queue.push(item);
        if self.0.fusion {
            self.0.recruit();
        } else {
            self.0.roster.lock().on_duty += 1;
            self.0.tasks.spawn(worker::single_step(self.0.clone()));
        }
    }

    fn pick(&mut self, _: usize) -> usize {
        0
    }

    fn deliver(&mut self, handler: Handler<World>, message: Message) {
        self.0.signal(Signal::Deliver(handler, message));
    }
}

impl Pool {
    pub(super) fn new(
        common: &Arc<Common>,
        tasks: Tasks,
        fusion: bool,
        signal: impl Fn(Signal) + Send + Sync + 'static,
    ) -> Arc<Self> {
        let count = tasks.threads().max(1);
        let desks: Vec<Desk> = (0..count).map(|index| Desk::new(Strand::new(common, index))).collect();
        Arc::new(Self {
            clock: std::sync::OnceLock::new(),
            common: common.clone(),
            tasks,
            stealers: desks.iter().map(Desk::stealer).collect(),
            desks: desks.into_iter().map(Mutex::new).collect(),
            queue: Injector::new(),
            outside: Arc::new(Mutex::new(Strand::new(common, count))),
            vacancies: AtomicUsize::new(count),
            setbacks: AtomicU32::new(0),
            roster: Mutex::new(Roster { vacant: (0..count).rev().collect(), on_duty: 0, leases: 0 }),
            fusion,
            signal: Box::new(signal),
        })
    }

    pub(super) fn signal(&self, signal: Signal) {
        (self.signal)(signal);
    }

    pub(super) fn halt(&self, reason: Halt) {
        self.common.halt(reason);
        self.signal(Signal::Look);
    }

    pub(super) fn lease(self: &Arc<Self>) -> Lease {
        self.roster.lock().leases += 1;
        Lease(self.clone())
    }

    pub(super) fn is_leased(&self) -> bool {
        self.roster.lock().leases > 0
    }

    /// Acts for the environment, unless the run has ended.
    pub(super) fn with_outside<R>(
        self: &Arc<Self>,
        act: impl FnOnce(&mut Strand, &mut Handover<'_>) -> R,
    ) -> Option<R> {
        // Asked before locking too: the end of the run holds the lock while it drops host values.
        let mut strand = (!self.common.is_halted()).then(|| self.outside.lock())?;
        if self.common.is_halted() {
            return None;
        }
        let result = self.guarded(&mut strand, |strand| act(strand, &mut Handover(self)));
        self.review(&mut strand, 0);
        result
    }

    /// Runs `work`, and ends the run if a user's `Clone`, `Drop` or `Serialize` panics in it.
    #[inline]
    pub(super) fn guarded<R>(&self, strand: &mut Strand, work: impl FnOnce(&mut Strand) -> R) -> Option<R> {
        let result = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
            let result = work(strand);
            strand.let_go();
            result
        }));
        result
            .map_err(|panic| self.common.halt(Halt::Aborted(Some(strand.running), panic_text(&*panic))))
            .ok()
    }

    /// Reports the strand's counts and holds them against the limits.
    pub(super) fn review(&self, strand: &mut Strand, ready: usize) {
        strand.report();
        self.common.enforce(ready + self.queue.len(), 0);
        if self.common.is_halted() {
            self.signal(Signal::Look);
        }
    }

    /// Starts a worker if a desk is vacant.
    pub(super) fn recruit(self: &Arc<Self>) -> bool {
        let mut roster = self.roster.lock();
        let Some(desk) = roster.vacant.pop() else { return false };
        roster.on_duty += 1;
        self.vacancies.store(roster.vacant.len(), SeqCst);
        drop(roster);
        self.tasks.spawn(worker::work(self.clone(), desk));
        true
    }

    /// Gives up `desk`, unless there is work after all.
    pub(super) fn retire(&self, desk: usize) -> bool {
        self.release(|roster| {
            roster.vacant.push(desk);
            // Announced before looking, so that a worker with a surplus sees one or the other.
            self.vacancies.store(roster.vacant.len(), SeqCst);
            let idle = self.common.is_halted()
                || (self.queue.is_empty() && self.stealers.iter().all(Stealer::is_empty));
            if idle {
                roster.on_duty -= 1;
            } else {
                roster.vacant.pop();
                self.vacancies.store(roster.vacant.len(), Relaxed);
            }
            idle
        })
    }

    /// Leaves duty but keeps the desk, provided that another worker stays.
    pub(super) fn step_back(&self) -> bool {
        let mut roster = self.roster.lock();
        let allowed = roster.on_duty > 1;
        roster.on_duty -= usize::from(allowed);
        allowed
    }

    /// Notes that a worker has done several full turns in a row.
    pub(super) fn commend(&self) {
        if self.roster.lock().on_duty > 1 {
            self.setbacks.store(0, Relaxed);
        }
    }

    /// Undoes [`step_back`](Self::step_back).
    pub(super) fn step_in(&self) {
        self.roster.lock().on_duty += 1;
    }

    /// Ends the duty of a task that took a single step.
    pub(super) fn leave(&self) {
        self.release(|roster| roster.on_duty -= 1);
    }

    fn release<R>(&self, change: impl FnOnce(&mut Roster) -> R) -> R {
        let mut roster = self.roster.lock();
        let result = change(&mut roster);
        let idle = roster.on_duty == 0 && roster.leases == 0;
        drop(roster);
        if idle {
            self.signal(Signal::Look);
        }
        result
    }

    /// Halts the run if nothing can move. `world_is_idle` is asked once no worker can wake it.
    pub(super) fn close_if_quiescent(self: &Arc<Self>, world_is_idle: impl Fn() -> bool) {
        // The outside strand stays locked, so that no message is put back behind the last call.
        self.with_outside(|strand, scheduler| {
            let roster = self.roster.lock();
            let idle = roster.on_duty == 0 && roster.leases == 0 && world_is_idle();
            drop(roster);
            if idle && strand.last_call(scheduler) {
                self.signal(Signal::Look);
            } else if idle {
                self.common.halt(Halt::Quiescent);
            }
        });
    }

    /// Waits for the steps under way, and calls `act` with all strands and all that is ready.
    fn with_everything<R>(&self, act: impl FnOnce(&mut [&mut Strand], Vec<Item>) -> R) -> R {
        let mut desks: Vec<_> = self.desks.iter().map(Mutex::lock).collect();
        let mut outside = self.outside.lock();
        desks.iter_mut().for_each(|desk| desk.hand_in(self));
        let ready = std::iter::from_fn(|| self.dequeue()).collect();
        let mut strands: Vec<&mut Strand> =
            desks.iter_mut().map(|desk| &mut desk.strand).chain([&mut *outside]).collect();
        act(&mut strands, ready)
    }

    pub(super) fn dequeue(&self) -> Option<Item> {
        std::iter::repeat_with(|| self.queue.steal()).find(|steal| !steal.is_retry()).and_then(Steal::success)
    }

    pub(super) fn crash(self: &Arc<Self>, path: &[String]) {
        self.with_everything(|strands, ready| {
            engine::crash(strands, ready, path).into_iter().for_each(|item| Handover(self).ready(item));
        });
    }

    pub(super) fn conclude(&self, time: Duration) -> Result<Outcome, Error> {
        self.common.halt(Halt::Stopped);
        self.with_everything(|strands, ready| engine::conclude(strands, ready, time))
    }
}
