//! The paper's two transition systems, rule for rule, on the term tree.
//!
//! [`Derivation::apply`] and [`ProperDerivation::apply`] are the rules: each gives the residual
//! that a derivation proves for a process, or nothing if a premise fails. [`Search`] only proposes
//! derivations, so a fault in it can miss a transition but never invent one.
//!
//! This is slow, and written to be read. The [checker](crate::check) runs a fast equivalent.

mod basic;
mod form;
mod proper;
mod residual;
mod search;

pub use basic::{Derivation, Side};
pub use proper::{ProperDerivation, Reading};
pub use residual::{Action, BasicResidual, ProperResidual, Publication, Scope};
pub use search::{Search, Transitions};

pub use crate::channel::{Endpoint, Name, name};
#[doc(inline)]
pub use crate::term::Message;
