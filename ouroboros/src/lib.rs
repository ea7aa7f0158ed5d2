//! Ouroboros Praos, Genesis and BFT as ♮-calculus processes, and networks to run them on.
//!
//! [`Ouroboros`] is a node like any user's, so it runs under every scenario. This network is split
//! in two for a while, and heals:
//!
//! ```
//! use natcalc_network::Scenario;
//! use natcalc_ouroboros::{Ouroboros, Praos, Statistics};
//!
//! let scenario = Scenario::parse(r#"
//!     nodes = 4
//!     slots = 600
//!     faults = [{ kind = "partition", from = 100, until = 400, nodes = ["node-0", "node-1"] }]
//! "#)?;
//! let report = Ouroboros::<Praos>::network().simulate(&scenario, 0)?;
//!
//! let statistics = Statistics::of(&report).unwrap();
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
mod network;
mod node;
mod observe;
mod scenario;

pub use adversary::Strategy;
pub use consensus::{
    Bft, Block, Body, Chain, Crypto, Draft, Genesis, Hash, Header, Invalid, KeyedHash, Nonce, Parameters,
    Point, Pool, Praos, Protocol, Rules, Selection, Ticket, Vrf,
};
pub use natcalc_network::{Edge, FaultKind, InputError, Shape, Topology, TopologyNode};
pub use network::{Network, NetworkProgram, Observation, Ouroboros};
pub use node::{Event, NumberedReply, Stored, chain_sync_pair};
pub use observe::{AdoptionTimes, BlockRecord, Property, Statistics, Violation};
pub use scenario::{Adversary, Fault, Monitors, Scenario};
