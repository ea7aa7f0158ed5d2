//! Where a move leaves different things beside the pair on either side, those make a lemma of their own.
//! The side that answers is then rewritten by it, and what is left is a context.

use super::{FEW, Prover, Result, Steps};
use crate::proof::kernel::{Argument, Kernel, Step, Term};

/// How many such lemmas are tried, and how many may fail.
const MAX_RESTS: usize = 64;
const MAX_FAILURES: usize = 3;

impl Prover<'_> {
    /// Why `terms` are related, if pair `at` and a proved rest make them. An unknown rest is noted.
    pub(super) fn by_rest(&mut self, terms: &[Term; 2], at: usize, mover: usize) -> Result<Option<Argument>> {
        let pair = &self.nodes[at].pair.terms;
        let rests = [0, 1].map(|side| Kernel::context(&terms[side], &pair[side]));
        let is_apart = |side: usize| {
            pair[side].bag.is_within(&terms[side].bag)
                && pair[side].private.is_disjoint(&self.kernel.table.occurring(&rests[side].bag))
        };
        if !is_apart(0) || !is_apart(1) || self.rests.len() >= MAX_RESTS && !self.rests.contains_key(&rests) {
            return Ok(None);
        }
        let Some(number) = *self.rests.entry(rests.clone()).or_default() else { return Ok(None) };
        let Ok(Some(rewritten)) = self.kernel.rewrite(&terms[1 - mover], &rests, 1 - mover) else {
            return Ok(None);
        };
        let mut terms = terms.clone();
        terms[1 - mover] = rewritten;
        let step: Steps = vec![(1 - mover, Step::Rewrites { pair: number, from: 1 - mover })];
        Ok(self.conclude(&terms, mover)?.map(|rest| Argument { steps: [step, rest.steps].concat(), ..rest }))
    }

    /// Relates `terms` by one pair, after proving the rests that this turns out to need.
    pub(super) fn relate_by_rests(&mut self, terms: &[Term; 2]) -> Result<Option<Argument>> {
        self.rests.clear();
        let (mut done, mut failures) = (0, 0);
        loop {
            if let Some(argument) = self.relate(terms, 1)? {
                return Ok(Some(argument));
            }
            loop {
                let Some((rest, _)) = self.rests.get_index(done).filter(|_| failures < MAX_FAILURES) else {
                    return Ok(None);
                };
                let (rest, noted) = (rest.clone(), self.rests.len());
                self.rests[done] = self.lemma(rest, FEW)?;
                self.rests.truncate(noted);
                done += 1;
                match self.rests[done - 1] {
                    Some(_) => break,
                    None => failures += 1,
                }
            }
        }
    }
}
