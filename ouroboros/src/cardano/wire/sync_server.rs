//! The chain-sync server, between the wire and the node's process. A follower that is more than k blocks
//! behind is served from the store until it has caught up.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::time::Duration;

use natcalc_calculus::Shared;
use pallas_network::miniprotocols::chainsync::{self, HeaderContent, Tip};
use tokio::time::timeout;

use super::archive::Archive;
use super::{CHAIN_SYNC, Fault, Mux, SMALL, from_wire, to_wire};
use crate::cardano::encoding::encode;
use crate::cardano::peers::Line;
use crate::cardano::program::Call;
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
    line: Line<'a>,
    archive: Archive<'a>,
    /// The follower's height, while the process does not know where it is.
    archived: Option<u64>,
    /// The number of the node's next reply, and those that have come before their turn.
    next: u64,
    early: BTreeMap<u64, SyncReply>,
    /// Where the follower is, and whether it has yet to be rolled back to there.
    position: SlotPoint,
    is_fresh: bool,
    /// The highest header that it has been sent. The node announces before its disk hears.
    highest: Option<Shared<Header>>,
}

pub(in crate::cardano) async fn run(mux: &Mux, line: Line<'_>) -> Result<Infallible, Fault> {
    let mut server = Server {
        mux,
        archive: Archive(&line.peers.environment),
        archived: None,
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
                let points: Vec<SlotPoint> =
                    points.into_iter().map(|point| from_wire(CHAIN_SYNC, point)).collect::<Result<_, _>>()?;
                let found = server.intersect(points).await?;
                server.send(SyncReply::Intersect(found.map(Box::new))).await;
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
                server.intersect(vec![SlotPoint::default()]).await?;
                (server.position, server.is_fresh) = (SlotPoint::default(), true);
            }
            _ => return Err(Fault::OutOfTurn(CHAIN_SYNC)),
        }
    }
}

impl Server<'_> {
    fn request(&self, request: SyncRequest) -> Result<(), Fault> {
        self.line.tell(Call::SyncServer, ToSyncServer::Request(request))
    }

    /// The first of `points` that the process has, which then goes on from there.
    async fn ask(&mut self, points: Vec<SlotPoint>) -> Result<Option<SlotPoint>, Fault> {
        self.request(SyncRequest::FindIntersect(points))?;
        let SyncReply::Intersect(Some(found)) = self.reply().await? else { return Ok(None) };
        self.archived = None;
        Ok(Some(*found))
    }

    async fn intersect(&mut self, points: Vec<SlotPoint>) -> Result<Option<SlotPoint>, Fault> {
        let found = self.ask(points.clone()).await?;
        let before = points.iter().position(|&point| Some(point) == found).unwrap_or(points.len());
        let Some((older, height)) = self.archive.locate(&points[..before], None).await? else {
            return Ok(found);
        };
        self.archived = Some(height);
        Ok(Some(older))
    }

    /// Answers as many of `count` requests as the store is needed for, and says how many are left.
    async fn catch_up(&mut self, mut count: usize) -> Result<usize, Fault> {
        if self.archived.is_none() {
            let found = self.archive.locate(&[self.position], None).await?;
            self.archived = found.map(|(_, height)| height).filter(|&height| height < self.archive.height());
        }
        while let Some(height) = self.archived.filter(|_| count > 0) {
            let last = self.archive.height().min(height + count as u64);
            if height < last {
                for header in self.archive.headers(height + 1..=last).await? {
                    self.send(SyncReply::RollForward(Shared::new(header))).await;
                }
                (self.archived, count) = (Some(last), count - (last - height) as usize);
            } else if self.ask(vec![self.position]).await?.is_none() && self.archive.height() == height {
                return Err(Fault::Consensus("this node's chain has left its store behind".to_owned()));
            }
        }
        Ok(count)
    }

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
        let adopted = self.line.peers.environment.chain.borrow();
        let tip = adopted.tip().into_iter().chain(&self.highest).max_by_key(|header| header.number);
        tip.map_or_else(Default::default, |tip| (tip.slot_point(), tip.number - 1))
    }

    async fn update(&mut self, count: usize) -> Result<(), Fault> {
        let count = self.catch_up(count).await?;
        if count > 0 {
            self.request(SyncRequest::RequestNext(count as u32))?;
        }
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
            // Here Byron counts once.
            SyncReply::RollForward(header) => Message::RollForward(
                HeaderContent {
                    variant: header.era() - 1,
                    byron_prefix: None,
                    cbor: header.encoding.clone(),
                },
                tip,
            ),
        };
        self.mux.send(CHAIN_SYNC, message).await;
    }
}
