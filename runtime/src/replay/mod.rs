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
mod state;
mod why;

use std::fs::File;
use std::io::{self, BufReader, Read};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use natcalc_calculus::Definition;
use natcalc_calculus::check::Rejection;
use natcalc_calculus::event::{Ending, Event};

use crate::Control;
use crate::trace::{Filter, Header, Sieve, Step, TraceError};
use cursor::{Cursor, Input};
pub use derivation::Inference;
pub use enabled::Alternative;
pub use state::{Component, ComponentKind};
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
    program: Definition,
    current: Option<Step>,
    control: Control,
}

/// Whether a replay stops at the event. It passes over unfoldings and free channels.
fn is_stop(event: &Event) -> bool {
    event.is_transition() || matches!(event, Event::Crash(_))
}

impl Replay {
    /// Opens the trace file at `path`, at its start. The file is read as the cursor moves.
    ///
    /// # Errors
    ///
    /// Fails if the file cannot be read, is no trace, or is of a newer format.
    pub fn open(path: impl AsRef<Path>, program: impl Into<Definition>) -> Result<Self, TraceError> {
        let mut file = File::open(path)?;
        if file.metadata()?.is_file() {
            return Self::of(Box::new(BufReader::new(file)), program.into());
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
    pub fn new(trace: impl Into<Vec<u8>>, program: impl Into<Definition>) -> Result<Self, TraceError> {
        Self::of(Box::new(io::Cursor::new(trace.into())), program.into())
    }

    fn of(input: Box<dyn Input>, program: Definition) -> Result<Self, TraceError> {
        Ok(Self { cursor: Cursor::new(input, &program)?, program, current: None, control: Control::new() })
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

    /// Takes the next transition or crash, and the unfoldings before it.
    ///
    /// # Errors
    ///
    /// Says why there is none.
    pub fn step(&mut self) -> Result<&Step, Stop> {
        self.forward(1)?;
        self.current().ok_or(Stop::Start)
    }

    /// Takes `count` transitions.
    ///
    /// # Errors
    ///
    /// Says why there are fewer.
    pub fn forward(&mut self, count: u64) -> Result<(), Stop> {
        let mut left = count;
        self.moving(|replay| {
            while left > 0 {
                left -= u64::from(is_stop(replay.cursor.peek()?.0));
                replay.advance(left == 0)?;
            }
            Ok(())
        })
    }

    /// Goes back by `count` transitions.
    ///
    /// # Errors
    ///
    /// With [`Stop::Start`] if there are fewer.
    pub fn back(&mut self, count: u64) -> Result<(), Stop> {
        let (mut left, mut last) = (count, self.position());
        while last > self.cursor.start() {
            self.go_on()?;
            for (number, _) in self.cursor.block(last)?.iter().rev().filter(|(_, event)| is_stop(event)) {
                let Some(fewer) = left.checked_sub(1) else { return self.goto(*number) };
                left = fewer;
            }
            last = self.cursor.checkpoint_by(last - 1);
        }
        self.goto(0)?;
        if left == 0 { Ok(()) } else { Err(Stop::Start) }
    }

    /// Goes to just after the step with this number, or to the start if that is later.
    ///
    /// # Errors
    ///
    /// Says why the run does not get that far.
    pub fn goto(&mut self, number: u64) -> Result<(), Stop> {
        if number == self.position() && self.current.is_some() {
            return Ok(());
        }
        self.moving(|replay| {
            replay.reach(number.saturating_sub(1))?;
            if replay.position() < number { replay.advance(true) } else { Ok(()) }
        })
    }

    /// Goes to the last step that is not later than `time`.
    ///
    /// # Errors
    ///
    /// Says why the trace has no later step.
    pub fn goto_time(&mut self, time: Duration) -> Result<(), Stop> {
        let time = u64::try_from(time.as_nanos()).unwrap_or(u64::MAX);
        self.moving(|replay| {
            let known = replay.cursor.checkpoint_by_time(time);
            replay.reach(if replay.cursor.time() <= time { known.max(replay.position()) } else { known })?;
            while replay.cursor.peek()?.1 <= time {
                replay.advance(false)?;
            }
            Ok(())
        })
    }

    /// Goes to the end, and says how the run ended.
    ///
    /// # Errors
    ///
    /// Says what keeps the replay from getting there.
    pub fn finish(&mut self) -> Result<Ending, Stop> {
        match self.goto(u64::MAX) {
            Err(Stop::End(ending)) => Ok(ending),
            Err(stop) => Err(stop),
            Ok(()) => Ok(Ending::Stopped),
        }
    }

    /// Goes on to the next transition that passes one of `breakpoints`.
    ///
    /// # Errors
    ///
    /// Says why there is none.
    pub fn forward_to(&mut self, breakpoints: &[Filter]) -> Result<&Step, Stop> {
        let mut sieves: Vec<Sieve> = breakpoints.iter().cloned().map(Sieve::new).collect();
        self.moving(|replay| {
            while !replay.breaks(&mut sieves)? {
                replay.advance(false)?;
            }
            replay.advance(true)
        })?;
        self.current().ok_or(Stop::Start)
    }

    /// Goes back to the last transition before this one that passes one of `breakpoints`.
    ///
    /// # Errors
    ///
    /// With [`Stop::Start`] if there is none.
    pub fn back_to(&mut self, breakpoints: &[Filter]) -> Result<&Step, Stop> {
        let mut sieves: Vec<Sieve> = breakpoints.iter().cloned().map(Sieve::new).collect();
        let (mut last, mut found) = (self.position().saturating_sub(1), None);
        self.moving(|replay| {
            while found.is_none() && last > replay.cursor.start() && !sieves.is_empty() {
                found = replay.last_break(&mut sieves, last)?;
                last = replay.cursor.checkpoint_by(last - 1);
            }
            replay.goto(found.unwrap_or(0))
        })?;
        self.current().ok_or(Stop::Start)
    }

    /// The last step up to `last` that passes a sieve, since the checkpoint before.
    fn last_break(&mut self, sieves: &mut [Sieve], last: u64) -> Result<Option<u64>, Stop> {
        self.go_on()?;
        let mut candidates = self.cursor.block(last)?;
        let names = &self.cursor.names;
        candidates.retain(|(number, event)| {
            is_stop(event) && sieves.iter_mut().any(|sieve| sieve.admits(names, *number, event))
        });
        if !sieves.iter().any(|sieve| sieve.filter.needs_values()) {
            return Ok(candidates.last().map(|&(number, _)| number));
        }
        let mut found = None;
        for (number, _) in candidates {
            self.reach(number - 1)?;
            found = self.breaks(sieves)?.then_some(number).or(found);
        }
        Ok(found)
    }

    /// Whether the next step passes a sieve.
    fn breaks(&mut self, sieves: &mut [Sieve]) -> Result<bool, Stop> {
        let number = self.position() + 1;
        for sieve in sieves {
            let (event, _, names) = self.cursor.peek()?;
            if is_stop(event)
                && sieve.admits(names, number, event)
                && (!sieve.filter.needs_values()
                    || sieve.filter.admits_value(self.cursor.describe()?.value.as_ref()))
            {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Looks at other places, and comes back.
    fn excursion<T>(&mut self, look: impl FnOnce(&mut Self) -> Result<T, Stop>) -> Result<T, Stop> {
        let position = self.position();
        let seen = look(self);
        let control = std::mem::take(&mut self.control);
        let returned = self.goto(position);
        self.control = control;
        returned.and(seen)
    }

    fn go_on(&self) -> Result<(), Stop> {
        if self.control.is_stopped() { Err(Stop::Interrupted) } else { Ok(()) }
    }

    /// To describe a step takes much longer than to take it, so only the last of a move is.
    #[inline]
    fn advance(&mut self, describe: bool) -> Result<(), Stop> {
        self.go_on()?;
        let step = describe.then(|| self.cursor.describe()).transpose()?;
        self.cursor.advance().map(|()| self.current = step)
    }

    fn reach(&mut self, number: u64) -> Result<(), Stop> {
        if number != self.position() {
            self.current = None;
            self.cursor.approach(number)?;
        }
        while self.position() < number {
            self.advance(false)?;
        }
        Ok(())
    }

    /// Makes a move, and describes the step at which it stopped if that came as a surprise.
    fn moving<T>(&mut self, make: impl FnOnce(&mut Self) -> Result<T, Stop>) -> Result<T, Stop> {
        let moved = make(self);
        let position = self.position();
        if self.current.is_none() && position > self.cursor.start() {
            let control = std::mem::take(&mut self.control);
            let again = self.reach(position - 1).and_then(|()| self.advance(true));
            self.control = control;
            again?;
        }
        moved
    }
}
