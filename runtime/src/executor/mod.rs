//! Runs processes as Tokio tasks.
//!
//! Worker tasks take steps. A thread of its own, the keeper, runs the world by the real clock and
//! ends the run, so that neither depends on how busy the user's runtime is or on its timers.

mod host;
mod keeper;
mod pool;
mod receiver;
mod tasks;
#[cfg(test)]
mod tests;
mod worker;

use std::sync::Arc;

use futures::channel::oneshot;
use natcalc_calculus::AnyProgram;

use crate::settings::Settings;
use crate::{Error, Outcome, World};
use keeper::{Keeper, RealClock};
use pool::Pool;
use tasks::Tasks;

pub use host::{Host, Sender};
pub use receiver::{Receive, Receiver};

/// A program that is running on Tokio. It dereferences to a [`Host`], through which to talk to it.
///
/// Dropping it lets the run go on unobserved.
#[must_use = "call `finish` to learn how the run ended"]
pub struct Run {
    host: Host,
    outcome: oneshot::Receiver<Result<Outcome, Error>>,
}

pub(crate) fn start(mut settings: Settings, program: &AnyProgram) -> Result<Run, Error> {
    let tasks = Tasks::current()?;
    if !(settings.speed > 0.0 && settings.speed.is_finite()) {
        return Err(Error::Setup(format!("the speed must be a number above zero, not {}", settings.speed)));
    }
    let common = settings.prepare(program, false)?;
    let (signals, inbox) = crossbeam_channel::unbounded();
    let pool = Pool::new(&common, tasks, settings.fusion, move |signal| drop(signals.send(signal)));
    let host = Host::new(pool.lease());

    let process = pool.outside.lock().instantiate(program);
    let mut world = World::new(&common, &pool.outside, settings.seed);
    let start_clock = || RealClock::start(settings.speed, settings.zero);
    if settings.zero.is_some() {
        world.set_clock(pool.clock.get_or_init(start_clock).nanoseconds());
    }
    if let Err(error) = world.set_up(settings.environment) {
        drop(pool.conclude(world.now()));
        return Err(error);
    }
    let clock = *pool.clock.get_or_init(start_clock);
    let mut keeper = Keeper::new(Arc::clone(&pool), world, inbox, clock, settings.tick);
    pool.with_outside(|strand, scheduler| strand.start(process, scheduler));
    keeper.apply_effects();

    let (done, outcome) = oneshot::channel();
    let thread = std::thread::Builder::new().name("natcalc-keeper".to_owned());
    if let Err(error) = thread.spawn(move || drop(done.send(keeper.run()))) {
        drop(pool.conclude(std::time::Duration::ZERO));
        return Err(Error::Setup(format!("cannot start a thread: {error}")));
    }
    Ok(Run { host, outcome })
}

impl Run {
    /// Waits for the run to end. It ends when nothing can move, no timer is pending, and no other
    /// [`Host`] or [`Sender`] is left that could still send something.
    ///
    /// This handle stops holding the run open at once, not when the future is first polled.
    ///
    /// # Errors
    ///
    /// Fails if a process does, a limit is passed, the checker rejects the run, or the trace
    /// cannot be written.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped, the run goes on unobserved.
    pub fn finish(self) -> impl Future<Output = Result<Outcome, Error>> + Send + 'static {
        let Self { host, outcome } = self;
        drop(host);
        async {
            outcome.await.unwrap_or_else(|_| Err(Error::Setup("the run's own thread panicked".to_owned())))
        }
    }
}

impl std::ops::Deref for Run {
    type Target = Host;

    fn deref(&self) -> &Host {
        &self.host
    }
}
