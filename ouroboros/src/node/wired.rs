//! A node's place in a network: its lanes, its events, and what its work costs.

use std::sync::Arc;
use std::time::Duration;

use natcalc_calculus::{Chan, Clock, Process, parallel};
use natcalc_network::{Connection, Cores, Disk, Io, Lane, Lanes, Peer, Peers, PerConnection, Side};
use serde::{Deserialize, Serialize};

use super::{
    ConnectionId, FetchReply, Footing, Inheritance, Outgoing, Range, Stored, Surroundings, SyncReply,
    SyncRequest, ToFetchClient, ToSyncClient,
};
use crate::consensus::{Attach, Attachment, Attachments, Block, Parameters, Point};

/// The sizes of small messages on Cardano's wire, with the multiplexer's 8 bytes.
const REQUEST_NEXT_BYTES: u64 = 10;
const POINT_BYTES: u64 = 40;

/// What a node tells the observers of its network.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Event {
    /// It has started, with the chain that ends here.
    Booted(Point),
    /// It has signed this block, whose body holds this.
    Forged(Block, Attachments),
    /// It has selected the chain that ends here.
    Selected(Point),
    /// It has dropped a peer, for this reason.
    Dropped(String),
    /// One of its [parts](crate::Part) reports this.
    Part(Attachment),
}

impl Event {
    /// What a part reports, if that is a `T`.
    pub fn get<T: Attach>(&self) -> Option<&T> {
        if let Self::Part(event) = self { event.get() } else { None }
    }
}

/// What is only modelled in a simulation: times on a core, and the size of a header.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Costs {
    pub(crate) forge: Duration,
    pub(crate) header_check: Duration,
    pub(crate) body_check: Duration,
    pub(crate) header_bytes: u64,
}

/// A reply of the chain-sync server, with its place in the order of the connection's replies.
#[derive(Clone, Serialize, Deserialize)]
struct Numbered(u64, SyncReply);

/// A request, with the connection that it is to be answered on.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Asked<T>(pub(super) ConnectionId, pub(super) T);

/// The parts of a node's [`Io`] that its processes use.
#[derive(Clone)]
pub(crate) struct Wired {
    pub(super) pool: u32,
    pub(super) secret: [u8; 32],
    pub(super) costs: Costs,
    pub(super) clock: Clock,
    pub(super) cores: Cores,
    pub(super) disk: Disk<Stored>,
    pub(super) events: Chan<Event>,
    pub(super) peers: Arc<Peers>,
    pub(super) sync_requests: Lane<Asked<SyncRequest>>,
    sync_replies: Lane<Numbered>,
    pub(super) fetch_requests: Lane<Asked<Range>>,
    fetch_replies: Lane<FetchReply>,
    pub(super) fetch_client: Chan<ToFetchClient>,
}

impl Wired {
    pub(crate) fn open_lanes(lanes: &mut Lanes, Costs { header_bytes, .. }: Costs) {
        lanes.of::<Asked<SyncRequest>>().name("chain-sync-requests").bytes(|asked| match &asked.1 {
            SyncRequest::FindIntersect(points) => POINT_BYTES * points.len() as u64,
            SyncRequest::RequestNext(count) => REQUEST_NEXT_BYTES * u64::from(*count),
        });
        lanes.of::<Numbered>().name("chain-sync-replies").per_connection().bytes(move |numbered| {
            match &numbered.1 {
                SyncReply::RollForward(header) => header_bytes + header.attachments.bytes(),
                _ => POINT_BYTES,
            }
        });
        lanes.of::<Asked<Range>>().name("block-fetch-requests").bytes(|_| 2 * POINT_BYTES);
        lanes.inbox::<ToFetchClient>("block-fetch-client");
        let arrive = |peer: Peer, _, reply| ToFetchClient::Reply(Box::new(reply)).of(peer.connection);
        lanes.into_inbox::<FetchReply, _>(arrive).name("block-fetch-replies").bytes(
            move |reply| match reply {
                FetchReply::Block(block) | FetchReply::Filled(block, _) => {
                    header_bytes + block.header.attachments.bytes() + block.body.size
                }
                FetchReply::NoBlocks(_) => POINT_BYTES,
            },
        );
    }

    /// What a node that boots with `io` starts from, and its report of that.
    pub(crate) fn inherit<N: natcalc_network::Node<Stored = Stored, Event = Event>>(
        io: &Io<N>,
        stored: Stored,
        (parameters, secret, costs): (&Parameters, [u8; 32], Costs),
    ) -> (Inheritance, Process) {
        let wired = Self {
            pool: io.me() as u32,
            secret,
            costs,
            clock: io.clock().clone(),
            cores: io.cores().clone(),
            disk: io.disk().clone(),
            events: io.events().clone(),
            peers: Arc::new(io.peers().clone()),
            sync_requests: io.lane(),
            sync_replies: io.lane(),
            fetch_requests: io.lane(),
            fetch_replies: io.lane(),
            fetch_client: io.inbox_for().expect("it is opened with the lanes"),
        };
        let first_slot =
            parameters.slot_at(io.booted_at()).max(stored.last_forged.map_or(0, |last| last + 1));
        let records = stored.records.into_values().collect();
        let stored = stored.chain.map(|chain| chain.parts().1).unwrap_or_default();
        let booted = Event::Booted(stored.last().map(|(block, _)| block.header.point()).unwrap_or_default());
        let inheritance = Inheritance {
            pool: wired.pool,
            first_slot,
            stored,
            footing: Footing::Whole,
            records,
            outside: Surroundings::Network(wired),
        };
        (inheritance, io.events().send(booted))
    }

    #[inline(always)]
    pub(super) fn transmit(&self, to: ConnectionId, message: Outgoing) -> Process {
        match message {
            Outgoing::SyncRequest(request) => self.sync_requests.send(to, Asked(to, request)),
            Outgoing::SyncReply(number, reply) => self.sync_replies.send(to, Numbered(number, reply)),
            Outgoing::FetchRequest(range) => self.fetch_requests.send(to, Asked(to, range)),
            Outgoing::Blocks(range, blocks) => self.serve(
                to,
                range,
                blocks.into_iter().map(|block| (block, Attachments::default())).collect(),
            ),
            Outgoing::Disconnect(reason) => {
                self.events.send(Event::Dropped(reason)) | self.peers.disconnect(to)
            }
        }
    }

    pub(super) fn serve(&self, to: ConnectionId, range: Range, blocks: Vec<(Block, Attachments)>) -> Process {
        let refusal = blocks.is_empty().then_some(FetchReply::NoBlocks(range));
        let replies = blocks.into_iter().map(|(block, contents)| FetchReply::Filled(block, contents));
        parallel(replies.chain(refusal).map(|reply| self.fetch_replies.send(to, reply)))
    }

    /// Where the replies to this node's chain-sync client come, if it follows the peer.
    pub(super) fn replies_of(&self, connection: &Connection) -> Option<Chan<ToSyncClient>> {
        self.sync_replies.inbox_of(connection)
    }
}

impl PerConnection for Numbered {
    type Inbox = ToSyncClient;
    const RECEIVER: Side = Side::Follower;

    fn arrive(self, time: Duration) -> ToSyncClient {
        ToSyncClient::Reply(self.0, self.1, time.as_nanos() as u64)
    }

    fn closed() -> Option<ToSyncClient> {
        Some(ToSyncClient::Closed)
    }
}
