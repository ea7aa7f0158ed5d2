//! What a receive does with its value.

use std::any::TypeId;
use std::marker::PhantomData;
use std::sync::Arc;

use super::process::guarded;
use super::{Message, Name};
use crate::deep::Deep;
use crate::value::{Data, Value, ValueError};
use crate::{Process, fail};

/// The binder of a receive.
#[derive(Clone)]
pub struct Continuation(Kind);

#[derive(Clone)]
enum Kind {
    Once(Deep<Box<dyn Once>>),
    Forever(Repeated),
    Server(Deep<Box<dyn Server>>),
}

/// The body of a repeated receive, which many threads may run at once.
#[derive(Clone)]
pub struct Repeated(Deep<Arc<dyn Forever>>);

trait Typed: Send {
    fn value_type(&self) -> TypeId;
    fn decode(&self, data: &Data, names: Vec<Name>) -> Result<Message, ValueError>;
}

trait Once: Typed {
    fn call(self: Box<Self>, message: Message) -> Process;
    fn duplicate(&self) -> Box<dyn Once>;
}

trait Forever: Typed + Sync {
    fn call(&self, message: Message) -> Process;
}

trait Server: Typed {
    fn call(&mut self, message: Message) -> Process;
    fn duplicate(&self) -> Box<dyn Server>;
}

struct Closure<T, F>(F, PhantomData<fn(T)>);

impl<T: Value, F: Send> Typed for Closure<T, F> {
    fn value_type(&self) -> TypeId {
        TypeId::of::<T>()
    }

    fn decode(&self, data: &Data, names: Vec<Name>) -> Result<Message, ValueError> {
        data.decode_with::<T>(names).map(Message::new)
    }
}

#[inline]
fn apply<T: Value>(message: Message, body: impl FnOnce(T) -> Process) -> Process {
    guarded(|| message.into_value().map_or_else(fail, body))
}

impl<T: Value, F: FnOnce(T) -> Process + Clone + Send + 'static> Once for Closure<T, F> {
    fn call(self: Box<Self>, message: Message) -> Process {
        apply(message, self.0)
    }

    fn duplicate(&self) -> Box<dyn Once> {
        Box::new(Self(self.0.clone(), PhantomData))
    }
}

impl<T: Value, F: Fn(T) -> Process + Send + Sync> Forever for Closure<T, F> {
    fn call(&self, message: Message) -> Process {
        apply(message, &self.0)
    }
}

impl<T, S, F> Server for Closure<T, (S, F)>
where
    T: Value,
    S: Clone + Send + 'static,
    F: Fn(&mut S, T) -> Process + Clone + Send + 'static,
{
    fn call(&mut self, message: Message) -> Process {
        let (state, each) = &mut self.0;
        apply(message, |value| each(state, value))
    }

    fn duplicate(&self) -> Box<dyn Server> {
        Box::new(Self(self.0.clone(), PhantomData))
    }
}

impl Clone for Box<dyn Once> {
    fn clone(&self) -> Self {
        self.duplicate()
    }
}

impl Clone for Box<dyn Server> {
    fn clone(&self) -> Self {
        self.duplicate()
    }
}

impl Continuation {
    #[inline]
    pub(super) fn once<T: Value>(then: impl FnOnce(T) -> Process + Clone + Send + 'static) -> Self {
        Self(Kind::Once(Deep::new(Box::new(Closure(then, PhantomData)))))
    }

    pub(super) fn forever<T: Value>(each: impl Fn(T) -> Process + Send + Sync + 'static) -> Self {
        Self(Kind::Forever(Repeated(Deep::new(Arc::new(Closure(each, PhantomData))))))
    }

    pub(super) fn server<T: Value, S: Clone + Send + 'static>(
        state: S,
        each: impl Fn(&mut S, T) -> Process + Clone + Send + 'static,
    ) -> Self {
        Self(Kind::Server(Deep::new(Box::new(Closure::<T, _>((state, each), PhantomData)))))
    }

    /// Continues with `message`. A repeated receive or a server also gives back the continuation
    /// that receives next on the same channel. A panic yields [`Form::Fail`](super::Form::Fail).
    #[inline]
    pub fn resume(mut self, message: Message) -> (Process, Option<Self>) {
        match self.0 {
            Kind::Once(once) => (once.into_inner().call(message), None),
            Kind::Forever(ref repeated) => (repeated.call(message), Some(self)),
            Kind::Server(ref mut server) => (server.get_mut().call(message), Some(self)),
        }
    }

    /// Whether [`resume`](Self::resume) gives a continuation back.
    #[inline]
    pub fn repeats(&self) -> bool {
        !matches!(self.0, Kind::Once(_))
    }

    /// The body, if this is a repeated receive without state.
    #[inline]
    pub fn repeated(&self) -> Option<&Repeated> {
        match &self.0 {
            Kind::Forever(repeated) => Some(repeated),
            _ => None,
        }
    }

    /// Whether `message` has the type that this continuation takes.
    pub fn accepts(&self, message: &Message) -> bool {
        self.typed().value_type() == message.value_type()
    }

    /// Reads `data` as the type that this continuation takes; `names` are the channels in it.
    ///
    /// # Errors
    ///
    /// Fails if `data` is no value of that type.
    pub fn decode(&self, data: &Data, names: Vec<Name>) -> Result<Message, ValueError> {
        self.typed().decode(data, names)
    }

    fn typed(&self) -> &dyn Typed {
        match &self.0 {
            Kind::Once(once) => &**once.get(),
            Kind::Forever(repeated) => &**repeated.0.get(),
            Kind::Server(server) => &**server.get(),
        }
    }
}

impl Repeated {
    /// The process that handles `message`.
    #[inline]
    pub fn call(&self, message: Message) -> Process {
        self.0.get().call(message)
    }
}
