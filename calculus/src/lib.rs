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
//! This crate runs nothing: it has no threads, clock or files. [`rules`] and [`configuration`]
//! say what a process may do, and [`check`] holds the [`event`]s of a run against them.
//! [`equivalence`] decides whether two processes behave alike, by the paper's generic [`theory`],
//! and [`notation`] reads processes from text.

pub mod check;
pub mod configuration;
mod deep;
mod derived;
pub mod equivalence;
pub mod event;
mod lts;
pub mod notation;
mod program;
pub mod rules;
mod space;
pub mod term;
pub mod theory;
pub mod value;

pub use derived::{
    Branch, Clock, Request, Service, StreamReader, StreamWriter, bridge, broadcast, distributor, duplication,
    first_of, loss, new_stream,
};
pub use program::{Definition, Free, FreeChannel, Program, program};
pub use term::channel::Chan;
pub use term::definition::define;
pub use term::process::{Process, fail, lazy, new, new_named, parallel, replicate, stop};
pub use value::{Shared, Value};
