//! Cardano's node-to-node protocol, with the timeouts and size limits of its specification.
//!
//! The messages and their codecs are pallas's. Its multiplexer and its agents have no timeouts,
//! limits or pipelining, so those are here. Each agent runs until its connection has a fault.

mod archive;
pub(super) mod block_fetch;
pub(super) mod handshake;
pub(super) mod keep_alive;
mod mux;
pub(super) mod submit;
pub(super) mod sync_client;
pub(super) mod sync_server;
pub(super) mod tx_submission;

use std::io;
use std::time::Duration;

use pallas_network::miniprotocols::Point;

use crate::consensus::{Hash, SlotPoint};
pub(super) use mux::Mux;

/// The size limit of most messages, and of those that carry blocks or transactions.
const SMALL: usize = 65_535;
const LARGE: usize = 2_500_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct MiniProtocol {
    number: u16,
    name: &'static str,
}

const HANDSHAKE: MiniProtocol = MiniProtocol { number: 0, name: "handshake" };
const CHAIN_SYNC: MiniProtocol = MiniProtocol { number: 2, name: "chain-sync" };
const BLOCK_FETCH: MiniProtocol = MiniProtocol { number: 3, name: "block-fetch" };
const TX_SUBMISSION: MiniProtocol = MiniProtocol { number: 4, name: "tx-submission" };
const KEEP_ALIVE: MiniProtocol = MiniProtocol { number: 8, name: "keep-alive" };

/// Why a connection ends.
#[derive(Debug, thiserror::Error)]
pub(super) enum Fault {
    #[error("it closed the connection")]
    Closed,
    #[error("the connection broke: {0}")]
    Io(io::Error),
    #[error("it broke the multiplexer's rules: {0}")]
    Mux(String),
    #[error("it has stopped reading")]
    Deaf,
    #[error("it started no protocol")]
    Idle,
    #[error("timeout in {}: it sent no message within {} s", .0.name, .1.as_secs())]
    Timeout(MiniProtocol, Duration),
    #[error("it sent malformed CBOR in {}: {:.200}", .0.name, .1)]
    Malformed(MiniProtocol, String),
    #[error("it sent an oversized message in {}: the limit is {} bytes", .0.name, .1)]
    Oversized(MiniProtocol, usize),
    #[error("it sent a message out of turn in {}", .0.name)]
    OutOfTurn(MiniProtocol),
    #[error("{0:.300}")]
    Handshake(String),
    #[error("{0}")]
    Consensus(String),
    #[error("the store cannot serve it: {0}")]
    Store(#[from] crate::InputError),
    #[error(transparent)]
    Run(#[from] natcalc_runtime::Error),
}

impl From<io::Error> for Fault {
    fn from(error: io::Error) -> Self {
        if error.kind() == io::ErrorKind::UnexpectedEof { Self::Closed } else { Self::Io(error) }
    }
}

fn to_wire(point: SlotPoint) -> Point {
    if point == SlotPoint::default() {
        Point::Origin
    } else {
        Point::Specific(point.slot, point.hash.0.to_vec())
    }
}

fn from_wire(protocol: MiniProtocol, point: Point) -> Result<SlotPoint, Fault> {
    let Point::Specific(slot, hash) = point else { return Ok(SlotPoint::default()) };
    let hash = hash
        .try_into()
        .map_err(|_| Fault::Malformed(protocol, "a hash does not have 32 bytes".to_owned()))?;
    // Only `[]` is the origin. This would be ours, so it becomes another point that no chain has.
    Ok(SlotPoint { slot: if hash == [0; 32] { u64::MAX } else { slot }, hash: Hash(hash) })
}
