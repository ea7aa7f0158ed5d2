//! The simulated node, run for real: with Cardano's cryptography, its wire protocol over TCP, and
//! a store on disk. Only the environment differs.
//!
//! This is a prototype. It has no Cardano ledger: a devnet has our small one, and a [`Testnet`] takes
//! its stake from a file. It cannot follow mainnet.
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

mod chunks;
mod coins;
mod config;
mod conway;
mod crypto;
mod devnet;
mod disk;
mod encoding;
mod error;
mod event;
mod files;
mod genesis;
mod keys;
mod mempool;
mod node;
mod overlay;
mod peers;
mod program;
mod public;
mod selection;
mod services;
mod shelf;
mod shelley;
mod store;
mod submission;
#[cfg(test)]
mod tests;
mod upkeep;
mod validation;
mod verifier;
mod wire;

pub use devnet::Devnet;
pub use error::NodeError;
pub use event::Event;
pub use node::Node;
pub use program::NodeProgram;
pub use public::Testnet;
pub use submission::{Fate, Submission};
pub use upkeep::{renew, verify};
pub use validation::Verified;
