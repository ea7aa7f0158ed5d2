//! Transition systems, and their weak transition relation.

use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;

use super::{Bound, Residual, Target, WeakResidual};

/// A transition relation between states and residuals.
pub trait TransitionSystem {
    /// Its kind of residual.
    type Residual: Residual;
    /// Its states.
    type State: Target;

    /// Every `c` with `state → c`.
    ///
    /// # Errors
    ///
    /// Fails if they cannot all be found.
    fn transitions(&self, state: &Self::State) -> Result<Vec<Step<Self>>, Bound>;
}

/// A residual of the system `S`.
pub type Step<S> = <<S as TransitionSystem>::Residual as Residual>::Of<<S as TransitionSystem>::State>;

/// Every `c` with `state ⇒ c`.
///
/// # Errors
///
/// Fails if there are more than `most`, or if the system does.
pub fn weak_transitions<S>(system: &S, state: &S::State, most: usize) -> Result<Vec<Step<S>>, Bound>
where
    S: TransitionSystem<Residual: WeakResidual>,
{
    let (found, cut) = weak_transitions_through(system, state, most, |_| true);
    cut.map_or(Ok(found), Err)
}

/// The weak transitions that can be put together from `wanted` ones, shortest first, and the bound
/// that cut the list short if one did.
pub(crate) fn weak_transitions_through<S>(
    system: &S,
    state: &S::State,
    most: usize,
    wanted: impl Fn(&Step<S>) -> bool,
) -> (Vec<Step<S>>, Option<Bound>)
where
    S: TransitionSystem<Residual: WeakResidual>,
{
    let mut cut = None;
    let mut strong = |state: &S::State| {
        let mut steps = system.transitions(state).map_err(|bound| cut = Some(bound)).unwrap_or_default();
        steps.retain(&wanted);
        steps
    };
    // The rules for empty and for strong transitions.
    let mut found: IndexSet<Step<S>, FxBuildHasher> = S::Residual::silent(state).into_iter().collect();
    found.extend(strong(state));
    // The rule for compound transitions. `fuse` is associative and `silent` neutral, so its second
    // premise needs only strong transitions.
    let mut done = 0;
    while let Some(residual) = found.get_index(done).filter(|_| found.len() <= most) {
        let nested = S::Residual::lift(&mut strong, residual);
        found.extend(nested.iter().flat_map(S::Residual::fuse::<S::State>));
        done += 1;
    }
    let cut = cut.or((done < found.len()).then_some(Bound::SilentSteps(most)));
    (found.into_iter().collect(), cut)
}
