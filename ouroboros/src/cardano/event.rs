//! What a running node reports.

use std::fmt;
use std::net::SocketAddr;

use natcalc_calculus::value::plain;
use serde::Serialize;

/// Something that a node has done. It displays as a line for a log, and serialises as a map whose
/// `event` is the variant's name in lower case. A height counts blocks, and a hash is in hexadecimal.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(tag = "event", rename_all = "lowercase")]
#[non_exhaustive]
#[allow(missing_docs, reason = "the fields say what they are")]
pub enum Event {
    /// Slot 0 has not begun.
    #[non_exhaustive]
    Waiting { seconds: u64 },
    /// The node has read its store, and takes connections.
    #[non_exhaustive]
    Started { address: SocketAddr, height: u64, hash: String },
    /// A handshake has succeeded. The node follows the peer, unless the connection is inbound.
    #[non_exhaustive]
    Connected { peer: String, inbound: bool },
    /// A connection is over, or could not be made.
    #[non_exhaustive]
    Dropped { peer: String, inbound: bool, reason: String },
    /// The node has signed a block.
    #[non_exhaustive]
    Forged { height: u64, slot: u64, hash: String },
    /// The node has selected another chain, and that is on its disk.
    #[non_exhaustive]
    Adopted { height: u64, slot: u64, hash: String },
    /// The node leads a slot, but does not forge.
    #[non_exhaustive]
    Missed { slot: u64, reason: String },
}

impl fmt::Display for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let role = |inbound: &bool| if *inbound { "follower" } else { "peer" };
        match self {
            Self::Waiting { seconds } => write!(f, "waiting {seconds} s for slot 0"),
            Self::Started { address, height, .. } => write!(f, "listening on {address}, at height {height}"),
            Self::Connected { peer, inbound } => {
                write!(f, "connected to the {} {}", role(inbound), plain(peer))
            }
            Self::Dropped { peer, inbound, reason } => {
                write!(f, "dropped the {} {}: {}", role(inbound), plain(peer), plain(reason))
            }
            Self::Forged { height, slot, hash } => {
                write!(f, "forged {hash:.16} in slot {slot}, at height {height}")
            }
            Self::Adopted { height, slot, hash } => {
                write!(f, "adopted {hash:.16} of slot {slot}, at height {height}")
            }
            Self::Missed { slot, reason } => write!(f, "cannot forge in slot {slot}: {}", plain(reason)),
        }
    }
}
