//! Sends and receives.

use std::marker::PhantomData;
use std::sync::Arc;

use serde::Serialize;

use super::body::{Carried, Continuation, Repetition, Visible};
use super::{Kind, Manner, Node};
use crate::{Chan, Process, Value, stop};

impl<T: Value> Chan<T> {
    /// `a ◁ x`: sends `value`. A send has no continuation and never blocks.
    #[inline(always)]
    pub fn send(&self, value: T) -> Process {
        self.clone().into_send(value)
    }

    #[inline(always)]
    pub(crate) fn into_send(self, value: T) -> Process {
        Node::new(Kind::Send, Some(self.into_name()), Carried(Some(value))).into()
    }

    /// `a ▷ x. P x`: receives one value and continues with it.
    ///
    /// The continuation must be pure, since the checker runs it again.
    #[inline(always)]
    pub fn receive(&self, then: impl FnOnce(T) -> Process + Clone + Send + 'static) -> Process {
        self.receive_as((), then)
    }

    #[inline(always)]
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
        Node::new(Kind::Repeated, Some(self.name().clone()), Repetition(Arc::new(each), PhantomData)).into()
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

    /// The same process as [`serve`](Self::serve), with a state that a replay can show and watch.
    /// The state is serialised only then, and `#[serde(skip)]` leaves a field out.
    pub fn serve_visible<S: Serialize + Clone + Send + 'static>(
        &self,
        state: S,
        each: impl Fn(&mut S, T) -> Process + Clone + Send + 'static,
    ) -> Process {
        Node::new(Kind::Server, Some(self.name().clone()), Visible(state, each, PhantomData)).into()
    }

    #[inline(always)]
    fn listen(
        &self,
        kind: Kind,
        manner: impl Manner,
        call: impl FnMut(T) -> Process + Clone + Send + 'static,
    ) -> Process {
        Node::new(kind, Some(self.name().clone()), Continuation::new(call, manner)).into()
    }
}
