//! Puts a protocol on a network, with topologies, faults, disks and observers supplied.
//!
//! Define a [`Node`]: the processes of one member, over the channels of its [`Io`]. A [`Network`]
//! adds properties and metrics, and runs it under any [`Scenario`]. Here every node greets its
//! followers, and one of them is paused for a while:
//!
//! ```
//! use natcalc_calculus::{Process, with};
//! use natcalc_network::{Io, Network, Node, NodeId, Scenario};
//!
//! #[derive(serde::Serialize, serde::Deserialize)]
//! struct Greeter;
//!
//! impl Node for Greeter {
//!     const NAME: &str = "greeter";
//!     const REVISION: u32 = 1;
//!     type Message = String;
//!     type Stored = ();
//!     type Event = NodeId;
//!
//!     fn boot(&self, io: Io<Self>, _: Option<()>) -> Process {
//!         io.broadcast(format!("hello from {}", io.name()))
//!             | io.inbox().receive_forever(with!(io, move |(from, _)| io.events().send(from)))
//!     }
//! }
//!
//! let network = Network::<Greeter>::new()
//!     .eventually_each("all are greeted", |_| true)
//!     .metric("greeted_s", |seen| Some(seen.time.as_secs_f64()));
//! let scenario = Scenario::parse(r#"
//!     nodes = 3
//!     shape = "full"
//!     faults = [{ kind = "pause", nodes = ["node-2"], from = "1ms", until = "2s" }]
//! "#)?;
//! let report = network.simulate(&scenario, 0)?;
//! assert_eq!(report.violations, []);
//! assert_eq!(report.metrics["greeted_s"].count, 6);
//! assert!(report.metrics["greeted_s"].max >= Some(2.0));
//! # Ok::<(), natcalc_runtime::Error>(())
//! ```
//!
//! | to | use |
//! | --- | --- |
//! | have several kinds of message, or a process for each peer | [`Lanes`], [`PerConnection`], [`Peers`] |
//! | write an adversary | [`Role`] |
//! | derive parameters from the topology, or count in slots | [`Node::configure`], [`Setup`] |
//! | record a run, or run it on Tokio | [`Trial`] |
//! | run each node as an OS process | the module `cluster`, with the feature of that name |
//! | search for the faults that break it | [`chaos`] |
//! | learn why a recorded run went as it did | [`debug`] |
//! | colour the nodes in the viewer | [`Network::sketch`] |
//! | add figures and drawings of your own | [`Observer`], [`report`] |

#![cfg_attr(
    not(feature = "cluster"),
    allow(dead_code, unused_imports, reason = "only a cluster needs some parts")
)]

pub mod chaos;
#[cfg(feature = "cluster")]
pub mod cluster;
pub mod debug;
mod input;
mod layout;
mod network;
mod node;
mod observe;
mod packed;
mod remark;
pub mod report;
mod site;

pub use input::{
    Document, Edge, FaultKind, InputError, NodeId, Scenario, Shape, Topology, TopologyNode, milliseconds,
    parse_duration, read_text, same_key, switch,
};
pub use layout::Layout;
pub use network::{Cast, Network, Trial};
pub use node::{
    Chance, Connection, ConnectionId, Cores, Disk, Io, Lane, LaneSettings, Lanes, Member, Node, Peer,
    PeerChange, Peers, PerConnection, Role, Setup, Side, To,
};
pub use observe::{Breach, Change, Notes, Observer, Seen, Sketch, Watch};
pub use packed::PackedScenario;
#[doc(no_inline)]
pub use report::Report;
