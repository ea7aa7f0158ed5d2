//! Residual structures, and the two kinds that know silence.

use std::hash::Hash;

/// What a residual can lead to: a state, or another residual.
pub trait Target: Clone + Eq + Hash {}

impl<T: Clone + Eq + Hash> Target for T {}

/// A residual structure: a relator.
///
/// An implementation must keep three axioms, where `;` composes relations:
///
/// - equality preservation: `lift (=) = (=)`
/// - composition preservation: `lift (X ; Y) = lift X ; lift Y`
/// - conversion preservation: `lift X⁻¹ = (lift X)⁻¹`
pub trait Residual {
    /// A label together with its target.
    type Of<T: Target>: Target;

    /// The residuals with the label of `residual` whose targets `relation` relates to its own.
    fn lift<A: Target, B: Target>(
        relation: impl FnMut(&A) -> Vec<B>,
        residual: &Self::Of<A>,
    ) -> Vec<Self::Of<B>>;
}

/// A weak residual structure: a monad on relations.
///
/// An implementation must keep five more axioms:
///
/// - silent naturality: `X ; silent = silent ; lift X`
/// - fuse naturality: `lift (lift X) ; fuse = fuse ; lift X`
/// - left-neutrality: `silent ; fuse = (=)`
/// - right-neutrality: `lift silent ; fuse = (=)`
/// - associativity: `fuse ; fuse = lift fuse ; fuse`
pub trait WeakResidual: Residual {
    /// `target` under each silent label.
    fn silent<T: Target>(target: &T) -> Vec<Self::Of<T>>;

    /// What is left when one of the two labels of `nested` is silent, and is dropped.
    fn fuse<T: Target>(nested: &Self::Of<Self::Of<T>>) -> Vec<Self::Of<T>>;
}

/// A residual structure with exactly one silent label. Each is a [`WeakResidual`].
///
/// An implementation must keep three more axioms:
///
/// - naturality: `X ; silent = silent ; lift X`
/// - left-uniqueness and left-totality: `silent ; silent⁻¹ = (=)`
/// - right-uniqueness: `silent⁻¹ ; silent ⊆ (=)`
pub trait NormalWeakResidual: Residual {
    /// `target` under the silent label.
    fn silent<T: Target>(target: &T) -> Vec<Self::Of<T>>;
}

impl<R: NormalWeakResidual> WeakResidual for R {
    fn silent<T: Target>(target: &T) -> Vec<Self::Of<T>> {
        <R as NormalWeakResidual>::silent(target)
    }

    /// `fuse = silent⁻¹ ∪ lift silent⁻¹`
    fn fuse<T: Target>(nested: &Self::Of<Self::Of<T>>) -> Vec<Self::Of<T>> {
        let mut fused = silent_converse::<R, R::Of<T>>(nested);
        fused.extend(R::lift(silent_converse::<R, T>, nested));
        fused.dedup();
        fused
    }
}

fn silent_converse<R: NormalWeakResidual, T: Target>(residual: &R::Of<T>) -> Vec<T> {
    let mut targets = targets::<R, T>(residual);
    targets.retain(|target| <R as NormalWeakResidual>::silent(target).contains(residual));
    targets
}

/// The targets of `residual`, which are what `lift` asks a relation about.
pub(crate) fn targets<R: Residual, T: Target>(residual: &R::Of<T>) -> Vec<T> {
    let mut found = Vec::new();
    let note = |target: &T| {
        found.push(target.clone());
        Vec::<()>::new()
    };
    R::lift(note, residual);
    found
}

/// `residual` with its target forgotten.
pub(crate) fn label<R: Residual, T: Target>(residual: &R::Of<T>) -> Option<R::Of<()>> {
    R::lift(|_: &T| vec![()], residual).pop()
}
