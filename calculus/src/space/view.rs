//! A space as a transition system of the generic theory.

use std::cell::RefCell;
use std::marker::PhantomData;

use super::{Label, Space};
use crate::theory::{Action, Basic, BasicOf, Bound, Proper, ProperOf, TransitionSystem, WeakResidual};

/// A residual structure whose labels a space can have.
pub(crate) trait Calculus: WeakResidual {
    fn residual(label: Label, target: u32) -> Option<Self::Of<u32>>;
    fn label(residual: Self::Of<()>) -> Label;
}

impl Calculus for Basic {
    fn residual(label: Label, target: u32) -> Option<BasicOf<u32>> {
        Some(match label {
            Label::Silent => BasicOf::Acting(Action::Silent, target),
            Label::Output(sent) => BasicOf::Acting(Action::Send(sent), target),
            Label::Input(received) => BasicOf::Acting(Action::Receive(received), target),
            Label::Opening(channel) => BasicOf::Opening(channel, target),
        })
    }

    fn label(residual: BasicOf<()>) -> Label {
        match residual {
            BasicOf::Acting(Action::Silent, ()) => Label::Silent,
            BasicOf::Acting(Action::Send(sent), ()) => Label::Output(sent),
            BasicOf::Acting(Action::Receive(received), ()) => Label::Input(received),
            BasicOf::Opening(channel, ()) => Label::Opening(channel),
        }
    }
}

impl Calculus for Proper {
    fn residual(label: Label, target: u32) -> Option<ProperOf<u32>> {
        match label {
            Label::Silent => Some(ProperOf::Silent(target)),
            Label::Output(sent) => Some(ProperOf::Output(sent, target)),
            Label::Input(received) => Some(ProperOf::Input(received, target)),
            Label::Opening(_) => None,
        }
    }

    fn label(residual: ProperOf<()>) -> Label {
        match residual {
            ProperOf::Silent(()) => Label::Silent,
            ProperOf::Output(sent, ()) => Label::Output(sent),
            ProperOf::Input(received, ()) => Label::Input(received),
        }
    }
}

/// States are found as their transitions are asked for.
pub(crate) struct View<'s, 'a, R>(RefCell<&'s mut Space<'a>>, PhantomData<R>);

impl<'s, 'a, R: Calculus> View<'s, 'a, R> {
    pub(crate) fn new(space: &'s mut Space<'a>) -> Self {
        Self(RefCell::new(space), PhantomData)
    }

    /// See [`Space::forget`].
    pub(crate) fn forget(&self, pair: [u32; 2]) -> [u32; 2] {
        self.0.borrow_mut().forget(pair)
    }

    pub(crate) fn label_text(&self, label: &R::Of<()>) -> String {
        self.0.borrow().labels.text(&R::label(label.clone()))
    }
}

impl<R: Calculus> TransitionSystem for View<'_, '_, R> {
    type Residual = R;
    type State = u32;

    fn transitions(&self, &state: &u32) -> Result<Vec<R::Of<u32>>, Bound> {
        let mut space = self.0.borrow_mut();
        let edges = space.edges(state)?;
        Ok(edges
            .iter()
            .filter_map(|&(label, target)| R::residual(space.labels[label].clone(), target))
            .collect())
    }
}
