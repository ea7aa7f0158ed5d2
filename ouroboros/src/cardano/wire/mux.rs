//! The multiplexer: one byte stream for each mini-protocol, cut into segments.

use std::collections::VecDeque;
use std::convert::Infallible;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use pallas_codec::minicbor::{self, Decode, Decoder, Encode};
use parking_lot::Mutex;
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;
use tokio::sync::{Notify, watch};
use tokio::time::{sleep, timeout};

use super::{BLOCK_FETCH, CHAIN_SYNC, Fault, HANDSHAKE, KEEP_ALIVE, MiniProtocol, TX_SUBMISSION};
use crate::cardano::encoding::encode;

const LONGEST_SEGMENT: usize = 12_288;
/// The mode bit of a segment from the responder.
const RESPONDER: u16 = 0x8000;
/// How long a begun segment may take, in either direction.
const SEGMENT_TIME: Duration = Duration::from_secs(30);
/// How long an inbound connection may have no mini-protocol running.
const IDLE_TIME: Duration = Duration::from_secs(5);
/// A sender waits while this many bytes are not yet written.
const BACKLOG: usize = 128 << 10;

/// What has arrived for one mini-protocol, and has not been read.
struct Ingress {
    protocol: MiniProtocol,
    capacity: usize,
    bytes: Mutex<VecDeque<u8>>,
    arrived: Notify,
}

pub(in crate::cardano) struct Mux {
    is_initiator: bool,
    is_agreed: AtomicBool,
    ingress: [Ingress; 5],
    egress: Mutex<Vec<u8>>,
    queued: Notify,
    drained: Notify,
    /// A bit for each mini-protocol that the peer has started and not ended.
    running: watch::Sender<u16>,
    epoch: Instant,
}

impl Mux {
    pub(in crate::cardano) fn new(is_initiator: bool) -> Self {
        // Only a client receives blocks. Only a server receives transactions.
        let capacities = [
            (HANDSHAKE, 5_760),
            (CHAIN_SYNC, 462_000),
            (BLOCK_FETCH, if is_initiator { 23_068_694 } else { 462_000 }),
            (TX_SUBMISSION, 721_424),
            (KEEP_ALIVE, 1_408),
        ];
        Self {
            is_initiator,
            is_agreed: AtomicBool::new(false),
            ingress: capacities.map(|(protocol, capacity)| Ingress {
                protocol,
                capacity,
                bytes: Mutex::default(),
                arrived: Notify::new(),
            }),
            egress: Mutex::default(),
            queued: Notify::new(),
            drained: Notify::new(),
            running: watch::Sender::new(0),
            epoch: Instant::now(),
        }
    }

    /// Moves bytes both ways for `agents`, until they end or the connection has a fault.
    pub(in crate::cardano) async fn carry<T>(
        &self,
        mut stream: TcpStream,
        agents: impl Future<Output = Result<T, Fault>>,
    ) -> Result<T, Fault> {
        stream.set_nodelay(true)?;
        // The system takes more only when much of its buffer is free. With a large one, a slow
        // reader would look like one that has stopped.
        socket2::SockRef::from(&stream).set_send_buffer_size(BACKLOG)?;
        let (reader, mut writer) = stream.split();
        let ended = tokio::select! {
            biased;
            ended = agents => ended,
            Err(fault) = self.write(&mut writer) => Err(fault),
            Err(fault) = self.read(reader) => Err(fault),
        };
        // A refusal or a farewell is still to go out.
        if matches!(ended, Ok(_) | Err(Fault::Handshake(_))) {
            drop(writer.try_write(&self.egress.lock()));
        }
        ended
    }

    async fn write(&self, mut writer: impl AsyncWrite + Unpin) -> Result<Infallible, Fault> {
        loop {
            self.queued.notified().await;
            let bytes = std::mem::take(&mut *self.egress.lock());
            self.drained.notify_waiters();
            for piece in bytes.chunks(4 * LONGEST_SEGMENT) {
                timeout(SEGMENT_TIME, writer.write_all(piece)).await.map_err(|_| Fault::Deaf)??;
            }
        }
    }

    async fn read(&self, reader: impl AsyncRead + Unpin) -> Result<Infallible, Fault> {
        let (mut reader, mut payload) = (BufReader::with_capacity(32 << 10, reader), Vec::new());
        loop {
            // The agents get their turn before each wait, and so before the end of the stream is met.
            if reader.buffer().is_empty() {
                tokio::task::yield_now().await;
                reader.fill_buf().await?;
            }
            let late = |_| Fault::Mux(format!("a segment took more than {} s", SEGMENT_TIME.as_secs()));
            timeout(SEGMENT_TIME, self.read_segment(&mut reader, &mut payload)).await.map_err(late)??;
        }
    }

    async fn read_segment(
        &self,
        reader: &mut (impl AsyncRead + Unpin),
        payload: &mut Vec<u8>,
    ) -> Result<(), Fault> {
        let (_time, word, length) =
            (reader.read_u32().await?, reader.read_u16().await?, reader.read_u16().await?);
        let number = word & !RESPONDER;
        let ingress = self.ingress.iter().find(|ingress| ingress.protocol.number == number);
        let ingress = ingress.ok_or_else(|| Fault::Mux(format!("there is no mini-protocol {number}")))?;
        // In a simultaneous open, both ends begin as the initiator.
        if (word & RESPONDER != 0) != self.is_initiator
            && !(self.is_initiator && ingress.protocol == HANDSHAKE)
        {
            return Err(Fault::Mux("a segment has the wrong mode bit".to_owned()));
        } else if length == 0 {
            return Err(Fault::Mux("a segment is empty".to_owned()));
        } else if ingress.bytes.lock().len() + usize::from(length) > ingress.capacity {
            return Err(Fault::Oversized(ingress.protocol, ingress.capacity));
        } else if self.is_agreed.load(Relaxed) && ingress.protocol == HANDSHAKE {
            return Err(Fault::OutOfTurn(HANDSHAKE));
        } else if !self.is_agreed.load(Relaxed)
            && ingress.protocol != HANDSHAKE
            && self.ingress[0].bytes.lock().is_empty()
        {
            return Err(Fault::OutOfTurn(ingress.protocol));
        }
        payload.resize(length.into(), 0);
        reader.read_exact(payload).await?;
        ingress.bytes.lock().extend(&*payload);
        ingress.arrived.notify_one();
        Ok(())
    }

    pub(super) fn agree(&self) {
        self.is_agreed.store(true, Relaxed);
    }

    /// Waits while the peer is slow to read.
    pub(super) async fn send(&self, protocol: MiniProtocol, message: impl Encode<()>) {
        self.send_bytes(protocol, &encode(message)).await;
    }

    pub(super) async fn send_bytes(&self, protocol: MiniProtocol, bytes: &[u8]) {
        while self.egress.lock().len() >= BACKLOG {
            self.drained.notified().await;
        }
        let (time, word) = (
            self.epoch.elapsed().as_micros() as u32,
            protocol.number | if self.is_initiator { 0 } else { RESPONDER },
        );
        for payload in bytes.chunks(LONGEST_SEGMENT) {
            let parts = [
                &time.to_be_bytes()[..],
                &word.to_be_bytes(),
                &(payload.len() as u16).to_be_bytes(),
                payload,
            ];
            parts.into_iter().for_each(|part| self.egress.lock().extend_from_slice(part));
        }
        self.queued.notify_one();
    }

    fn ingress(&self, protocol: MiniProtocol) -> &Ingress {
        self.ingress.iter().find(|ingress| ingress.protocol == protocol).unwrap_or(&self.ingress[0])
    }

    /// The next message, which may have `limit` bytes. Nothing is lost if the future is dropped.
    pub(super) async fn receive<M: for<'b> Decode<'b, ()>>(
        &self,
        protocol: MiniProtocol,
        limit: usize,
    ) -> Result<M, Fault> {
        loop {
            match self.ingress(protocol).take(limit)? {
                Some(message) => return Ok(message),
                None => self.ingress(protocol).arrived.notified().await,
            }
        }
    }

    /// The same, if it comes in `time`.
    pub(super) async fn receive_within<M: for<'b> Decode<'b, ()>>(
        &self,
        protocol: MiniProtocol,
        limit: usize,
        time: Option<Duration>,
    ) -> Result<M, Fault> {
        let Some(time) = time else { return self.receive(protocol, limit).await };
        timeout(time, self.receive(protocol, limit)).await.map_err(|_| Fault::Timeout(protocol, time))?
    }

    /// Takes up to `most` copies of `message` that have arrived already, and says how many.
    pub(super) fn take_copies(&self, protocol: MiniProtocol, message: &[u8], most: usize) -> usize {
        let mut bytes = self.ingress(protocol).bytes.lock();
        let count = bytes
            .make_contiguous()
            .chunks(message.len())
            .take(most)
            .take_while(|chunk| *chunk == message)
            .count();
        bytes.drain(..count * message.len());
        count
    }

    /// `time`, unless the peer has not started the mini-protocol, or has ended it.
    pub(super) fn if_running(&self, protocol: MiniProtocol, time: Duration) -> Option<Duration> {
        (*self.running.borrow() & 1 << protocol.number != 0).then_some(time)
    }

    pub(super) fn set_running(&self, protocol: MiniProtocol, is_running: bool) {
        self.running.send_if_modified(|bits| {
            let now = *bits & !(1 << protocol.number) | u16::from(is_running) << protocol.number;
            std::mem::replace(bits, now) != now
        });
    }

    /// Ends when some mini-protocol has run for `time`, counted from now at the earliest.
    pub(super) async fn busy_for(&self, time: Duration) {
        drop(self.running.subscribe().wait_for(|&bits| bits != 0).await);
        sleep(time).await;
    }

    /// Ends when no mini-protocol has run for a while.
    pub(in crate::cardano) async fn idleness(&self) -> Result<Infallible, Fault> {
        let mut running = self.running.subscribe();
        loop {
            let is_idle = *running.borrow_and_update() == 0;
            tokio::select! {
                _ = running.changed() => {}
                () = sleep(IDLE_TIME), if is_idle => return Err(Fault::Idle),
            }
        }
    }
}

impl Ingress {
    fn take<M: for<'b> Decode<'b, ()>>(&self, limit: usize) -> Result<Option<M>, Fault> {
        let mut queue = self.bytes.lock();
        let bytes = &*queue.make_contiguous();
        let mut decoder = Decoder::new(&bytes[..bytes.len().min(limit)]);
        let malformed = |error: minicbor::decode::Error| Fault::Malformed(self.protocol, error.to_string());
        let length = match decoder.skip() {
            Ok(()) => decoder.position(),
            Err(error) if !error.is_end_of_input() => return Err(malformed(error)),
            Err(_) if bytes.len() >= limit => return Err(Fault::Oversized(self.protocol, limit)),
            Err(_) => return Ok(None),
        };
        let mut decoder = Decoder::new(&bytes[..length]);
        let message = decoder.decode().map_err(malformed)?;
        // The codecs do not look at the length of a message's array.
        if decoder.position() < length || bytes[0] == 0x9f {
            return Err(Fault::Malformed(
                self.protocol,
                "a message has too many fields, or no length".to_owned(),
            ));
        }
        queue.drain(..length);
        Ok(Some(message))
    }
}
