//! The chain-sync client, between the wire and the node's process. Its requests are pipelined.
//!
//! A header is held back until the node's own chain is near enough, which also bounds the memory that a
//! peer's chain can take.

use std::collections::VecDeque;
use std::convert::Infallible;
use std::time::Duration;

use futures::FutureExt;
use natcalc_calculus::Shared;
use pallas_network::miniprotocols::chainsync::{self, HeaderContent};
use tokio::time::{Instant, sleep_until, timeout};

use super::{CHAIN_SYNC, Fault, Mux, SMALL, from_wire, to_wire};
use crate::cardano::conway::LOOKAHEAD;
use crate::cardano::encoding::{encode, known_era};
use crate::cardano::peers::Line;
use crate::cardano::program::Call;
use crate::cardano::services::Environment;
use crate::cardano::verifier::pass;
use crate::consensus::{Chain, Header, Nonce, Nonces, SlotPoint};
use crate::node::{Outgoing, SyncReply, SyncRequest, ToSyncClient};

type Message = chainsync::Message<HeaderContent>;

const REPLY_TIME: Duration = Duration::from_secs(10);
const LEAST_WAIT: Duration = Duration::from_secs(601);
/// The most replies that are verified as one job.
const TOGETHER: usize = 32;

/// How long a peer may have no new header. It is drawn, so that connections do not all end at once.
fn waiting_time() -> Duration {
    LEAST_WAIT + Duration::from_secs(getrandom::u64().unwrap_or(0) % 311)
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

/// What is known here of the peer's chain.
#[derive(Default)]
struct Candidate {
    /// The points among which it was to find an intersection.
    offered: Vec<SlotPoint>,
    /// The last block that the node is known to have too, and the peer's headers after that.
    common: SlotPoint,
    ahead: VecDeque<SlotPoint>,
    /// Those after its tip, while they are known.
    nonces: Option<Nonces>,
}

impl Candidate {
    /// Whether the node can judge `header`, once it has `chain`.
    fn is_near(&mut self, environment: &Environment, chain: &Chain, header: &Header) -> bool {
        let oldest = chain.prefix(environment.rules.immutable_height(chain)).slot_point();
        while let Some(shared) =
            self.ahead.pop_front_if(|it| it.slot < oldest.slot || chain.locate(it).is_some())
        {
            self.common = shared;
        }
        header.slot < environment.rules.horizon(self.common) && header.number <= chain.height() + LOOKAHEAD
    }

    /// Waits until the node can take `reply`, and refuses what Cardano's client does.
    async fn admit(&mut self, environment: &Environment, reply: &SyncReply) -> Result<(), Fault> {
        let refuse = |cause: &str| Err(Fault::Consensus(cause.to_owned()));
        let (chain, tip) = (environment.chain(), self.ahead.back().copied().unwrap_or(self.common));
        let oldest = chain.prefix(environment.rules.immutable_height(&chain)).slot_point();
        let is_too_deep =
            |point: SlotPoint| point != oldest && (point.slot < oldest.slot || point == Default::default());
        match reply {
            SyncReply::Intersect(None) => {}
            SyncReply::Intersect(Some(point)) if !self.offered.contains(point) => {
                return refuse("it found an intersection that was not offered");
            }
            SyncReply::RollBackward(point) if **point == tip => {}
            SyncReply::RollBackward(point) if is_too_deep(**point) => {
                return refuse("it rolled back past the last k blocks");
            }
            SyncReply::Intersect(Some(point)) | SyncReply::RollBackward(point) => {
                self.ahead.truncate(self.ahead.iter().position(|it| it == &**point).map_or(0, |at| at + 1));
                self.common = if self.ahead.is_empty() { **point } else { self.common };
                self.nonces = chain.locate(point).map(|chain| *chain.nonces());
            }
            SyncReply::RollForward(header) => {
                // The node drops a peer at once for a header from the future.
                if header.slot
                    <= environment.era.genesis.slot_now() + 1 + 2000 / environment.era.genesis.slot_ms
                {
                    let mut chains = environment.chain.subscribe();
                    // Nothing else is read meanwhile, so the wait must end.
                    let near = chains.wait_for(|chain| self.is_near(environment, chain, header));
                    if timeout(LEAST_WAIT, near).await.is_err() {
                        return refuse("its header stayed too far ahead of this node's chain");
                    }
                }
                self.ahead.push_back(header.slot_point());
            }
        }
        Ok(())
    }
}

pub(in crate::cardano) async fn run(mux: &Mux, mut line: Line<'_>) -> Result<Infallible, Fault> {
    let (mut state, mut since, mut time) = (State::Idle, Instant::now(), REPLY_TIME);
    let (mut replies, mut candidate) = (Replies::default(), Candidate::default());
    loop {
        tokio::select! {
            biased;
            message = mux.receive(CHAIN_SYNC, SMALL) => {
                let message = message?;
                state = state.next(&message).ok_or(Fault::OutOfTurn(CHAIN_SYNC))?;
                if let Some(reply) = translate(&line, message)? {
                    or_first(candidate.admit(&line.peers.environment, &reply), || replies.deliver(&line)).await?;
                    replies.add(&line, reply, &mut candidate.nonces);
                }
                (since, time) = (Instant::now(), if matches!(state, State::MustReply(_)) { waiting_time() } else { REPLY_TIME });
            }
            () = std::future::ready(()), if !replies.calls.is_empty() => replies.deliver(&line),
            request = line.hear() => {
                if state == State::Idle {
                    since = Instant::now();
                }
                let Outgoing::SyncRequest(request) = request? else { continue };
                if let SyncRequest::FindIntersect(points) = &request {
                    candidate.offered.clone_from(points);
                }
                state = ask(mux, state, request).await;
            }
            () = sleep_until(since + time), if state != State::Idle => return Err(Fault::Timeout(CHAIN_SYNC, time)),
        }
    }
}

/// Awaits `future`, and calls `first` if that has to wait.
async fn or_first<T>(future: impl Future<Output = T>, first: impl FnOnce()) -> T {
    let mut future = std::pin::pin!(future);
    if let Some(done) = future.as_mut().now_or_never() {
        return done;
    }
    first();
    future.await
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

fn translate(line: &Line<'_>, message: Message) -> Result<Option<SyncReply>, Fault> {
    let malformed = |cause: String| Fault::Malformed(CHAIN_SYNC, cause);
    Ok(Some(match message {
        Message::IntersectFound(point, _) => {
            SyncReply::Intersect(Some(Box::new(from_wire(CHAIN_SYNC, point)?)))
        }
        Message::IntersectNotFound(_) => SyncReply::Intersect(None),
        Message::RollBackward(point, _) => SyncReply::RollBackward(Box::new(from_wire(CHAIN_SYNC, point)?)),
        Message::RollForward(HeaderContent { variant, cbor, .. }, _) => {
            // Here Byron counts once.
            let era = known_era(variant.saturating_add(1));
            let header = era.and_then(|era| line.peers.environment.era.header(&cbor, era));
            SyncReply::RollForward(Shared::new(
                header.map_err(|error| malformed(format!("in a header, {error}")))?,
            ))
        }
        _ => return Ok(None),
    }))
}

/// The replies that have come together, and that the node has yet to be told of.
#[derive(Default)]
struct Replies {
    /// How many there have been on this connection.
    count: u64,
    calls: Vec<Call>,
    headers: Vec<(Shared<Header>, Nonce)>,
}

impl Replies {
    /// `nonces` are those of the peer's chain, while they are known.
    fn add(&mut self, line: &Line<'_>, reply: SyncReply, nonces: &mut Option<Nonces>) {
        let environment = &line.peers.environment;
        if let (SyncReply::RollForward(header), Some(nonces)) = (&reply, nonces) {
            self.headers.push((header.clone(), pass(nonces, &environment.rules, header)));
        }
        self.calls.push(Call::SyncClient(line.id, ToSyncClient::Reply(self.count, reply, environment.now())));
        self.count += 1;
        if self.calls.len() == TOGETHER {
            self.deliver(line);
        }
    }

    /// The node takes replies by their numbers. It gets the first one last, and so takes all in one
    /// step, and fetches their blocks as one range.
    fn deliver(&mut self, line: &Line<'_>) {
        let (calls, headers) = (std::mem::take(&mut self.calls), std::mem::take(&mut self.headers));
        let (host, switchboard) = (line.peers.host.clone(), line.peers.switchboard.clone());
        let tell = move || calls.into_iter().rev().for_each(|call| drop(host.send(&switchboard, call)));
        line.peers.verifier.submit(headers, tell);
    }
}
