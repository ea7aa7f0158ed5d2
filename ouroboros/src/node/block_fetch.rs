//! The block-fetch client and server.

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
    /// One of those, for the client of all connections.
    Of(ConnectionId, Box<Self>),
    Closed(ConnectionId),
}

impl ToFetchClient {
    pub(super) fn of(self, id: ConnectionId) -> Self {
        Self::Of(id, Box::new(self))
    }
}

/// Asks one peer for what the fetch decision wants, and gives the store each body that fits its header.
pub(super) fn client(node: &Node, id: ConnectionId, inbox: &Chan<ToFetchClient>) -> Process {
    let node = node.clone();
    inbox.serve(Vec::new(), move |expected, message| handle(&node, id, expected, message))
}

/// The same for all peers. Few of them owe a block at any time, so this needs far less memory.
pub(super) fn clients(node: &Node, inbox: &Chan<ToFetchClient>) -> Process {
    let node = node.clone();
    inbox.serve(Vec::new(), move |owed: &mut Vec<(ConnectionId, Vec<Chain>)>, message| {
        let (id, message) = match message {
            ToFetchClient::Of(id, message) => (id, Some(*message)),
            ToFetchClient::Closed(id) => (id, None),
            ToFetchClient::Reply(_) | ToFetchClient::Fetch(..) => return stop(),
        };
        let at = owed.iter().position(|&(other, _)| other == id);
        let mut expected = at.map(|at| owed.swap_remove(at).1).unwrap_or_default();
        let Some(message) = message else { return stop() };
        let process = handle(&node, id, &mut expected, message);
        owed.extend((!expected.is_empty()).then_some((id, expected)));
        process
    })
}

fn handle(node: &Node, id: ConnectionId, expected: &mut Vec<Chain>, message: ToFetchClient) -> Process {
    match message {
        ToFetchClient::Fetch(from, chain) => {
            expected.extend(chain.above(from - 1).cloned());
            let range = Range { from: chain.prefix(from).slot_point(), to: chain.slot_point() };
            node.transmit(id, Outgoing::FetchRequest(range))
        }
        ToFetchClient::Reply(reply) => match *reply {
            FetchReply::Block(block) => arrived(node, id, expected, &block, &Attachments::default()),
            FetchReply::Filled(block, contents) => arrived(node, id, expected, &block, &contents),
            FetchReply::NoBlocks(Range { from, to }) => {
                let Some(last) = expected.iter().find(|chain| chain.slot_point() == to).cloned() else {
                    return stop();
                };
                let from = last.locate(&from).map_or(last.height(), Chain::height);
                expected.retain(|chain| chain.height() < from || !last.extends(chain));
                node.decision.send(ToDecision::Refused(id, from, last))
            }
        },
        ToFetchClient::Of(..) | ToFetchClient::Closed(_) => stop(),
    }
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

/// Answers each request of one follower from the store, under a host.
pub(super) fn server(node: &Node, id: ConnectionId, inbox: &Chan<Range>) -> Process {
    let node = node.clone();
    inbox.receive_forever(move |range| {
        let node = node.clone();
        new(move |found: Chan<Vec<Block>>| {
            node.store.send(ToStore::Lookup(range, found.clone()))
                | found.receive(move |blocks| node.transmit(id, Outgoing::Blocks(range, blocks)))
        })
    })
}
