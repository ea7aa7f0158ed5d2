//! Finds silent steps that lead to given parts, where a blind search would drown.
//!
//! A bag is a marking of a Petri net. The search is greedy: it first makes what is missing, and then
//! gets rid of what is left over.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap, VecDeque};

use indexmap::{IndexMap, IndexSet};
use rustc_hash::{FxBuildHasher, FxHashMap};

use super::kernel::{ANY, Bag, FOREVER, Move, Part, Table};
use crate::theory::Bound;

/// How many different parts a net may have.
const MAX_PLACES: usize = 1000;
/// How many markings one search may go on from.
const MAX_MARKINGS: usize = 400;
/// The cost of a part that nothing seems to get rid of.
const STUBBORN: u64 = 1 << 20;

/// All that may happen in a bag, apart from steps that make channels.
pub(super) struct Net {
    servers: Bag,
    /// For a message, each receive that it may meet, and what comes of that beside the servers.
    rules: BTreeMap<Part, Vec<(Part, Bag)>>,
    /// About how much has been computed.
    pub(super) work: usize,
}

/// The parts beside the servers, and the message that is still to come from the environment.
type Marking = (Bag, Option<Part>);

impl Net {
    pub(super) fn new(table: &mut Table, bag: &Bag, input: Option<Part>) -> Result<Self, Bound> {
        let servers: Bag = bag.iter().filter(|&(_, count)| count == FOREVER).collect();
        let mut net = Self { servers, rules: BTreeMap::new(), work: 0 };
        let mut places: IndexSet<Part, FxBuildHasher> = bag.parts().chain(input).collect();
        let mut done: usize = 0;
        while let Some(&part) = places.get_index(done).filter(|_| done < MAX_PLACES) {
            let meets = |&other: &Part| {
                table.subject(other) == table.subject(part) && table.receives(other) != table.receives(part)
            };
            for other in places.iter().copied().take(done).filter(meets).collect::<Vec<Part>>() {
                let (message, receive) = if table.receives(part) { (other, part) } else { (part, other) };
                let made = table.resume(receive, message, |_| ANY)?;
                net.work += 1;
                if !made.parts().any(|part| table.channels(part).contains(&ANY)) {
                    places.extend(made.parts());
                    net.rules.entry(message).or_default().push((receive, made.without(&net.servers)));
                }
            }
            done += 1;
        }
        Ok(net)
    }

    /// For each message, the fewest steps by which it makes `part`.
    fn distances(&self, part: Part) -> FxHashMap<Part, u64> {
        let (mut found, mut pending) = (FxHashMap::default(), VecDeque::from([(part, 1)]));
        while let Some((part, steps)) = pending.pop_front() {
            for (&message, rules) in &self.rules {
                if !found.contains_key(&message) && rules.iter().any(|(_, made)| made.count(part) > 0) {
                    found.insert(message, steps);
                    pending.push_back((message, steps + 1));
                }
            }
        }
        found
    }

    /// For each message that can go without a trace, in how many steps.
    fn disposals(&self) -> FxHashMap<Part, u64> {
        let mut costs: FxHashMap<Part, u64> = FxHashMap::default();
        let mut is_changed = true;
        while std::mem::take(&mut is_changed) {
            for (&message, rules) in &self.rules {
                let least = rules.iter().map(|(_, made)| cost(&costs, made).saturating_add(1)).min();
                if let Some(least) = least.filter(|least| least < costs.get(&message).unwrap_or(&STUBBORN)) {
                    costs.insert(message, least);
                    is_changed = true;
                }
            }
        }
        costs
    }

    /// Moves that take `input` and lead from `bag` to `goal`. Unless `is_exact`, more may be left.
    pub(super) fn plan(
        &mut self,
        bag: &Bag,
        input: Option<Part>,
        goal: &Bag,
        is_exact: bool,
    ) -> Option<Vec<Move>> {
        let goal = goal.without(&self.servers);
        let distances: FxHashMap<Part, FxHashMap<Part, u64>> =
            goal.parts().map(|part| (part, self.distances(part))).collect();
        let disposals = self.disposals();
        let endless: Vec<Part> = self.servers.parts().filter(|part| self.rules.contains_key(part)).collect();
        let estimate = |(bag, input): &Marking| -> Option<(u64, u64)> {
            let sources = bag.parts().chain(*input).chain(endless.iter().copied());
            let mut missing = u64::from(input.is_some());
            for (part, count) in goal.without(bag).iter() {
                let nearest = sources.clone().filter_map(|source| distances[&part].get(&source)).min()?;
                missing += nearest * count.min(STUBBORN);
            }
            Some((missing, cost(&disposals, &bag.without(&goal))))
        };
        let start: Marking = (bag.without(&self.servers), input);
        let mut pending = BinaryHeap::from([Reverse((estimate(&start)?, 0))]);
        let mut markings: IndexMap<Marking, Option<(usize, Move)>, FxBuildHasher> =
            IndexMap::from_iter([(start, None)]);
        for _ in 0..MAX_MARKINGS {
            let Reverse(((missing, surplus), at)) = pending.pop()?;
            if missing == 0 && (surplus == 0 || !is_exact) {
                let way = std::iter::successors(markings[at], |&(before, _)| markings[before]);
                return Some(way.map(|(_, step)| step).collect::<Vec<Move>>().into_iter().rev().collect());
            }
            let (bag, input) = markings.get_index(at)?.0.clone();
            let own = bag.parts().chain(endless.iter().copied()).map(|message| (message, false));
            for (message, is_input) in input.map(|message| (message, true)).into_iter().chain(own) {
                for &(receive, ref made) in self.rules.get(&message).into_iter().flatten() {
                    let mut next = bag.clone();
                    if !next.take(receive) && self.servers.count(receive) == 0 {
                        continue;
                    }
                    let (step, input) = match is_input {
                        true => (Move::Takes(message, receive), None),
                        false => (Move::Passes(message, receive), (next.take(message), input).1),
                    };
                    let next: Marking = (next.with(made), input);
                    self.work += 1;
                    if !markings.contains_key(&next) {
                        pending.extend(estimate(&next).map(|estimate| Reverse((estimate, markings.len()))));
                        markings.insert(next, Some((at, step)));
                    }
                }
            }
        }
        None
    }
}

fn cost(disposals: &FxHashMap<Part, u64>, bag: &Bag) -> u64 {
    bag.iter().map(|(part, count)| disposals.get(&part).unwrap_or(&STUBBORN) * count.min(STUBBORN)).sum()
}
