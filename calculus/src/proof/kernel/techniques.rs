//! The side conditions of the up-to techniques. `docs/semantics.md` says why they suffice.

use rustc_hash::FxHashSet;

use super::table::Table;
use super::term::{Bag, Channel, Channels, FOREVER, Part, Renaming, Term};
use super::{Flaw, Kernel};

impl Kernel {
    /// Fails if `bag`, given values of the domain, may send others.
    pub(crate) fn keeps_to_domain(&mut self, bag: &Bag) -> Result<(), Flaw> {
        let Self { table, domain, kept, .. } = self;
        let parts = domain.derivatives(table, bag, kept, |_, _| true)?;
        if let Some(&message) =
            parts.iter().find(|&&part| !table.receives(part) && !domain.admits(table, part))
        {
            let message = table.text(message, false);
            return Err(Flaw::False(format!("`{message}` may be sent, which is outside the stated values")));
        }
        kept.extend(parts);
        Ok(())
    }

    /// The parts of `term` that will ever hold the private `channel`, unless it may be sent somewhere.
    /// Receives on it are given values only if they can `wake`.
    fn holders(&mut self, term: &Term, channel: Channel, wake: bool) -> Result<Option<Vec<Part>>, Flaw> {
        let holds = |table: &Table, part: Part| table.channels(part).contains(&channel);
        let follows =
            |table: &Table, part: Part| holds(table, part) && (wake || table.subject(part) != channel);
        if term.bag.parts().any(|part| self.table.receives(part) && follows(&self.table, part)) {
            self.keeps_to_domain(&term.bag)?;
        }
        let mut parts =
            self.domain.derivatives(&mut self.table, &term.bag, &FxHashSet::default(), follows)?;
        parts.retain(|&part| holds(&self.table, part));
        let leaks =
            |&part: &Part| !self.table.receives(part) && self.table.channels(part)[1..].contains(&channel);
        Ok((!parts.iter().any(leaks)).then_some(parts))
    }

    /// Whether nothing can ever meet `part`, so that the term is strongly bisimilar without it.
    pub(crate) fn is_stuck(&mut self, term: &Term, part: Part) -> Result<bool, Flaw> {
        let (subject, receives) = (self.table.subject(part), self.table.receives(part));
        let meets =
            |table: &Table, other: Part| table.subject(other) == subject && table.receives(other) != receives;
        if !term.private.contains(&subject) || term.bag.parts().any(|other| meets(&self.table, other)) {
            return Ok(false);
        }
        let holders = self.holders(term, subject, false)?;
        Ok(holders.is_some_and(|holders| !holders.into_iter().any(|other| meets(&self.table, other))))
    }

    /// Whether nothing can keep `message` from meeting `receive`, so that the term expands its target.
    pub(crate) fn is_confluent(&mut self, term: &Term, message: Part, receive: Part) -> Result<bool, Flaw> {
        let subject = self.table.subject(message);
        let is_rival = |table: &Table, part: Part| {
            part != receive && table.receives(part) && table.subject(part) == subject
        };
        if !term.private.contains(&subject)
            || term.bag.parts().any(|part| is_rival(&self.table, part))
            || self.is_plenty(term, message)?
        {
            return Ok(false);
        }
        let mut holders = term.bag.parts().filter(|&part| self.table.channels(part).contains(&subject));
        if holders.all(|part| part == message || part == receive) {
            return Ok(true);
        }
        let stays = term.bag.count(receive) == FOREVER
            || self
                .domain
                .continuations(&mut self.table, receive)?
                .iter()
                .all(|next| next.count(receive) > 0);
        let holders = if stays { self.holders(term, subject, true)? } else { None };
        Ok(holders.is_some_and(|holders| !holders.into_iter().any(|part| is_rival(&self.table, part))))
    }

    /// `term` with other names for private channels, unless one is captured.
    pub(crate) fn convert(&mut self, term: &Term, renaming: &Renaming) -> Option<Term> {
        let channels = &self.table.occurring(&term.bag) | &self.table.global;
        let valid = renaming.keys().all(|channel| term.private.contains(channel))
            && is_injective(renaming, &channels);
        valid.then(|| self.table.rename(term, renaming))
    }

    /// `pair` with other names, if that keeps its channels apart and each to its values.
    pub(crate) fn instance(&mut self, pair: &[Term; 2], renaming: &Renaming) -> Option<[Term; 2]> {
        let alike = |(from, to): (&Channel, &Channel)| {
            !self.table.global.contains(from) && self.domain.further.get(from) == self.domain.further.get(to)
        };
        let valid = renaming.iter().all(alike) && is_injective(renaming, &self.table.scope(pair));
        valid.then(|| pair.each_ref().map(|term| self.table.rename(term, renaming)))
    }

    /// The least context that could make `whole` of `inner`.
    pub(crate) fn context(whole: &Term, inner: &Term) -> Term {
        Term { private: &whole.private - &inner.private, bag: whole.bag.without(&inner.bag) }
    }

    /// Both terms of `pair` in `context`, unless a private channel of theirs is one of the context.
    pub(crate) fn fill(&mut self, context: &Term, pair: &[Term; 2]) -> Result<Option<[Term; 2]>, Flaw> {
        if *context == Term::default() {
            return Ok(Some(pair.clone()));
        }
        let outside = &self.table.occurring(&context.bag) | &context.private;
        if pair.iter().any(|term| !term.private.is_disjoint(&outside)) {
            return Ok(None);
        }
        if context.bag.len() > 0 {
            [context, &pair[0], &pair[1]].into_iter().try_for_each(|term| self.keeps_to_domain(&term.bag))?;
        }
        let filled = |term: &Term| {
            self.table.restrict(&context.private | &term.private, context.bag.clone().with(&term.bag))
        };
        Ok(Some(pair.each_ref().map(filled)))
    }

    /// Whether `terms` are `pair` in one context.
    pub(crate) fn is_in_context(&mut self, terms: &[Term; 2], pair: &[Term; 2]) -> Result<bool, Flaw> {
        let [left, right] = [0, 1].map(|side| Self::context(&terms[side], &pair[side]));
        let bag = right.bag.without(&left.bag).with(&left.bag);
        let context = Term { private: &left.private | &right.private, bag };
        Ok(self.fill(&context, pair)?.is_some_and(|filled| filled == *terms))
    }

    /// `term` with side `from` of `pair` replaced by the other, if it holds that.
    pub(crate) fn rewrite(
        &mut self,
        term: &Term,
        pair: &[Term; 2],
        from: usize,
    ) -> Result<Option<Term>, Flaw> {
        let filled = self.fill(&Self::context(term, &pair[from]), pair)?;
        Ok(filled.filter(|filled| filled[from] == *term).map(|filled| filled[1 - from].clone()))
    }
}

fn is_injective(renaming: &Renaming, channels: &Channels) -> bool {
    let images: Channels = channels.iter().map(|channel| *renaming.get(channel).unwrap_or(channel)).collect();
    images.len() == channels.len()
}
