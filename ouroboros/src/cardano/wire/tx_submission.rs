//! Tx-submission, between the wire and the mempool. Whoever has opened the connection offers.

use std::collections::VecDeque;
use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use pallas_network::miniprotocols::txsubmission::{self, EraTxBody, EraTxId, TxIdAndSize};

use super::{Fault, LARGE, Mux, SMALL, TX_SUBMISSION};
use crate::cardano::coins::{self, LARGEST, OVERHEAD};
use crate::cardano::peers::Line;
use crate::cardano::shelf::Heard;
use crate::consensus::{CONWAY, Hash};
use crate::transactions::{Message as Own, Visit};

pub(super) type Message = txsubmission::Message<EraTxId, EraTxBody>;

/// Here Byron counts once.
const ERA: u16 = CONWAY as u16 - 1;
const REPLY_TIME: Option<Duration> = Some(Duration::from_secs(10));
/// How many offers this node asks for, and how many it lets a peer leave unacknowledged.
const WINDOW: u16 = 10;
const MOST_UNACKNOWLEDGED: usize = 100;

fn breach<T>(cause: &str) -> Result<T, Fault> {
    Err(Fault::Consensus(format!("in tx-submission it {cause}")))
}

fn id(hash: Hash) -> EraTxId {
    EraTxId(ERA, hash.0.to_vec())
}

/// The side that offers, apart from where its transactions come from.
#[derive(Default)]
pub(super) struct Offers {
    /// Those that have not been offered yet.
    pub(super) fresh: VecDeque<Arc<Heard>>,
    unacknowledged: VecDeque<Arc<Heard>>,
    /// How many a blocking request waits for.
    pub(super) wanted: Option<u16>,
}

impl Offers {
    /// Takes a request, and gives the reply unless that has to wait.
    pub(super) fn answer(&mut self, request: Message) -> Result<Option<Message>, Fault> {
        match request {
            _ if self.wanted.is_some() => Err(Fault::OutOfTurn(TX_SUBMISSION)),
            Message::RequestTxIds(is_blocking, acknowledged, count) => {
                let Some(left) = self.unacknowledged.len().checked_sub(acknowledged.into()) else {
                    return breach("acknowledged more than was offered");
                };
                if left + usize::from(count) > MOST_UNACKNOWLEDGED {
                    return breach("asked for too many offers");
                } else if count == 0 && (is_blocking || acknowledged == 0) {
                    return breach("asked for nothing");
                } else if is_blocking != (left == 0) {
                    return breach("must block exactly if it has acknowledged all");
                }
                self.unacknowledged.drain(..usize::from(acknowledged));
                self.wanted = is_blocking.then_some(count);
                Ok(if is_blocking { self.unblock() } else { Some(self.offer(count)) })
            }
            Message::RequestTxs(ids) => {
                let find = |wanted: &EraTxId| {
                    self.unacknowledged.iter().find(|it| id(it.hash) == *wanted)?.contents.get()
                };
                let bodies = ids
                    .iter()
                    .map(|wanted| find(wanted).map(|(body, _)| EraTxBody(ERA, coins::framed(body))));
                match bodies.collect::<Option<Vec<_>>>().filter(|_| ids.len() <= self.unacknowledged.len()) {
                    Some(bodies) => Ok(Some(Message::ReplyTxs(bodies))),
                    None => breach("asked for a transaction that is not on offer"),
                }
            }
            _ => Err(Fault::OutOfTurn(TX_SUBMISSION)),
        }
    }

    fn unblock(&mut self) -> Option<Message> {
        let count = self.wanted.take_if(|_| !self.fresh.is_empty())?;
        Some(self.offer(count))
    }

    fn offer(&mut self, count: u16) -> Message {
        let new = Vec::from_iter(self.fresh.drain(..self.fresh.len().min(count.into())));
        let size =
            |heard: &Heard| heard.contents.get().map_or(0, |(body, _)| body.len() as u32 + 1 + OVERHEAD);
        let offers = new.iter().map(|heard| TxIdAndSize(id(heard.hash), size(heard))).collect();
        self.unacknowledged.extend(new);
        Message::ReplyTxIds(offers)
    }
}

/// The mempool always has a request for offers open, unless some wait here.
pub(in crate::cardano) async fn offer(mux: &Mux, mut line: Line<'_, Own>) -> Result<Infallible, Fault> {
    let (peers, mut offers, mut has_asked) = (line.peers, Offers::default(), false);
    if peers.visits.is_none() {
        mux.receive::<Message>(TX_SUBMISSION, SMALL).await?;
        return Err(Fault::OutOfTurn(TX_SUBMISSION));
    }
    mux.send(TX_SUBMISSION, Message::Init).await;
    loop {
        if offers.fresh.is_empty() && !std::mem::replace(&mut has_asked, true) {
            peers.visit((Visit::Said(line.id, Own::RequestTxIds(WINDOW.into())), Vec::new()));
        }
        let reply = tokio::select! {
            request = mux.receive(TX_SUBMISSION, SMALL) => offers.answer(request?)?,
            own = line.hear() => {
                let Own::TxIds(new) = own? else { continue };
                offers.fresh.extend(new.into_iter().filter_map(|(id, _)| peers.environment.shelf.transaction(id)));
                has_asked = false;
                offers.unblock()
            }
        };
        if let Some(reply) = reply {
            mux.send(TX_SUBMISSION, reply).await;
        }
    }
}

pub(in crate::cardano) async fn pull(mux: &Mux, mut line: Line<'_, Own>) -> Result<Infallible, Fault> {
    loop {
        let Message::Init = mux.receive(TX_SUBMISSION, SMALL).await? else {
            return Err(Fault::OutOfTurn(TX_SUBMISSION));
        };
        mux.set_running(TX_SUBMISSION, true);
        line.peers.visit((Visit::Opened(line.id), Vec::new()));
        converse(mux, &mut line).await?;
        line.peers.visit((Visit::Closed(line.id), Vec::new()));
        mux.set_running(TX_SUBMISSION, false);
    }
}

/// Until the peer is done.
async fn converse(mux: &Mux, line: &mut Line<'_, Own>) -> Result<(), Fault> {
    let (peers, mut offered) = (line.peers, Vec::<(Arc<Heard>, EraTxId)>::new());
    loop {
        // Without a ledger there is no mempool, and all offers are acknowledged unseen.
        let request = tokio::select! {
            biased;
            early = mux.receive::<Message>(TX_SUBMISSION, SMALL) => return early.and(Err(Fault::OutOfTurn(TX_SUBMISSION))),
            request = line.hear(), if peers.visits.is_some() => request?,
            () = std::future::ready(()), if peers.visits.is_none() => Own::RequestTxIds(WINDOW.into()),
        };
        let (said, brought) = match request {
            Own::RequestTxIds(_) => {
                mux.send(TX_SUBMISSION, Message::RequestTxIds(true, offered.len() as u16, WINDOW)).await;
                // Ten ids are short, and this reply has no deadline.
                let new = match mux.receive(TX_SUBMISSION, SMALL).await? {
                    Message::Done => return Ok(()),
                    Message::ReplyTxIds(new) if (1..=usize::from(WINDOW)).contains(&new.len()) => new,
                    Message::ReplyTxIds(_) => return breach("made no offer, or more than it was asked for"),
                    _ => return Err(Fault::OutOfTurn(TX_SUBMISSION)),
                };
                // A size only reserves room, and one that could never fit must not hold up the rest.
                let sizes =
                    Vec::from_iter(new.iter().map(|it| it.1.clamp(OVERHEAD + 1, LARGEST as u32) - OVERHEAD));
                let hear = |TxIdAndSize(id, _): TxIdAndSize<EraTxId>| {
                    Some((peers.environment.shelf.hear(Hash(id.1[..].try_into().ok()?))?, id))
                };
                let Some(heard) = new.into_iter().map(hear).collect() else {
                    return breach("offered a bad id");
                };
                offered = heard;
                (Own::TxIds(offered.iter().map(|(heard, _)| heard.id).zip(sizes).collect()), Vec::new())
            }
            Own::RequestTxs(ids) => {
                let asked =
                    Vec::from_iter(ids.iter().filter_map(|&id| offered.iter().find(|it| it.0.id == id)));
                mux.send(
                    TX_SUBMISSION,
                    Message::RequestTxs(asked.iter().map(|(_, id)| id.clone()).collect()),
                )
                .await;
                let Message::ReplyTxs(sent) = mux.receive_within(TX_SUBMISSION, LARGE, REPLY_TIME).await?
                else {
                    return Err(Fault::OutOfTurn(TX_SUBMISSION));
                };
                let (mut transactions, mut brought) = (Vec::new(), Vec::new());
                for (at, EraTxBody(_, bytes)) in sent.iter().enumerate() {
                    let Some((body, is_ours)) = coins::unframed(bytes) else {
                        return breach("sent what is no transaction");
                    };
                    let hash = Hash::of(&[body]);
                    let Some((heard, _)) = asked.iter().find(|it| at < asked.len() && it.0.hash == hash)
                    else {
                        return breach("sent a transaction that was not asked for");
                    };
                    // As on Cardano, one that the ledger refuses is no fault of the peer.
                    if let Some(coin) = coins::coin(body).filter(|_| is_ours) {
                        transactions.push(heard.fill(body, coin));
                        brought.push(heard.clone());
                    }
                }
                (Own::Txs(transactions.into()), brought)
            }
            Own::TxIds(_) | Own::Txs(_) => continue,
        };
        peers.visit((Visit::Said(line.id, said), brought));
    }
}
