//! Channels: typed for processes, untyped for interpreters.

use std::any::Any;
use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

/// Identifies a channel within one run: the number of the step that made it.
pub type ChannelId = u64;

/// What an interpreter keeps behind a channel.
pub trait Endpoint: Any + Send + Sync {
    /// The channel's identity.
    fn id(&self) -> ChannelId;
}

/// A channel without its type.
pub type Name = Arc<dyn Endpoint>;

/// A channel of the reference semantics: an identity and nothing else.
struct Atom(ChannelId);

impl Endpoint for Atom {
    fn id(&self) -> ChannelId {
        self.0
    }
}

/// The channel with identity `id`, which must be below 2⁶³.
pub fn name(id: ChannelId) -> Name {
    Arc::new(Atom(id))
}

/// A channel that carries values of type `T`.
///
/// A channel is a bag: messages sent in parallel arrive in any order. It cannot be compared,
/// hashed or printed, and only natcalc can serialise it, so no process can behave differently
/// for different channels.
pub struct Chan<T> {
    name: Name,
    carries: PhantomData<fn(T) -> T>,
}

impl<T> Chan<T> {
    /// The same channel under another type, so that channels of several types fit one list. A
    /// process that receives a value of a type that it does not expect fails.
    #[inline]
    pub fn cast<U>(self) -> Chan<U> {
        Chan { name: self.name, carries: PhantomData }
    }

    /// Gives a type to an interpreter's channel.
    #[inline]
    pub(crate) fn from_name(name: Name) -> Self {
        Self { name, carries: PhantomData }
    }

    /// The channel as an interpreter sees it. Processes must not look.
    #[inline]
    pub(crate) fn name(&self) -> &Name {
        &self.name
    }

    #[inline]
    pub(crate) fn into_name(self) -> Name {
        self.name
    }
}

impl<T> Clone for Chan<T> {
    #[inline]
    fn clone(&self) -> Self {
        Self::from_name(self.name.clone())
    }
}

impl<T> fmt::Debug for Chan<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Chan")
    }
}
