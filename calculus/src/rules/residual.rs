//! Residuals: a label and its target as one value, because a label may bind channels.

use std::sync::atomic::{AtomicU64, Ordering};

use crate::channel::{ChannelId, Name, name};
use crate::term::Message;

/// A channel that occurs nowhere, to stand for "every channel" in a premise.
///
/// One is enough because processes cannot tell channels apart. It never appears in a result.
pub(super) fn arbitrary() -> Name {
    static NEXT: AtomicU64 = AtomicU64::new(1 << 63);
    name(NEXT.fetch_add(1, Ordering::Relaxed))
}

/// The channels in `message`, in order of first occurrence.
pub(super) fn channels_in(message: &Message) -> Option<Vec<ChannelId>> {
    message.data().ok().map(|data| data.channels())
}

/// A `T` under a binder for one channel.
pub struct Scope<T>(Box<dyn Abstraction<T>>);

trait Abstraction<T>: Send {
    fn call(self: Box<Self>, name: Name) -> T;
    fn duplicate(&self) -> Box<dyn Abstraction<T>>;
}

impl<T, F: FnOnce(Name) -> T + Clone + Send + 'static> Abstraction<T> for F {
    fn call(self: Box<Self>, name: Name) -> T {
        self(name)
    }

    fn duplicate(&self) -> Box<dyn Abstraction<T>> {
        Box::new(self.clone())
    }
}

impl<T> Scope<T> {
    /// Binds the argument of `body`.
    pub fn new(body: impl FnOnce(Name) -> T + Clone + Send + 'static) -> Self {
        Self(Box::new(body))
    }

    /// The body, with `name` for the bound channel.
    pub fn at(self, name: Name) -> T {
        self.0.call(name)
    }
}

impl<T> Clone for Scope<T> {
    fn clone(&self) -> Self {
        Self((*self.0).duplicate())
    }
}

/// An action label.
#[derive(Clone)]
pub enum Action {
    /// `a ◁ x`
    Send(Name, Message),
    /// `a ▷ x`
    Receive(Name, Message),
    /// `τ`
    Silent,
}

impl Action {
    /// Whether the label depends on `channel`. A value that cannot be read is taken to do so.
    pub(super) fn mentions(&self, channel: &Name) -> bool {
        match self {
            Self::Send(subject, message) | Self::Receive(subject, message) => {
                subject.id() == channel.id()
                    || channels_in(message).is_none_or(|ids| ids.contains(&channel.id()))
            }
            Self::Silent => false,
        }
    }
}

/// A residual of the basic transition system.
#[derive(Clone)]
pub enum BasicResidual<T> {
    /// `⦃α⦄ p`
    Acting(Action, T),
    /// `⦃ν a⦄ P a`
    Opening(Scope<T>),
}

/// A residual of the proper transition system.
#[derive(Clone)]
pub enum ProperResidual<T> {
    /// `⦇a ◁ ν b₁ … bₙ. f b₁ … bₙ⦈ P b₁ … bₙ`
    Output(Name, Publication<T>),
    /// `⦇a ▷ x⦈ p`
    Input(Name, Message, T),
    /// `⦇τ⦈ p`
    Silent(T),
}

/// The part of an output that lies under its binders.
#[derive(Clone)]
pub enum Publication<T> {
    /// The value and the target.
    Sent(Message, T),
    /// One more published channel.
    Opening(Scope<Publication<T>>),
}

impl<T> Publication<T> {
    /// The value and the target, with channels from `fresh` for the binders, outermost first.
    pub fn instantiate(mut self, mut fresh: impl FnMut() -> Name) -> (Message, T) {
        loop {
            match self {
                Self::Sent(message, target) => return (message, target),
                Self::Opening(scope) => self = scope.at(fresh()),
            }
        }
    }
}
