//! Messages whose number does not matter, as an earlier lemma has proved.
//!
//! A pair that holds such a message stands for all pairs with more copies of it.

use super::outline::Pair;
use super::table::Shape;
use super::term::{Channel, FOREVER, Part, Term};
use super::{Flaw, Kernel};

/// `servers ∥ m ∥ m ≈ servers ∥ m`. All of it is on one channel, so it holds on any.
pub(super) struct Presence {
    servers: Vec<Part>,
    message: Shape,
}

impl Kernel {
    /// Takes `proved` as the pairs of the earlier lemmas.
    pub(crate) fn assume<'a>(&mut self, proved: impl Iterator<Item = &'a Pair>) {
        self.presence = proved.filter_map(|pair| self.presence_in(&pair.terms)).collect();
    }

    fn is_ordinary(&self, channel: Channel) -> bool {
        !self.table.global.contains(&channel) && !self.domain.further.contains_key(&channel)
    }

    fn presence_in(&self, [twice, once]: &[Term; 2]) -> Option<Presence> {
        let message = once.bag.parts().find(|&part| !self.table.receives(part))?;
        let servers: Vec<Part> = once.bag.parts().filter(|&part| part != message).collect();
        let valid = once.private.is_empty()
            && once.bag.count(message) == 1
            && *twice == self.with_count(once, message, 2)
            && servers.iter().all(|&part| self.table.receives(part) && once.bag.count(part) == FOREVER)
            && self.table.occurring(&once.bag).len() == 1
            && matches!(*self.table.channels(message), [channel] if self.is_ordinary(channel));
        valid.then(|| Presence { servers, message: self.table.shape(message) })
    }

    /// Whether `term` has `message`, and is bisimilar to itself with any other number of it but none.
    pub(crate) fn is_plenty(&mut self, term: &Term, message: Part) -> Result<bool, Flaw> {
        let (shape, subject) = (self.table.shape(message), self.table.subject(message));
        if !(1..FOREVER).contains(&term.bag.count(message)) || !self.is_ordinary(subject) {
            return Ok(false);
        }
        let mut is_there =
            |&server: &Part| term.bag.count(self.table.substitute(server, |_| subject)) == FOREVER;
        if !self
            .presence
            .iter()
            .any(|lemma| lemma.message == shape && lemma.servers.iter().all(&mut is_there))
        {
            return Ok(false);
        }
        self.keeps_to_domain(&term.bag).map(|()| true)
    }

    /// Whether `terms` are still `pair` in a context when side `mover` has more of such messages.
    pub(crate) fn has_room(
        &mut self,
        terms: &[Term; 2],
        pair: &[Term; 2],
        mover: usize,
    ) -> Result<bool, Flaw> {
        for message in terms[mover].bag.parts() {
            if self.is_plenty(&terms[mover], message)? && !self.is_plenty(&pair[mover], message)? {
                // The copies go into the context, so the other side must not mind them.
                let is_bound = pair.iter().any(|term| term.private.contains(&self.table.subject(message)));
                if is_bound || !self.is_plenty(&terms[1 - mover], message)? {
                    return Ok(false);
                }
            }
        }
        Ok(true)
    }
}
