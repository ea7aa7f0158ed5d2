//! The block-fetch client and server of one connection.

use natcalc_calculus::{Chan, Process, new, stop};
use serde::{Deserialize, Serialize};

use super::decision::ToDecision;
use super::{ConnectionId, FetchReply, Node, Outgoing, Range, ToStore};
use crate::consensus::{Attachments, Block, Chain};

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
            node.transmit(
                id,
                Outgoing::FetchRequest(Range {
                    from: chain.prefix(from).slot_point(),
                    to: chain.slot_point(),
                }),
            )
        }
        ToFetchClient::Reply(reply) => match *reply {
            FetchReply::Block(block) => arrived(&node, id, expected, &block, &Attachments::default()),
            FetchReply::Filled(block, contents) => arrived(&node, id, expected, &block, &contents),
            FetchReply::NoBlocks(Range { from, to }) => {
                let Some(last) = expected.iter().find(|chain| chain.slot_point() == to).cloned() else {
                    return stop();
                };
                let from = last.locate(&from).map_or(last.height(), Chain::height);
                expected.retain(|chain| chain.height() < from || !last.extends(chain));
                node.decision.send(ToDecision::Refused(id, from, last))
            }
        },
    })
}

fn arrived(
    node: &Node,
    id: ConnectionId,
    expected: &mut Vec<Chain>,
    block: &Block,
    contents: &Attachments,
) -> Process {
    let at = expected.iter().position(|chain| chain.point() == block.header.point());
    match at.map(|at| expected.swap_remove(at)) {
        Some(chain) if chain.fill(block.body, contents) => {
            node.decision.send(ToDecision::Fetched(id, chain.clone()))
                | node.store.send(ToStore::Fetched(chain))
        }
        Some(_) => node.disconnect(id, "it sent a body that does not fit its header"),
        None => node.disconnect(id, "it sent a block that was not asked for"),
    }
}

/// Answers each request from the store.
pub(super) fn server(node: &Node, id: ConnectionId, inbox: &Chan<Range>) -> Process {
    let node = node.clone();
    inbox.receive_forever(move |range| {
        if node.wired().is_some() {
            return node.store.send(ToStore::Serve(id, range));
        }
        let node = node.clone();
        new(move |found: Chan<Vec<Block>>| {
            node.store.send(ToStore::Lookup(range, found.clone()))
                | found.receive(move |blocks| node.transmit(id, Outgoing::Blocks(range, blocks)))
        })
    })
}
