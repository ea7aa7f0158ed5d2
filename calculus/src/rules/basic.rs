//! The rules of the basic transition system.

use std::fmt;

use super::form::Form;
use super::residual::{Action, BasicResidual, Scope, arbitrary};
use crate::channel::Name;
use crate::deep::descend;
use crate::term::process::restrict;
use crate::term::{Kind, Message};
use crate::{Process, fail, stop};

use BasicResidual::{Acting, Opening};

/// A side of `p ∥ q`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    /// `p`
    Left,
    /// `q`
    Right,
}

impl Side {
    /// Puts this side first. Doing it twice restores the order.
    fn first<T>(self, (left, right): (T, T)) -> (T, T) {
        match self {
            Self::Left => (left, right),
            Self::Right => (right, left),
        }
    }

    fn compose(self, this: Process, other: Process) -> Process {
        let (left, right) = self.first((this, other));
        left.beside(right)
    }
}

/// A proof of a basic transition: a rule, with the proofs of its premises.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Derivation {
    /// `a ◁ x →⦃a ◁ x⦄ 𝟎`
    Sending,
    /// `a ▷ x. P x →⦃a ▷ x⦄ P x`
    Receiving,
    /// A send on the given side meets a receive on the other.
    Communication(Side, Box<Derivation>, Box<Derivation>),
    /// `ν a. P a →⦃ν a⦄ P a`
    ScopeOpening,
    /// One side acts or opens a scope, and the other stays.
    WithinSubsystem(Side, Box<Derivation>),
    /// A scope is opened, the body acts or opens another, and the first is closed again.
    ScopeClosing(Box<Derivation>, Box<Derivation>),
}

/// Stands where a premise held for one channel and failed for another.
pub(super) fn impure() -> Process {
    fail("a continuation is not pure: it gave different processes for the same argument")
}

impl Derivation {
    /// The residual that this derivation proves for `process`, if it is valid there.
    ///
    /// Inputs are early, so a derivation that ends in an input needs its value as `input`.
    pub fn apply(&self, process: Process, input: Option<&Message>) -> Option<BasicResidual<Process>> {
        descend(|| match self {
            Self::ScopeClosing(opening, premise) => {
                let Opening(q) = opening.apply(process, None)? else { return None };
                let (premise, input) = (premise.clone(), input.cloned());
                close(move |a| premise.apply(q.at(a), input.as_ref()))
            }
            _ => self.apply_to(Form::head(process), input),
        })
    }

    /// The rules whose conclusion is about a particular form.
    fn apply_to(&self, form: Form, input: Option<&Message>) -> Option<BasicResidual<Process>> {
        match (self, form) {
            (Self::Sending, Form::Send(a, x)) => Some(Acting(Action::Send(a, x), stop())),

            (Self::Receiving, Form::Receive(a, mut receive)) => {
                let x = input.filter(|x| receive.accepts(x))?;
                let p = receive.resume(x.clone());
                let target = if receive.kind() == Kind::Receive { p } else { p.beside(receive.into()) };
                Some(Acting(Action::Receive(a, x.clone()), target))
            }

            (Self::Communication(side, sending, receiving), Form::Parallel(left, right)) => {
                let (p, q) = side.first((left, right));
                let Acting(Action::Send(a, x), p) = sending.apply(p, None)? else { return None };
                let Acting(Action::Receive(b, _), q) = receiving.apply(q, Some(&x))? else { return None };
                (a.id() == b.id()).then(|| Acting(Action::Silent, side.compose(p, q)))
            }

            (Self::ScopeOpening, Form::New(mut binder)) => Some(Opening(Scope::new(move |a| binder.open(a)))),

            (&Self::WithinSubsystem(side, ref premise), Form::Parallel(left, right)) => {
                let (p, q) = side.first((left, right));
                Some(match premise.apply(p, input)? {
                    Acting(action, p) => Acting(action, side.compose(p, q)),
                    Opening(p) => Opening(Scope::new(move |a| side.compose(p.at(a), q))),
                })
            }

            _ => None,
        }
    }

    /// The paper's name for the last rule, and the derivations of its premises.
    pub fn rule(&self) -> (&'static str, Vec<&Self>) {
        match self {
            Self::Sending => ("sending", vec![]),
            Self::Receiving => ("receiving", vec![]),
            Self::Communication(_, sending, receiving) => ("communication", vec![sending, receiving]),
            Self::ScopeOpening => ("scope opening", vec![]),
            Self::WithinSubsystem(_, premise) if premise.opens() => {
                ("scope opening within a subsystem", vec![premise])
            }
            Self::WithinSubsystem(_, premise) => ("acting within a subsystem", vec![premise]),
            Self::ScopeClosing(opening, premise) if premise.opens() => {
                ("scope closing after another scope opening", vec![opening, premise])
            }
            Self::ScopeClosing(opening, premise) => ("scope closing after acting", vec![opening, premise]),
        }
    }

    fn opens(&self) -> bool {
        match self {
            Self::ScopeOpening => true,
            Self::WithinSubsystem(_, premise) | Self::ScopeClosing(_, premise) => premise.opens(),
            _ => false,
        }
    }

    pub(super) fn write(&self, f: &mut fmt::Formatter<'_>, depth: usize) -> fmt::Result {
        let (rule, premises) = self.rule();
        writeln!(f, "{:indent$}{rule}", "", indent = 2 * depth)?;
        premises.into_iter().try_for_each(|premise| descend(|| premise.write(f, depth + 1)))
    }
}

/// The two closing rules. `premise` gives the residual of `Q a` for every `a`.
fn close(
    premise: impl FnOnce(Name) -> Option<BasicResidual<Process>> + Clone + Send + 'static,
) -> Option<BasicResidual<Process>> {
    let any = arbitrary();
    match premise.clone()(any.clone())? {
        // The label must be the same for every `a`, so it cannot mention it.
        Acting(action, _) if action.mentions(&any) => None,
        Acting(action, _) => Some(Acting(
            action,
            restrict((), move |a| match premise(a) {
                Some(Acting(_, r)) => r,
                _ => impure(),
            }),
        )),
        Opening(_) => Some(Opening(Scope::new(move |b| {
            restrict((), move |a| match premise(a) {
                Some(Opening(r)) => r.at(b),
                _ => impure(),
            })
        }))),
    }
}

/// One rule to a line, with its premises indented below it.
impl fmt::Display for Derivation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.write(f, 0)
    }
}
