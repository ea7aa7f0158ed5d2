//! The chain-sync client, between the wire and the node's process. Its requests are pipelined.

use std::convert::Infallible;
use std::time::Duration;

use natcalc_calculus::Shared;
use pallas_network::miniprotocols::chainsync::{self, HeaderContent};
use tokio::time::{Instant, sleep_until};

use super::{CHAIN_SYNC, Fault, HEADER_ERA, Mux, SMALL, from_wire, to_wire};
use crate::cardano::encoding::encode;
use crate::cardano::peers::Line;
use crate::cardano::verifier::pass;
use crate::consensus::Nonces;
use crate::node::{Outgoing, SyncReply, SyncRequest, ToSyncClient};

type Message = chainsync::Message<HeaderContent>;

const REPLY_TIME: Duration = Duration::from_secs(10);

/// How long a peer may have no new header. It is drawn, so that connections do not all end at once.
fn waiting_time() -> Duration {
    Duration::from_secs(601 + getrandom::u64().unwrap_or(0) % 311)
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    Idle,
    Intersect,
    /// With this many requests unanswered.
    CanAwait(u32),
    MustReply(u32),
}

impl State {
    fn next(self, message: &Message) -> Option<Self> {
        match (self, message) {
            (Self::Intersect, Message::IntersectFound(..) | Message::IntersectNotFound(_)) => {
                Some(Self::Idle)
            }
            (Self::CanAwait(open), Message::AwaitReply) => Some(Self::MustReply(open)),
            (
                Self::CanAwait(open) | Self::MustReply(open),
                Message::RollForward(..) | Message::RollBackward(..),
            ) => Some(if open > 1 { Self::CanAwait(open - 1) } else { Self::Idle }),
            _ => None,
        }
    }
}

pub(in crate::cardano) async fn run(
    mux: &Mux,
    mut line: Line<'_, ToSyncClient>,
) -> Result<Infallible, Fault> {
    let (mut state, mut since, mut time) = (State::Idle, Instant::now(), REPLY_TIME);
    let (mut replies, mut nonces) = (0, None);
    loop {
        tokio::select! {
            biased;
            message = mux.receive(CHAIN_SYNC, SMALL) => {
                let message = message?;
                state = state.next(&message).ok_or(Fault::OutOfTurn(CHAIN_SYNC))?;
                (since, time) = (Instant::now(), if matches!(state, State::MustReply(_)) { waiting_time() } else { REPLY_TIME });
                if let Some(reply) = translate(&line, message)? {
                    deliver(&line, replies, reply, &mut nonces);
                    replies += 1;
                }
            }
            request = line.hear() => {
                if state == State::Idle {
                    since = Instant::now();
                }
                let Outgoing::SyncRequest(request) = request? else { continue };
                state = ask(mux, state, request).await;
            }
            () = sleep_until(since + time), if state != State::Idle => return Err(Fault::Timeout(CHAIN_SYNC, time)),
        }
    }
}

async fn ask(mux: &Mux, state: State, request: SyncRequest) -> State {
    match request {
        SyncRequest::FindIntersect(points) => {
            mux.send(CHAIN_SYNC, Message::FindIntersect(points.into_iter().map(to_wire).collect())).await;
            State::Intersect
        }
        SyncRequest::RequestNext(count) => {
            mux.send_bytes(CHAIN_SYNC, &encode(Message::RequestNext).repeat(count as usize)).await;
            match state {
                State::CanAwait(open) => State::CanAwait(open + count),
                State::MustReply(open) => State::MustReply(open + count),
                State::Idle | State::Intersect => State::CanAwait(count),
            }
        }
    }
}

fn translate(line: &Line<'_, ToSyncClient>, message: Message) -> Result<Option<SyncReply>, Fault> {
    let malformed = |cause: String| Fault::Malformed(CHAIN_SYNC, cause);
    Ok(Some(match message {
        Message::IntersectFound(point, _) => {
            SyncReply::Intersect(Some(Box::new(from_wire(CHAIN_SYNC, point)?)))
        }
        Message::IntersectNotFound(_) => SyncReply::Intersect(None),
        Message::RollBackward(point, _) => SyncReply::RollBackward(Box::new(from_wire(CHAIN_SYNC, point)?)),
        Message::RollForward(HeaderContent { variant: HEADER_ERA, cbor, .. }, _) => {
            let header = line
                .peers
                .environment
                .era
                .header(&cbor)
                .map_err(|error| malformed(format!("in a header, {error}")))?;
            SyncReply::RollForward(Shared::new(header))
        }
        Message::RollForward(header, _) => {
            return Err(malformed(format!("a header is of era {}, and not Conway", header.variant)));
        }
        _ => return Ok(None),
    }))
}

/// `nonces` are those of the peer's chain, while they are known. Replies are numbered, so it does
/// not matter which header is verified first.
fn deliver(line: &Line<'_, ToSyncClient>, number: u64, reply: SyncReply, nonces: &mut Option<Nonces>) {
    let environment = &line.peers.environment;
    let header = match &reply {
        SyncReply::RollForward(header) => Some(header.clone()),
        SyncReply::Intersect(Some(point)) | SyncReply::RollBackward(point) => {
            *nonces = environment.chain().locate(point).map(|chain| *chain.nonces());
            None
        }
        SyncReply::Intersect(None) => None,
    };
    let (host, inbox, message) =
        (line.peers.host.clone(), line.inbox.clone(), ToSyncClient::Reply(number, reply, environment.now()));
    let tell = move || drop(host.send(&inbox, message));
    let Some(header) = header else { return tell() };
    let nonce = nonces.as_mut().map(|nonces| pass(nonces, &environment.rules, &header));
    line.peers.verifier.submit(header, nonce, tell);
}
