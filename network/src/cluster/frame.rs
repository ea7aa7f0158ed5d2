//! Packets on a connection. Each goes in frames, so that an urgent one can overtake a long one.
//!
//! A frame is its length in two bytes, its priority, 1 if it is its packet's last and else 0, and the data.

use std::collections::{BTreeMap, VecDeque};
use std::io;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::sync::{Notify, watch};

/// As in a simulation.
const SEGMENT: usize = 12_288;
/// Of one packet, and of all that have begun to arrive on a connection.
pub(super) const LARGEST: usize = 64 << 20;
/// A peer is given up when so much waits for it, or when it has taken nothing for so long.
const BACKLOG: usize = 64 << 20;
const STALL: Duration = Duration::from_secs(30);
/// No node takes leave in TLS, so to rustls each end of a connection is an error.
pub(super) const GONE: &str = "it has closed the connection, or is down";

struct Waiting {
    bytes: Vec<u8>,
    /// With the zeros that follow those.
    length: usize,
    sent: usize,
}

#[derive(Default)]
struct Queues {
    by_priority: BTreeMap<u8, VecDeque<Waiting>>,
    bytes: usize,
}

/// What waits to leave on one connection.
#[derive(Default)]
pub(super) struct Outbox {
    queues: Mutex<Queues>,
    filled: Notify,
    /// Why this end has closed it.
    closed: watch::Sender<Option<Closing>>,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Closing {
    /// It is in the course of things.
    Expected(String),
    /// The peer has done wrong.
    Faulty(String),
}

impl Outbox {
    /// Queues `bytes`, and as many zeros as make them `length` long.
    pub(super) fn push(&self, priority: u8, bytes: Vec<u8>, length: usize) {
        let mut queues = self.queues.lock();
        if queues.bytes > BACKLOG {
            return self
                .close(Closing::Faulty(format!("it does not read: {} MiB wait for it", queues.bytes >> 20)));
        }
        let length = length.min(LARGEST).max(bytes.len());
        queues.bytes += length;
        queues.by_priority.entry(priority).or_default().push_back(Waiting { bytes, length, sent: 0 });
        self.filled.notify_one();
    }

    /// The first cause stands.
    pub(super) fn close(&self, cause: Closing) {
        self.closed.send_modify(|known| _ = known.get_or_insert(cause));
    }

    pub(super) async fn closing(&self) -> Closing {
        let cause = self.closed.subscribe().wait_for(Option::is_some).await.ok().and_then(|it| it.clone());
        cause.unwrap_or(Closing::Expected(String::new()))
    }

    /// About a segment's worth of frames, the most urgent first.
    fn take(&self) -> Vec<u8> {
        let (queues, mut frames) = (&mut *self.queues.lock(), Vec::new());
        for (&priority, queue) in &mut queues.by_priority {
            while let Some(packet) = queue.front_mut().filter(|_| frames.len() < SEGMENT) {
                let (start, end) = (packet.sent, packet.length.min(packet.sent + SEGMENT));
                frames.extend(((end - start) as u16).to_be_bytes());
                frames.extend([priority, u8::from(end == packet.length)]);
                let filled = frames.len() + end - start;
                frames.extend(packet.bytes.get(start..end.min(packet.bytes.len())).unwrap_or_default());
                frames.resize(filled, 0);
                (packet.sent, queues.bytes) = (end, queues.bytes - (end - start));
                queue.pop_front_if(|packet| packet.sent == packet.length);
            }
        }
        frames
    }

    /// Writes until that fails.
    pub(super) async fn drain(&self, mut out: impl AsyncWrite + Unpin) -> Closing {
        loop {
            let frames = self.take();
            if frames.is_empty() {
                self.filled.notified().await;
                continue;
            }
            let write = async { out.write_all(&frames).await.and(out.flush().await) };
            match tokio::time::timeout(STALL, write).await {
                Ok(Ok(())) => {}
                Ok(Err(error)) => return Closing::Expected(error.to_string()),
                Err(_) => {
                    return Closing::Faulty(format!("it does not read: it has taken nothing for {STALL:?}"));
                }
            }
        }
    }
}

/// Puts packets together again.
#[derive(Default)]
pub(super) struct Assembler {
    begun: BTreeMap<u8, Vec<u8>>,
    bytes: usize,
}

impl Assembler {
    pub(super) async fn packet(&mut self, input: &mut (impl AsyncRead + Unpin)) -> Result<Vec<u8>, Closing> {
        let gone = |error: io::Error| match error.kind() {
            // This is how TLS reports a record that is not as it was sent, and the peer's alerts.
            io::ErrorKind::InvalidData => Closing::Faulty(format!("TLS has failed: {error}")),
            _ => Closing::Expected(GONE.to_owned()),
        };
        loop {
            let mut head = [0; 4];
            input.read_exact(&mut head).await.map_err(gone)?;
            let [high, low, priority, last] = head;
            let length = usize::from(u16::from_be_bytes([high, low]));
            self.bytes += length;
            if length > SEGMENT {
                return Err(Closing::Faulty(format!(
                    "it sent a frame of {length} bytes, and the most is {SEGMENT}"
                )));
            } else if last > 1 || length == 0 {
                return Err(Closing::Faulty("it sent a malformed frame".to_owned()));
            } else if self.bytes > LARGEST {
                return Err(Closing::Faulty(format!("it sent a message of more than {} MiB", LARGEST >> 20)));
            }
            let packet = self.begun.entry(priority).or_default();
            let start = packet.len();
            packet.resize(start + length, 0);
            input.read_exact(&mut packet[start..]).await.map_err(gone)?;
            if last == 1 {
                self.bytes -= packet.len();
                return Ok(std::mem::take(packet));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::super::packet::{Envelope, Packet};
    use super::{Assembler, Closing, Outbox, SEGMENT};
    use crate::node::ConnectionId;

    fn packet(random: &mut Xoshiro256PlusPlus) -> Vec<u8> {
        let connection = ConnectionId(random.random());
        let envelope =
            Envelope { connection, step: random.random(), sent: random.random(), lane: random.random() };
        let length = [0, 1, 40, SEGMENT - 33, SEGMENT][random.random_range(0..5)];
        match random.random_range(0..4) {
            0 => Packet::Open(connection).encode(),
            1 => Packet::Close(connection).encode(),
            _ => Packet::Message(envelope, &vec![random.random(); length]).encode(),
        }
    }

    #[test]
    fn random_packets_arrive_whole_and_damaged_ones_hold_no_more_than_came() {
        let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
        let receive = |wire: &[u8]| {
            let (mut input, mut assembler) = (wire, Assembler::default());
            let packets =
                Vec::from_iter(std::iter::from_fn(|| runtime.block_on(assembler.packet(&mut input)).ok()));
            let held: usize = assembler.begun.values().chain(&packets).map(Vec::len).sum();
            assert!(held <= wire.len() + SEGMENT);
            packets
        };
        for seed in 0..3000 {
            let (outbox, random) = (Outbox::default(), &mut Xoshiro256PlusPlus::seed_from_u64(seed));
            let mut sent = Vec::from_iter((0..4).map(|_| (random.random_range(0..3), packet(random))));
            sent.iter().for_each(|(priority, packet)| outbox.push(*priority, packet.clone(), 0));
            let frames = std::iter::repeat_with(|| outbox.take()).take_while(|it| !it.is_empty());
            let mut wire = Vec::from_iter(frames).concat();
            sent.sort_by_key(|&(priority, _)| priority);
            assert!(receive(&wire).iter().eq(sent.iter().map(|(_, packet)| packet)), "seed {seed}");

            for _ in 0..3 {
                // Most bytes are of bodies, where damage shows nothing.
                let at = random.random_range(0..wire.len().min(120));
                match random.random_range(0..4) {
                    0 => wire.insert(at, random.random()),
                    1 => _ = wire.remove(at),
                    _ => wire[at] ^= 1 << random.random_range(0..8),
                }
                for bytes in receive(&wire) {
                    let read = Packet::decode(&bytes);
                    assert!(read.is_none_or(|packet| bytes.starts_with(&packet.encode())), "seed {seed}");
                }
            }
        }
    }

    #[test]
    fn an_urgent_packet_overtakes_a_long_one_that_has_begun() {
        let outbox = Outbox::default();
        outbox.push(1, vec![7; SEGMENT + 1], 3 * SEGMENT);
        outbox.push(1, vec![8], 0);
        let mut wire = outbox.take();
        outbox.push(0, vec![9], 0);
        wire.extend(std::iter::repeat_with(|| outbox.take()).take_while(|it| !it.is_empty()).flatten());

        let (mut input, mut assembler) = (&wire[..], Assembler::default());
        let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
        let long = [vec![7; SEGMENT + 1], vec![0; 2 * SEGMENT - 1]].concat();
        for expected in [vec![9], long, vec![8]] {
            assert_eq!(runtime.block_on(assembler.packet(&mut input)), Ok(expected));
        }
        assert!(matches!(runtime.block_on(assembler.packet(&mut input)), Err(Closing::Expected(_))));
        assert_eq!((outbox.queues.lock().bytes, assembler.bytes), (0, 0));
    }
}
