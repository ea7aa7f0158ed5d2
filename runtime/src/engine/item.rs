//! What schedulers queue, and what is remembered about each component.

use std::sync::{Arc, PoisonError};

use natcalc_calculus::interpreter::{LabelId, Message, MessageExt, Name, Node, ProcessExt, Spare};

use crate::trace::Who;

/// Something that can move: a component, or a receive that has met its send.
///
/// In the second case the send hangs from the receive as its `next`, and the send's mark holds the
/// number of the step. That step has been recorded, and the continuation has yet to run.
pub(crate) type Item = Node;

/// In place of a step: the environment offers this message. The other bits are the output that it answers.
const OFFERED: u64 = 1 << 63;
/// In place of a step: the environment took this output, and could not use it.
const RETURNED: u64 = u64::MAX;

/// A send by the environment that has yet to get its channel.
#[inline]
pub(crate) fn offered(message: Message) -> Node {
    let mut send = message.into_node();
    (send.mark_mut().step, send.mark_mut().label) = (OFFERED, LabelId::ROOT);
    send
}

/// A send by the environment.
#[inline]
pub(crate) fn offer(channel: Name, message: Message) -> Node {
    let mut send = offered(message);
    send.attach(channel);
    send
}

/// A send that puts an output back.
pub(crate) fn give_back(channel: Name, message: Message) -> Node {
    let mut send = offer(channel, message);
    send.mark_mut().step = RETURNED;
    send
}

/// What a node's mark means to the runtime.
pub(crate) trait Marked {
    fn label(&self) -> LabelId;
    fn party(&self) -> Who;
    fn is_offered(&self) -> bool;
    fn is_outside(&self) -> bool;
    fn has_met(&self) -> bool;
    /// For a send that the environment has taken, the step of that output. For one that it offers,
    /// the output that it answers. 0 if there is none, as without a trace.
    fn cause(&self) -> u64;
    /// Gives an offer its cause.
    fn answer(&mut self, output: u64);
}

impl Marked for Node {
    #[inline]
    fn label(&self) -> LabelId {
        self.mark().label
    }

    #[inline]
    fn party(&self) -> Who {
        Who { step: self.mark().step, position: self.mark().position, label: self.label() }
    }

    fn is_offered(&self) -> bool {
        self.is_outside() && self.mark().step != RETURNED
    }

    #[inline]
    fn is_outside(&self) -> bool {
        self.mark().step >= OFFERED
    }

    #[inline]
    fn has_met(&self) -> bool {
        self.next().node().is_some()
    }

    #[inline]
    fn cause(&self) -> u64 {
        if self.mark().step == RETURNED { 0 } else { self.mark().step & !OFFERED }
    }

    #[inline]
    fn answer(&mut self, output: u64) {
        self.mark_mut().step = OFFERED | output;
    }
}

/// Takes the waiting replication out of `spare`, if it is still there and `wanted`.
pub(super) fn claim(spare: &Spare, wanted: impl FnOnce(&Node) -> bool) -> Option<Node> {
    let mut waiting = spare.lock().unwrap_or_else(PoisonError::into_inner);
    if waiting.node().is_some_and(wanted) { waiting.take_node() } else { None }
}

/// What the environment does with the outputs on a channel. `W` is the [world](super::Scheduler::World).
pub(crate) enum Handler<W> {
    Host(Arc<HostHandler>),
    /// Runs where the world is.
    World(Arc<WorldHandler<W>>),
}

/// Runs on the spot, and gives the message back if nobody wants it any more.
pub(crate) type HostHandler = dyn Fn(Message) -> Option<Message> + Send + Sync;

type WorldHandler<W> = dyn Fn(Message, &mut W) + Send + Sync;

impl<W> Clone for Handler<W> {
    fn clone(&self) -> Self {
        match self {
            Self::Host(take) => Self::Host(take.clone()),
            Self::World(handle) => Self::World(handle.clone()),
        }
    }
}

/// The environment, waiting in a mailbox.
pub(crate) struct Taker<W> {
    pub(crate) handler: Handler<W>,
    pub(crate) repeats: bool,
}

impl<W> Clone for Taker<W> {
    fn clone(&self) -> Self {
        Self { handler: self.handler.clone(), repeats: self.repeats }
    }
}

impl<W> Taker<W> {
    pub(crate) fn host(
        repeats: bool,
        take: impl Fn(Message) -> Option<Message> + Send + Sync + 'static,
    ) -> Self {
        Self { handler: Handler::Host(Arc::new(take)), repeats }
    }
}
