//! The builder of a run.

use std::fs::File;
use std::io::Write;
use std::path::PathBuf;
use std::sync::Arc;

use natcalc_calculus::AnyProgram;

use crate::engine::Common;
use crate::trace::{Header, Recording, Tape};
use crate::{Control, Error, Outcome, Run, World, executor, simulator};

/// Bounds that end a runaway program with an error, before the machine suffers.
///
/// They are tested every few thousand steps at most, so a run may pass one by that much.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Limits {
    /// How many messages may wait on channels, on links and in the outcome. Those that a
    /// [`Receiver`](crate::Receiver) has taken belong to its owner. No limit by default.
    pub messages: Option<u64>,
    /// How many receives may wait and processes be ready to run. No limit by default.
    pub processes: Option<u64>,
    /// How many steps a simulation may take without time passing. 100 million by default.
    pub steps_per_instant: Option<u64>,
}

impl Default for Limits {
    fn default() -> Self {
        Self { messages: None, processes: None, steps_per_instant: Some(100_000_000) }
    }
}

pub(crate) type Environment = Box<dyn FnOnce(&mut World) -> Result<(), Error> + Send>;

enum Target {
    File(PathBuf),
    Writer(Box<dyn Write + Send>),
}

/// Settings for one run, which then [runs](Self::run) on Tokio or is [simulated](Self::simulate).
#[must_use = "nothing runs until `run`, `start` or `simulate` is called"]
pub struct Runtime {
    trace: Option<Target>,
    check: bool,
    log_transitions: bool,
    limits: Limits,
    control: Control,
    pub(crate) environment: Vec<Environment>,
    pub(crate) seed: u64,
    pub(crate) speed: f64,
    pub(crate) fusion: bool,
}

impl Default for Runtime {
    fn default() -> Self {
        Self {
            trace: None,
            check: false,
            log_transitions: false,
            limits: Limits::default(),
            control: Control::new(),
            environment: Vec::new(),
            seed: 0,
            speed: 1.0,
            fusion: true,
        }
    }
}

impl Runtime {
    /// The default settings: no trace, no check, seed 0.
    pub fn new() -> Self {
        Self::default()
    }

    /// Records the run in the file at `path`, which is replaced.
    pub fn trace(self, path: impl Into<PathBuf>) -> Self {
        Self { trace: Some(Target::File(path.into())), ..self }
    }

    /// Records the run into `writer`, in the format of a trace file.
    ///
    /// The run's threads wait while `writer` is behind, so it must not wait for a task of the same
    /// Tokio runtime.
    pub fn trace_to(self, writer: impl Write + Send + 'static) -> Self {
        Self { trace: Some(Target::Writer(Box::new(writer))), ..self }
    }

    /// Checks the run against the reference semantics as it goes. A rejection ends it.
    pub fn check(self, check: bool) -> Self {
        Self { check, ..self }
    }

    /// Also gives the current `tracing` subscriber a readable event for each transition, at level
    /// `TRACE` with the target `natcalc::transition`.
    pub fn log_transitions(self, log_transitions: bool) -> Self {
        Self { log_transitions, ..self }
    }

    /// Replaces the default limits.
    pub fn limits(self, limits: Limits) -> Self {
        Self { limits, ..self }
    }

    /// Lets `control` watch and stop the run.
    pub fn control(self, control: &Control) -> Self {
        Self { control: control.clone(), ..self }
    }

    /// Adds to the environment. `setup` is called at time zero, before any process moves.
    pub fn environment(
        mut self,
        setup: impl FnOnce(&mut World) -> Result<(), Error> + Send + 'static,
    ) -> Self {
        self.environment.push(Box::new(setup));
        self
    }

    /// Fixes the environment's random numbers, and in a simulation the schedule too.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Makes the clock of a run on Tokio go `speed` times as fast as the real one.
    pub fn speed(self, speed: f64) -> Self {
        Self { speed, ..self }
    }

    /// Whether a Tokio task runs on into the processes that it unblocks, as it does by default.
    /// Without fusion each gets a task of its own, which is slower but tries other schedules.
    pub fn fusion(self, fusion: bool) -> Self {
        Self { fusion, ..self }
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
        executor::start(self, &program.into())
    }

    /// Runs `program` on the current Tokio runtime until nothing can move.
    ///
    /// # Errors
    ///
    /// As for [`start`](Self::start) and [`Run::finish`].
    pub async fn run(self, program: impl Into<AnyProgram>) -> Result<Outcome, Error> {
        self.start(program)?.finish().await
    }

    /// Runs `program` on this thread in virtual time, until nothing can move. The seed fixes
    /// everything, down to the bytes of the trace.
    ///
    /// # Errors
    ///
    /// As for [`run`](Self::run), but it needs no Tokio runtime.
    pub fn simulate(self, program: impl Into<AnyProgram>) -> Result<Outcome, Error> {
        simulator::simulate(self, &program.into())
    }

    /// Starts the recorder, if there is anything for it to do.
    pub(crate) fn prepare(&mut self, program: &AnyProgram, simulated: bool) -> Result<Arc<Common>, Error> {
        let mut tape = None;
        if self.trace.is_some() || self.check || self.log_transitions {
            let header = Header::new(program, simulated, self.seed)?;
            let file = match self.trace.take() {
                Some(Target::File(path)) => {
                    let target = path.display().to_string();
                    match File::create(&path) {
                        Ok(file) => Some((target, Box::new(file) as Box<dyn Write + Send>)),
                        Err(source) => return Err(Error::Trace { target, source }),
                    }
                }
                Some(Target::Writer(writer)) => Some(("its writer".to_owned(), writer)),
                None => None,
            };
            let check = self.check.then(|| program.clone());
            tape = Some(Tape::start(Recording { header, file, check, log: self.log_transitions })?);
        }
        Ok(Common::new(tape, self.control.clone(), self.limits))
    }
}
