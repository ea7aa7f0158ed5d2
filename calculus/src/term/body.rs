//! What each kind of node holds, with its type erased.

use std::any::{Any, TypeId};
use std::borrow::Cow;
use std::marker::PhantomData;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use serde::Serialize;

use super::{Identity, Kind, Manner, Message, Node, Wait};
use crate::channel::Name;
use crate::deep::descend;
use crate::value::{self, Data, Flat, Value, ValueError};
use crate::{Process, fail, replicate, stop};

/// A method that does not apply to a kind of node does nothing.
pub(crate) trait Body: Any + Send {
    /// A copy, in a node whose kind and channel are yet to be set.
    fn duplicate(&self) -> Node;

    /// Makes `other` a copy, if that saves anything. Says whether it has.
    fn copy_into(&self, _other: &mut dyn Body) -> bool {
        false
    }

    fn text(&self) -> Option<&str> {
        None
    }

    fn unfold(&mut self) -> Process {
        stop()
    }

    fn open(&mut self, _: Name) -> Process {
        stop()
    }

    fn resume(&mut self, _: Message) -> Process {
        stop()
    }

    fn value_type(&self) -> Option<TypeId> {
        None
    }

    fn decode(&self, _: &Data, _: Vec<Name>) -> Result<Message, ValueError> {
        Ok(Message::new(()))
    }

    fn wait(&self) -> Wait {
        Wait::Expectant
    }

    fn digest(&self) -> u32 {
        0
    }

    fn identity(&self) -> Option<Result<Identity, ValueError>> {
        None
    }

    fn data(&self) -> Result<Data, ValueError> {
        Ok(Data::Unit)
    }

    fn flatten(&self, _: &mut Flat) -> Result<(), ValueError> {
        Ok(())
    }

    fn state(&self) -> Option<Result<Data, ValueError>> {
        None
    }
}

#[inline]
pub(crate) fn copy(body: impl Body) -> Node {
    Node::new(Kind::Foreign, None, body)
}

/// Runs a user's closure, and turns a panic into a failed process.
#[inline(always)]
pub(crate) fn guarded(body: impl FnOnce() -> Process) -> Process {
    catch_unwind(AssertUnwindSafe(body)).unwrap_or_else(|payload| fail(panic_text(&*payload)))
}

/// Describes a caught panic.
#[cold]
pub fn panic_text(payload: &(dyn Any + Send)) -> String {
    let literal = payload.downcast_ref::<&str>().copied();
    match literal.or_else(|| payload.downcast_ref::<String>().map(String::as_str)) {
        Some(text) => format!("panicked: {text}"),
        None => "panicked".to_owned(),
    }
}

/// The value of a send, until it is received.
pub(super) struct Carried<T>(pub(super) Option<T>);

impl<T: Value> Body for Carried<T> {
    fn duplicate(&self) -> Node {
        copy(Self(self.0.clone()))
    }

    fn value_type(&self) -> Option<TypeId> {
        Some(TypeId::of::<T>())
    }

    fn digest(&self) -> u32 {
        self.0.as_ref().map_or(0, |value| value::digest(value) as u32)
    }

    fn data(&self) -> Result<Data, ValueError> {
        self.0.as_ref().map_or(Ok(Data::Unit), Data::of)
    }

    fn flatten(&self, flat: &mut Flat) -> Result<(), ValueError> {
        self.0.as_ref().map_or(Ok(()), |value| flat.add_value(value))
    }
}

#[inline(always)]
fn resume<T: Value>(mut message: Message, then: impl FnOnce(T) -> Process) -> Process {
    guarded(|| match message.take() {
        Some(value) => then(value),
        None => fail(ValueError::mismatch::<T>()),
    })
}

/// The continuation of a repeated receive, which its instances share.
pub(super) struct Repetition<T, F>(pub(super) Arc<F>, pub(super) PhantomData<fn(T)>);

impl<T: Value, F: Fn(T) -> Process + Send + Sync + 'static> Body for Repetition<T, F> {
    fn duplicate(&self) -> Node {
        copy(Self(self.0.clone(), PhantomData))
    }

    fn copy_into(&self, other: &mut dyn Body) -> bool {
        let Some(Self(other, _)) = (other as &mut dyn Any).downcast_mut() else { return false };
        if !Arc::ptr_eq(other, &self.0) {
            *other = self.0.clone();
        }
        true
    }

    fn resume(&mut self, message: Message) -> Process {
        resume(message, &*self.0)
    }

    fn value_type(&self) -> Option<TypeId> {
        Some(TypeId::of::<T>())
    }

    fn decode(&self, data: &Data, names: Vec<Name>) -> Result<Message, ValueError> {
        data.decode_with::<T>(names).map(Message::new)
    }
}

/// The continuation of any other receive.
pub(super) struct Continuation<T, F, M>(F, M, PhantomData<fn(T)>);

impl<T, F: FnMut(T) -> Process, M> Continuation<T, F, M> {
    #[inline]
    pub(super) fn new(call: F, manner: M) -> Self {
        Self(call, manner, PhantomData)
    }
}

impl<T: Value, F: FnMut(T) -> Process + Clone + Send + 'static, M: Manner> Body for Continuation<T, F, M> {
    fn duplicate(&self) -> Node {
        copy(Self::new(self.0.clone(), self.1))
    }

    fn wait(&self) -> Wait {
        self.1.wait()
    }

    fn resume(&mut self, message: Message) -> Process {
        resume(message, &mut self.0)
    }

    fn value_type(&self) -> Option<TypeId> {
        Some(TypeId::of::<T>())
    }

    fn decode(&self, data: &Data, names: Vec<Name>) -> Result<Message, ValueError> {
        data.decode_with::<T>(names).map(Message::new)
    }
}

/// A server whose state a debugger can read.
pub(super) struct Visible<T, S, F>(pub(super) S, pub(super) F, pub(super) PhantomData<fn(T)>);

impl<T, S, F> Body for Visible<T, S, F>
where
    T: Value,
    S: Serialize + Clone + Send + 'static,
    F: Fn(&mut S, T) -> Process + Clone + Send + 'static,
{
    fn duplicate(&self) -> Node {
        copy(Self(self.0.clone(), self.1.clone(), PhantomData))
    }

    fn resume(&mut self, message: Message) -> Process {
        resume(message, |value| self.1(&mut self.0, value))
    }

    fn value_type(&self) -> Option<TypeId> {
        Some(TypeId::of::<T>())
    }

    fn decode(&self, data: &Data, names: Vec<Name>) -> Result<Message, ValueError> {
        data.decode_with::<T>(names).map(Message::new)
    }

    fn state(&self) -> Option<Result<Data, ValueError>> {
        Some(Data::of(&self.0))
    }
}

/// The name of a channel, or `()`, so that a nameless `ν` stores nothing.
pub(crate) trait Hint: Clone + Send + 'static {
    fn text(&self) -> Option<&str>;
}

impl Hint for () {
    fn text(&self) -> Option<&str> {
        None
    }
}

impl Hint for Cow<'static, str> {
    fn text(&self) -> Option<&str> {
        Some(self)
    }
}

#[derive(Clone)]
pub(super) struct Binder<H, F>(pub(super) H, pub(super) Option<F>);

impl<H: Hint, F: FnOnce(Name) -> Process + Clone + Send + 'static> Body for Binder<H, F> {
    fn duplicate(&self) -> Node {
        copy(self.clone())
    }

    fn text(&self) -> Option<&str> {
        self.0.text()
    }

    fn open(&mut self, channel: Name) -> Process {
        guarded(|| self.1.take().map_or_else(stop, |body| body(channel)))
    }
}

#[derive(Clone)]
pub(super) struct Thunk<F>(pub(super) Option<F>);

impl<F: FnOnce() -> Process + Clone + Send + 'static> Body for Thunk<F> {
    fn duplicate(&self) -> Node {
        copy(self.clone())
    }

    fn unfold(&mut self) -> Process {
        guarded(|| self.0.take().map_or_else(stop, |body| body()))
    }
}

/// The body of a group, a label or a failure.
#[derive(Clone)]
pub(super) struct Wrapped(pub(super) Option<Arc<str>>, pub(super) Process);

impl Body for Wrapped {
    fn duplicate(&self) -> Node {
        copy(self.clone())
    }

    fn text(&self) -> Option<&str> {
        self.0.as_deref()
    }

    fn unfold(&mut self) -> Process {
        std::mem::take(&mut self.1)
    }
}

/// A failure that is no part of the program: computing it reached a limit of ours.
#[derive(Clone)]
pub(crate) struct Exhausted(pub(crate) String);

impl Body for Exhausted {
    fn duplicate(&self) -> Node {
        copy(self.clone())
    }

    fn text(&self) -> Option<&str> {
        Some(&self.0)
    }
}

#[derive(Clone)]
pub(super) struct Replicated(pub(super) Process);

impl Body for Replicated {
    fn duplicate(&self) -> Node {
        copy(self.clone())
    }

    fn unfold(&mut self) -> Process {
        self.0.clone()
    }
}

/// The replication of a lazy term, which can be taken apart only once that is built.
#[derive(Clone)]
pub(super) struct Replicating(pub(super) Process);

impl Body for Replicating {
    fn duplicate(&self) -> Node {
        copy(self.clone())
    }

    fn unfold(&mut self) -> Process {
        descend(|| self.0.take_node().map_or_else(stop, |mut lazy| replicate(lazy.unfold())))
    }
}

#[derive(Clone)]
pub(super) struct Foreign<T>(pub(super) T);

impl<T: Any + Send + Clone> Body for Foreign<T> {
    fn duplicate(&self) -> Node {
        copy(self.clone())
    }
}
