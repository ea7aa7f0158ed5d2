//! Block-fetch, between the wire and the node's processes.

use std::collections::VecDeque;
use std::convert::Infallible;
use std::time::Duration;

use natcalc_calculus::Shared;
use pallas_network::miniprotocols::blockfetch::Message;
use tokio::time::{Instant, sleep_until};

use super::archive::Archive;
use super::{BLOCK_FETCH, Fault, LARGE, Mux, SMALL, from_wire, to_wire};
use crate::cardano::encoding::split_block;
use crate::cardano::peers::Line;
use crate::cardano::program::Call;
use crate::consensus::{Block, Hash, Header};
use crate::node::{FetchReply, LONGEST_RANGE, Outgoing, Range, ToFetchClient};

const TIME: Duration = Duration::from_secs(60);
/// How many requests may be unanswered.
const PIPELINE: usize = 100;

/// A batch that has begun: how many blocks have come, and the last.
type Batch = (u64, Option<Shared<Header>>);

pub(in crate::cardano) async fn client(mux: &Mux, mut line: Line<'_>) -> Result<Infallible, Fault> {
    let mut asked: VecDeque<Range> = VecDeque::new();
    let (mut batch, mut deadline): (Option<Batch>, Instant) = (None, Instant::now());
    loop {
        let message = tokio::select! {
            biased;
            message = mux.receive(BLOCK_FETCH, if batch.is_some() { LARGE } else { SMALL }) => message?,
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
        let is_whole =
            |last: &Option<Shared<Header>>| last.as_ref().is_some_and(|it| it.slot_point() == range.to);
        let reply;
        (batch, reply) = match (batch, message) {
            (None, Message::StartBatch) => (Some((0, None)), None),
            (None, Message::NoBlocks) => (None, Some(FetchReply::NoBlocks(range))),
            (Some((_, last)), Message::BatchDone) if is_whole(&last) => (None, None),
            (Some(_), Message::BatchDone) => {
                return Err(Fault::Consensus("it sent too few blocks".to_owned()));
            }
            (Some((count, last)), Message::Block { body }) => {
                let environment = &line.peers.environment;
                let real = environment.shelf.read(&environment.era, body);
                let real = real.map_err(|error| Fault::Malformed(BLOCK_FETCH, error.to_string()))?;
                let header = &real.block.header;
                let follows =
                    |last: &Shared<Header>| (header.number, header.parent) == (last.number + 1, last.hash);
                if is_whole(&last) || count == LONGEST_RANGE {
                    return Err(Fault::Consensus("it sent too many blocks".to_owned()));
                } else if !last.as_ref().map_or(header.slot_point() == range.from, follows) {
                    return Err(Fault::Consensus("it sent a wrong block".to_owned()));
                } else if real.has_its_body() {
                    environment.shelf.keep(&real);
                }
                let reply = FetchReply::Filled(real.block.clone(), real.contents.clone());
                (Some((count + 1, Some(header.clone()))), Some(reply))
            }
            _ => return Err(Fault::OutOfTurn(BLOCK_FETCH)),
        };
        if batch.is_none() {
            asked.pop_front();
        }
        reply
            .into_iter()
            .try_for_each(|it| line.tell(Call::FetchClient, ToFetchClient::Reply(Box::new(it))))?;
    }
}

pub(in crate::cardano) async fn server(mux: &Mux, mut line: Line<'_>) -> Result<Infallible, Fault> {
    let mut previous = None;
    loop {
        let message = mux.receive(BLOCK_FETCH, SMALL).await?;
        mux.set_running(BLOCK_FETCH, !matches!(message, Message::ClientDone));
        match message {
            Message::RequestRange { range: (from, to) } => {
                stream(
                    mux,
                    &mut line,
                    Range { from: from_wire(BLOCK_FETCH, from)?, to: from_wire(BLOCK_FETCH, to)? },
                    &mut previous,
                )
                .await?;
            }
            Message::ClientDone => {}
            _ => return Err(Fault::OutOfTurn(BLOCK_FETCH)),
        }
    }
}

/// A long range is looked up piece by piece, as fast as the peer reads: in the store, and then in the node.
/// `previous` has the heights of the last stored range, since a peer that syncs asks for as much again.
async fn stream(
    mux: &Mux,
    line: &mut Line<'_>,
    range: Range,
    previous: &mut Option<(u64, u64)>,
) -> Result<(), Fault> {
    let archive = Archive(&line.peers.environment);
    let first = archive.locate(&[range.from], previous.map(|(_, to)| to + 1)).await?;
    let guess = first.zip(*previous).map(|((_, first), (from, to))| first + to.saturating_sub(from));
    let last = archive.locate(&[range.to], guess).await?;
    *previous = first.zip(last).map(|((_, first), (_, last))| (first, last));
    let mut blocks = match (first, last) {
        (Some((_, 1..)), None) => look_up(line, Range { from: range.to, ..range }).await?,
        (None, _) => look_up(line, range).await?,
        (Some(_), _) => Vec::new(),
    };
    if blocks.is_empty()
        && !first.zip(last).is_some_and(|((_, first), (_, last))| (1..=last).contains(&first))
    {
        mux.send(BLOCK_FETCH, Message::NoBlocks).await;
        return Ok(());
    }
    mux.send(BLOCK_FETCH, Message::StartBatch).await;
    if let Some((_, mut next)) = first {
        // The end of the range may have been stored meanwhile.
        let end =
            last.map(|(_, height)| height).or(blocks.first().map(|block| block.header.number)).unwrap_or(0);
        while let stored = archive.height().min(end).min(next + LONGEST_RANGE - 1)
            && next <= stored
        {
            for body in archive.blocks(next..=stored).await? {
                mux.send(BLOCK_FETCH, Message::Block { body }).await;
            }
            next = stored + 1;
        }
        let sent = if last.is_some() { None } else { archive.headers(next - 1..=next - 1).await?.pop() };
        blocks = match sent {
            Some(sent) => after(line, &sent, range).await?,
            None => Vec::new(),
        };
    }
    while let Some(last) = blocks.last().map(|block| block.header.clone()) {
        for block in &blocks {
            let Some(body) = bytes(archive, &block.header).await? else { break };
            mux.send(BLOCK_FETCH, Message::Block { body }).await;
        }
        blocks = after(line, &last, range).await?;
    }
    mux.send(BLOCK_FETCH, Message::BatchDone).await;
    Ok(())
}

async fn bytes(archive: Archive<'_>, header: &Header) -> Result<Option<Vec<u8>>, Fault> {
    if let Some(real) = archive.0.shelf.block(&header.point()) {
        return Ok(Some(real.bytes.clone()));
    }
    let is_it = |bytes: &Vec<u8>| split_block(bytes).is_ok_and(|(_, it, _)| Hash::of(&[it]) == header.hash);
    Ok(archive.blocks(header.number..=header.number).await?.pop().filter(is_it))
}

/// The next blocks of `range`, once `sent` has been.
async fn after(line: &mut Line<'_>, sent: &Header, range: Range) -> Result<Vec<Block>, Fault> {
    if sent.slot_point() == range.to {
        return Ok(Vec::new());
    }
    let mut blocks = look_up(line, Range { from: sent.slot_point(), ..range }).await?;
    blocks.retain(|block| block.header.number > sent.number);
    Ok(blocks)
}

async fn look_up(line: &mut Line<'_>, range: Range) -> Result<Vec<Block>, Fault> {
    line.tell(Call::FetchServer, range)?;
    Ok(if let Outgoing::Blocks(_, blocks) = line.hear().await? { blocks } else { Vec::new() })
}
