//! First of several receives. The calculus has no choice, so the branches race for a token.

use crate::rules::Scope;
use crate::term::Wait;
use crate::{Chan, Process, Value, new_named, parallel};

/// One alternative of [`first_of`].
#[derive(Clone)]
#[must_use = "a branch does nothing outside `first_of`"]
pub struct Branch(Scope<Process>);

impl Branch {
    /// A branch that starts `race` with the token. Whoever receives `true` from the token has won,
    /// and everyone who receives from it must put `false` back.
    pub(super) fn new(race: impl FnOnce(Chan<bool>) -> Process + Clone + Send + 'static) -> Self {
        Self(Scope::new(move |token| race(Chan::from_name(token))))
    }
}

pub(super) fn claim(
    token: Chan<bool>,
    then: impl FnOnce(bool) -> Process + Clone + Send + 'static,
) -> Process {
    token.clone().receive(move |won| token.send(false) | then(won))
}

impl<T: Value> Chan<T> {
    /// A receive on this channel, as a branch of [`first_of`].
    pub fn branch(&self, then: impl FnOnce(T) -> Process + Clone + Send + 'static) -> Branch {
        let channel = self.clone();
        Branch::new(move |token| {
            channel.clone().receive_as(Wait::Racing(token.name().id()), move |value| {
                claim(token, move |won| if won { then(value) } else { channel.send(value) })
            })
        })
    }
}

/// Continues with exactly one of `branches`: the first whose message arrives.
///
/// A branch that has lost still takes one message from its channel, and sends it again, so nothing
/// is lost. Until then it waits. The token that decides the race stays too, as a send on `first-of`.
///
/// # Examples
///
/// ```
/// # use std::time::Duration;
/// # use natcalc_calculus::{Chan, Clock, Process, first_of};
/// fn within_a_second(answer: Chan<u64>, clock: Clock, out: Chan<Option<u64>>) -> Process {
///     let late = out.clone();
///     first_of([
///         answer.branch(move |n| out.send(Some(n))),
///         clock.timeout(Duration::from_secs(1), move || late.send(None)),
///     ])
/// }
/// ```
pub fn first_of(branches: impl IntoIterator<Item = Branch>) -> Process {
    let branches: Vec<Branch> = branches.into_iter().collect();
    new_named("first-of", move |token: Chan<bool>| {
        token.send(true) | parallel(branches.into_iter().map(|branch| branch.0.at(token.name().clone())))
    })
}
