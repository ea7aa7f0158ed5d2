//! Simulation and bisimulation as the paper defines them, for finite sets of states.
//!
//! This is slow, and written to be read. The fast algorithms are tested against it.

use std::collections::{HashMap, HashSet};

use super::{Bound, Residual, Step, TransitionSystem, WeakResidual, weak_transitions};

/// A finite relation between states.
pub type Relation<State> = HashSet<(State, State)>;

/// The transitions that a state must answer, and those that it may answer with.
pub struct Matching<S: TransitionSystem> {
    challenges: Table<S>,
    answers: Table<S>,
}

type Table<S> = HashMap<<S as TransitionSystem>::State, Vec<Step<S>>>;

fn table<S: TransitionSystem>(
    states: &[S::State],
    steps: impl Fn(&S::State) -> Result<Vec<Step<S>>, Bound>,
) -> Result<Table<S>, Bound> {
    states.iter().map(|state| Ok((state.clone(), steps(state)?))).collect()
}

impl<S: TransitionSystem> Matching<S> {
    /// `→` is answered by `→`. Here and below, `states` must hold all that they can reach.
    ///
    /// # Errors
    ///
    /// Fails if the system does.
    pub fn strong(system: &S, states: &[S::State]) -> Result<Self, Bound> {
        let challenges = table::<S>(states, |state| system.transitions(state))?;
        Ok(Self { answers: challenges.clone(), challenges })
    }

    /// `sim X ⟷ ∀ p q c. X p q ∧ p → c ⟶ ∃ d. q → d ∧ lift X c d`
    pub fn is_simulation(&self, relation: &Relation<S::State>) -> bool {
        relation.iter().all(|(p, q)| self.follows(relation, p, q))
    }

    /// `bisim X ⟷ sim X ∧ sim X⁻¹`
    pub fn is_bisimulation(&self, relation: &Relation<S::State>) -> bool {
        self.is_simulation(relation) && self.is_simulation(&converse(relation))
    }

    /// The greatest simulation.
    pub fn similarity(&self) -> Relation<S::State> {
        self.greatest(|relation, p, q| self.follows(relation, p, q))
    }

    /// The greatest bisimulation.
    pub fn bisimilarity(&self) -> Relation<S::State> {
        // Each relation on the way down is its own converse.
        self.greatest(|relation, p, q| self.follows(relation, p, q) && self.follows(relation, q, p))
    }

    fn follows(&self, relation: &Relation<S::State>, p: &S::State, q: &S::State) -> bool {
        let (Some(challenges), Some(answers)) = (self.challenges.get(p), self.answers.get(q)) else {
            return false;
        };
        let image = |p: &S::State| {
            let related = self.answers.keys().filter(|&q| relation.contains(&(p.clone(), q.clone())));
            related.cloned().collect::<Vec<S::State>>()
        };
        challenges.iter().all(|c| S::Residual::lift(image, c).iter().any(|d| answers.contains(d)))
    }

    fn greatest(
        &self,
        keep: impl Fn(&Relation<S::State>, &S::State, &S::State) -> bool,
    ) -> Relation<S::State> {
        let states = || self.answers.keys().cloned();
        let mut relation: Relation<S::State> =
            states().flat_map(|p| states().map(move |q| (p.clone(), q))).collect();
        loop {
            let kept: Relation<S::State> =
                relation.iter().filter(|(p, q)| keep(&relation, p, q)).cloned().collect();
            if kept.len() == relation.len() {
                return kept;
            }
            relation = kept;
        }
    }
}

impl<S: TransitionSystem<Residual: WeakResidual>> Matching<S> {
    /// `⇒` is answered by `⇒`.
    ///
    /// # Errors
    ///
    /// Fails if the system does.
    pub fn weak(system: &S, states: &[S::State]) -> Result<Self, Bound> {
        let answers = table::<S>(states, |state| weak_transitions(system, state, usize::MAX))?;
        Ok(Self { challenges: answers.clone(), answers })
    }

    /// `→` is answered by `⇒`.
    ///
    /// # Errors
    ///
    /// Fails if the system does.
    pub fn mixed(system: &S, states: &[S::State]) -> Result<Self, Bound> {
        Ok(Self { challenges: Self::strong(system, states)?.challenges, ..Self::weak(system, states)? })
    }
}

fn converse<State: super::Target>(relation: &Relation<State>) -> Relation<State> {
    relation.iter().map(|(p, q)| (q.clone(), p.clone())).collect()
}
