//! The greatest simulation or bisimulation, found around one pair of states.
//!
//! A pair is taken to be related until one of its transitions has run out of answers. Each
//! transition tries one answer at a time, so this can end even where states have no end. The weak
//! relations are played in their mixed form: a strong transition is answered by a weak one.
//!
//! A pair whose transitions or answers could not all be found is never refuted for that, but is in
//! doubt. So "different" rests only on whole lists, and "equivalent" needs a relation without doubt.

use std::collections::VecDeque;
use std::rc::Rc;

use indexmap::IndexMap;
use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};

use super::experiment::Refutation;
use super::{Comparison, Experiment, Side, Verdict};
use crate::meter::Meter;
use crate::theory::{
    Bound, Residual, Step, TransitionSystem, WeakResidual, label, targets, weak_transitions_through,
};

/// How many weak transitions may be listed for each pair that may be tried.
const WORK_PER_PAIR: usize = 8;

type LabelOf<A> = <<A as TransitionSystem>::Residual as Residual>::Of<()>;

/// A transition system whose residuals have one target each.
pub(super) trait Arena: TransitionSystem<State = u32, Residual: WeakResidual> {
    /// A pair that is related if and only if this one is.
    fn align(&self, pair: [u32; 2]) -> [u32; 2] {
        pair
    }

    fn text(&self, label: &LabelOf<Self>) -> String;
}

#[derive(Default)]
struct Pair {
    queued: bool,
    challenges: std::ops::Range<usize>,
    refuted_by: Option<usize>,
    doubt: Option<Box<Bound>>,
    /// The challenges whose present answer leads here.
    watchers: Vec<usize>,
}

struct Answers {
    targets: Vec<u32>,
    cut: Option<Bound>,
}

struct Challenge<L> {
    pair: usize,
    side: Side,
    label: L,
    target: u32,
    answers: Rc<Answers>,
    /// The answers before this one are refuted.
    cursor: usize,
}

struct Game<'a, A: Arena> {
    arena: &'a A,
    comparison: &'a Comparison,
    most_silent: usize,
    pairs: IndexMap<[u32; 2], Pair, FxBuildHasher>,
    challenges: Vec<Challenge<LabelOf<A>>>,
    answers: FxHashMap<(u32, LabelOf<A>), Rc<Answers>>,
    /// Breadth first, so that every difference is found in the end.
    unexplored: VecDeque<usize>,
    unanswered: Vec<usize>,
    listed: usize,
}

/// Tries at most `budget` pairs.
pub(super) fn play<A: Arena>(
    arena: &A,
    roots: [u32; 2],
    comparison: &Comparison,
    budget: usize,
    meter: &Meter,
) -> Result<Verdict, Bound> {
    let mut game = Game {
        arena,
        comparison,
        most_silent: match budget {
            usize::MAX => budget,
            _ if budget < comparison.max_states => comparison.max_silent.min(budget / 8),
            _ => comparison.max_silent,
        },
        pairs: IndexMap::from_iter([(arena.align(roots), Pair { queued: true, ..Pair::default() })]),
        challenges: Vec::new(),
        answers: FxHashMap::default(),
        unexplored: VecDeque::from([0]),
        unanswered: Vec::new(),
        listed: 0,
    };
    while game.pairs[0].refuted_by.is_none() {
        if let Some(challenge) = game.unanswered.pop() {
            game.answer(challenge);
            continue;
        }
        let Some(pair) = game.unexplored.pop_front() else {
            return game.doubt().map_or(Ok(Verdict::Equivalent), Err);
        };
        meter.allow(
            256 * game.pairs.len() + 128 * (game.challenges.len() + game.answers.len()) + 4 * game.listed,
        )?;
        if game.pairs.len() > budget || game.listed / WORK_PER_PAIR > budget {
            return Err(game.doubt().unwrap_or(Bound::States(budget)));
        }
        if let Err(bound) = game.explore(pair) {
            game.pairs[pair].doubt = Some(Box::new(bound));
        }
    }
    Experiment::new(0, comparison.weak, meter, |pair| game.refutation(pair)).map(Verdict::Different)
}

fn split<A: Arena>(step: &Step<A>) -> Option<(LabelOf<A>, u32)> {
    label::<A::Residual, u32>(step).zip(targets::<A::Residual, u32>(step).pop())
}

impl<A: Arena> Game<'_, A> {
    fn explore(&mut self, pair: usize) -> Result<(), Bound> {
        let Some((&states, entry)) = self.pairs.get_index(pair) else { return Ok(()) };
        let is_wanted = |&watcher: &usize| self.pairs[self.challenges[watcher].pair].refuted_by.is_none();
        if pair > 0 && !entry.watchers.iter().any(is_wanted) {
            self.pairs[pair].queued = false;
            return Ok(());
        }
        if states[0] == states[1] {
            return Ok(());
        }
        let steps = [self.arena.transitions(&states[0])?, self.arena.transitions(&states[1])?];
        let first = self.challenges.len();
        let sides = [(Side::Left, 0, 1), (Side::Right, 1, 0)];
        for (side, own, other) in sides.into_iter().take(if self.comparison.similar { 1 } else { 2 }) {
            let same: FxHashSet<&Step<A>> = steps[other].iter().collect();
            for (label, target) in
                steps[own].iter().filter(|step| !same.contains(step)).filter_map(split::<A>)
            {
                let answers = self.answers(states[other], &steps[other], &label);
                if !answers.targets.contains(&target) {
                    self.challenges.push(Challenge { pair, side, label, target, answers, cursor: 0 });
                }
            }
        }
        // The last is answered first, and one with few answers makes a small experiment.
        self.challenges[first..].sort_by_key(|challenge| std::cmp::Reverse(challenge.answers.targets.len()));
        self.pairs[pair].challenges = first..self.challenges.len();
        self.unanswered.extend(first..self.challenges.len());
        Ok(())
    }

    fn answers(&mut self, state: u32, strong: &[Step<A>], wanted: &LabelOf<A>) -> Rc<Answers> {
        let answers = self.answers.entry((state, wanted.clone())).or_insert_with(|| {
            let (weak, cut) = if self.comparison.weak {
                let silent = A::Residual::silent(&());
                let fits = |step: &Step<A>| {
                    label::<A::Residual, u32>(step)
                        .is_some_and(|label| label == *wanted || silent.contains(&label))
                };
                weak_transitions_through(self.arena, &state, self.most_silent, fits)
            } else {
                (Vec::new(), None)
            };
            self.listed += weak.len();
            let steps = if self.comparison.weak { &weak } else { strong };
            let targets = steps.iter().filter_map(split::<A>).filter(|(label, _)| label == wanted);
            Rc::new(Answers { targets: targets.map(|(_, target)| target).collect(), cut })
        });
        answers.clone()
    }

    /// The pair that a challenge and its answer number `at` lead to.
    fn outcome(&self, challenge: &Challenge<LabelOf<A>>, at: usize) -> Option<[u32; 2]> {
        let (target, answer) = (challenge.target, *challenge.answers.targets.get(at)?);
        Some(self.arena.align(if challenge.side == Side::Left { [target, answer] } else { [answer, target] }))
    }

    /// Moves on to an answer that is not refuted, or refutes the challenge's own pair.
    fn answer(&mut self, at: usize) {
        let owner = self.challenges[at].pair;
        if self.pairs[owner].refuted_by.is_some() {
            return;
        }
        while let Some(states) = self.outcome(&self.challenges[at], self.challenges[at].cursor) {
            let entry = self.pairs.entry(states);
            let (number, pair) = (entry.index(), entry.or_default());
            if pair.refuted_by.is_none() {
                pair.watchers.push(at);
                self.unexplored.extend((!std::mem::replace(&mut pair.queued, true)).then_some(number));
                return;
            }
            self.challenges[at].cursor += 1;
        }
        let pair = &mut self.pairs[owner];
        match &self.challenges[at].answers.cut {
            Some(bound) => pair.doubt = Some(Box::new(bound.clone())),
            None => {
                pair.refuted_by = Some(at);
                self.unanswered.append(&mut pair.watchers);
            }
        }
    }

    /// The first doubt in the relation that the present answers make.
    fn doubt(&self) -> Option<Bound> {
        let mut seen = vec![false; self.pairs.len()];
        let mut pending = VecDeque::from([0]);
        while let Some(pair) = pending.pop_front() {
            if let Some(bound) = &self.pairs[pair].doubt {
                return Some((**bound).clone());
            }
            let next = self.challenges[self.pairs[pair].challenges.clone()]
                .iter()
                .filter_map(|challenge| self.pairs.get_index_of(&self.outcome(challenge, challenge.cursor)?));
            pending.extend(next.filter(|&pair| !std::mem::replace(&mut seen[pair], true)));
        }
        None
    }

    fn refutation(&self, pair: usize) -> Option<Refutation<usize>> {
        let challenge = &self.challenges[self.pairs[pair].refuted_by?];
        let answers = (0..challenge.cursor).map(|at| self.pairs.get_index_of(&self.outcome(challenge, at)?));
        Some(Refutation {
            side: challenge.side,
            label: self.arena.text(&challenge.label),
            answers: answers.collect::<Option<_>>()?,
        })
    }
}
