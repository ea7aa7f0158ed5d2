//! Makes a term smaller by the steps that are sound on either side.

use super::{Prover, Result, Steps};
use crate::proof::kernel::{Channels, FOREVER, Move, Part, Step, Term};
use crate::proof::moves::{abilities, meetings};

/// In a term with more parts, a receive counts as alive if another part holds its channel.
const SMALL: usize = 24;

impl Prover<'_> {
    pub(super) fn tidy(
        &mut self,
        side: usize,
        term: &mut Term,
        scope: &Channels,
        steps: &mut Steps,
    ) -> Result<()> {
        if self.kernel.weak && !term.private.is_empty() {
            self.contract(side, term, scope, steps)?;
        }
        while let Some(part) = self.stuck(term) {
            *term = self.kernel.with_count(term, part, 0);
            steps.push((side, Step::Drops(part)));
        }
        for (message, count) in term.bag.clone().iter() {
            if (2..FOREVER).contains(&count) && self.kernel.is_plenty(term, message).unwrap_or(false) {
                term.bag.set(message, 1);
                steps.push((side, Step::Thins(message)));
            }
        }
        Ok(())
    }

    /// Takes all confluent steps, or none if they seem to have no end.
    fn contract(&mut self, side: usize, term: &mut Term, scope: &Channels, steps: &mut Steps) -> Result<()> {
        let (mut next, mut taken) = (term.clone(), Steps::new());
        for _ in 0..32 + 4 * term.bag.len() {
            let mut silent = meetings(abilities(&self.kernel.table, &next.bag));
            let Some((message, receive)) = silent.find(|&(message, receive)| {
                self.kernel.is_confluent(&next, message, receive).unwrap_or(false)
            }) else {
                *term = next;
                steps.append(&mut taken);
                break;
            };
            self.spend(1 + next.bag.len() / 2)?;
            match self.kernel.perform(&next, Move::Passes(message, receive), scope)? {
                Some((_, target)) if target != next && target != *term => next = target,
                _ => break,
            }
            taken.push((side, Step::Contracts(message, receive)));
        }
        Ok(())
    }

    fn stuck(&mut self, term: &Term) -> Option<Part> {
        let table = &self.kernel.table;
        let mut parts: Vec<Part> =
            term.bag.parts().filter(|&part| term.private.contains(&table.subject(part))).collect();
        if term.bag.len() > SMALL && !parts.is_empty() {
            let others =
                |part: Part| table.channels(part).iter().filter(move |&&held| held != table.subject(part));
            let held: Channels = term.bag.parts().flat_map(others).copied().collect();
            parts.retain(|&part| !table.receives(part) || !held.contains(&table.subject(part)));
        }
        parts.into_iter().find(|&part| self.kernel.is_stuck(term, part).unwrap_or(false))
    }
}
