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
//! To change a rule, implement [`Protocol`]. To add processes to the node, implement [`Part`], as
//! [`Transactions`] does.
//! With the feature `cardano`, the module of that name runs the same node over TCP.

#![cfg_attr(
    not(feature = "cardano"),
    allow(dead_code, unused_imports, reason = "only a real node needs some parts")
)]

mod adversary;
#[cfg(feature = "cardano")]
pub mod cardano;
mod consensus;
mod network;
mod node;
mod observe;
mod scenario;
mod transactions;
mod variant;

pub use adversary::{Attack, Strategy};
pub use consensus::{
    Attach, Attachment, Attachments, Bft, Block, Body, Chain, Crypto, Draft, Genesis, Hash, Header, Invalid,
    KeyedHash, Nonce, Parameters, Point, Pool, Praos, Protocol, Rules, Selection, Ticket, Vrf,
};
pub use natcalc_network::{Edge, FaultKind, InputError, Shape, Topology, TopologyNode};
pub use network::{Network, NetworkProgram, Observation, network};
pub use node::{Event, Forging, NumberedReply, Ports, PraosNode, Stored, chain_sync_pair};
pub use observe::{AdoptionTimes, BlockRecord, BlockTree, Forged, Property, Statistics, Violation};
pub use scenario::{Adversary, Fault, Monitors, Scenario};
pub use transactions::{Batch, Endorsed, Inputs, Ledger, Mempool, Transaction, Transactions};
pub use variant::{Base, Ouroboros, Part};
