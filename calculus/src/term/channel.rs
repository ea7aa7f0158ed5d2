//! Channels: typed for processes, untyped for interpreters.

use std::any::Any;
use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

use super::body::{Carried, Continuation};
use super::{Kind, Manner, Node};
use crate::{Process, Value, stop};

/// Identifies a channel within one run: the number of the step that made it.
pub type ChannelId = u64;

/// What an interpreter keeps behind a channel.
pub trait Endpoint: Any + Send + Sync {
    /// The channel's identity.
    fn id(&self) -> ChannelId;
}

/// A channel without its type.
pub type Name = Arc<dyn Endpoint>;

/// A channel that carries values of type `T`.
///
/// A channel is a bag: messages sent in parallel arrive in any order. It cannot be compared,
/// hashed or printed, and only natcalc can serialise it, so no process can behave differently
/// for different channels.
pub struct Chan<T> {
    name: Name,
    carries: PhantomData<fn(T) -> T>,
}

impl<T: Value> Chan<T> {
    /// `a ◁ x`: sends `value`. A send has no continuation and never blocks.
    #[inline]
    pub fn send(&self, value: T) -> Process {
        self.clone().into_send(value)
    }

    #[inline]
    pub(crate) fn into_send(self, value: T) -> Process {
        Node::new(Kind::Send, Some(self.name), Carried(Some(value))).into()
    }

    /// `a ▷ x. P x`: receives one value and continues with it.
    ///
    /// The continuation must be pure, since the checker runs it again.
    #[inline]
    pub fn receive(&self, then: impl FnOnce(T) -> Process + Clone + Send + 'static) -> Process {
        self.receive_as((), then)
    }

    #[inline]
    pub(crate) fn receive_as(
        &self,
        manner: impl Manner,
        then: impl FnOnce(T) -> Process + Clone + Send + 'static,
    ) -> Process {
        let mut then = Some(then);
        self.listen(Kind::Receive, manner, move |value| then.take().map_or_else(stop, |then| then(value)))
    }

    /// `a ▷∞ x. P x`, which is `a ▷ x. (P x ∥ a ▷∞ x. P x)`: handles every value, in parallel.
    pub fn receive_forever(&self, each: impl Fn(T) -> Process + Send + Sync + 'static) -> Process {
        let each = Arc::new(each);
        self.listen(Kind::Repeated, (), move |value| each(value))
    }

    /// A server: handles one value at a time, and carries `state` from each to the next.
    ///
    /// It means `serve s = a ▷ x. (P ∥ serve s')`, where `each` turns `s` into `s'` and returns `P`.
    ///
    /// # Examples
    ///
    /// ```
    /// # use natcalc_calculus::{Chan, Process};
    /// fn running_total(numbers: Chan<u64>, totals: Chan<u64>) -> Process {
    ///     numbers.serve(0, move |total, n| {
    ///         *total += n;
    ///         totals.send(*total)
    ///     })
    /// }
    /// ```
    pub fn serve<S: Clone + Send + 'static>(
        &self,
        mut state: S,
        each: impl Fn(&mut S, T) -> Process + Clone + Send + 'static,
    ) -> Process {
        self.listen(Kind::Server, (), move |value| each(&mut state, value))
    }

    #[inline]
    fn listen(
        &self,
        kind: Kind,
        manner: impl Manner,
        call: impl FnMut(T) -> Process + Clone + Send + 'static,
    ) -> Process {
        Node::new(kind, Some(self.name.clone()), Continuation::new(call, manner)).into()
    }
}

impl<T> Chan<T> {
    /// The same channel under another type, so that channels of several types fit one list. A
    /// process that receives a value of a type that it does not expect fails.
    #[inline]
    pub fn cast<U>(self) -> Chan<U> {
        Chan { name: self.name, carries: PhantomData }
    }

    /// Gives a type to an interpreter's channel.
    #[doc(hidden)]
    #[inline]
    pub fn from_name(name: Name) -> Self {
        Self { name, carries: PhantomData }
    }

    /// The channel as an interpreter sees it. Processes must not look.
    #[doc(hidden)]
    #[inline]
    pub fn name(&self) -> &Name {
        &self.name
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
