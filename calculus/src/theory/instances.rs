//! The residual structures.
//!
//! The paper binds a new channel with a function. Here a label names the channel instead. A process
//! cannot tell channels apart, so what holds for one fresh channel holds for all.

use std::marker::PhantomData;
use std::sync::Arc;

use super::{NormalWeakResidual, Residual, Target, WeakResidual};
use crate::channel::ChannelId;
use crate::value::Data;

/// One of the paper's two transition systems.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum System {
    /// `ν a` is a transition of its own, and leaves the scope open.
    Basic,
    /// An output opens the scopes of the private channels that it publishes.
    #[default]
    Proper,
}

/// A value that passes between a process and its environment.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Exchange {
    /// Where it passes.
    pub channel: ChannelId,
    /// The channels in it that its receiver did not know, in order of first occurrence.
    pub fresh: Vec<ChannelId>,
    /// The value.
    pub value: Data,
}

/// An action label.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Action {
    /// `τ`
    Silent,
    /// `a ◁ x`
    Send(Arc<Exchange>),
    /// `a ▷ x`
    Receive(Arc<Exchange>),
}

/// The residual structure of the basic transition system.
#[derive(Clone, Copy, Debug)]
pub struct Basic;

/// A basic residual.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum BasicOf<T> {
    /// `⦃α⦄ p`
    Acting(Action, T),
    /// `⦃ν a⦄ P a`
    Opening(ChannelId, T),
}

impl Residual for Basic {
    type Of<T: Target> = BasicOf<T>;

    fn lift<A: Target, B: Target>(
        mut relation: impl FnMut(&A) -> Vec<B>,
        residual: &BasicOf<A>,
    ) -> Vec<BasicOf<B>> {
        match residual {
            BasicOf::Acting(action, p) => under(relation(p), |q| BasicOf::Acting(action.clone(), q)),
            BasicOf::Opening(a, p) => under(relation(p), |q| BasicOf::Opening(*a, q)),
        }
    }
}

impl NormalWeakResidual for Basic {
    fn silent<T: Target>(target: &T) -> Vec<BasicOf<T>> {
        vec![BasicOf::Acting(Action::Silent, target.clone())]
    }
}

/// The residual structure of the proper transition system.
#[derive(Clone, Copy, Debug)]
pub struct Proper;

/// A proper residual.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum ProperOf<T> {
    /// `⦇τ⦈ p`
    Silent(T),
    /// `⦇a ◁ ν b₁ … bₙ. x⦈ p`
    Output(Arc<Exchange>, T),
    /// `⦇a ▷ x⦈ p`
    Input(Arc<Exchange>, T),
}

impl Residual for Proper {
    type Of<T: Target> = ProperOf<T>;

    fn lift<A: Target, B: Target>(
        mut relation: impl FnMut(&A) -> Vec<B>,
        residual: &ProperOf<A>,
    ) -> Vec<ProperOf<B>> {
        match residual {
            ProperOf::Silent(p) => under(relation(p), ProperOf::Silent),
            ProperOf::Output(sent, p) => under(relation(p), |q| ProperOf::Output(sent.clone(), q)),
            ProperOf::Input(received, p) => under(relation(p), |q| ProperOf::Input(received.clone(), q)),
        }
    }
}

impl NormalWeakResidual for Proper {
    fn silent<T: Target>(target: &T) -> Vec<ProperOf<T>> {
        vec![ProperOf::Silent(target.clone())]
    }
}

/// Residuals whose labels bind nothing. `None` is the silent label.
#[derive(Clone, Copy, Debug)]
pub struct Labelled<L>(PhantomData<L>);

impl<L: Target> Residual for Labelled<L> {
    type Of<T: Target> = (Option<L>, T);

    fn lift<A: Target, B: Target>(
        mut relation: impl FnMut(&A) -> Vec<B>,
        (label, p): &Self::Of<A>,
    ) -> Vec<Self::Of<B>> {
        under(relation(p), |q| (label.clone(), q))
    }
}

impl<L: Target> NormalWeakResidual for Labelled<L> {
    fn silent<T: Target>(target: &T) -> Vec<Self::Of<T>> {
        vec![(None, target.clone())]
    }
}

/// Residuals whose every label happens at one of `SITES` sites, each with a silent label of its own.
///
/// A silent step vanishes only beside a step at the same site. The structure is weak, and for two
/// sites or more it is not normal.
#[derive(Clone, Copy, Debug)]
pub struct Sited<L, const SITES: usize>(PhantomData<L>);

impl<L: Target, const SITES: usize> Residual for Sited<L, SITES> {
    type Of<T: Target> = (usize, Option<L>, T);

    fn lift<A: Target, B: Target>(
        mut relation: impl FnMut(&A) -> Vec<B>,
        (site, label, p): &Self::Of<A>,
    ) -> Vec<Self::Of<B>> {
        under(relation(p), |q| (*site, label.clone(), q))
    }
}

impl<L: Target, const SITES: usize> WeakResidual for Sited<L, SITES> {
    fn silent<T: Target>(target: &T) -> Vec<Self::Of<T>> {
        (0..SITES).map(|site| (site, None, target.clone())).collect()
    }

    fn fuse<T: Target>((site, first, (other, second, p)): &Self::Of<Self::Of<T>>) -> Vec<Self::Of<T>> {
        match (first, second) {
            (None, label) | (label, None) if site == other => vec![(*site, label.clone(), p.clone())],
            _ => Vec::new(),
        }
    }
}

fn under<T, R>(targets: Vec<T>, label: impl FnMut(T) -> R) -> Vec<R> {
    targets.into_iter().map(label).collect()
}
