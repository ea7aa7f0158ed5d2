//! The text notation: the paper's terms, in ASCII or in its own symbols.
//!
//! A [`Script`] is a [`Program`] like any other, so there is one semantics and one runtime.
//!
//! ```
//! use natcalc_calculus::notation::Script;
//!
//! let script: Script = "new b.(b!0|b?x.a!x)".parse()?;
//! assert_eq!(format!("{script:#}"), "ν b. (b ◁ 0 ∥ b ▷ x. a ◁ x)");
//! # Ok::<(), natcalc_calculus::notation::NotationError>(())
//! ```

mod elaborate;
mod error;
mod evaluate;
mod grammar;
mod hints;
mod literal;
mod print;
mod productive;
mod quote;
mod resolve;
mod servers;
mod skeleton;
mod step;
mod suspended;
mod syntax;
mod val;

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::{Chan, Free, Process, Program, channel};
use elaborate::Linked;
pub use error::NotationError;
use error::Source;
pub use literal::Literal;
use print::Printer;
pub(crate) use skeleton::Skeleton;
pub use step::{Transition, Transitions};
use syntax::Unit;
pub use val::{Items, Val};

/// The most bytes that a script may have.
pub const MAX_BYTES: usize = 1 << 20;

/// A parsed `.nat` file: definitions, and one process.
///
/// It displays in ASCII, or with `{:#}` in the paper's symbols. Two scripts are equal if they differ
/// only in layout and in the names of bound variables. A trace stores the source.
#[derive(Clone, Serialize, Deserialize)]
#[serde(into = "Stored", try_from = "Stored")]
pub struct Script {
    source: Arc<Source>,
    unit: Arc<Unit>,
    /// The unit's free names, and then those that were added.
    channels: Vec<String>,
}

#[derive(Serialize, Deserialize)]
struct Stored {
    file: String,
    source: String,
    channels: Vec<String>,
}

impl Script {
    /// Parses `text`. Errors, now and in a run, say that it is from `file`.
    ///
    /// # Errors
    ///
    /// Fails on bad syntax, on a misused name, on a recursion that never reaches a send or a
    /// receive, and past the limits on size and nesting.
    pub fn parse(file: &str, text: &str) -> Result<Self, NotationError> {
        let source = Source::new(file, text)?;
        let unit = grammar::script(&source.text)
            .and_then(|(definitions, main)| resolve::script(definitions, main))
            .and_then(|unit| productive::check(&unit).map(|()| unit))
            .map_err(|fault| source.error(fault))?;
        let channels = unit.free.iter().map(|name| name.to_string()).collect();
        Ok(Self { source: Arc::new(source), unit: Arc::new(unit), channels })
    }

    /// The names of its free channels, which carry [`Val`]s.
    pub fn channels(&self) -> &[String] {
        &self.channels
    }

    /// Adds a free channel that the text need not mention, for the environment to send to it.
    #[must_use]
    pub fn with_channel(mut self, name: &str) -> Self {
        if !self.channels.iter().any(|known| known == name) {
            self.channels.push(name.to_owned());
        }
        self
    }

    /// Stands for the free channel `name` in a value that a search of schedules is offered, or that
    /// its outputs are compared with. A running program's channels come from its environment.
    pub fn stand_in(&self, name: &str) -> Option<Chan<Val>> {
        let (id, _) = (1..).zip(&self.channels).find(|(_, known)| *known == name)?;
        Some(Chan::from_name(channel::name(id)))
    }

    /// The free channels of its definitions, which a call holds without naming them.
    pub(crate) fn global_channels(&self) -> &[String] {
        &self.channels[..self.unit.free_in_definitions]
    }

    /// The lines of its definitions and the line of its process, with `suffix` on each defined name.
    pub(crate) fn lines(&self, suffix: &str) -> (String, String) {
        let mut printer = Printer::new(true, None);
        printer.suffix = suffix;
        let mut definitions = printer.unit(&self.unit);
        let process = definitions.split_off(definitions.rfind('\n').map_or(0, |at| at + 1));
        (definitions, process)
    }

    /// `free` has a channel for each of its [names](Self::channels).
    pub(crate) fn elaborate(&self, free: Vec<Chan<Val>>) -> Process {
        Linked { source: self.source.clone(), unit: self.unit.clone(), free }.main()
    }
}

impl Program for Script {
    const NAME: &'static str = "nat";
    const REVISION: u32 = 1;

    fn process(&self, free: &mut Free<'_>) -> Process {
        self.elaborate(self.channels.iter().map(|name| free.output(name)).collect())
    }
}

impl FromStr for Script {
    type Err = NotationError;

    fn from_str(text: &str) -> Result<Self, NotationError> {
        Self::parse("term", text)
    }
}

impl From<Script> for Stored {
    fn from(Script { source, channels, .. }: Script) -> Self {
        Self { file: source.file.clone(), source: source.text.clone(), channels }
    }
}

impl TryFrom<Stored> for Script {
    type Error = NotationError;

    fn try_from(Stored { file, source, channels }: Stored) -> Result<Self, NotationError> {
        let script = Self::parse(&file, &source)?;
        let added = channels.iter().skip(script.channels.len());
        Ok(added.fold(script, |script, name| script.with_channel(name)))
    }
}

impl PartialEq for Script {
    fn eq(&self, other: &Self) -> bool {
        self.channels == other.channels && self.unit.key() == other.unit.key()
    }
}

impl Eq for Script {}

impl fmt::Display for Script {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&Printer::new(f.alternate(), None).unit(&self.unit))
    }
}

impl fmt::Debug for Script {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
