//! All that an interpreter needs of the calculus beyond its documented items: the inside of a term,
//! the identity of a channel, and the state of the reference semantics.
//!
//! This is for natcalc's runtime alone, and may change in any release. A process that used it could
//! tell channels apart, and the semantics would no longer hold for it. What it adds to documented
//! types is in extension traits, so that code can reach it only by naming this module.

use crate::check::Checker;
use crate::event::Origin;
use crate::value::{Blob, Data};
use crate::{AnyProgram, Chan, Process};

pub use crate::channel::{ChannelId, Endpoint, Name};
pub use crate::check::checkpoint::Checkpoint;
pub use crate::configuration::{Configuration, Emission, Move, Refusal};
pub use crate::deep::descend;
pub use crate::program::FreeChannel;
pub use crate::term::{Kind, LabelId, Labels, Mark, Message, Node, Spare, Wait, panic_text};
pub use crate::value::flat::{Flat, tag as value_tag};

/// A channel without its type.
pub trait ChanExt {
    /// Gives a type to an interpreter's channel.
    fn from_name(name: Name) -> Self;

    /// The channel as an interpreter sees it.
    fn name(&self) -> &Name;

    /// The same, without a clone.
    fn into_name(self) -> Name;
}

impl<T> ChanExt for Chan<T> {
    #[inline]
    fn from_name(name: Name) -> Self {
        Self::from_name(name)
    }

    #[inline]
    fn name(&self) -> &Name {
        Self::name(self)
    }

    #[inline]
    fn into_name(self) -> Name {
        Self::into_name(self)
    }
}

/// A process as its nodes.
pub trait ProcessExt {
    /// The outermost node, unless this is `𝟎`.
    fn node(&self) -> Option<&Node>;

    /// Takes the outermost node out, and leaves `𝟎`.
    fn take_node(&mut self) -> Option<Node>;
}

impl ProcessExt for Process {
    #[inline]
    fn node(&self) -> Option<&Node> {
        Self::node(self)
    }

    #[inline]
    fn take_node(&mut self) -> Option<Node> {
        Self::take_node(self)
    }
}

/// A message as the send that carries it.
pub trait MessageExt {
    /// The value of `send`.
    fn of(send: Node) -> Self;

    /// The send.
    fn node(&self) -> &Node;

    /// The same, to be kept.
    fn into_node(self) -> Node;
}

impl MessageExt for Message {
    #[inline]
    fn of(send: Node) -> Self {
        Self::of(send)
    }

    #[inline]
    fn node(&self) -> &Node {
        Self::node(self)
    }

    #[inline]
    fn into_node(self) -> Node {
        Self::into_node(self)
    }
}

/// A program as a process.
pub trait ProgramExt {
    /// Builds the process. Its free channels are numbered from 1 and made by `allocate`.
    fn instantiate(&self, allocate: &mut dyn FnMut(ChannelId, &str) -> Name) -> (Process, Vec<FreeChannel>);
}

impl ProgramExt for AnyProgram {
    #[inline]
    fn instantiate(&self, allocate: &mut dyn FnMut(ChannelId, &str) -> Name) -> (Process, Vec<FreeChannel>) {
        Self::instantiate(self, allocate)
    }
}

/// A checker as a debugger and a recorder use it.
pub trait CheckerExt {
    /// Keeps the components that can never move again.
    #[must_use]
    fn keeping_garbage(self) -> Self;

    /// Tells it what a trace does not say: the environment takes every output on the channels that
    /// are `served`, and with `is_idle` nothing could move when the run was stopped.
    fn expect(&mut self, served: &[ChannelId], is_idle: bool);

    /// The program's free channels.
    fn free(&self) -> &[FreeChannel];

    /// The state after the events so far.
    fn configuration(&self) -> &Configuration;

    /// Freezes the checker.
    ///
    /// `earlier` is the checkpoint that this checker last made or was restored from, and `received`
    /// must hold for each of its components that has received since.
    fn checkpoint(&mut self, earlier: Option<&Checkpoint>, received: &dyn Fn(Origin) -> bool) -> Checkpoint;
}

impl CheckerExt for Checker {
    #[inline]
    fn keeping_garbage(self) -> Self {
        Self::keeping_garbage(self)
    }

    #[inline]
    fn expect(&mut self, served: &[ChannelId], is_idle: bool) {
        Self::expect(self, served, is_idle);
    }

    #[inline]
    fn free(&self) -> &[FreeChannel] {
        Self::free(self)
    }

    #[inline]
    fn configuration(&self) -> &Configuration {
        Self::configuration(self)
    }

    #[inline]
    fn checkpoint(&mut self, earlier: Option<&Checkpoint>, received: &dyn Fn(Origin) -> bool) -> Checkpoint {
        Self::checkpoint(self, earlier, received)
    }
}

/// A value as a trace or a search handles it.
pub trait DataExt {
    /// The value with each occurrence of a channel replaced, from left to right.
    fn rename(&self, rename: &mut dyn FnMut(ChannelId) -> ChannelId) -> Self;

    /// Whether it passes [`MAX_SHARED_BYTES`](crate::value::MAX_SHARED_BYTES).
    fn shares_too_much(&self) -> bool;
}

impl DataExt for Data {
    #[inline]
    fn rename(&self, rename: &mut dyn FnMut(ChannelId) -> ChannelId) -> Self {
        Self::rename(self, rename)
    }

    #[inline]
    fn shares_too_much(&self) -> bool {
        Self::shares_too_much(self)
    }
}

/// The same for the contents of a shared value.
pub trait BlobExt {
    /// How deeply the contents nest.
    fn depth(&self) -> usize;
}

impl BlobExt for Blob {
    #[inline]
    fn depth(&self) -> usize {
        Self::depth(self)
    }
}
