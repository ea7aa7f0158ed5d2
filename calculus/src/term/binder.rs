//! The closures of `ν` and of lazy terms.

use super::Name;
use super::process::guarded;
use crate::Process;
use crate::deep::Deep;

/// The binder of `ν a. P a`.
#[derive(Clone)]
pub struct Binder(Deep<Box<dyn Bind>>);

/// A term that is built when it is needed.
#[derive(Clone)]
pub struct Thunk(Deep<Box<dyn Force>>);

/// The name of a channel, or `()`, so that a nameless `ν` stores nothing.
pub(crate) trait Hint: Clone + Send + 'static {
    fn text(&self) -> Option<&str>;
}

impl Hint for () {
    fn text(&self) -> Option<&str> {
        None
    }
}

impl Hint for std::borrow::Cow<'static, str> {
    fn text(&self) -> Option<&str> {
        Some(self)
    }
}

trait Bind: Send {
    fn call(self: Box<Self>, name: Name) -> Process;
    fn hint(&self) -> Option<&str>;
    fn duplicate(&self) -> Box<dyn Bind>;
}

impl<H: Hint, F: FnOnce(Name) -> Process + Clone + Send + 'static> Bind for (H, F) {
    fn call(self: Box<Self>, name: Name) -> Process {
        guarded(|| self.1(name))
    }

    fn hint(&self) -> Option<&str> {
        self.0.text()
    }

    fn duplicate(&self) -> Box<dyn Bind> {
        Box::new(self.clone())
    }
}

trait Force: Send {
    fn call(self: Box<Self>) -> Process;
    fn duplicate(&self) -> Box<dyn Force>;
}

impl<F: FnOnce() -> Process + Clone + Send + 'static> Force for F {
    fn call(self: Box<Self>) -> Process {
        guarded(*self)
    }

    fn duplicate(&self) -> Box<dyn Force> {
        Box::new(self.clone())
    }
}

impl Clone for Box<dyn Bind> {
    fn clone(&self) -> Self {
        (**self).duplicate()
    }
}

impl Clone for Box<dyn Force> {
    fn clone(&self) -> Self {
        (**self).duplicate()
    }
}

impl Binder {
    #[inline]
    pub(crate) fn new(hint: impl Hint, body: impl FnOnce(Name) -> Process + Clone + Send + 'static) -> Self {
        Self(Deep::new(Box::new((hint, body))))
    }

    /// The body for the fresh channel `name`. A panic yields [`Form::Fail`](super::Form::Fail).
    #[inline]
    pub fn open(self, name: Name) -> Process {
        self.0.into_inner().call(name)
    }

    /// What reports call the channel.
    #[inline]
    pub fn hint(&self) -> Option<&str> {
        self.0.get().hint()
    }
}

impl Thunk {
    #[inline]
    pub(crate) fn new(body: impl FnOnce() -> Process + Clone + Send + 'static) -> Self {
        Self(Deep::new(Box::new(body)))
    }

    /// Builds the term. A panic yields [`Form::Fail`](super::Form::Fail).
    #[inline]
    pub fn force(self) -> Process {
        self.0.into_inner().call()
    }
}
