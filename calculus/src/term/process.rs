//! Processes and their constructors.

use std::any::Any;
use std::borrow::Cow;
use std::fmt;
use std::ops::{BitOr, BitOrAssign};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use super::{Binder, Continuation, Message, Name, Thunk};
use crate::deep::{Deep, descend};
use crate::{Chan, Value};

/// A term of the ♮-calculus. Building one does nothing; a runtime runs it.
///
/// `p | q` is the paper's `p ∥ q`.
#[derive(Clone, Default)]
#[must_use = "a process does nothing until it is part of a running program"]
pub struct Process(Form);

/// The outermost constructor of a process.
///
/// The first five are the paper's. The others have no transitions of their own.
#[derive(Clone, Default)]
pub enum Form {
    /// `𝟎`
    #[default]
    Stop,
    /// `a ◁ x`
    Send(Name, Message),
    /// `a ▷ x. P x`
    Receive(Name, Continuation),
    /// `p ∥ q`
    Parallel(Nested<(Process, Process)>),
    /// `ν a. P a`
    New(Binder),
    /// Equal to the term that it builds.
    Lazy(Thunk),
    /// `p∞`, equal to `p ∥ p∞`. The body is a send, a receive or a `ν`.
    Replicate(Nested<Process>),
    /// Equal to its body, which runs under one more segment of a label.
    Label(Arc<str>, Nested<Process>),
    /// Equal to `𝟎`, but a run that reaches it ends with this error.
    Fail(Arc<str>),
}

/// A box for subterms that can be cloned and dropped at any depth.
#[derive(Clone)]
pub struct Nested<T>(Deep<Box<T>>);

impl<T> Nested<T> {
    #[inline]
    fn new(inner: T) -> Self {
        Self(Deep::new(Box::new(inner)))
    }

    /// Takes the subterms out.
    #[inline]
    pub fn into_inner(self) -> T {
        *self.0.into_inner()
    }

    /// Borrows the subterms.
    #[inline]
    pub fn get(&self) -> &T {
        self.0.get()
    }
}

impl Process {
    /// Names this process and all its descendants in reports, traces and crashes.
    ///
    /// Labels nest into paths such as `node-3/forge`. A segment that is already in the path leads
    /// back to that point, so a recursive definition may label itself.
    pub fn label(self, segment: impl Into<Arc<str>>) -> Self {
        Form::Label(segment.into(), Nested::new(self)).into()
    }

    /// `self ∥ other` exactly, where `|` leaves out a `𝟎`.
    pub(crate) fn beside(self, other: Self) -> Self {
        Form::Parallel(Nested::new((self, other))).into()
    }
}

impl From<Form> for Process {
    #[inline]
    fn from(form: Form) -> Self {
        Self(form)
    }
}

impl From<Process> for Form {
    #[inline]
    fn from(process: Process) -> Self {
        process.0
    }
}

impl BitOr for Process {
    type Output = Self;

    #[inline]
    fn bitor(self, other: Self) -> Self {
        match (&self.0, &other.0) {
            (Form::Stop, _) => other,
            (_, Form::Stop) => self,
            _ => self.beside(other),
        }
    }
}

impl BitOrAssign for Process {
    #[inline]
    fn bitor_assign(&mut self, other: Self) {
        *self = std::mem::take(self) | other;
    }
}

impl fmt::Debug for Process {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self.0 {
            Form::Stop | Form::Fail(_) => "𝟎",
            Form::Send(..) => "_ ◁ _",
            Form::Receive(..) => "_ ▷ x. _",
            Form::Parallel(_) => "_ ∥ _",
            Form::New(_) => "ν a. _",
            Form::Replicate(_) => "_∞",
            Form::Lazy(_) | Form::Label(..) => "_",
        })
    }
}

/// `𝟎`: does nothing.
#[inline]
pub fn stop() -> Process {
    Process(Form::Stop)
}

/// `ν a. P a`: makes a private channel.
#[inline]
pub fn new<T: Value>(body: impl FnOnce(Chan<T>) -> Process + Clone + Send + 'static) -> Process {
    Form::New(Binder::new((), move |name| body(Chan::from_name(name)))).into()
}

/// Like [`new`], with a name for the channel in reports and traces.
pub fn new_named<T: Value>(
    name: impl Into<Cow<'static, str>>,
    body: impl FnOnce(Chan<T>) -> Process + Clone + Send + 'static,
) -> Process {
    Form::New(Binder::new(name.into(), move |name| body(Chan::from_name(name)))).into()
}

/// The process that `body` builds, built only when it runs. This gives the infinite terms.
///
/// # Examples
///
/// ```
/// # use natcalc_calculus::{Chan, Process, lazy};
/// fn count_from(n: u64, out: Chan<u64>) -> Process {
///     out.send(n) | lazy(move || count_from(n + 1, out))
/// }
/// ```
#[inline]
pub fn lazy(body: impl FnOnce() -> Process + Clone + Send + 'static) -> Process {
    Form::Lazy(Thunk::new(body)).into()
}

/// All of `processes` in parallel.
pub fn parallel(processes: impl IntoIterator<Item = Process>) -> Process {
    processes.into_iter().fold(stop(), Process::bitor)
}

/// `p∞`: as many copies of `process` as are needed.
///
/// A run keeps one unused copy and makes the next when that one communicates.
pub fn replicate(process: Process) -> Process {
    // (p ∥ q)∞ ∼ p∞ ∥ q∞, so a part that is used often never leaves copies of the others behind.
    descend(|| match process.0 {
        Form::Parallel(pair) => {
            let (left, right) = pair.into_inner();
            replicate(left) | replicate(right)
        }
        Form::Lazy(thunk) => lazy(move || replicate(thunk.force())),
        Form::Label(segment, body) => replicate(body.into_inner()).label(segment),
        form @ (Form::Stop | Form::Replicate(_) | Form::Fail(_)) => form.into(),
        form => Form::Replicate(Nested::new(form.into())).into(),
    })
}

/// Ends the run with an error that names this process's label. In the semantics it is `𝟎`.
#[cold]
pub fn fail(reason: impl fmt::Display) -> Process {
    Form::Fail(reason.to_string().into()).into()
}

/// Runs a user's closure, and turns a panic into a failed process.
#[inline]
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
