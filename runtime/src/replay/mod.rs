//! Takes a recorded run apart.
//!
//! A [`Replay`] runs the program again in the reference semantics, with the trace for its schedule
//! and its inputs. It needs no clock and no network, so a trace makes a regression test:
//!
//! ```
//! use natcalc_calculus::{Chan, new_named, program};
//! use natcalc_runtime::Runtime;
//! use natcalc_runtime::replay::Replay;
//! use natcalc_runtime::trace::Filter;
//!
//! let race = program(|free| {
//!     let out = free.output::<u64>("out");
//!     new_named("c", move |c: Chan<u64>| c.send(1) | c.send(2) | c.receive(move |n| out.send(n)))
//! });
//! # let folder = tempfile::tempdir()?;
//! # let path = folder.path().join("race.trace");
//! let winner: u64 = Runtime::new().trace(&path).simulate(race.clone())?.values("out")?[0];
//!
//! let mut replay = Replay::open(&path, race)?;
//! let output = replay.forward_to(&[Filter::new().channel("out")])?;
//! assert_eq!(output.action().to_string(), format!("out ◁ {winner}"));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod branch;
mod cursor;
mod derivation;
mod enabled;
mod moves;
mod outline;
mod recorded;
mod state;
mod watch;
mod why;

use std::fs::File;
use std::io::{self, BufReader, Read, Seek};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use natcalc_calculus::AnyProgram;
use natcalc_calculus::check::Rejection;
use natcalc_calculus::event::Ending;

use crate::Control;
use crate::trace::{Header, Step, TraceError};
use cursor::Cursor;
pub use derivation::Inference;
pub use enabled::Alternative;
pub use outline::Outline;
pub use recorded::Remark;
pub use state::{Component, ComponentKind};
pub use watch::StateChange;
pub use why::{Cause, Explanation, Role};

/// Why a replay went no further. It stays usable, at the last step that it could take.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Stop {
    /// There is no earlier step.
    #[error("this is the start of the run")]
    Start,
    /// There is no later step.
    #[error("this is the end of the run: {0}")]
    End(Ending),
    /// The program cannot take the trace's next step, so one of them has changed.
    #[error("the program differs from the recording: {0}")]
    Differs(Box<Rejection>),
    /// The rest of the trace is missing or damaged.
    #[error("{0}")]
    Unreadable(Arc<TraceError>),
    /// The step to [take](Replay::take) is not among those enabled at the cursor.
    #[error("that step is not enabled here")]
    NotEnabled,
    /// The replay's [`Control`] was stopped.
    #[error("interrupted")]
    Interrupted,
}

/// A cursor in a recorded run. It stands after a step, and can go both ways.
pub struct Replay {
    cursor: Cursor,
    program: AnyProgram,
    current: Option<Step>,
    control: Control,
}

impl Replay {
    /// Opens the trace file at `path`, at its start. The file is read as the cursor moves.
    ///
    /// # Errors
    ///
    /// Fails if the file cannot be read, is no trace, or is of a newer format.
    pub fn open(path: impl AsRef<Path>, program: impl Into<AnyProgram>) -> Result<Self, TraceError> {
        let mut file = File::open(path)?;
        if file.metadata()?.is_file() {
            return Self::read(BufReader::new(file), program);
        }
        // A pipe cannot be wound back.
        let mut bytes = Vec::new();
        file.read_to_end(&mut bytes)?;
        Self::new(bytes, program)
    }

    /// The same for a trace in memory, such as one from `include_bytes!`.
    ///
    /// # Errors
    ///
    /// As for [`open`](Self::open).
    pub fn new(trace: impl Into<Vec<u8>>, program: impl Into<AnyProgram>) -> Result<Self, TraceError> {
        Self::read(io::Cursor::new(trace.into()), program)
    }

    /// The same for any `input` that holds a trace from its first byte.
    ///
    /// # Errors
    ///
    /// As for [`open`](Self::open).
    pub fn read(
        input: impl Read + Seek + 'static,
        program: impl Into<AnyProgram>,
    ) -> Result<Self, TraceError> {
        let program = program.into();
        let cursor = Cursor::new(Box::new(input), &program)?;
        Ok(Self { cursor, program, current: None, control: Control::new() })
    }

    /// Keeps about so many `bytes` of earlier states, in place of 512 MiB. With fewer, a jump in a long
    /// run takes longer.
    pub fn set_memory(&mut self, bytes: usize) {
        self.cursor.memory = bytes;
    }

    /// Lets `control` interrupt long moves, in place of any earlier one.
    pub fn set_control(&mut self, control: &Control) {
        self.control = control.clone();
    }

    /// What the trace says about its run.
    pub fn header(&self) -> &Header {
        self.cursor.reader.header()
    }

    /// The number of the last step taken. The first steps give the program its free channels, and
    /// the start lies after them.
    pub fn position(&self) -> u64 {
        self.cursor.position()
    }

    /// What the run's clock showed at that step.
    pub fn time(&self) -> Duration {
        Duration::from_nanos(self.cursor.time())
    }

    /// The last step taken, unless this is the start.
    pub fn current(&self) -> Option<&Step> {
        self.current.as_ref()
    }
}
