//! Block-fetch, between the wire and the node's processes.

use std::collections::VecDeque;
use std::convert::Infallible;
use std::time::Duration;

use pallas_network::miniprotocols::blockfetch::Message;
use tokio::time::{Instant, sleep_until};

use super::{BLOCK_FETCH, Fault, Mux, SMALL, from_wire, to_wire};
use crate::cardano::encoding::empty_block;
use crate::cardano::peers::Line;
use crate::consensus::Block;
use crate::node::{FetchReply, LONGEST_RANGE, Outgoing, Range, ToFetchClient};

const TIME: Duration = Duration::from_secs(60);
const BLOCK_LIMIT: usize = 2_500_000;
/// How many requests may be unanswered.
const PIPELINE: usize = 100;

pub(in crate::cardano) async fn client(
    mux: &Mux,
    mut line: Line<'_, ToFetchClient>,
) -> Result<Infallible, Fault> {
    let mut asked: VecDeque<Range> = VecDeque::new();
    // How many blocks of the first range have come, once its batch has begun, and whether its last has.
    let (mut batch, mut deadline): (Option<(u64, bool)>, Instant) = (None, Instant::now());
    loop {
        let message = tokio::select! {
            biased;
            message = mux.receive(BLOCK_FETCH, if batch.is_some() { BLOCK_LIMIT } else { SMALL }) => message?,
            request = line.hear(), if asked.len() < PIPELINE => {
                let Outgoing::FetchRequest(range) = request? else { continue };
                if asked.is_empty() {
                    deadline = Instant::now() + TIME;
                }
                asked.push_back(range);
                mux.send(BLOCK_FETCH, Message::RequestRange { range: (to_wire(range.from), to_wire(range.to)) }).await;
                continue;
            }
            () = sleep_until(deadline), if !asked.is_empty() => return Err(Fault::Timeout(BLOCK_FETCH, TIME)),
        };
        deadline = Instant::now() + TIME;
        let range = *asked.front().ok_or(Fault::OutOfTurn(BLOCK_FETCH))?;
        let reply;
        (batch, reply) = match (batch, message) {
            (None, Message::StartBatch) => (Some((0, false)), None),
            (Some((count @ ..LONGEST_RANGE, false)), Message::Block { body }) => {
                let block = (line.peers.environment.era.block(&body))
                    .map_err(|error| Fault::Malformed(BLOCK_FETCH, error.to_string()))?;
                (Some((count + 1, block.header.slot_point() == range.to)), Some(FetchReply::Block(block)))
            }
            (Some((_, true)), Message::BatchDone) => (None, None),
            (None, Message::NoBlocks) | (Some(_), Message::BatchDone) => {
                (None, Some(FetchReply::NoBlocks(range)))
            }
            _ => return Err(Fault::OutOfTurn(BLOCK_FETCH)),
        };
        if batch.is_none() {
            asked.pop_front();
        }
        reply.into_iter().try_for_each(|reply| line.tell(ToFetchClient::Reply(Box::new(reply))))?;
    }
}

pub(in crate::cardano) async fn server(mux: &Mux, mut line: Line<'_, Range>) -> Result<Infallible, Fault> {
    loop {
        let message = mux.receive(BLOCK_FETCH, SMALL).await?;
        mux.set_running(BLOCK_FETCH, !matches!(message, Message::ClientDone));
        match message {
            Message::RequestRange { range: (from, to) } => {
                stream(
                    mux,
                    &mut line,
                    Range { from: from_wire(BLOCK_FETCH, from)?, to: from_wire(BLOCK_FETCH, to)? },
                )
                .await?;
            }
            Message::ClientDone => {}
            _ => return Err(Fault::OutOfTurn(BLOCK_FETCH)),
        }
    }
}

/// A long range is looked up piece by piece, as fast as the peer reads.
async fn stream(mux: &Mux, line: &mut Line<'_, Range>, range: Range) -> Result<(), Fault> {
    let mut blocks = look_up(line, range).await?;
    mux.send(BLOCK_FETCH, if blocks.is_empty() { Message::NoBlocks } else { Message::StartBatch }).await;
    while let Some(last) = blocks.last().map(|block| block.header.slot_point()) {
        for block in &blocks {
            mux.send(BLOCK_FETCH, Message::Block { body: empty_block(&block.header.encoding) }).await;
        }
        blocks =
            if last == range.to { Vec::new() } else { look_up(line, Range { from: last, ..range }).await? };
        blocks.drain(..blocks.len().min(1));
        if blocks.is_empty() {
            mux.send(BLOCK_FETCH, Message::BatchDone).await;
        }
    }
    Ok(())
}

/// Only empty bodies can be sent, since no other is kept.
async fn look_up(line: &mut Line<'_, Range>, range: Range) -> Result<Vec<Block>, Fault> {
    line.tell(range)?;
    Ok(match line.hear().await? {
        Outgoing::Blocks(_, blocks) if blocks.iter().all(|block| block.body.valid) => blocks,
        _ => Vec::new(),
    })
}
