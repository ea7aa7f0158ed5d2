//! Finds known pairs in two terms, and proposes new ones by cancelling what the terms share.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::hash::BuildHasher;

use rustc_hash::FxBuildHasher;

use super::relation::Standing;
use super::{Prover, Result, Steps};
use crate::proof::kernel::{
    ANY, Argument, Bag, Channel, Channels, FOREVER, PRIVATE, Part, Renaming, Step, Table, Term,
};

/// How many parts one match may try to place.
const MAX_TRIES: usize = 2000;

/// Looks for names under which the parts of some terms are among those of others.
struct Embedding<'a> {
    /// Each part that is to be placed, with its count, its term and the term to place it in.
    parts: Vec<(Part, u64, &'a Term, &'a Term)>,
    fixed: &'a Channels,
    tries: usize,
    /// Choices that are still to be tried, each with how many parts it has placed.
    pending: Vec<(usize, Renaming)>,
}

impl<'a> Embedding<'a> {
    fn new(table: &Table, sides: &[(&'a Term, &'a Term)], fixed: &'a Channels) -> Self {
        let each = |&(own, whole): &(&'a Term, &'a Term)| {
            own.bag.iter().map(move |(part, count)| (part, count, own, whole))
        };
        let mut parts: Vec<(Part, u64, &Term, &Term)> = sides.iter().flat_map(each).collect();
        // A part with fixed channels has few places, and narrows the others down.
        parts.sort_by_cached_key(|&(part, ..)| {
            Reverse(table.channels(part).iter().filter(|it| fixed.contains(it)).count())
        });
        Self { parts, fixed, tries: 0, pending: vec![(0, Renaming::new())] }
    }

    fn next(&mut self, table: &Table) -> Option<Renaming> {
        while let Some((placed, mut renaming)) = self.pending.pop().filter(|_| self.tries < MAX_TRIES) {
            self.tries += 1;
            let Some(&(part, count, own, whole)) = self.parts.get(placed) else {
                renaming.retain(|from, to| from != to);
                return Some(renaming);
            };
            let mut places: Vec<Part> =
                whole.bag.parts().filter(|&place| table.shape(place) == table.shape(part)).collect();
            places.retain(|&place| whole.bag.count(place) >= count);
            places.sort_by_key(|&place| place == part);
            for place in places {
                let mut longer = renaming.clone();
                let fits = table.channels(part).iter().zip(table.channels(place)).all(|(from, to)| {
                    match longer.get(from) {
                        _ if self.fixed.contains(from) || self.fixed.contains(to) => from == to,
                        Some(known) => known == to,
                        None if own.private.contains(from) && !whole.private.contains(to) => false,
                        None => {
                            !longer.values().any(|taken| taken == to) && longer.insert(*from, *to).is_none()
                        }
                    }
                });
                self.pending.extend(fits.then_some((placed + 1, longer)));
            }
        }
        None
    }
}

impl Prover<'_> {
    /// A part, whatever its channels are called that are not fixed.
    fn mark(&self, part: Part) -> u64 {
        let table = &self.kernel.table;
        table.channels(part).iter().fold(FxBuildHasher.hash_one(table.shape(part) + 1), |mark, channel| {
            FxBuildHasher.hash_one((mark, if self.fixed.contains(channel) { *channel } else { ANY }))
        })
    }

    /// What the left has more than the right, which is the same in every context.
    pub(super) fn key(&self, terms: &[Term; 2]) -> u64 {
        let [left, right] = terms.each_ref().map(|term| {
            let finite = term.bag.iter().filter(|&(_, count)| count < FOREVER);
            finite.fold(0, |sum: u64, (part, count)| sum.wrapping_add(self.mark(part).wrapping_mul(count)))
        });
        left.wrapping_sub(right)
    }

    /// How many parts one of `terms` has and the other lacks, whatever their private channels are called.
    pub(super) fn distance(&self, terms: &[Term; 2]) -> u64 {
        let mut balance: BTreeMap<(u64, bool), i64> = BTreeMap::new();
        for (term, sign) in terms.iter().zip([1, -1]) {
            for (part, count) in term.bag.iter() {
                *balance.entry((self.mark(part), count == FOREVER)).or_default() +=
                    sign * i64::try_from(count).unwrap_or(1);
            }
        }
        balance.values().map(|difference| difference.unsigned_abs()).sum()
    }

    /// Whether `terms` are `pair` in a context. If `mover` has challenged, `pair` is of the same lemma.
    pub(super) fn closes(&mut self, terms: &[Term; 2], pair: &[Term; 2], mover: Option<usize>) -> bool {
        self.kernel.is_in_context(terms, pair).unwrap_or(false)
            && mover.is_none_or(|mover| self.kernel.has_room(terms, pair, mover).unwrap_or(false))
    }

    /// Why `terms` are the same, if only the names of private channels differ.
    pub(super) fn same(&mut self, terms @ [left, right]: &[Term; 2]) -> Option<Argument> {
        if left == right {
            return Some(Argument::default());
        }
        if right.private.is_empty() || left.bag.len() != right.bag.len() || self.distance(terms) > 0 {
            return None;
        }
        let public = self.kernel.table.public(terms);
        let mut embedding = Embedding::new(&self.kernel.table, &[(right, left)], &public);
        while let Some(renaming) = embedding.next(&self.kernel.table) {
            if self.kernel.convert(right, &renaming).as_ref() == Some(left) {
                return Some(Argument { steps: vec![(1, Step::Renames(renaming))], ..Argument::default() });
            }
        }
        None
    }

    /// Why `terms` are related by the pairs so far.
    pub(super) fn conclude(&mut self, terms: &[Term; 2], mover: usize) -> Result<Option<Argument>> {
        if let Some(argument) = self.same(terms) {
            return Ok(Some(argument));
        }
        let known = self.alike(terms, false);
        for (steps, terms) in if known.is_empty() { Vec::new() } else { self.spellings(terms, None) } {
            for &at in &known {
                let mover = (at >= self.root).then_some(mover);
                if let Some(renaming) =
                    self.find(at, &terms, |this, pair| this.closes(&terms, pair, mover))?
                {
                    return Ok(Some(Argument { line: 0, steps, pair: Some((at, renaming)) }));
                }
            }
        }
        Ok(None)
    }

    pub(super) fn has_fallen(&mut self, terms: &[Term; 2]) -> Result<bool> {
        for at in self.alike(terms, true) {
            let sizes = |pair: &[Term; 2]| pair.each_ref().map(|term| (term.bag.size(), term.private.len()));
            if sizes(&self.nodes[at].pair.terms) == sizes(terms)
                && self.find(at, terms, |_, pair| pair == terms)?.is_some()
            {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn alike(&self, terms: &[Term; 2], is_fallen: bool) -> Vec<usize> {
        let all = self.index.get(&self.key(terms)).into_iter().flatten().copied();
        all.filter(|&at| (self.nodes[at].standing == Standing::Fallen) == is_fallen).collect()
    }

    /// Names under which pair `at` lies in `terms` and `fits`.
    fn find(
        &mut self,
        at: usize,
        terms: &[Term; 2],
        fits: impl Fn(&mut Self, &[Term; 2]) -> bool,
    ) -> Result<Option<Renaming>> {
        let (pair, fixed) = (self.nodes[at].pair.terms.clone(), self.fixed.clone());
        self.spend(1 + pair[0].bag.len() / 8)?;
        if fits(self, &pair) {
            return Ok(Some(Renaming::new()));
        }
        if self.kernel.table.scope(&pair).is_subset(&fixed) {
            return Ok(None);
        }
        let mut embedding =
            Embedding::new(&self.kernel.table, &[(&pair[0], &terms[0]), (&pair[1], &terms[1])], &fixed);
        let found = loop {
            let Some(renaming) = embedding.next(&self.kernel.table) else { break None };
            if self.kernel.instance(&pair, &renaming).is_some_and(|instance| fits(self, &instance)) {
                break Some(renaming);
            }
        };
        self.spend(embedding.tries / 4)?;
        Ok(found)
    }

    /// For each private channel, where it occurs.
    fn uses(&self, term: &Term) -> BTreeMap<Channel, Vec<(u64, usize)>> {
        let mut uses: BTreeMap<Channel, Vec<(u64, usize)>> = BTreeMap::new();
        for part in term.bag.parts() {
            let held = self.kernel.table.channels(part).iter().enumerate();
            for (at, channel) in held.filter(|(_, channel)| term.private.contains(channel)) {
                uses.entry(*channel).or_default().push((self.mark(part), at));
            }
        }
        uses
    }

    /// `terms` with the same names for private channels that are used alike, and with none the same.
    /// What pair `before` has kept private gets no shared name.
    fn spellings(&mut self, terms: &[Term; 2], before: Option<usize>) -> Vec<(Steps, [Term; 2])> {
        let [left, right] = [0, 1].map(|side| {
            let mut uses = self.uses(&terms[side]);
            uses.retain(|channel, _| {
                before.is_none_or(|at| !self.nodes[at].pair.terms[side].private.contains(channel))
            });
            uses
        });
        let mut couples: Vec<(usize, bool, Channel, Channel)> = Vec::new();
        for (&from, own) in &right {
            let shared = |other: &Vec<(u64, usize)>| own.iter().filter(|place| other.contains(place)).count();
            couples.extend(left.iter().map(|(&to, other)| (shared(other), from == to, from, to)));
        }
        couples.retain(|&(shared, ..)| shared > 0);
        couples.sort_by_key(|&(shared, is_same, ..)| Reverse((shared, is_same)));
        let mut aligned = Renaming::new();
        for (.., from, to) in couples {
            if !aligned.values().any(|&taken| taken == to) {
                aligned.entry(from).or_insert(to);
            }
        }
        let choices = if aligned.is_empty() { vec![aligned] } else { vec![aligned, Renaming::new()] };
        let spelled = choices.into_iter().filter_map(|mut renaming| {
            let mut taken = self.kernel.table.scope(terms);
            for &channel in terms[1].private.intersection(&terms[0].private) {
                renaming.entry(channel).or_insert_with(|| self.kernel.table.fresh(PRIVATE, &mut taken));
            }
            renaming.retain(|from, to| from != to);
            let right = self.kernel.convert(&terms[1], &renaming)?;
            let steps = if renaming.is_empty() { Steps::new() } else { vec![(1, Step::Renames(renaming))] };
            Some((steps, [terms[0].clone(), right]))
        });
        spelled.collect()
    }

    /// Pairs that give `terms` in a context, the most general first. `origin` is the pair and the side
    /// that have moved.
    pub(super) fn variants(
        &mut self,
        terms: &[Term; 2],
        origin: Option<(usize, usize)>,
    ) -> Vec<(Steps, [Term; 2])> {
        let mut variants: Vec<(Steps, [Term; 2])> = Vec::new();
        for (steps, terms @ [left, right]) in &self.spellings(terms, origin.map(|(at, _)| at)) {
            let opened = &left.private & &right.private;
            // What the pair before could not do without will be needed again.
            let is_needed = |this: &Self, part: Part| {
                origin.is_some_and(|(at, _)| {
                    this.nodes[at].pair.terms.iter().all(|term| term.bag.count(part) == FOREVER)
                })
            };
            for level in 0..4 {
                let shared = left.bag.iter().map(|(part, count)| (part, count.min(right.bag.count(part))));
                let cancelled = shared.filter(|&(part, count)| match level {
                    0 => !is_needed(self, part),
                    1 => count < FOREVER,
                    2 => count < FOREVER && !self.kernel.table.receives(part),
                    _ => false,
                });
                let cancelled: Bag = cancelled.collect();
                let rest = |term: &Term| {
                    self.kernel.table.restrict(&term.private - &opened, term.bag.without(&cancelled))
                };
                let pair = terms.each_ref().map(rest);
                if variants.iter().all(|(_, known)| *known != pair)
                    && self.closes(terms, &pair, origin.map(|it| it.1))
                {
                    variants.push((steps.clone(), pair));
                }
            }
        }
        variants
    }
}
