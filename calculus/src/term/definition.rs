//! Named definitions, which let a search see that it has met a process before.

use std::any::TypeId;

use super::body::{Body, copy, guarded};
use super::{Kind, Node};
use crate::value::{Data, ValueError};
use crate::{Process, Value, stop};

/// All that a node's behaviour depends on: equal identities mean equal processes.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Identity {
    pub(crate) code: TypeId,
    pub(crate) data: Data,
}

/// `body(arguments)`, built only when it runs, under the label `name`.
///
/// A closure has no identity, so a search cannot tell that a recursion has come back to where it
/// was. Two calls of `define` with the same body and equal arguments count as the same process.
/// `body` must therefore capture nothing, or the call does not compile.
///
/// # Examples
///
/// ```
/// # use natcalc_calculus::{Chan, Process, define};
/// fn toggle(flip: Chan<()>, out: Chan<bool>, on: bool) -> Process {
///     define("toggle", (flip, out, on), |(flip, out, on)| {
///         flip.clone().receive(move |()| out.send(on) | toggle(flip, out, !on))
///     })
/// }
/// ```
///
/// ```compile_fail
/// # use natcalc_calculus::{Chan, Process, define};
/// fn captures(out: Chan<u64>, n: u64) -> Process {
///     define("captures", out, move |out| out.send(n))
/// }
/// # let _ = std::hint::black_box(captures as fn(_, _) -> _);
/// ```
pub fn define<A: Value, F: Fn(A) -> Process + Copy + Send + 'static>(
    name: &'static str,
    arguments: A,
    body: F,
) -> Process {
    const { assert!(size_of::<F>() == 0, "the body of `define` captures something: make that an argument") };
    Node::new(Kind::Lazy, None, Defined { name, arguments: Some(arguments), body }).into()
}

#[derive(Clone)]
struct Defined<A, F> {
    name: &'static str,
    arguments: Option<A>,
    body: F,
}

impl<A: Value, F: Fn(A) -> Process + Copy + Send + 'static> Body for Defined<A, F> {
    fn duplicate(&self) -> Node {
        copy(self.clone())
    }

    fn unfold(&mut self) -> Process {
        guarded(|| self.arguments.take().map_or_else(stop, self.body)).label(self.name)
    }

    fn identity(&self) -> Option<Result<Identity, ValueError>> {
        Some(Data::of(self.arguments.as_ref()?).map(|data| Identity { code: TypeId::of::<Self>(), data }))
    }
}
