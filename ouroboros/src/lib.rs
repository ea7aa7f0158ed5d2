//! Ouroboros Praos, Genesis and BFT as ♮-calculus processes, and networks to run them on.
//!
//! A [`Scenario`] and a [`Topology`] make a [`Network`], which gives a program and its
//! environment. This one is split in two for a while, and heals:
//!
//! ```
//! use natcalc_ouroboros::{Network, Praos, Scenario};
//! use natcalc_runtime::Runtime;
//!
//! let scenario = Scenario::parse(r#"
//!     nodes = 4
//!     slots = 600
//!     faults = [{ kind = "partition", from = 100, until = 400, nodes = ["node-0", "node-1"] }]
//! "#)?;
//! let network = Network::<Praos>::new(&scenario, scenario.load_topology(0)?, 0)?;
//! let (runtime, observation) = network.install(Runtime::new().check(true));
//! runtime.simulate(network.program())?;
//!
//! let statistics = observation.statistics();
//! assert!(statistics.orphans > 0);
//! assert_eq!(statistics.nodes_on_best_chain, 4);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! To change a rule, implement [`Protocol`]. Bodies are opaque and have a size; there is no ledger.
//! With the feature `cardano`, the module of that name runs the same node over TCP.

mod adversary;
#[cfg(feature = "cardano")]
pub mod cardano;
mod consensus;
mod input;
mod network;
mod node;
mod observe;
mod report;

pub use adversary::Strategy;
pub use consensus::{
    Bft, Block, Body, Chain, Crypto, Draft, Genesis, Hash, Header, Invalid, KeyedHash, Nonce, Parameters,
    Point, Pool, Praos, Protocol, Rules, Selection, Ticket, Vrf,
};
pub use input::{
    Adversary, Edge, Fault, FaultKind, InputError, Monitors, Scenario, Shape, Topology, TopologyNode,
};
#[doc(hidden)]
pub use input::{parse_toml, read_text};
pub use network::{Network, NetworkProgram, Observation};
pub use node::{NumberedReply, chain_sync_pair};
pub use observe::{AdoptionTimes, BlockRecord, Property, Statistics, Violation};
