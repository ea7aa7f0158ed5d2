//! Answers one move of a pair.

use indexmap::IndexMap;
use rustc_hash::FxBuildHasher;

use super::{Prover, Result, Steps};
use crate::proof::kernel::{Ability, Argument, Channels, FOREVER, Label, Move, Renaming, Step, Term};
use crate::proof::moves::abilities;
use crate::proof::plan::Net;

/// How many states a blind search for an answer may meet.
const MAX_STATES: usize = 100;

/// A move that has been made.
struct Challenge {
    pair: usize,
    mover: usize,
    label: Label,
    /// The pair, with the mover's target tidied by `steps`.
    terms: [Term; 2],
    steps: Steps,
    scope: Channels,
}

impl Challenge {
    fn with(&self, answer: &Term) -> [Term; 2] {
        [0, 1].map(|side| if side == self.mover { self.terms[side].clone() } else { answer.clone() })
    }

    fn argument(&self, answer: &Steps, rest: Argument) -> Argument {
        Argument { steps: [&self.steps[..], answer, &rest.steps].concat(), ..rest }
    }
}

impl Prover<'_> {
    /// The moves of pair `at` that the other side cannot just copy.
    pub(super) fn hard_challenges(&mut self, at: usize) -> Result<Vec<(usize, Move)>> {
        let pair = self.nodes[at].pair.terms.clone();
        let (scope, mut hard) = (self.kernel.table.scope(&pair), Vec::new());
        for side in 0..2 {
            for step in self.kernel.challenges(&pair, side)? {
                self.spend(1 + pair[side].bag.len() / 8)?;
                let [left, right] = [0, 1].map(|side| self.kernel.perform(&pair[side], step, &scope));
                let is_copied = match left?.zip(right?) {
                    Some(((own, left), (other, right))) if own == other => {
                        left == right || self.closes(&[left, right], &pair, Some(side))
                    }
                    _ => false,
                };
                hard.extend((!is_copied).then_some((side, step)));
            }
        }
        Ok(hard)
    }

    pub(super) fn answer(&mut self, pair: usize, (mover, step): (usize, Move)) -> Result<Option<Argument>> {
        let mut terms = self.nodes[pair].pair.terms.clone();
        let (scope, mut steps) = (self.kernel.table.scope(&terms), Steps::new());
        let Some((label, target)) = self.kernel.perform(&terms[mover], step, &scope)? else {
            return Ok(None);
        };
        terms[mover] = target;
        self.tidy(mover, &mut terms[mover], &scope, &mut steps)?;
        let challenge = Challenge { pair, mover, label, terms, steps, scope };

        // Each state, with whether the label has been matched, and the way to it.
        let mut states: IndexMap<(Term, bool), Steps, FxBuildHasher> = IndexMap::default();
        let start = (challenge.terms[1 - mover].clone(), self.kernel.weak && label == Label::Silent);
        states.insert(start, Steps::new());
        let mut done: usize = 0;
        while let Some(((term, is_matched), way)) = states.get_index(done) {
            let (term, is_matched, way) = (term.clone(), *is_matched, way.clone());
            done += 1;
            if is_matched && let Some(rest) = self.conclude(&challenge.with(&term), mover)? {
                return Ok(Some(challenge.argument(&way, rest)));
            }
            for (step, matches) in self.replies(&term, (!is_matched).then_some(label))? {
                let mut way = way.clone();
                if (states.len() < MAX_STATES || matches)
                    && let Some(next) = self.reply(&challenge, &term, step, &mut way)?
                {
                    states.entry((next, is_matched || matches)).or_insert(way);
                }
            }
        }
        if states.len() >= MAX_STATES
            && self.kernel.weak
            && let Some(argument) = self.planned(&challenge)?
        {
            return Ok(Some(argument));
        }
        let ends = states.into_iter().filter(|((_, is_matched), _)| *is_matched);
        let mut ends: Vec<(Term, Steps)> = ends.map(|((term, _), way)| (term, way)).collect();
        ends.sort_by_cached_key(|(term, _)| self.distance(&challenge.with(term)));
        if let Some((term, way)) = ends.first()
            && let Some(rest) = self.by_rest(&challenge.with(term), pair, mover)?
        {
            return Ok(Some(challenge.argument(way, rest)));
        }
        self.with_new_pair(&challenge, ends)
    }

    /// The moves of an answer from `term`, each with whether it may have the `wanted` label.
    fn replies(&mut self, term: &Term, wanted: Option<Label>) -> Result<Vec<(Move, bool)>> {
        let (table, weak) = (&self.kernel.table, self.kernel.weak);
        let fitting = abilities(table, &term.bag).into_iter().filter_map(|ability| match (ability, wanted) {
            (Ability::Communicates(message, receive), _) if weak || wanted == Some(Label::Silent) => {
                Some(Move::Passes(message, receive))
            }
            (Ability::Sends(own), Some(Label::Output(message)))
                if (table.subject(own), table.shape(own))
                    == (table.subject(message), table.shape(message)) =>
            {
                Some(Move::Gives(own))
            }
            (Ability::Receives(receive), Some(Label::Input(message)))
                if table.subject(receive) == table.subject(message) =>
            {
                Some(Move::Takes(message, receive))
            }
            _ => None,
        });
        let moves = self.kernel.with_copies(term, fitting.collect())?;
        Ok(moves
            .into_iter()
            .map(|step| (step, !weak || !matches!(step, Move::Passes(..) | Move::PassesCopy(..))))
            .collect())
    }

    /// The tidy target of `step`, if that is silent or has the challenge's label.
    fn reply(
        &mut self,
        challenge: &Challenge,
        term: &Term,
        step: Move,
        way: &mut Steps,
    ) -> Result<Option<Term>> {
        self.spend(1 + term.bag.len() / 8)?;
        let made = self.kernel.perform(term, step, &challenge.scope)?;
        let Some((_, mut next)) = made.filter(|(label, _)| [Label::Silent, challenge.label].contains(label))
        else {
            return Ok(None);
        };
        way.push((1 - challenge.mover, Step::Moves(step)));
        self.tidy(1 - challenge.mover, &mut next, &challenge.scope, way)?;
        Ok(Some(next))
    }

    /// An answer that aims at the mover's target, or at what a pair relates to that.
    fn planned(&mut self, challenge: &Challenge) -> Result<Option<Argument>> {
        let Challenge { mover, label, ref terms, ref scope, .. } = *challenge;
        let (start, mut goals) = (&terms[1 - mover], vec![terms[mover].clone()]);
        for at in [challenge.pair, self.root] {
            goals
                .extend(self.kernel.rewrite(&terms[mover], &self.nodes[at].pair.terms, mover).ok().flatten());
        }
        goals.dedup();
        goals.retain(|goal| {
            start.bag.iter().all(|(part, count)| count < FOREVER || goal.bag.count(part) == count)
        });
        let input = if let Label::Input(message) = label { Some(message) } else { None };
        let output = if let Label::Output(message) = label { Some(message) } else { None };
        for Term { mut bag, .. } in goals {
            output.into_iter().for_each(|message| bag.add(message, 1));
            let mut net = Net::new(&mut self.kernel.table, &start.bag, input)?;
            let plan = net.plan(&start.bag, input, &bag, true);
            self.spend(net.work / 4)?;
            let Some(plan) = plan else { continue };
            let (mut term, mut way) = (start.clone(), Steps::new());
            for step in plan.into_iter().chain(output.map(Move::Gives)) {
                let Some((_, next)) = self.kernel.perform(&term, step, scope)? else { return Ok(None) };
                way.push((1 - mover, Step::Moves(step)));
                term = next;
            }
            self.tidy(1 - mover, &mut term, scope, &mut way)?;
            if let Some(rest) = self.conclude(&challenge.with(&term), mover)? {
                return Ok(Some(challenge.argument(&way, rest)));
            }
        }
        Ok(None)
    }

    /// The first of `ends` that makes a pair that has not fallen.
    fn with_new_pair(&mut self, challenge: &Challenge, ends: Vec<(Term, Steps)>) -> Result<Option<Argument>> {
        if self.nodes.len() - self.root >= self.most {
            return Ok(None);
        }
        for (term, way) in ends {
            for (steps, pair) in
                self.variants(&challenge.with(&term), Some((challenge.pair, challenge.mover)))
            {
                if !self.has_fallen(&pair)? {
                    let rest = Argument { line: 0, steps, pair: Some((self.add(pair), Renaming::new())) };
                    return Ok(Some(challenge.argument(&way, rest)));
                }
            }
        }
        Ok(None)
    }
}
