//! Runs the groups of a simulation side by side, a window of time at once.
//!
//! Each group has a thread, so that its state stays in one cache. The first thread also opens the
//! windows, and runs any group whose own thread is late. A busy host therefore slows a run down to
//! about the speed of one thread, and no further.

use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Release};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use crossbeam_utils::CachePadded;
use parking_lot::{Mutex, MutexGuard};

use super::shift::Shift;

/// Windows follow each other within microseconds, which is less than a thread takes to wake.
const SPIN: Duration = Duration::from_micros(200);
/// After so many it lets other threads have its core.
const SPINS: u32 = 256;
const STACK_BYTES: usize = 8 << 20;

const IDLE: u8 = 0;
const OPEN: u8 = 1;
const TAKEN: u8 = 2;
const DISMISSED: u8 = 3;

pub(super) struct Desk {
    state: CachePadded<AtomicU8>,
    /// With the last time of its window.
    shift: Mutex<(Shift, u64)>,
}

impl Desk {
    pub(super) fn new(shift: Shift) -> Self {
        Self { state: CachePadded::new(IDLE.into()), shift: Mutex::new((shift, 0)) }
    }

    pub(super) fn lock(&self) -> MutexGuard<'_, (Shift, u64)> {
        self.shift.lock()
    }

    /// Runs its window, unless there is none or another thread has taken it.
    fn work(&self) {
        if self.state.compare_exchange(OPEN, TAKEN, AcqRel, Acquire).is_err() {
            return;
        }
        let mut desk = self.lock();
        let last = desk.1;
        desk.0.guarded(|shift| {
            shift.world().open_mail();
            shift.run(Some(last), &mut []);
        });
        drop(desk);
        self.state.store(IDLE, Release);
    }

    /// The life of its own thread.
    fn attend(&self, leader: &Thread) {
        loop {
            wait(|| matches!(self.state.load(Acquire), OPEN | DISMISSED));
            if self.state.load(Acquire) == DISMISSED {
                return;
            }
            self.work();
            leader.unpark();
        }
    }
}

fn wait(mut is_over: impl FnMut() -> bool) {
    let began = Instant::now();
    while !(0..SPINS).inspect(|_| std::hint::spin_loop()).any(|_| is_over()) {
        if began.elapsed() > SPIN { thread::park() } else { thread::yield_now() }
    }
}

pub(super) struct Crew<'a> {
    desks: &'a [Desk],
    /// Those of the desks after the first, as far as they could be started.
    helpers: Vec<Thread>,
}

impl<'a> Crew<'a> {
    /// Calls `lead` with a crew for `desks`.
    pub(super) fn with(desks: &'a [Desk], lead: impl FnOnce(&Crew<'a>)) {
        let leader = &thread::current();
        thread::scope(|scope| {
            let start = |desk: &'a Desk| {
                let builder =
                    thread::Builder::new().name("natcalc-simulator".to_owned()).stack_size(STACK_BYTES);
                Some(builder.spawn_scoped(scope, move || desk.attend(leader)).ok()?.thread().clone())
            };
            lead(&Crew { desks, helpers: desks.iter().skip(1).map_while(start).collect() });
        });
    }

    /// Runs the windows of the desks that are `busy`. While it waits for other threads it does
    /// `chores`, which says whether there are more.
    pub(super) fn run(&self, busy: &[usize], mut chores: impl FnMut() -> bool) {
        for &at in busy {
            self.desks[at].state.store(OPEN, Release);
            at.checked_sub(1).and_then(|at| self.helpers.get(at)).into_iter().for_each(Thread::unpark);
        }
        if busy.first() != Some(&0) {
            while chores() {}
        }
        busy.iter().for_each(|&at| self.desks[at].work());
        let is_done = || busy.iter().all(|&at| self.desks[at].state.load(Acquire) == IDLE);
        while !is_done() && chores() {}
        wait(is_done);
    }
}

impl Drop for Crew<'_> {
    fn drop(&mut self) {
        for (desk, helper) in self.desks.iter().skip(1).zip(&self.helpers) {
            // After a panic of the leader, a window may still be under way.
            while desk.state.fetch_update(AcqRel, Acquire, |now| (now != TAKEN).then_some(DISMISSED)).is_err()
            {
                thread::yield_now();
            }
            helper.unpark();
        }
    }
}
