//! What passes between a node and its peers, and between a node and a host that serves it.

use std::time::Duration;

use natcalc_calculus::{Chan, Clock, Service, Shared};
use natcalc_network::ConnectionId;
use serde::{Deserialize, Serialize};

use super::{ToFetchClient, ToSyncClient, ToSyncServer};
use crate::consensus::{Attachments, Block, Draft, Header, Nonce, Point, SlotPoint};

/// How a node behaves, beyond the rules that all must share.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Settings {
    /// The first slot in which nothing is forged any more.
    pub(crate) slots: u64,
    pub(crate) body_bytes: u64,
    /// Whether to announce a header while its body is still being checked.
    pub(crate) pipelining: bool,
    /// How long a peer may deliver nothing before another is asked.
    pub(crate) fetch_timeout: Duration,
}

/// Starts a node, for the first time or after a crash.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Boot {
    pub(crate) pool: u32,
    /// Later than every slot in which the node may already have forged.
    pub(crate) first_slot: u64,
    pub(crate) stored: Vec<Block>,
    pub(crate) services: Services,
}

/// What a host does for one node. Its secret key stays behind `lottery` and `signer`.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Services {
    pub(crate) clock: Clock,
    /// Answers once the work has had its time on a core.
    pub(crate) processor: Service<Work, ()>,
    /// The first slot from one up to another that the node leads under a nonce.
    pub(crate) lottery: Service<(Nonce, u64, u64), Option<u64>>,
    /// Signs drafts for one slot, or none if the node does not lead it.
    pub(crate) signer: Service<Vec<Draft>, Vec<Block>>,
    pub(crate) disk: Chan<Adoption>,
    pub(crate) connections: Chan<Connection>,
    pub(crate) network: Chan<(ConnectionId, Outgoing)>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) enum Work {
    Headers(u64),
    Body,
}

/// The node has selected another chain.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Adoption {
    /// Counts the selections since the node booted.
    pub(crate) version: u64,
    /// What follows the last block that both chains have, oldest first.
    pub(crate) blocks: Vec<Block>,
    pub(crate) tip: Point,
}

/// A new connection, with the channels on which its messages arrive.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum Connection {
    /// To a peer that this node follows.
    Upstream { id: ConnectionId, sync: Chan<ToSyncClient>, fetch: Chan<ToFetchClient> },
    /// From a peer that follows this node.
    Downstream { id: ConnectionId, sync: Chan<ToSyncServer>, fetch: Chan<Range> },
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum Outgoing {
    SyncRequest(SyncRequest),
    /// With its place in the order of the connection's replies.
    SyncReply(u64, SyncReply),
    FetchRequest(Range),
    /// The first blocks of a range, up to `LONGEST_RANGE`, or none if the node does not have it.
    Blocks(Range, Vec<Block>),
    Disconnect(String),
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum SyncRequest {
    /// Newest first.
    FindIntersect(Vec<SlotPoint>),
    /// This many pipelined requests for the next update.
    RequestNext(u32),
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum SyncReply {
    Intersect(Option<Box<SlotPoint>>),
    RollForward(Shared<Header>),
    RollBackward(Box<SlotPoint>),
}

/// The most blocks that a node asks for at once, or answers with.
pub(crate) const LONGEST_RANGE: u64 = 64;

/// The blocks from one point up to another, both included.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Range {
    pub(crate) from: SlotPoint,
    pub(crate) to: SlotPoint,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum FetchReply {
    Block(Block),
    NoBlocks(Range),
    /// A block with what its body holds.
    Filled(Block, Attachments),
}
