//! Runs ♮-calculus processes, on Tokio or in virtual time, and records what they do.
//!
//! A [`Runtime`] holds the settings of one run. This one is simulated, and checked against the
//! reference semantics as it goes:
//!
//! ```
//! use std::time::Duration;
//!
//! use natcalc_calculus::program;
//! use natcalc_runtime::Runtime;
//!
//! let alarm = program(|free| {
//!     let out = free.output::<u64>("out");
//!     free.clock().after(Duration::from_secs(3600), move |now| out.send(now.as_secs()))
//! });
//! let outcome = Runtime::new().check(true).simulate(alarm)?;
//! assert_eq!(outcome.values::<u64>("out")?, [3600]);
//! # Ok::<(), natcalc_runtime::Error>(())
//! ```
//!
//! [`Runtime::start`] runs the same program on Tokio, where a [`Host`] can talk to it. A [`World`]
//! models machines and links for either, and [`trace`] reads what a run has recorded.
//! [`replay`] takes a recorded run apart, and [`explore`] searches for the run that fails.

mod builder;
mod control;
mod engine;
mod executor;
pub mod explore;
mod free;
mod limits;
mod outcome;
mod rehearsal;
pub mod replay;
mod settings;
mod simulator;
mod sync;
pub mod trace;
mod world;

pub use builder::Runtime;
pub use control::Control;
pub use executor::{Host, Receive, Receiver, Run, Sender};
pub use limits::Limits;
pub use outcome::{Error, Outcome, Output, Waiting, WaitingKind};
pub use world::{Link, LinkId, Loss, MachineId, Parcel, Remarks, Transport, World};
