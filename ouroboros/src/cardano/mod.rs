//! The simulated node, run for real: with Cardano's cryptography, its wire protocol over TCP, and
//! a store on disk. Only the environment differs.
//!
//! This is a prototype. It has no ledger and no transactions, and cannot follow mainnet.
//!
//! ```no_run
//! use natcalc_ouroboros::cardano::{Devnet, Node};
//! use natcalc_runtime::Runtime;
//!
//! # async fn example() -> Result<(), natcalc_ouroboros::cardano::NodeError> {
//! let folders = Devnet::default().create("net")?;
//! Node::open(&folders[0])?.run(Runtime::new().check(true), |event| eprintln!("{event}")).await?;
//! # Ok(())
//! # }
//! ```

mod config;
mod conway;
mod devnet;
mod disk;
mod encoding;
mod error;
mod event;
mod files;
mod genesis;
mod keys;
mod node;
mod peers;
mod program;
mod services;
mod store;
#[cfg(test)]
mod tests;
mod upkeep;
mod verifier;
mod wire;

pub use devnet::Devnet;
pub use error::NodeError;
pub use event::Event;
pub use node::Node;
pub use program::NodeProgram;
pub use upkeep::{Verified, renew, verify};
