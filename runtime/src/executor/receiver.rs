//! How host code receives from a run, without ever losing a message.

use std::pin::Pin;
use std::sync::{Arc, Weak};
use std::task::{Context, Poll};

use futures::channel::mpsc;
use futures::stream::FusedStream;
use futures::{Stream, StreamExt};
use natcalc_calculus::interpreter::{ChanExt, Message};
use natcalc_calculus::{Chan, Value};

use super::pool::Pool;
use crate::World;
use crate::engine::{Handler, HostHandler, Mailbox, Taker, give_back};

/// A `Stream` of the values on a channel, from [`Host::receiver`](super::Host::receiver).
///
/// It takes values as they come and keeps them until they are asked for. If it is dropped, those
/// that it still has go back on the channel. It does not hold the run open.
#[must_use = "it takes messages only as long as it exists"]
pub struct Receiver<T> {
    pool: Weak<Pool>,
    channel: Chan<T>,
    /// Only the mailbox owns the handler, so the stream ends when the run empties the mailbox.
    handler: Weak<HostHandler>,
    taken: mpsc::UnboundedReceiver<Message>,
}

impl<T: Value> Receiver<T> {
    pub(super) fn new(pool: &Arc<Pool>, channel: &Chan<T>, repeats: bool) -> Self {
        let (buffer, taken) = mpsc::unbounded();
        let take: Arc<HostHandler> =
            Arc::new(move |message| buffer.unbounded_send(message).err().map(|error| error.into_inner()));
        let (handler, taker) = (Arc::downgrade(&take), Taker { handler: Handler::Host(take), repeats });
        pool.with_outside(|strand, scheduler| strand.attend(channel.name(), taker, scheduler));
        Self { pool: Arc::downgrade(pool), channel: channel.clone(), handler, taken }
    }
}

impl<T: Value> Stream for Receiver<T> {
    type Item = T;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<T>> {
        self.taken.poll_next_unpin(context).map(|message| message?.into_value().ok())
    }
}

impl<T: Value> FusedStream for Receiver<T> {
    fn is_terminated(&self) -> bool {
        self.taken.is_terminated()
    }
}

impl<T> Drop for Receiver<T> {
    fn drop(&mut self) {
        let lease = self.pool.upgrade().map(|pool| pool.lease());
        if let (Some(mailbox), Some(handler)) = (Mailbox::of(self.channel.name()), self.handler.upgrade()) {
            mailbox.withdraw::<World>(&handler);
        }
        // From here on a worker that has just met the handler gets its message back.
        self.taken.close();
        let Some(lease) = lease else { return };
        loop {
            match self.taken.try_recv() {
                Ok(message) => {
                    let channel = self.channel.name().clone();
                    lease.0.with_outside(|strand, scheduler| {
                        strand.send(give_back(channel, message), scheduler)
                    });
                }
                // A message has been counted in, and is about to arrive.
                Err(mpsc::TryRecvError::Empty) => std::thread::yield_now(),
                Err(mpsc::TryRecvError::Closed) => return,
            }
        }
    }
}

/// The future of [`Host::receive`](super::Host::receive).
#[must_use = "it takes a message only as long as it exists"]
pub struct Receive<T>(Receiver<T>);

impl<T: Value> Receive<T> {
    pub(super) fn new(pool: &Arc<Pool>, channel: &Chan<T>) -> Self {
        Self(Receiver::new(pool, channel, false))
    }
}

impl<T: Value> Future for Receive<T> {
    type Output = Option<T>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<T>> {
        self.0.poll_next_unpin(context)
    }
}
