//! The transitions of a term in normal form.

use super::reference::Ability;
use super::table::{PRIVATE, PUBLIC, Shape};
use super::term::{Channel, Channels, Part, Renaming, Term};
use super::{Flaw, Kernel};
use crate::theory::Bound;

/// How many ways of filling in its channels one value may have.
const MAX_INSTANCES: usize = 10_000;

/// A transition, by the parts that make it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Move {
    /// The environment gets a message.
    Gives(Part),
    /// A message of the environment meets a receive.
    Takes(Part, Part),
    /// A message of the term meets a receive.
    Passes(Part, Part),
    /// As `Gives`, when there is one more of a message whose number does not matter.
    GivesCopy(Part),
    /// As `Passes`, in that case.
    PassesCopy(Part, Part),
}

impl Move {
    pub(crate) fn message(self) -> Part {
        let (Self::Gives(message)
        | Self::Takes(message, _)
        | Self::Passes(message, _)
        | Self::GivesCopy(message)
        | Self::PassesCopy(message, _)) = self;
        message
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Label {
    Silent,
    Output(Part),
    Input(Part),
}

impl Kernel {
    /// The label and the target of a move, if `term` has it. `scope` has the channels of its pair, so
    /// both sides call a channel that is published by the same new name.
    pub(crate) fn perform(
        &mut self,
        term: &Term,
        step: Move,
        scope: &Channels,
    ) -> Result<Option<(Label, Term)>, Flaw> {
        let (message, Term { mut private, mut bag }) = (step.message(), term.clone());
        if matches!(step, Move::GivesCopy(_) | Move::PassesCopy(..)) {
            if !self.is_plenty(term, message)? {
                return Ok(None);
            }
            bag.add(message, 1);
        }
        let table = &mut self.table;
        let held = table.channels(message).to_vec();
        let (label, receive) = match step {
            _ if table.receives(message) => return Ok(None),
            Move::Gives(_) | Move::GivesCopy(_) if !private.contains(&held[0]) && bag.take(message) => {
                let (mut published, mut taken) = (Renaming::new(), scope.clone());
                for channel in held.into_iter().filter(|channel| private.remove(channel)) {
                    published.insert(channel, table.fresh(PUBLIC, &mut taken));
                }
                let label = table.substitute(message, |channel| *published.get(&channel).unwrap_or(&channel));
                let target = table.rename(&table.restrict(private, bag), &published);
                return Ok(Some((Label::Output(label), target)));
            }
            Move::Takes(_, receive) if held.iter().all(|channel| !private.contains(channel)) => {
                (Label::Input(message), receive)
            }
            Move::Passes(_, receive) | Move::PassesCopy(_, receive) if bag.take(message) => {
                (Label::Silent, receive)
            }
            _ => return Ok(None),
        };
        if !table.receives(receive) || table.subject(receive) != held[0] || !bag.take(receive) {
            return Ok(None);
        }
        let mut taken: Option<Channels> = None;
        let continuation = table.resume(receive, message, |table| {
            let taken = taken.get_or_insert_with(|| {
                scope.iter().chain(&table.occurring(&term.bag)).chain(&held).copied().collect()
            });
            let channel = table.fresh(PRIVATE, taken);
            private.insert(channel);
            channel
        })?;
        Ok(Some((label, table.restrict(private, bag.with(&continuation)))))
    }

    /// Every move of one side of `pair`.
    pub(crate) fn challenges(&mut self, pair: &[Term; 2], side: usize) -> Result<Vec<Move>, Flaw> {
        let (term, scope) = (&pair[side], self.table.scope(pair));
        let mut known = self.table.public(pair);
        known.retain(|channel| !self.domain.further.contains_key(channel));
        let mut moves = Vec::new();
        for ability in self.table.abilities(&term.bag)? {
            match ability {
                Ability::Communicates(message, receive) => moves.push(Move::Passes(message, receive)),
                Ability::Sends(part) | Ability::Receives(part)
                    if term.private.contains(&self.table.subject(part)) => {}
                Ability::Sends(message) => moves.push(Move::Gives(message)),
                Ability::Receives(receive) => {
                    let subject = self.table.subject(receive);
                    for value in self.domain.on(subject).collect::<Vec<Shape>>() {
                        let messages = self.instances(subject, value, &known, &scope)?;
                        moves.extend(messages.into_iter().map(|message| Move::Takes(message, receive)));
                    }
                }
            }
        }
        self.with_copies(term, moves)
    }

    /// `moves`, and each again with a copy if the number of its message does not matter.
    pub(crate) fn with_copies(&mut self, term: &Term, mut moves: Vec<Move>) -> Result<Vec<Move>, Flaw> {
        for at in 0..moves.len() {
            match moves[at] {
                Move::Gives(message) if self.is_plenty(term, message)? => {
                    moves.push(Move::GivesCopy(message))
                }
                Move::Passes(message, receive) if self.is_plenty(term, message)? => {
                    moves.push(Move::PassesCopy(message, receive));
                }
                _ => {}
            }
        }
        Ok(moves)
    }

    /// The messages with `value`, whose channels are `known` ones or new ones, taken in order.
    fn instances(
        &mut self,
        subject: Channel,
        value: Shape,
        known: &Channels,
        scope: &Channels,
    ) -> Result<Vec<Part>, Bound> {
        let (mut taken, mut new) = (scope.clone(), Vec::new());
        // Each with the number of new channels that it has used.
        let mut ways: Vec<(Vec<Channel>, usize)> = vec![(vec![subject], 0)];
        for _ in 1..self.table.skeleton(value).holes() {
            new.push(self.table.fresh(PUBLIC, &mut taken));
            let longer = ways.iter().flat_map(|(way, used)| {
                let old = known.iter().chain(&new[..*used]).map(|&channel| (channel, *used));
                old.chain([(new[*used], used + 1)])
                    .map(|(channel, used)| ([&way[..], &[channel]].concat(), used))
            });
            ways = longer.take(MAX_INSTANCES + 1).collect();
            if ways.len() > MAX_INSTANCES {
                let cause =
                    format!("there are more than {MAX_INSTANCES} ways to choose the channels in a value");
                return Err(Bound::Values(cause));
            }
        }
        Ok(ways.into_iter().map(|(way, _)| self.table.part(value, way)).collect())
    }
}
