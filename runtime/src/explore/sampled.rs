//! Schedules drawn at random: evenly, or by probabilistic concurrency testing (PCT).

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;

use super::{Searcher, Strategy};
use crate::rehearsal::{Act, Id, Rehearsal};
use crate::world::Dice;

/// How many schedules are drawn, unless the number is given.
const SCHEDULES: u64 = 10_000;
/// The most changes of priority in one run.
const CHANGES: u64 = 3;
/// How many rates of early timers there are, each half the one before.
const PATIENCES: u64 = 10;

pub(super) fn sample(search: &mut Searcher<'_>) {
    let (mut dice, mut length) = (Dice::new(search.explorer.seed, 0), 1);
    for round in 0..search.explorer.max_schedules.unwrap_or(SCHEDULES) {
        if search.is_allowed().is_err() {
            return;
        }
        let by_priority = match search.explorer.strategy {
            Strategy::Pct => true,
            Strategy::Random => false,
            Strategy::Auto | Strategy::Exhaustive => round % 2 == 1,
        };
        let mut priorities = by_priority.then(|| Priorities::new(&mut dice, length));
        // One step in so many lets a timer fire. No one rate suits both short and long races.
        let patience = search.explorer.early_timers.then(|| 2 << dice.below(PATIENCES));
        let (mut rehearsal, mut acts) = (search.start(), Vec::new());
        search.spend(1 + rehearsal.configuration().steps());
        while rehearsal.failures.is_empty()
            && search.may_extend(&rehearsal).is_ok()
            && search.is_wanted().is_ok()
        {
            let act = match (rehearsal.choices(), &mut priorities) {
                (0, _) => break,
                _ if rehearsal.can_tick() && patience.is_some_and(|steps| dice.below(steps) == 0) => {
                    Act::Tick
                }
                (_, Some(priorities)) => priorities.choose(&rehearsal, &mut dice),
                (choices, None) => rehearsal.choice(dice.below(choices as u64) as usize),
            };
            search.perform(&mut rehearsal, act);
            acts.push(act);
        }
        (search.schedules, length) = (search.schedules + 1, acts.len() as u64);
        search.judge(&rehearsal, &|| acts.clone());
    }
}

/// PCT orders threads, and here there are none. A chain of messages stands in for one: the first
/// send that a message gives rise to takes over its priority, and the others draw their own.
struct Priorities {
    of: FxHashMap<Id, u64>,
    /// The priority of the last message.
    inherited: Option<u64>,
    /// The acts at which the running chain falls below all others.
    changes: BTreeSet<u64>,
}

impl Priorities {
    /// `length` is a guess at the length of the run.
    fn new(dice: &mut Dice, length: u64) -> Self {
        let changes = (0..dice.below(CHANGES + 1)).map(|_| dice.below(length)).collect();
        Self { of: FxHashMap::default(), inherited: None, changes }
    }

    fn choose(&mut self, rehearsal: &Rehearsal, dice: &mut Dice) -> Act {
        for (send, _) in rehearsal.parties.since(rehearsal.acts()).filter(|(_, party)| party.port.1) {
            self.of.insert(send, self.inherited.take().unwrap_or_else(|| CHANGES + dice.below(1 << 62)));
        }
        let highest = |of: &FxHashMap<Id, u64>| {
            rehearsal.parties.ready_sends().max_by_key(|send| of.get(send).copied())
        };
        if let (true, Some(send)) = (self.changes.remove(&rehearsal.acts().into()), highest(&self.of)) {
            self.of.insert(send, self.changes.len() as u64);
        }
        let Some(send) = highest(&self.of) else { return Act::Tick };
        self.inherited = self.of.get(&send).copied();
        let partner = dice.below(rehearsal.parties.acts_of(send).count() as u64);
        rehearsal.parties.acts_of(send).nth(partner as usize).unwrap_or(Act::Tick)
    }
}
