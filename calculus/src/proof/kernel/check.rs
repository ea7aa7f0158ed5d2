//! Checks an outline. It follows the steps that are written, and tries nothing else.

use super::moves::{Label, Move};
use super::outline::{Argument, Outline, Pair, SIDES, Step};
use super::term::{Channels, Term};
use super::{Flaw, Kernel};

/// A flaw, with its pair and its line. The claim is no pair.
pub(crate) struct Failure {
    pub(crate) pair: Option<usize>,
    pub(crate) line: usize,
    pub(crate) flaw: Flaw,
}

/// What an argument is for.
struct Task<'a> {
    outline: &'a Outline,
    /// It may conclude with pairs up to this lemma, and rewrite with those before.
    lemma: usize,
    scope: &'a Channels,
    /// The side that has moved, and the label. The claim has none.
    challenge: Option<(usize, Label)>,
}

fn refuse<T>(cause: impl Into<String>) -> Result<T, Flaw> {
    Err(Flaw::False(cause.into()))
}

impl Kernel {
    pub(crate) fn check(&mut self, outline: &Outline) -> Result<(), Failure> {
        let mut assumed: Option<usize> = None;
        for (&number, pair) in &outline.pairs {
            if assumed.replace(pair.lemma) != Some(pair.lemma) {
                self.assume(outline.pairs.values().filter(|other| other.lemma < pair.lemma));
            }
            self.check_pair(outline, number, pair).map_err(|(line, flaw)| Failure {
                pair: Some(number),
                line,
                flaw,
            })?;
        }
        self.assume(outline.pairs.values());
        let task =
            Task { outline, lemma: usize::MAX, scope: &self.table.scope(&outline.claim), challenge: None };
        self.follow(&task, outline.claim.clone(), &outline.argument).map_err(|flaw| Failure {
            pair: None,
            line: outline.argument.line,
            flaw,
        })
    }

    fn check_pair(&mut self, outline: &Outline, number: usize, pair: &Pair) -> Result<(), (usize, Flaw)> {
        let scope = self.table.scope(&pair.terms);
        for (side, name) in SIDES.into_iter().enumerate() {
            let challenges = self.challenges(&pair.terms, side).map_err(|flaw| (pair.line, flaw))?;
            let mut listed = pair.cases.iter().filter(|((mover, _), _)| *mover == side);
            if let Some((_, case)) = listed.find(|((_, challenge), _)| !challenges.contains(challenge)) {
                return Err((case.line, Flaw::False(format!("the {name} has no such move"))));
            }
            for challenge in challenges {
                let copy = Argument::copy(number, side, challenge, pair.line);
                let case = pair.cases.get(&(side, challenge));
                let task = Task { outline, lemma: pair.lemma, scope: &scope, challenge: None };
                self.answer(task, &pair.terms, side, challenge, case.unwrap_or(&copy)).map_err(|flaw| {
                    let when = format!("when {name} {}", self.move_text(challenge));
                    match (flaw, case) {
                        (Flaw::False(cause), Some(case)) => {
                            (case.line, Flaw::False(format!("{when}, {cause}")))
                        }
                        (Flaw::False(cause), None) => (
                            pair.line,
                            Flaw::False(format!("{when}, which has no case and so is copied, {cause}")),
                        ),
                        (flaw, _) => (pair.line, flaw),
                    }
                })?;
            }
        }
        Ok(())
    }

    fn answer(
        &mut self,
        task: Task<'_>,
        pair: &[Term; 2],
        side: usize,
        challenge: Move,
        argument: &Argument,
    ) -> Result<(), Flaw> {
        let Some((label, target)) = self.perform(&pair[side], challenge, task.scope)? else {
            return refuse("it has no such move");
        };
        let mut terms = pair.clone();
        terms[side] = target;
        self.follow(&Task { challenge: Some((side, label)), ..task }, terms, argument)
    }

    fn follow(&mut self, task: &Task<'_>, mut terms: [Term; 2], argument: &Argument) -> Result<(), Flaw> {
        let mut labels: Vec<Label> = Vec::new();
        // The answer is whole before names change, so that a label means the same on both sides.
        let mut may_move = [0, 1].map(|side| task.challenge.is_some_and(|(mover, _)| mover != side));
        for (side, step) in &argument.steps {
            let (side, term) = (*side, &terms[*side]);
            let next = match *step {
                Step::Moves(step) if may_move[side] => {
                    self.perform(term, step, task.scope)?.map(|(label, next)| (labels.push(label), next).1)
                }
                Step::Moves(_) => {
                    return refuse("only the side that answers moves, and before it renames or rewrites");
                }
                Step::Contracts(..) if !self.weak => {
                    return refuse("only weak bisimilarity has contractions");
                }
                Step::Contracts(message, receive) if self.is_confluent(term, message, receive)? => {
                    self.perform(term, Move::Passes(message, receive), task.scope)?.map(|(_, next)| next)
                }
                Step::Contracts(..) => {
                    return refuse(format!("`{}` is not confluent", self.step_text(side, step)));
                }
                Step::Drops(part) if term.bag.count(part) > 0 && self.is_stuck(term, part)? => {
                    Some(self.with_count(term, part, 0))
                }
                Step::Thins(message) if self.is_plenty(term, message)? => {
                    Some(self.with_count(term, message, 1))
                }
                Step::Drops(_) | Step::Thins(_) => None,
                Step::Renames(ref renaming) => self.convert(term, renaming),
                Step::Rewrites { .. } if task.challenge.is_some_and(|(mover, _)| mover == side) => {
                    return refuse("the side that challenges is rewritten, which is unsound");
                }
                Step::Rewrites { pair, from } => match task.outline.pairs.get(&pair) {
                    Some(lemma) if lemma.lemma < task.lemma => self.rewrite(term, &lemma.terms, from)?,
                    _ => return refuse(format!("no earlier lemma has a pair {pair}")),
                },
            };
            let Some(next) = next else {
                let term = self.table.pieces(term).join(" ∥ ");
                return refuse(format!("`{}` does not apply to {term}", self.step_text(side, step)));
            };
            may_move[side] &= !matches!(step, Step::Renames(_) | Step::Rewrites { .. });
            terms[side] = next;
        }
        if let Some((_, label)) = task.challenge {
            let mut wanted = vec![label];
            for list in [&mut labels, &mut wanted] {
                list.retain(|&label| !self.weak || label != Label::Silent);
            }
            if labels != wanted {
                return refuse("the answer has another label");
            }
        }
        self.conclude(task, &terms, argument)
    }

    fn conclude(&mut self, task: &Task<'_>, terms: &[Term; 2], argument: &Argument) -> Result<(), Flaw> {
        if terms[0] == terms[1] {
            return Ok(());
        }
        let wanted = match &argument.pair {
            None => "the same".to_owned(),
            Some((number, renaming)) => {
                let Some(pair) = task.outline.pairs.get(number).filter(|pair| pair.lemma <= task.lemma)
                else {
                    return refuse(format!("neither this lemma nor an earlier one has a pair {number}"));
                };
                let Some(instance) = self.instance(&pair.terms, renaming) else {
                    return refuse(format!(
                        "the new names merge channels of pair {number}, or change their values"
                    ));
                };
                if self.is_in_context(terms, &instance)? {
                    let mover = task.challenge.filter(|_| pair.lemma == task.lemma).map(|(mover, _)| mover);
                    return match mover.map_or(Ok(true), |mover| self.has_room(terms, &instance, mover))? {
                        true => Ok(()),
                        false => refuse(format!("pair {number} has no room for more copies of a message")),
                    };
                }
                format!("pair {number} in a context")
            }
        };
        let [left, right] = terms.each_ref().map(|term| self.table.pieces(term).join(" ∥ "));
        refuse(format!("these are not {wanted}:\n  {left}\n  {right}"))
    }
}
