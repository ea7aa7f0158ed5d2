//! What nodes say to each other. All numbers are big-endian.

use crate::node::ConnectionId;

/// The first thing that each end says, once TLS is up. The one who has dialled begins.
#[derive(Clone, Copy)]
pub(super) struct Hello {
    pub(super) node: u32,
    pub(super) life: u32,
    /// The dialler's number for the connections of the pair's edges.
    pub(super) count: u32,
}

impl Hello {
    const VERSION: u32 = 1;

    pub(super) fn encode(self) -> Vec<u8> {
        [Self::VERSION, self.node, self.life, self.count].map(u32::to_be_bytes).concat()
    }

    pub(super) fn decode(bytes: [u8; 16]) -> Result<Self, String> {
        match [0, 1, 2, 3].map(|at| u32::from_be_bytes(bytes.as_chunks().0[at])) {
            [Self::VERSION, node, life, count] => Ok(Self { node, life, count }),
            [version, ..] => Err(format!("it speaks version {version}, and this node {}", Self::VERSION)),
        }
    }
}

/// Its kind in a byte, the connection in eight, and for a message the rest.
pub(super) enum Packet<'a> {
    /// The dialler opens an edge again that one of them has closed.
    Open(ConnectionId),
    Close(ConnectionId),
    Message(Envelope, &'a [u8]),
}

#[derive(Clone, Copy)]
pub(super) struct Envelope {
    pub(super) connection: ConnectionId,
    /// The sender's output, and a time that is after all that led to it.
    pub(super) step: u64,
    pub(super) sent: u64,
    pub(super) lane: u32,
}

fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    bytes.split_off(..N)?.try_into().ok()
}

impl<'a> Packet<'a> {
    pub(super) fn encode(&self) -> Vec<u8> {
        match *self {
            Self::Open(connection) => [&[0], &connection.0.to_be_bytes()[..]].concat(),
            Self::Close(connection) => [&[1], &connection.0.to_be_bytes()[..]].concat(),
            Self::Message(Envelope { connection, step, sent, lane }, body) => {
                let long = [connection.0, step, sent].map(u64::to_be_bytes).concat();
                [&[2], &long[..], &[lane, body.len() as u32].map(u32::to_be_bytes).concat(), body].concat()
            }
        }
    }

    /// What follows a message's body only gives it its length.
    pub(super) fn decode(mut bytes: &'a [u8]) -> Option<Self> {
        let rest = &mut bytes;
        let ([kind], connection) = (take(rest)?, ConnectionId(u64::from_be_bytes(take(rest)?)));
        match kind {
            0 => Some(Self::Open(connection)),
            1 => Some(Self::Close(connection)),
            2 => {
                let [step, sent] = [take(rest)?, take(rest)?].map(u64::from_be_bytes);
                let [lane, length] = [take(rest)?, take(rest)?].map(u32::from_be_bytes);
                Some(Self::Message(Envelope { connection, step, sent, lane }, bytes.get(..length as usize)?))
            }
            _ => None,
        }
    }
}
