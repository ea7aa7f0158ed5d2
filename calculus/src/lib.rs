//! The ♮-calculus: its terms, its reference semantics, and a checker for traces.
//!
//! A process is a Rust value, and binders are closures. This one forwards a number unless it is `x`:
//!
//! ```
//! use natcalc_calculus::{Chan, Process, stop};
//!
//! fn forward(a: Chan<u64>, b: Chan<u64>, x: u64) -> Process {
//!     a.receive(move |y| if y != x { b.send(y) } else { stop() })
//! }
//! ```
//!
//! | paper | Rust |
//! | --- | --- |
//! | `𝟎` | [`stop()`] |
//! | `a ◁ x` | [`a.send(x)`](Chan::send) |
//! | `a ▷ x. P x` | [`a.receive(\|x\| …)`](Chan::receive) |
//! | `p ∥ q` | `p \| q` |
//! | `ν a. P a` | [`new(\|a\| …)`](new) |
//!
//! A [`Program`] gives a process its free channels. This crate runs nothing: it has no threads,
//! clock or files. It can still tell that the forwarder drops what it should:
//!
//! ```
//! use natcalc_calculus::{Chan, assert_weakly_bisimilar, new, program, stop};
//!
//! let given = |y: u64| {
//!     program(move |free| {
//!         let b = free.output::<u64>("b");
//!         new(move |a: Chan<u64>| a.send(y) | a.receive(move |y| if y != 0 { b.send(y) } else { stop() }))
//!     })
//! };
//! assert_weakly_bisimilar!(given(7), program(|free| free.output::<u64>("b").send(7)));
//! assert_weakly_bisimilar!(given(0), program(|_| stop()));
//! ```
//!
//! [`rules`] says what a process may do, and [`check`] holds the [`event`]s of a run against that.
//! [`equivalence`] decides whether two processes behave alike, by the paper's generic [`theory`],
//! [`proof`] checks the certificates that it gives for unbounded state, and [`notation`] reads
//! processes from text.
//!
//! One module, `interpreter`, is left out of this documentation. It is there for natcalc's runtime,
//! and may change.

mod channel;
pub mod check;
mod configuration;
mod deep;
mod derived;
pub mod equivalence;
pub mod event;
#[doc(hidden)]
pub mod interpreter;
mod lts;
mod meter;
pub mod notation;
mod program;
pub mod proof;
pub mod rules;
mod space;
mod term;
pub mod theory;
pub mod value;

pub use channel::Chan;
pub use derived::{
    Branch, Clock, Request, Service, StreamReader, StreamWriter, bridge, broadcast, distributor, duplication,
    first_of, loss, new_stream,
};
pub use program::{AnyProgram, Free, Program, program};
pub use term::definition::define;
pub use term::process::{Process, fail, lazy, new, new_named, parallel, replicate, stop};
pub use value::{Shared, Value};
