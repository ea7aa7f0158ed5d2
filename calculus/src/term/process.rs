//! Processes and their constructors.

use std::borrow::Cow;
use std::fmt;
use std::ops::{BitOr, BitOrAssign};
use std::sync::Arc;

use super::body::{Binder, Hint, Replicated, Replicating, Thunk, Wrapped};
use super::{Kind, Node};
use crate::channel::Name;
use crate::deep::descend;
use crate::{Chan, Value};

/// A term of the ♮-calculus. Building one does nothing; a runtime runs it.
///
/// `p | q` is the paper's `p ∥ q`, and the default is `𝟎`.
#[derive(Default)]
#[must_use = "a process does nothing until it is part of a running program"]
pub struct Process(Option<Node>);

impl Process {
    /// Names this process and all its descendants in reports, traces and crashes.
    ///
    /// Labels nest into paths such as `node-3/forge`. A segment that is already in the path leads
    /// back to that point, so a recursive definition may label itself.
    pub fn label(self, segment: impl Into<Arc<str>>) -> Self {
        Node::new(Kind::Label, None, Wrapped(Some(segment.into()), self)).into()
    }

    /// The outermost node, unless this is `𝟎`.
    #[inline]
    pub(crate) fn node(&self) -> Option<&Node> {
        self.0.as_ref()
    }

    /// Takes the outermost node out, and leaves `𝟎`.
    #[inline]
    pub(crate) fn take_node(&mut self) -> Option<Node> {
        self.0.take()
    }

    /// The process as a node that has nothing to its right.
    #[inline(always)]
    fn bracket(mut self) -> Node {
        match self.0.take_if(|node| node.next().0.is_none()) {
            Some(node) => node,
            None => self.group(),
        }
    }

    #[inline(never)]
    fn group(self) -> Node {
        Node::new(Kind::Group, None, Wrapped(None, self))
    }

    /// `self ∥ other` exactly, where `|` leaves out a `𝟎`.
    #[inline]
    pub(crate) fn beside(self, other: Self) -> Self {
        let mut left = self.bracket();
        *left.next_mut() = if other.0.is_some() { other } else { other.bracket().into() };
        left.into()
    }

    #[inline(never)]
    fn release(&mut self) {
        let node = self.0.take();
        descend(|| drop(node));
    }
}

impl From<Node> for Process {
    #[inline]
    fn from(node: Node) -> Self {
        Self(Some(node))
    }
}

/// Closures hide the processes that they hold, so a deep nest cannot be taken apart by a loop.
/// Cloning and dropping get more stack instead.
impl Clone for Process {
    fn clone(&self) -> Self {
        Self(self.0.as_ref().map(|node| descend(|| node.clone())))
    }
}

impl Drop for Process {
    #[inline]
    fn drop(&mut self) {
        if self.0.is_some() {
            self.release();
        }
    }
}

impl BitOr for Process {
    type Output = Self;

    #[inline(always)]
    fn bitor(self, other: Self) -> Self {
        match (&self.0, &other.0) {
            (None, _) => other,
            (_, None) => self,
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
        match &self.0 {
            None => f.write_str("𝟎"),
            Some(node) if node.next().0.is_some() => write!(f, "{:?} ∥ …", node.kind()),
            Some(node) => node.kind().fmt(f),
        }
    }
}

#[inline(always)]
pub(crate) fn restrict(
    hint: impl Hint,
    body: impl FnOnce(Name) -> Process + Clone + Send + 'static,
) -> Process {
    Node::new(Kind::New, None, Binder(hint, Some(body))).into()
}

/// `𝟎`: does nothing.
#[inline]
pub fn stop() -> Process {
    Process(None)
}

/// `ν a. P a`: makes a private channel.
#[inline(always)]
pub fn new<T: Value>(body: impl FnOnce(Chan<T>) -> Process + Clone + Send + 'static) -> Process {
    restrict((), move |name| body(Chan::from_name(name)))
}

/// Like [`new`], with a name for the channel in reports and traces.
pub fn new_named<T: Value>(
    name: impl Into<Cow<'static, str>>,
    body: impl FnOnce(Chan<T>) -> Process + Clone + Send + 'static,
) -> Process {
    restrict(name.into(), move |name| body(Chan::from_name(name)))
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
#[inline(always)]
pub fn lazy(body: impl FnOnce() -> Process + Clone + Send + 'static) -> Process {
    Node::new(Kind::Lazy, None, Thunk(Some(body))).into()
}

/// All of `processes` in parallel.
pub fn parallel(processes: impl IntoIterator<Item = Process>) -> Process {
    let mut all = stop();
    let mut end = &mut all;
    for process in processes.into_iter().filter(|process| process.0.is_some()) {
        end = end.0.insert(process.bracket()).next_mut();
    }
    all
}

/// `p∞`: as many copies of `process` as are needed.
///
/// A run keeps one unused copy and makes the next when that one communicates.
pub fn replicate(mut process: Process) -> Process {
    // (p ∥ q)∞ ∼ p∞ ∥ q∞, so a part that is used often never leaves copies of the others behind.
    parallel(std::iter::from_fn(|| {
        let mut node = process.0.take()?;
        process = std::mem::take(node.next_mut());
        Some(descend(|| match node.kind() {
            Kind::Group => replicate(node.unfold()),
            Kind::Label => replicate(node.unfold()).label(node.text().unwrap_or_default()),
            Kind::Lazy => Node::new(Kind::Lazy, None, Replicating(node.into())).into(),
            Kind::Replicate | Kind::Fail => node.into(),
            _ => Node::new(Kind::Replicate, None, Replicated(node.into())).into(),
        }))
    }))
}

/// Ends the run with an error that names this process's label. In the semantics it is `𝟎`.
#[cold]
pub fn fail(reason: impl fmt::Display) -> Process {
    Node::new(Kind::Fail, None, Wrapped(Some(reason.to_string().into()), stop())).into()
}
