//! The thread that runs the world by the real clock, and ends the run.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use crossbeam_channel::Receiver;
use natcalc_calculus::interpreter::panic_text;

use super::pool::{Pool, Signal};
use crate::engine::Halt;
use crate::world::Effect;
use crate::{Error, Outcome, World};

pub(super) struct Keeper {
    pool: Arc<Pool>,
    world: World,
    inbox: Receiver<Signal>,
    clock: RealClock,
    /// How often a quiet run writes out its trace and looks at its control.
    period: Duration,
}

/// The time of a run on Tokio.
#[derive(Clone, Copy)]
pub(super) struct RealClock {
    began: Instant,
    /// What it showed then, before its speed is applied.
    offset: Duration,
    speed: f64,
}

impl RealClock {
    pub(super) fn start(speed: f64, zero: Option<SystemTime>) -> Self {
        let now = Instant::now();
        match zero.map_or(Ok(Duration::ZERO), |zero| zero.elapsed()) {
            Ok(offset) => Self { began: now, offset, speed },
            Err(early) => Self {
                began: now.checked_add(early.duration()).unwrap_or(now),
                offset: Duration::ZERO,
                speed,
            },
        }
    }

    pub(super) fn nanoseconds(self) -> u64 {
        ((self.began.elapsed() + self.offset).as_nanos() as f64 * self.speed) as u64
    }
}

impl Keeper {
    pub(super) fn new(
        pool: Arc<Pool>,
        world: World,
        inbox: Receiver<Signal>,
        clock: RealClock,
        period: Duration,
    ) -> Self {
        Self { pool, world, inbox, clock, period }
    }

    pub(super) fn run(mut self) -> Result<Outcome, Error> {
        if let Err(panic) = catch_unwind(AssertUnwindSafe(|| self.keep())) {
            self.pool.common.halt(Halt::Aborted(None, format!("the environment {}", panic_text(&*panic))));
        }
        let time = Duration::from_nanos(self.clock.nanoseconds()).max(self.world.now());
        let Self { pool, mut world, inbox, .. } = self;
        world.take_sends().into_iter().for_each(|send| pool.queue.push(send));
        let outcome = pool.conclude(time);
        // Whoever gets the outcome may count on every value having been dropped.
        inbox.try_iter().for_each(drop);
        drop(world);
        outcome
    }

    fn keep(&mut self) {
        let common = self.pool.common.clone();
        while let Some(wait) =
            self.clock.began.checked_duration_since(Instant::now()).filter(|_| !common.is_halted())
        {
            std::thread::sleep(wait.min(self.period));
            common.enforce(0, 0);
        }
        let mut tick = Instant::now() + self.period;
        let (mut collecting, mut in_transit) = (false, 0);
        while !common.is_halted() {
            let mut wait = tick.saturating_duration_since(Instant::now());
            if let Some(due) = self.world.next_due() {
                let seconds = due.saturating_sub(self.clock.nanoseconds()) as f64 / 1e9 / self.clock.speed;
                wait = wait.min(Duration::try_from_secs_f64(seconds).unwrap_or(self.period));
            }
            let signal = self.inbox.recv_timeout(wait);
            let now = self.clock.nanoseconds();
            let on_time = self.catch_up(now);
            if on_time && matches!(signal, Ok(Signal::Deliver(..) | Signal::Act(_))) {
                self.world.set_clock(now);
            }
            match signal {
                Ok(Signal::Deliver(handler, message)) => self.world.handle(&handler, message),
                Ok(Signal::Act(action)) => action(&mut self.world),
                Ok(Signal::Look) | Err(_) => {}
            }
            self.apply_effects();
            // Until then, host code could still come for the outputs.
            if !collecting && !self.pool.is_leased() {
                collecting =
                    self.pool.with_outside(|strand, scheduler| strand.collect_outputs(scheduler)).is_some();
            }
            common.set_in_transit(&mut in_transit, self.world.pending() + self.inbox.len());
            if Instant::now() >= tick {
                tick = Instant::now() + self.period;
                common.tape.iter().for_each(|tape| tape.flush());
                common.control.set_time(now);
                common.enforce(0, 0);
            }
            if self.world.next_due().is_none() && self.inbox.is_empty() {
                self.pool.close_if_quiescent(|| self.inbox.is_empty());
            }
        }
    }

    /// Does what was due by `now`, each at its own time, so that a late wake-up shifts nothing.
    /// Says whether it got through all of it.
    fn catch_up(&mut self, now: u64) -> bool {
        for _ in 0..1024 {
            let due = self.world.next_due().filter(|&due| due <= now && !self.pool.common.is_halted());
            let Some(due) = due else { return true };
            if let Some(send) = self.world.advance(due) {
                self.pool.with_outside(|strand, scheduler| strand.send(send, scheduler));
            }
            self.apply_effects();
        }
        false
    }

    pub(super) fn apply_effects(&mut self) {
        while let Some(effect) = self.world.next_effect() {
            match effect {
                Effect::Send(send) => {
                    self.pool.with_outside(|strand, scheduler| strand.send(send, scheduler));
                }
                Effect::Attend(channel, taker) => {
                    self.pool.with_outside(|strand, scheduler| strand.attend(&channel, taker, scheduler));
                }
                Effect::Crash(path) => self.pool.crash(&path),
            }
        }
    }
}
