//! The chain-sync server, between the wire and the node's process.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::time::Duration;

use natcalc_calculus::Shared;
use pallas_network::miniprotocols::chainsync::{self, HeaderContent, Tip};
use tokio::time::timeout;

use super::{CHAIN_SYNC, Fault, HEADER_ERA, Mux, SMALL, from_wire, to_wire};
use crate::cardano::encoding::encode;
use crate::cardano::peers::Line;
use crate::consensus::{Header, SlotPoint};
use crate::node::{Outgoing, SyncReply, SyncRequest, ToSyncServer};

type Message = chainsync::Message<HeaderContent>;

const REQUEST_TIME: Duration = Duration::from_secs(3373);
/// How long the node may take before the follower is told to wait, if it is not at the tip.
const PATIENCE: Duration = Duration::from_secs(1);
/// How many pipelined requests the node hears of at once.
const BATCH: usize = 256;

struct Server<'a> {
    mux: &'a Mux,
    line: Line<'a, ToSyncServer>,
    /// The number of the node's next reply, and those that have come before their turn.
    next: u64,
    early: BTreeMap<u64, SyncReply>,
    /// Where the follower is, and whether it has yet to be rolled back to there.
    position: SlotPoint,
    is_fresh: bool,
    /// The highest header that it has been sent. The node announces before its disk hears.
    highest: Option<Shared<Header>>,
}

pub(in crate::cardano) async fn run(mux: &Mux, line: Line<'_, ToSyncServer>) -> Result<Infallible, Fault> {
    let mut server = Server {
        mux,
        line,
        next: 0,
        early: BTreeMap::new(),
        position: SlotPoint::default(),
        is_fresh: true,
        highest: None,
    };
    loop {
        let message = mux.receive_within(CHAIN_SYNC, SMALL, mux.if_running(CHAIN_SYNC, REQUEST_TIME)).await?;
        mux.set_running(CHAIN_SYNC, !matches!(message, Message::Done));
        match message {
            Message::FindIntersect(points) => {
                let points =
                    points.into_iter().map(|point| from_wire(CHAIN_SYNC, point)).collect::<Result<_, _>>()?;
                server.line.tell(ToSyncServer::Request(SyncRequest::FindIntersect(points)))?;
                let reply = server.reply().await?;
                server.send(reply).await;
            }
            Message::RequestNext if server.is_fresh => {
                server.send(SyncReply::RollBackward(Box::new(server.position))).await
            }
            Message::RequestNext => {
                server
                    .update(1 + mux.take_copies(CHAIN_SYNC, &encode(Message::RequestNext), BATCH - 1))
                    .await?
            }
            // If it starts again, it starts from the origin.
            Message::Done => {
                server
                    .line
                    .tell(ToSyncServer::Request(SyncRequest::FindIntersect(vec![SlotPoint::default()])))?;
                server.reply().await?;
                (server.position, server.is_fresh) = (SlotPoint::default(), true);
            }
            _ => return Err(Fault::OutOfTurn(CHAIN_SYNC)),
        }
    }
}

impl Server<'_> {
    async fn reply(&mut self) -> Result<SyncReply, Fault> {
        loop {
            if let Some(reply) = self.early.remove(&self.next) {
                self.next += 1;
                return Ok(reply);
            } else if let Outgoing::SyncReply(number, reply) = self.line.hear().await? {
                self.early.insert(number, reply);
            }
        }
    }

    fn tip(&self) -> (SlotPoint, u64) {
        let adopted = self.line.peers.environment.tip.lock();
        let tip = adopted.iter().chain(&self.highest).max_by_key(|header| header.number);
        tip.map_or_else(Default::default, |tip| (tip.slot_point(), tip.number - 1))
    }

    async fn update(&mut self, count: usize) -> Result<(), Fault> {
        self.line.tell(ToSyncServer::Request(SyncRequest::RequestNext(count as u32)))?;
        for _ in 0..count {
            let patience = if self.position == self.tip().0 { Duration::ZERO } else { PATIENCE };
            let reply = match timeout(patience, self.reply()).await {
                Ok(reply) => reply?,
                Err(_) => {
                    self.mux.send(CHAIN_SYNC, Message::AwaitReply).await;
                    self.reply().await?
                }
            };
            self.send(reply).await;
        }
        Ok(())
    }

    async fn send(&mut self, reply: SyncReply) {
        match &reply {
            SyncReply::Intersect(None) => {}
            SyncReply::Intersect(Some(point)) => {
                (self.position, self.is_fresh, self.highest) = (**point, true, None)
            }
            SyncReply::RollBackward(point) => {
                (self.position, self.is_fresh, self.highest) = (**point, false, None)
            }
            SyncReply::RollForward(header) => {
                (self.position, self.highest) = (header.slot_point(), Some(header.clone()))
            }
        }
        let (point, number) = self.tip();
        let (tip, position) = (Tip(to_wire(point), number), to_wire(self.position));
        let message = match reply {
            SyncReply::Intersect(None) => Message::IntersectNotFound(tip),
            SyncReply::Intersect(Some(_)) => Message::IntersectFound(position, tip),
            SyncReply::RollBackward(_) => Message::RollBackward(position, tip),
            SyncReply::RollForward(header) => Message::RollForward(
                HeaderContent { variant: HEADER_ERA, byron_prefix: None, cbor: header.encoding.clone() },
                tip,
            ),
        };
        self.mux.send(CHAIN_SYNC, message).await;
    }
}
