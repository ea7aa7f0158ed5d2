//! What schedulers queue, and what is remembered about each component.

use std::sync::Arc;

use natcalc_calculus::Process;
use natcalc_calculus::event::{Origin, Party};
use natcalc_calculus::term::{Continuation, Form, LabelId, Message, Name, Nested, Repeated};

use crate::World;
use crate::sync::Mutex;

/// Where a component came from.
pub(crate) struct Tag {
    pub(super) step: u64,
    pub(super) position: u32,
    pub(super) label: LabelId,
    /// Set if the component is part of the unused copy of a replication.
    pub(super) spare: Option<Arc<Spare>>,
}

/// A replication that waits for its last copy to be used.
pub(super) type Spare = Mutex<Option<(Nested<Process>, Tag)>>;

const OFFERED: u64 = u64::MAX;
const RETURNED: u64 = u64::MAX - 1;

impl Tag {
    /// For a message that the environment offers.
    pub(crate) fn offered() -> Self {
        Self { step: OFFERED, position: 0, label: LabelId::ROOT, spare: None }
    }

    /// For an output that the environment took and could not use.
    pub(crate) fn returned() -> Self {
        Self { step: RETURNED, ..Self::offered() }
    }

    pub(super) fn is_offered(&self) -> bool {
        self.step == OFFERED
    }

    #[inline]
    pub(super) fn is_outside(&self) -> bool {
        self.step >= RETURNED
    }

    #[inline]
    pub(super) fn party(&self) -> Party {
        Party { origin: Origin { step: self.step, position: self.position }, label: self.label }
    }
}

/// A communication that has been recorded, and whose continuation has yet to run.
pub(crate) struct Met {
    pub(super) message: Message,
    pub(super) step: u64,
    /// The receiver's label.
    pub(super) label: LabelId,
    /// The channel's name, to say where a flood comes from.
    pub(super) channel: LabelId,
}

/// Something that can move.
pub(crate) enum Item {
    Component(Form, Tag),
    Once(Continuation, Met),
    /// The repeated receive itself stays in its mailbox.
    Repeated(Repeated, Met),
    /// The server goes back to its mailbox afterwards.
    Server(Continuation, Met, Name, Tag),
}

impl Item {
    #[inline]
    pub(crate) fn label(&self) -> LabelId {
        match self {
            Self::Component(_, tag) => tag.label,
            Self::Once(_, met) | Self::Repeated(_, met) | Self::Server(_, met, ..) => met.label,
        }
    }
}

/// What the environment does with the outputs on a channel.
pub(crate) enum Handler {
    /// Runs on the spot, and gives the message back if nobody wants it any more.
    Host(Box<dyn Fn(Message) -> Option<Message> + Send + Sync>),
    /// Runs where the world is.
    World(Box<WorldHandler>),
}

type WorldHandler = dyn Fn(Message, &mut World) + Send + Sync;

/// The environment, waiting in a mailbox.
#[derive(Clone)]
pub(crate) struct Taker {
    pub(crate) handler: Arc<Handler>,
    pub(crate) repeats: bool,
}

impl Taker {
    pub(crate) fn host(
        repeats: bool,
        take: impl Fn(Message) -> Option<Message> + Send + Sync + 'static,
    ) -> Self {
        Self { handler: Arc::new(Handler::Host(Box::new(take))), repeats }
    }
}
