//! Certificates: bisimulations up to techniques, for scripts whose states have no end.
//!
//! [`Comparison::prove`](crate::equivalence::Comparison::prove) searches for one, and [`certify`]
//! checks one by the reference semantics alone.
//!
//! ```
//! use natcalc_calculus::equivalence::Comparison;
//! use natcalc_calculus::proof::certify;
//!
//! let relayed = "new m. (a ?* x. m ! x | m ?* x. b ! x)".parse()?;
//! let certificate = Comparison::new().weak(true).prove(&relayed, &"a ?* x. b ! x".parse()?)?;
//! assert_eq!(certify("bridge.proof", &certificate)?.pairs, 1);
//! assert!(certify("bridge.proof", &certificate.replace("weak", "strong")).is_err());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod kernel;
mod moves;
mod plan;
mod problem;
mod refute;
mod search;

use crate::notation::Script;
use crate::theory::Bound;
use crate::value::plain;
use kernel::Flaw;
pub(crate) use problem::Problem;
pub(crate) use refute::Witness;

/// How many different sends and receives a term of a certificate may have.
const MAX_COMPONENTS: usize = 2000;

/// What a certificate proves.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Claim {
    /// One process.
    pub left: Script,
    /// The other.
    pub right: Script,
    /// The relation between them, with its system and its values.
    pub question: String,
    /// How many pairs the proof has.
    pub pairs: usize,
}

/// Why a certificate proves nothing. It displays with its file and line.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{}:{line}: {}{cause}", plain(file), match (fault, pair) {
    (Fault::Malformed, _) => String::new(),
    (_, Some(number)) => format!("in pair {number}, "),
    (_, None) => "in the claim, ".to_owned(),
})]
#[non_exhaustive]
pub struct Refusal {
    /// The kind of fault.
    pub fault: Fault,
    /// The name that the text was given.
    pub file: String,
    /// Counted from 1.
    pub line: usize,
    /// The number of the pair that fails, if it is one.
    pub pair: Option<usize>,
    /// What is wrong there.
    pub cause: String,
}

/// The kinds of [`Refusal`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Fault {
    /// The text is no certificate.
    Malformed,
    /// A step does not hold.
    False,
    /// A step is too large to check.
    TooLarge,
}

/// Why a search ended without a certificate. The processes may be equivalent all the same.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Unproved(String);

impl From<Bound> for Unproved {
    fn from(bound: Bound) -> Self {
        Self(bound.to_string())
    }
}

/// Checks the certificate `text`. Errors say that it is from `file`.
///
/// # Errors
///
/// Fails if it is malformed or false.
pub fn certify(file: &str, text: &str) -> Result<Claim, Refusal> {
    let refusal = |fault: Fault, line: usize, pair: Option<usize>, cause: String| Refusal {
        fault,
        file: file.to_owned(),
        line,
        pair,
        cause,
    };
    let mut contents = kernel::read(text, MAX_COMPONENTS)
        .map_err(|(line, cause)| refusal(Fault::Malformed, line, None, cause))?;
    contents.kernel.check(&contents.outline).map_err(|failure| match failure.flaw {
        Flaw::False(cause) => refusal(Fault::False, failure.line, failure.pair, cause),
        Flaw::Bound(bound) => refusal(Fault::TooLarge, failure.line, failure.pair, bound.to_string()),
    })?;
    let [left, right] = contents.scripts;
    Ok(Claim { left, right, question: contents.question, pairs: contents.outline.pairs.len() })
}
