//! The builder of a run.

use std::io::Write;
use std::path::PathBuf;
use std::time::{Duration, SystemTime};

use natcalc_calculus::AnyProgram;

use crate::settings::{Settings, Target};
use crate::{Control, Error, Limits, Outcome, Run, World, executor, simulator};

/// Settings for one run, which then [runs](Self::run) on Tokio or is [simulated](Self::simulate).
#[must_use = "nothing runs until `run`, `start` or `simulate` is called"]
#[derive(Default)]
pub struct Runtime(Settings);

impl Runtime {
    /// The default settings: no trace, no check, seed 0.
    pub fn new() -> Self {
        Self::default()
    }

    /// Records the run in the file at `path`, which is replaced.
    pub fn trace(self, path: impl Into<PathBuf>) -> Self {
        Self(Settings { trace: Some(Target::File(path.into())), ..self.0 })
    }

    /// Records the run into `writer`, in the format of a trace file.
    ///
    /// The run's threads wait while `writer` is behind, so it must not wait for a task of the same
    /// Tokio runtime.
    pub fn trace_to(self, writer: impl Write + Send + 'static) -> Self {
        Self(Settings { trace: Some(Target::Writer(Box::new(writer))), ..self.0 })
    }

    /// Checks the run against the reference semantics as it goes. A rejection ends it.
    pub fn check(self, check: bool) -> Self {
        Self(Settings { check, ..self.0 })
    }

    /// Also gives the current `tracing` subscriber a readable event for each transition, at level
    /// `TRACE` with the target `natcalc::transition`.
    pub fn log_transitions(self, log_transitions: bool) -> Self {
        Self(Settings { log_transitions, ..self.0 })
    }

    /// Replaces the default limits.
    pub fn limits(self, limits: Limits) -> Self {
        Self(Settings { limits, ..self.0 })
    }

    /// Lets `control` watch and stop the run.
    pub fn control(self, control: &Control) -> Self {
        Self(Settings { control: control.clone(), ..self.0 })
    }

    /// Adds to the environment. `setup` is called at time zero, before any process moves.
    pub fn environment(
        mut self,
        setup: impl FnOnce(&mut World) -> Result<(), Error> + Send + 'static,
    ) -> Self {
        self.0.environment.push(Box::new(setup));
        self
    }

    /// Fixes the environment's random numbers, and in a simulation the schedule too.
    pub fn seed(self, seed: u64) -> Self {
        Self(Settings { seed, ..self.0 })
    }

    /// Makes the clock of a run on Tokio go `speed` times as fast as the real one.
    pub fn speed(self, speed: f64) -> Self {
        Self(Settings { speed, ..self.0 })
    }

    /// Makes the clock of a run on Tokio count from `zero`, and not from its start, so that several runs can
    /// share one time. Until then the world waits.
    pub fn clock_from(self, zero: SystemTime) -> Self {
        Self(Settings { zero: Some(zero), ..self.0 })
    }

    /// How often a run on Tokio writes out its trace and looks at its control, and so how much a kill can
    /// lose. It is 100 ms by default, and at least 1 ms.
    pub fn flush_every(self, period: Duration) -> Self {
        Self(Settings { tick: period.clamp(Duration::from_millis(1), Duration::from_secs(3600)), ..self.0 })
    }

    /// Whether a Tokio task runs on into the processes that it unblocks, as it does by default.
    /// Without fusion each gets a task of its own, which is slower but tries other schedules.
    pub fn fusion(self, fusion: bool) -> Self {
        Self(Settings { fusion, ..self.0 })
    }

    /// Lets a simulation use up to so many threads, for machines that are [kept apart](World::keep_apart),
    /// as the nodes of a network are. By default it uses one, as it does whenever it is recorded.
    ///
    /// The results are the same on any number. Only a run that fails or reaches a limit may have gone
    /// a little further on the other threads, and may name a later failure.
    pub fn threads(self, threads: usize) -> Self {
        Self(Settings { threads, ..self.0 })
    }

    /// Starts `program` on the current Tokio runtime, for host code to talk to.
    ///
    /// The run keeps its own clock, so Tokio's paused time neither holds it nor waits for it. What
    /// a task sends may wait until that task yields, as with a Tokio channel.
    ///
    /// # Errors
    ///
    /// Fails outside a Tokio runtime, if the trace cannot be created, or if the environment does.
    pub fn start(self, program: impl Into<AnyProgram>) -> Result<Run, Error> {
        executor::start(self.0, &program.into())
    }

    /// Runs `program` on the current Tokio runtime until nothing can move.
    ///
    /// # Errors
    ///
    /// As for [`start`](Self::start) and [`Run::finish`].
    pub async fn run(self, program: impl Into<AnyProgram>) -> Result<Outcome, Error> {
        self.start(program)?.finish().await
    }

    /// Runs `program` in virtual time, until nothing can move. The seed fixes
    /// everything, down to the bytes of the trace.
    ///
    /// # Errors
    ///
    /// As for [`run`](Self::run), but it needs no Tokio runtime.
    pub fn simulate(self, program: impl Into<AnyProgram>) -> Result<Outcome, Error> {
        simulator::simulate(self.0, &program.into())
    }
}
