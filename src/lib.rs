//! A runtime for the ♮-calculus that checks its runs against the formal semantics.
//!
//! Write a protocol once, as [`Process`]es made of closures. Give it free channels with
//! [`program()`] or the [`Program`] trait. Then let a [`Runtime`] run it on Tokio or simulate it in
//! virtual time, and record and check what it does.
//!
//! ```
//! use natcalc::{Runtime, Service, new, program};
//!
//! #[tokio::main]
//! async fn main() -> Result<(), natcalc::Error> {
//!     let doubling = program(|free| {
//!         let out = free.output::<u64>("out");
//!         new(move |double: Service<u64, u64>| {
//!             double.reply(|n| 2 * n).label("server") | double.request(21, move |n| out.send(n))
//!         })
//!     });
//!     let outcome = Runtime::new().check(true).run(doubling).await?;
//!     assert_eq!(outcome.values::<u64>("out")?, [42]);
//!     Ok(())
//! }
//! ```
//!
//! Two rules hold for every process. Its closures must be pure, because the checker runs them
//! again: time, chance and I/O come from the environment, through a [`Clock`], a [`Host`] or a
//! [`World`]. And channels keep no order: where order matters, use [`new_stream`] or
//! [`Chan::request`].
//!
//! | to | use |
//! | --- | --- |
//! | run a protocol on a network, under faults | `network` |
//! | find the schedule that fails | [`explore`] |
//! | take a recorded run apart | [`replay`], [`trace`] |
//! | hold a process against a specification | [`assert_weakly_bisimilar!`], [`Comparison`] |
//!
//! | feature | adds |
//! | --- | --- |
//! | `network` | the module `network`: your own nodes on topologies, with faults, disks and observers |
//! | `ouroboros` | `network`, and the module `ouroboros`: Praos, Genesis and BFT as such nodes |
//! | `protocols` | `ouroboros`, and the module `protocols`: Linear Leios and Peras as parts beside Praos |
//! | `cardano` (default) | `ouroboros`, and in it `cardano`: the same node for real, over TCP |
//! | `cli` (default) | `protocols`, the `natcalc` command, and `Cli` to put your programs in it |
//! | `cluster` (default) | `cli`, the module `network::cluster` and its commands: each node as an OS process, over TLS |
//! | `nats` (default) | `cli`, its flag `--nats` and its command `worker`: studies and searches on many machines |
//! | `view` (default) | `cli`, and its command `view`, which shows a trace in the browser |

#[cfg(feature = "cli")]
mod cli;

#[cfg(feature = "cli")]
pub use cli::Cli;
/// The terms and the reference semantics in full.
pub use natcalc_calculus as calculus;
pub use natcalc_calculus::equivalence::{Comparison, Verdict};
pub use natcalc_calculus::event::Ending;
pub use natcalc_calculus::notation::Script;
pub use natcalc_calculus::value::{Data, ValueError};
pub use natcalc_calculus::{
    AnyProgram, Branch, Chan, Clock, Free, Process, Program, Request, Service, Shared, StreamReader,
    StreamWriter, Value, assert_bisimilar, assert_weakly_bisimilar, bridge, broadcast, define, distributor,
    duplication, fail, first_of, lazy, loss, new, new_named, new_stream, parallel, program, replicate, stop,
    with,
};
#[cfg(feature = "network")]
pub use natcalc_network as network;
#[cfg(feature = "ouroboros")]
pub use natcalc_ouroboros as ouroboros;
#[cfg(feature = "protocols")]
pub use natcalc_protocols as protocols;
pub use natcalc_runtime::{
    Control, Error, Host, Limits, Link, LinkId, Loss, MachineId, Outcome, Output, Parcel, Receive, Receiver,
    Remarks, Run, Runtime, Sender, Transport, Waiting, WaitingKind, World, explore, replay, trace,
};

/// Runs the manual's Rust snippets as tests.
#[cfg(doctest)]
#[doc = include_str!("../README.md")]
#[doc = include_str!("../docs/debugging.md")]
#[doc = include_str!("../docs/networks.md")]
#[doc = include_str!("../docs/processes.md")]
#[doc = include_str!("../docs/semantics.md")]
#[doc = include_str!("../docs/variants.md")]
struct Manual;
