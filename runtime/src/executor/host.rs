//! How host code sends to a run, and serves it.

use std::panic::AssertUnwindSafe;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use futures::{FutureExt, Sink};
use natcalc_calculus::interpreter::{ChanExt, Message, panic_text};
use natcalc_calculus::{Chan, Service, Value};
use tokio::task::JoinError;

use super::pool::{Lease, Pool, Signal};
use super::worker::Duty;
use super::{Receive, Receiver};
use crate::engine::{Halt, Taker, offer};
use crate::{Error, World};

/// Host code's access to a run. While one exists the run does not end by itself, since more
/// messages could come.
#[derive(Clone)]
pub struct Host(Lease);

impl Host {
    pub(super) fn new(lease: Lease) -> Self {
        Self(lease)
    }

    pub(super) fn pool(&self) -> &Arc<Pool> {
        &self.0.0
    }

    /// The program's free channel called `name`.
    ///
    /// # Errors
    ///
    /// Fails if there is none, or if it carries another type.
    pub fn free<T: Value>(&self, name: &str) -> Result<Chan<T>, Error> {
        self.pool().common.free_channel(name)
    }

    /// A new channel, which host code can give to processes.
    ///
    /// # Errors
    ///
    /// Fails if the run has ended.
    pub fn new_channel<T: Value>(&self) -> Result<Chan<T>, Error> {
        self.pool().with_outside(|strand, _| Chan::from_name(strand.admit(None))).ok_or(Error::Ended)
    }

    /// The same, with a name for the channel in reports and traces.
    ///
    /// # Errors
    ///
    /// Fails if the run has ended.
    pub fn new_named<T: Value>(&self, name: &str) -> Result<Chan<T>, Error> {
        self.pool().with_outside(|strand, _| Chan::from_name(strand.admit(Some(name)))).ok_or(Error::Ended)
    }

    /// Offers `value` on `channel`, without waiting for a receiver.
    ///
    /// # Errors
    ///
    /// Fails if the run has ended.
    pub fn send<T: Value>(&self, channel: &Chan<T>, value: T) -> Result<(), Error> {
        // In whole milliseconds, so that a flood of inputs adds little to the trace.
        if let (Some(tape), Some(clock)) = (&self.pool().common.tape, self.pool().clock.get()) {
            tape.stamp(clock.nanoseconds() / 1_000_000 * 1_000_000);
        }
        let send = offer(channel.name().clone(), Message::new(value));
        self.pool().with_outside(|strand, scheduler| strand.send(send, scheduler)).ok_or(Error::Ended)
    }

    /// Receives one value from `channel`, or `None` if the run ends first.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped, a value that it had already taken goes back on the channel.
    pub fn receive<T: Value>(&self, channel: &Chan<T>) -> Receive<T> {
        Receive::new(self.pool(), channel)
    }

    /// Sends `question` with a new channel for the reply, and waits for that.
    ///
    /// # Errors
    ///
    /// Fails if the run ends first.
    pub async fn request<Q: Value, A: Value>(
        &self,
        service: &Service<Q, A>,
        question: Q,
    ) -> Result<A, Error> {
        let reply = self.new_channel()?;
        self.send(service, (question, reply.clone()))?;
        self.receive(&reply).await.ok_or(Error::Ended)
    }

    /// A `Sink` into `channel`. It holds the run open until it is closed or dropped.
    pub fn sender<T: Value>(&self, channel: &Chan<T>) -> Sender<T> {
        Sender { host: Some(self.clone()), channel: channel.clone() }
    }

    /// A `Stream` of all values on `channel`, which ends with the run.
    pub fn receiver<T: Value>(&self, channel: &Chan<T>) -> Receiver<T> {
        Receiver::new(self.pool(), channel, true)
    }

    /// Answers each request on `service` with a future, in a task of its own.
    ///
    /// The answers are inputs in the trace, so a check needs neither `answer` nor what it talks to.
    /// The run does not end while an answer is pending, and fails if one panics.
    pub fn serve<Q: Value, A: Value, F>(
        &self,
        service: &Service<Q, A>,
        answer: impl Fn(Q) -> F + Send + Sync + 'static,
    ) where
        F: Future<Output = A> + Send + 'static,
    {
        let (pool, answer) = (Arc::downgrade(self.pool()), Arc::new(answer));
        let taker = Taker::host(true, move |message| {
            let (question, reply) = message.into_value::<(Q, Chan<A>)>().ok()?;
            let (host, answer) = (Self(pool.upgrade()?.lease()), answer.clone());
            // A tuple drops in order, so the run is stopped before it can seem to be at rest.
            let held = (Duty::new(host.pool()), host);
            held.1.pool().clone().tasks.spawn(async move {
                let held = held;
                let host = &held.1;
                match AssertUnwindSafe(async { answer(question).await }).catch_unwind().await {
                    Ok(value) => drop(host.send(&reply, value)),
                    Err(panic) => {
                        let reason = format!("a host service {}", panic_text(&*panic));
                        host.pool().halt(Halt::Aborted(None, reason));
                    }
                }
                held.0.done();
            });
            None
        });
        self.pool().with_outside(|strand, scheduler| strand.attend(service.name(), taker, scheduler));
    }

    /// Like [`serve`](Self::serve), for work that blocks. It runs on Tokio's blocking threads.
    pub fn serve_blocking<Q: Value, A: Value>(
        &self,
        service: &Service<Q, A>,
        answer: impl Fn(Q) -> A + Send + Sync + 'static,
    ) {
        let answer = Arc::new(answer);
        self.serve(service, move |question| {
            let answer = answer.clone();
            async move {
                match tokio::task::spawn_blocking(move || answer(question))
                    .await
                    .map_err(JoinError::try_into_panic)
                {
                    Ok(value) => value,
                    Err(Ok(panic)) => std::panic::resume_unwind(panic),
                    // Tokio is shutting down, and drops this task next.
                    Err(Err(_)) => std::future::pending().await,
                }
            }
        });
    }

    /// Calls `action` in the run's world, soon, and after those that were given before.
    ///
    /// # Errors
    ///
    /// Fails if the run has ended.
    pub fn act(&self, action: impl FnOnce(&mut World) + Send + 'static) -> Result<(), Error> {
        if self.pool().common.is_halted() {
            return Err(Error::Ended);
        }
        self.pool().signal(Signal::Act(Box::new(action)));
        Ok(())
    }

    /// Ends the run after the steps that are under way. Its trace is completed.
    pub fn stop(&self) {
        self.pool().halt(Halt::Stopped);
    }
}

/// A `Sink` into a channel, from [`Host::sender`]. Channels are unbounded, so it is always ready.
#[derive(Clone)]
pub struct Sender<T> {
    host: Option<Host>,
    channel: Chan<T>,
}

impl<T: Value> Sink<T> for Sender<T> {
    type Error = Error;

    fn poll_ready(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<Result<(), Error>> {
        Poll::Ready(Ok(()))
    }

    fn start_send(self: Pin<&mut Self>, value: T) -> Result<(), Error> {
        self.host.as_ref().ok_or(Error::Ended)?.send(&self.channel, value)
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<Result<(), Error>> {
        Poll::Ready(Ok(()))
    }

    fn poll_close(mut self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<Result<(), Error>> {
        self.host = None;
        Poll::Ready(Ok(()))
    }
}
