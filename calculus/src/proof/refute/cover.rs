//! All states that a term may reach, as finitely many ranges of bags, and some that it does reach.
//!
//! A part never keeps another from moving. So what the largest bag of a range cannot do, none in it
//! can, and what the least can do, all can.

use std::cmp::Reverse;
use std::collections::{BTreeSet, BinaryHeap};

use super::Refuter;
use crate::proof::kernel::{Ability, Bag, Channels, FOREVER, Label, Move, PRIVATE};
use crate::proof::moves::{abilities, meetings};
use crate::theory::Bound;

/// The bags that have between these counts of each part.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Range {
    pub(super) least: Bag,
    pub(super) most: Bag,
}

impl Range {
    pub(super) fn of(bag: &Bag) -> Self {
        Self { least: bag.clone(), most: bag.clone() }
    }

    fn covers(&self, other: &Self) -> bool {
        other.most.is_within(&self.most) && self.least.is_within(&other.least)
    }
}

impl Refuter<'_> {
    fn abilities(&mut self, bag: &Bag) -> Result<Vec<Ability>, Bound> {
        self.spend(bag)?;
        if self.is_confirming { self.table.abilities(bag) } else { Ok(abilities(self.table, bag)) }
    }

    pub(super) fn silent(&mut self, bag: &Bag) -> Result<Vec<Move>, Bound> {
        Ok(meetings(self.abilities(bag)?).map(|(message, receive)| Move::Passes(message, receive)).collect())
    }

    /// The visible moves of `bag` whose labels hold only channels that were public from the start.
    pub(super) fn visible(&mut self, bag: &Bag) -> Result<Vec<(Label, Move)>, Bound> {
        let mut moves = Vec::new();
        for ability in self.abilities(bag)? {
            match ability {
                Ability::Sends(message)
                    if self.table.channels(message).iter().all(|it| self.public.contains(it)) =>
                {
                    moves.push((Label::Output(message), Move::Gives(message)));
                }
                Ability::Receives(receive) if self.public.contains(&self.table.subject(receive)) => {
                    let subject = self.table.subject(receive);
                    let messages = self.values.iter().map(|&value| self.table.part(value, [subject]));
                    moves.extend(
                        messages.map(|message| (Label::Input(message), Move::Takes(message, receive))),
                    );
                }
                _ => {}
            }
        }
        Ok(moves)
    }

    /// The labels that some of `bags` have at once.
    pub(super) fn offers<'a>(
        &mut self,
        bags: impl IntoIterator<Item = &'a Bag>,
    ) -> Result<BTreeSet<Label>, Bound> {
        let mut labels = BTreeSet::new();
        for bag in bags {
            labels.extend(self.visible(bag)?.into_iter().map(|(label, _)| label));
        }
        Ok(labels)
    }

    /// What `step` uses up of `bag`, and what it makes.
    fn effect(&mut self, bag: &Bag, step: Move) -> Result<(Bag, Bag), Bound> {
        self.spend(bag)?;
        let (used, receive) = match step {
            Move::Takes(_, receive) => (vec![receive], receive),
            Move::Passes(message, receive) => (vec![message, receive], receive),
            _ => return Ok((Bag::from_iter([(step.message(), 1)]), Bag::default())),
        };
        let mut taken: Option<Channels> = None;
        let made = self.table.resume(receive, step.message(), |table| {
            let taken = taken.get_or_insert_with(|| table.occurring(bag));
            table.fresh(PRIVATE, taken)
        })?;
        Ok((used.into_iter().map(|part| (part, 1)).collect(), made))
    }

    pub(super) fn target(&mut self, bag: &Bag, step: Move) -> Result<Bag, Bound> {
        let ((used, made), mut next) = (self.effect(bag, step)?, bag.clone());
        used.parts().for_each(|part| _ = next.take(part));
        Ok(next.with(&made))
    }

    /// A range with the target of `step` for each bag of `range` that has it.
    pub(super) fn widened(&mut self, range: &Range, step: Move) -> Result<Range, Bound> {
        let ((used, made), Range { mut least, mut most }) = (self.effect(&range.most, step)?, range.clone());
        let repeats =
            matches!(step, Move::Passes(..)) && used.parts().all(|part| most.count(part) == FOREVER);
        used.parts().for_each(|part| _ = (least.take(part), most.take(part)));
        (least, most) = (least.with(&made), most.with(&made));
        for part in made.parts() {
            if least.count(part) < FOREVER && (repeats || most.count(part) > self.counted) {
                least.set(part, least.count(part).min(self.counted));
                most.set(part, FOREVER);
            }
        }
        Ok(Range { least, most })
    }

    /// Ranges that hold all which those `pending` reach silently.
    pub(super) fn cover(&mut self, mut pending: Vec<Range>) -> Result<Vec<Range>, Bound> {
        let mut cover: Vec<Range> = Vec::new();
        while let Some(mut range) = pending.pop() {
            self.charge(1 + cover.len() / 16)?;
            if cover.iter().any(|known| known.covers(&range)) {
                continue;
            }
            // Steps that only widen it are taken first, which spares the others many orders.
            let targets = loop {
                let (before, mut targets) = (range.clone(), Vec::new());
                for step in self.silent(&range.most)? {
                    match self.widened(&range, step)? {
                        next if next.covers(&range) => range = next,
                        next => targets.push(next),
                    }
                }
                if range == before {
                    break targets;
                }
            };
            pending.extend(targets.into_iter().filter(|next| !range.covers(next)));
            cover.retain(|known| !range.covers(known));
            cover.push(range);
            if cover.len() > self.max_silent {
                return Err(Bound::SilentSteps(self.max_silent));
            }
        }
        cover.sort();
        Ok(cover)
    }

    /// At most `most` bags that `starts` reach silently, and small ones.
    pub(super) fn sample(&mut self, starts: Vec<Bag>, most: usize) -> Result<Vec<Bag>, Bound> {
        let mut seen: BTreeSet<Bag> = starts.into_iter().collect();
        let mut pending: BinaryHeap<Reverse<(u64, Bag)>> =
            seen.iter().map(|bag| Reverse((bag.size(), bag.clone()))).collect();
        let mut sample: Vec<Bag> = Vec::new();
        while let Some(Reverse((_, bag))) = pending.pop().filter(|_| sample.len() < most) {
            for step in self.silent(&bag)? {
                let next = self.target(&bag, step)?;
                pending.extend(seen.insert(next.clone()).then(|| Reverse((next.size(), next))));
            }
            sample.push(bag);
        }
        Ok(sample)
    }
}
