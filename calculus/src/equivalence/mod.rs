//! Decides whether two processes behave alike.
//!
//! ```
//! use natcalc_calculus::equivalence::{Comparison, Verdict};
//! use natcalc_calculus::{Chan, bridge, new, program};
//!
//! let direct = program(|free| bridge::<u8>(&free.channel("a"), &free.channel("b")));
//! let relayed = program(|free| {
//!     let (a, b) = (free.channel("a"), free.channel("b"));
//!     new(move |m: Chan<u8>| bridge(&a, &m) | bridge(&m, &b))
//! });
//! let strongly = Comparison::new().inputs(3);
//! assert!(matches!(strongly.compare(direct.clone(), relayed.clone()), Verdict::Different(_)));
//! assert_eq!(strongly.weak(true).compare(direct, relayed), Verdict::Equivalent);
//! ```
//!
//! A search knows a closure only by how it came about, so a recursion through closures has no end
//! of states. Write it with [`define`](crate::define).

mod assert;
mod decide;
mod experiment;
mod explicit;
mod game;
mod scripts;

use std::fmt;
use std::sync::Arc;

use serde::Serialize;

use crate::meter::Report;
use crate::space::{Setting, Values};
use crate::theory::System;
use crate::value::ValueError;
use crate::{AnyProgram, Program};
pub use experiment::{Experiment, Test};

pub use crate::lts::{AutError, Lts};
pub use crate::meter::Progress;
pub use crate::rules::Side;
pub use crate::space::any_channel;
pub use crate::theory::Bound;

/// What is compared: a program, a script or an explicit system.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Subject {
    /// A process. Two of them share the free channels that have the same name.
    Process(AnyProgram),
    /// A system whose labels are compared as text.
    Lts(Lts),
}

impl From<AnyProgram> for Subject {
    fn from(program: AnyProgram) -> Self {
        Self::Process(program)
    }
}

impl<P: Program> From<P> for Subject {
    fn from(program: P) -> Self {
        Self::Process(program.into())
    }
}

impl From<Lts> for Subject {
    fn from(lts: Lts) -> Self {
        Self::Lts(lts)
    }
}

/// How a comparison came out. There will be no fourth answer.
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use]
pub enum Verdict {
    /// The relation holds, for the stated values and input bound.
    Equivalent,
    /// It does not, as this experiment shows.
    Different(Experiment),
    /// The search reached a bound first.
    Undecided(Bound),
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Equivalent => f.write_str("equivalent"),
            Self::Different(experiment) => write!(f, "different: {experiment}"),
            Self::Undecided(bound) => write!(f, "undecided: {bound}"),
        }
    }
}

/// A verdict, and what it rests on.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[must_use]
pub struct Decision {
    /// The answer.
    pub verdict: Verdict,
    /// The [certificate](crate::proof), if the answer rests on up-to techniques. The kernel has accepted it.
    pub certificate: Option<String>,
    /// If there is no answer, each method that was tried.
    pub tried: Vec<String>,
}

impl Decision {
    fn of(verdict: Verdict) -> Self {
        Self { verdict, certificate: None, tried: Vec::new() }
    }
}

/// A question about behaviour, and the bounds on the search for its answer.
///
/// By default it asks for strong bisimilarity in the proper system. The environment may send `0`,
/// `1` and any channel, any number of times. It displays as that question.
#[derive(Clone)]
#[must_use]
pub struct Comparison {
    pub(crate) setting: Setting,
    weak: bool,
    similar: bool,
    max_states: usize,
    max_silent: usize,
    max_mebibytes: usize,
    progress: Option<Report>,
}

impl Default for Comparison {
    fn default() -> Self {
        Self {
            setting: Setting {
                system: System::Proper,
                values: Values::default(),
                inputs: None,
                max_components: Self::MAX_COMPONENTS,
            },
            weak: false,
            similar: false,
            max_states: Self::MAX_STATES,
            max_silent: Self::MAX_SILENT,
            max_mebibytes: Self::MAX_MEBIBYTES,
            progress: None,
        }
    }
}

impl Comparison {
    /// The default of [`max_states`](Self::max_states).
    pub const MAX_STATES: usize = 200_000;
    /// The default of [`max_silent`](Self::max_silent).
    pub const MAX_SILENT: usize = 10_000;
    /// The default of [`max_components`](Self::max_components).
    pub const MAX_COMPONENTS: usize = 1000;
    /// The default of [`max_memory`](Self::max_memory).
    pub const MAX_MEBIBYTES: usize = 2048;

    /// The default question.
    pub fn new() -> Self {
        Self::default()
    }

    /// Chooses the transition system.
    pub fn system(self, system: System) -> Self {
        Self { setting: Setting { system, ..self.setting }, ..self }
    }

    /// Whether silent steps are ignored.
    pub fn weak(self, weak: bool) -> Self {
        Self { weak, ..self }
    }

    /// Asks only whether the right simulates the left.
    pub fn similar(self, similar: bool) -> Self {
        Self { similar, ..self }
    }

    /// Lets the environment send these values, each to the receives whose type it has.
    /// [`any_channel`] stands for the channels in them.
    ///
    /// # Errors
    ///
    /// Fails if a value cannot be serialised.
    pub fn values(self, values: impl IntoIterator<Item = impl Serialize>) -> Result<Self, ValueError> {
        Ok(Self { setting: Setting { values: Values::of(values)?, ..self.setting }, ..self })
    }

    /// Lets the environment send at most `most` times.
    pub fn inputs(self, most: u32) -> Self {
        Self { setting: Setting { inputs: Some(most), ..self.setting }, ..self }
    }

    /// Bounds the states of a process that are explored, and the pairs of states.
    pub fn max_states(self, max_states: usize) -> Self {
        Self { max_states, ..self }
    }

    /// Bounds each search for silent steps, where there are too many states to list them all.
    pub fn max_silent(self, max_silent: usize) -> Self {
        Self { max_silent, ..self }
    }

    /// Bounds the different sends and receives that stand in parallel in one state.
    pub fn max_components(self, max_components: usize) -> Self {
        Self { setting: Setting { max_components: max_components.min(1 << 24), ..self.setting }, ..self }
    }

    /// Bounds the memory of the search's own tables, in MiB. What Rust closures hold is not counted.
    pub fn max_memory(self, max_mebibytes: usize) -> Self {
        Self { max_mebibytes, ..self }
    }

    /// Calls `report` as the search grows.
    pub fn progress(self, report: impl Fn(Progress) + Send + Sync + 'static) -> Self {
        Self { progress: Some(Arc::new(report)), ..self }
    }

    /// The name of the relation, such as `weak bisimilarity`.
    pub fn relation(&self) -> String {
        format!(
            "{} {}similarity",
            if self.weak { "weak" } else { "strong" },
            if self.similar { "" } else { "bi" }
        )
    }
}

impl fmt::Display for Comparison {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let system = if self.setting.system == System::Basic { "basic" } else { "proper" };
        write!(
            f,
            "{} in the {system} system, with the values {} and ",
            self.relation(),
            self.setting.values
        )?;
        match self.setting.inputs {
            None => f.write_str("no bound on inputs"),
            Some(1) => f.write_str("at most 1 input"),
            Some(most) => write!(f, "at most {most} inputs"),
        }
    }
}

impl fmt::Debug for Comparison {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
