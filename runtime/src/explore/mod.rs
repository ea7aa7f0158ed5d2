//! Searches the schedules of a program for one that fails.
//!
//! The program runs in a closed world. Its environment takes what is sent on output channels,
//! offers the [inputs](Explorer::input), and lets time pass only when nothing else can move,
//! unless [timers may be early](Explorer::early_timers).
//!
//! ```
//! use natcalc_calculus::{Chan, new, program};
//! use natcalc_runtime::explore::Explorer;
//!
//! let race = program(|free| {
//!     let out = free.output::<u64>("out");
//!     new(move |c: Chan<u64>| c.send(1) | c.send(2) | c.receive(move |n| out.send(n)))
//! });
//! let exploration = Explorer::new()
//!     .assert(|outputs| assert_eq!(outputs.sorted_values::<u64>("out").unwrap(), [1]))
//!     .explore(race)?;
//! assert_eq!((exploration.outcomes.len(), exploration.findings.len()), (2, 1));
//! assert_eq!(exploration.incomplete, None);
//! # Ok::<(), natcalc_runtime::Error>(())
//! ```

mod canonical;
mod outputs;
mod reduced;
mod result;
mod sampled;
mod search;
mod shrink;
mod states;
mod traps;

use std::panic::{AssertUnwindSafe, catch_unwind};

use natcalc_calculus::interpreter::{ChannelId, ProgramExt, panic_text};
use natcalc_calculus::rules::name;
use natcalc_calculus::value::{Data, ValueError};
use natcalc_calculus::{AnyProgram, Value};

use crate::free::{self, Declared, ValueType};
use crate::{Control, Error};
pub use outputs::Outputs;
use reduced::Reduced;
pub use result::{Exploration, Finding, Livelock, Problem};
use search::{Gap, Searcher};

/// How to pick schedules.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Strategy {
    /// Exhaustive, and if the program is too large for that, random and PCT in turn.
    #[default]
    Auto,
    /// One schedule for each way in which sends and receives can pair up. For a script whose runs
    /// are endless or too many, each of its states.
    Exhaustive,
    /// Each step is drawn evenly from all that are enabled.
    Random,
    /// Probabilistic concurrency testing: chains of messages have random priorities, which change
    /// at a few random steps. It finds the faults that need one message to be very late.
    Pct,
}

struct Input {
    channel: String,
    value: Result<Data, ValueError>,
    value_type: ValueType,
}

type Requirement = Box<dyn Fn(&Outputs) -> Result<(), String>>;

/// The settings of a search. The same settings and program always give the same result.
#[must_use = "nothing is searched until `explore` is called"]
pub struct Explorer {
    strategy: Strategy,
    seed: u64,
    max_steps: u32,
    max_schedules: Option<u64>,
    first: bool,
    early_timers: bool,
    idle: Vec<String>,
    inputs: Vec<Input>,
    requirements: Vec<Requirement>,
    control: Control,
}

impl Default for Explorer {
    fn default() -> Self {
        Self {
            strategy: Strategy::Auto,
            seed: 0,
            max_steps: 10_000,
            max_schedules: None,
            first: false,
            early_timers: false,
            idle: Vec::new(),
            inputs: Vec::new(),
            requirements: Vec::new(),
            control: Control::new(),
        }
    }
}

/// How many steps each method may take, unless the number of schedules is given.
const EFFORT: u64 = 5_000_000;

impl Explorer {
    /// A search for failures and deadlocks that takes some seconds at most.
    pub fn new() -> Self {
        Self::default()
    }

    /// Replaces [`Strategy::Auto`].
    pub fn strategy(self, strategy: Strategy) -> Self {
        Self { strategy, ..self }
    }

    /// Fixes the random schedules.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Cuts a run off after this many communications, inputs and outputs. 10,000 by default.
    pub fn max_steps(self, max_steps: u32) -> Self {
        Self { max_steps, ..self }
    }

    /// Lets the exhaustive search and the random one try this many schedules each. By default
    /// each ends after five million steps, and the random one after 10,000 schedules at most.
    pub fn max_schedules(self, max_schedules: u64) -> Self {
        Self { max_schedules: Some(max_schedules), ..self }
    }

    /// Whether to stop at the first finding.
    pub fn first(self, first: bool) -> Self {
        Self { first, ..self }
    }

    /// Whether a timer may fire while other processes can still move, as it can on a busy machine.
    /// Such schedules are drawn at random, so a search that meets a timer is then not complete.
    pub fn early_timers(self, early_timers: bool) -> Self {
        Self { early_timers, ..self }
    }

    /// Says that a receive is no deadlock if its label holds these segments. That is already so
    /// for `serve`, `receive_forever`, `replicate`, `for_each`, and a branch that has lost.
    pub fn idle(mut self, segments: &str) -> Self {
        self.idle.push(segments.trim_matches('/').to_owned());
        self
    }

    /// Makes the environment offer `value` on a free channel, from the start.
    pub fn input<T: Value>(mut self, channel: &str, value: T) -> Self {
        let value_type = ValueType::of::<T>();
        self.inputs.push(Input { channel: channel.to_owned(), value: Data::of(&value), value_type });
        self
    }

    /// Tests the outputs of each run that comes to rest. An error is a finding.
    ///
    /// In a script, so is a loop that can never be left, and in which the outputs never pass the test.
    pub fn require(mut self, test: impl Fn(&Outputs) -> Result<(), String> + 'static) -> Self {
        self.requirements.push(Box::new(test));
        self
    }

    /// The same for a test that panics, as `assert!` does.
    pub fn assert(self, test: impl Fn(&Outputs) + 'static) -> Self {
        self.require(move |outputs| {
            catch_unwind(AssertUnwindSafe(|| test(outputs)))
                .map_err(|panic| panic_text(&*panic).trim_start_matches("panicked: ").to_owned())
        })
    }

    /// Lets `control` watch and stop the search.
    pub fn control(self, control: &Control) -> Self {
        Self { control: control.clone(), ..self }
    }

    /// Searches the schedules of `program`.
    ///
    /// # Errors
    ///
    /// Fails if an input does not fit the program, or its parameters cannot be serialised.
    pub fn explore(&self, program: impl Into<AnyProgram>) -> Result<Exploration, Error> {
        let program = program.into();
        let mut search = Searcher::new(self, &program, self.offers(&program)?)?;
        let gap = match self.strategy {
            Strategy::Auto | Strategy::Exhaustive => exhaust(&mut search).err(),
            Strategy::Random | Strategy::Pct => Some(Gap::Sampled),
        };
        let is_early = self.early_timers && search.timed;
        let gap = gap.or(is_early.then_some(Gap::Early));
        if is_early || (gap.is_some() && self.strategy != Strategy::Exhaustive) {
            search.allow(EFFORT);
            sampled::sample(&mut search);
        }
        search.conclude(gap)
    }

    fn offers(&self, program: &AnyProgram) -> Result<Vec<(ChannelId, Data)>, Error> {
        let (_, free) = program.instantiate(&mut |id, _| name(id));
        let offer = |Input { channel, value, value_type }: &Input| {
            let at =
                free::find(free.iter().map(Declared::of), channel, *value_type).map_err(Error::missed)?;
            Ok((free[at].name.id(), value.clone()?))
        };
        self.inputs.iter().map(offer).collect()
    }
}

/// Schedules win where much is independent, and states where many orders lead to one state.
fn exhaust(search: &mut Searcher<'_>) -> Result<(), Gap> {
    let mut reduced = Reduced::default();
    search.allow(EFFORT / 20);
    let Err(gap) = reduced.run(search) else { return Ok(()) };
    match (gap, states::visit(search)) {
        (_, Ok(())) => Ok(()),
        (_, Err(long @ Gap::Long(_))) => Err(long),
        (Gap::Effort, _) if search.explorer.max_schedules.is_none() => {
            search.allow(EFFORT);
            reduced.run(search)
        }
        (Gap::Long(_), Err(gap @ (Gap::Outcomes | Gap::Copies))) | (gap, _) => Err(gap),
    }
}
