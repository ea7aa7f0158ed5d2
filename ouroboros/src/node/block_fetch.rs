//! The block-fetch client and server of one connection.

use natcalc_calculus::{Chan, Process, new, parallel, stop};
use serde::{Deserialize, Serialize};

use super::decision::ToDecision;
use super::{ConnectionId, FetchReply, Node, Outgoing, Range, ToStore};
use crate::consensus::{Block, Chain};

/// The most blocks that one request may ask for.
pub(super) const LONGEST_RANGE: u64 = 64;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum ToFetchClient {
    Reply(Box<FetchReply>),
    /// The blocks of this chain from this height on.
    Fetch(u64, Chain),
}

/// Asks for what the fetch decision wants, and gives the store each body that fits its header.
pub(super) fn client(node: &Node, id: ConnectionId, inbox: &Chan<ToFetchClient>) -> Process {
    let node = node.clone();
    inbox.serve(Vec::new(), move |expected: &mut Vec<Chain>, message| match message {
        ToFetchClient::Fetch(from, chain) => {
            expected.extend(chain.above(from - 1).cloned());
            node.transmit(id, Outgoing::FetchRequest(Range { from, to: chain.point() }))
        }
        ToFetchClient::Reply(reply) => match *reply {
            FetchReply::Block(Block { header, body }) => {
                match expected
                    .iter()
                    .position(|chain| chain.point() == header.point())
                    .map(|at| expected.swap_remove(at))
                {
                    Some(chain) if chain.attach(body) => {
                        node.decision.send(ToDecision::Fetched(id, chain.clone()))
                            | node.store.send(ToStore::Fetched(chain))
                    }
                    Some(_) => node.disconnect(id, "it sent a body that does not fit its header"),
                    None => node.disconnect(id, "it sent a block that was not asked for"),
                }
            }
            FetchReply::NoBlocks(Range { from, to }) => {
                let Some(last) = expected.iter().find(|chain| chain.point() == to).cloned() else {
                    return stop();
                };
                expected.retain(|chain| chain.height() < from || !last.extends(chain));
                node.decision.send(ToDecision::Refused(id, from, last))
            }
        },
    })
}

/// Answers each request from the store.
pub(super) fn server(node: &Node, id: ConnectionId, inbox: &Chan<Range>) -> Process {
    let node = node.clone();
    inbox.receive_forever(move |range| {
        if range.to.number.wrapping_sub(range.from) >= LONGEST_RANGE {
            return node.disconnect(id, "it asked for too many blocks at once");
        }
        let node = node.clone();
        new(move |found: Chan<Vec<Block>>| {
            node.store.send(ToStore::Lookup(range, found.clone()))
                | found.receive(move |blocks| {
                    let reply = |reply| node.transmit(id, Outgoing::FetchReply(reply));
                    if blocks.is_empty() {
                        reply(FetchReply::NoBlocks(range))
                    } else {
                        parallel(blocks.into_iter().map(FetchReply::Block).map(reply))
                    }
                })
        })
    })
}
