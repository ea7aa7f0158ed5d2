//! Schedules drawn at random: evenly, or by probabilistic concurrency testing (PCT).

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;

use super::{Search, Strategy};
use crate::machine::{Act, Id, Machine};
use crate::world::Dice;

/// How many schedules are drawn, unless the number is given.
const SCHEDULES: u64 = 10_000;
/// The most changes of priority in one run.
const CHANGES: u64 = 3;
/// How many rates of early timers there are, each half the one before.
const PATIENCES: u64 = 10;

pub(super) fn sample(search: &mut Search<'_>) {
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
        let (mut machine, mut acts) = (search.start(), Vec::new());
        search.spend(1 + machine.configuration().steps());
        while machine.failures.is_empty() && search.may_extend(&machine).is_ok() && search.is_wanted().is_ok()
        {
            let act = match (machine.choices(), &mut priorities) {
                (0, _) => break,
                _ if machine.can_tick() && patience.is_some_and(|steps| dice.below(steps) == 0) => Act::Tick,
                (_, Some(priorities)) => priorities.choose(&machine, &mut dice),
                (choices, None) => machine.choice(dice.below(choices as u64) as usize),
            };
            search.perform(&mut machine, act);
            acts.push(act);
        }
        (search.schedules, length) = (search.schedules + 1, acts.len() as u64);
        search.judge(&machine, &|| acts.clone());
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

    fn choose(&mut self, machine: &Machine, dice: &mut Dice) -> Act {
        for (send, _) in machine.parties.since(machine.acts()).filter(|(_, party)| party.port.1) {
            self.of.insert(send, self.inherited.take().unwrap_or_else(|| CHANGES + dice.below(1 << 62)));
        }
        let highest =
            |of: &FxHashMap<Id, u64>| machine.parties.ready_sends().max_by_key(|send| of.get(send).copied());
        if let (true, Some(send)) = (self.changes.remove(&machine.acts().into()), highest(&self.of)) {
            self.of.insert(send, self.changes.len() as u64);
        }
        let Some(send) = highest(&self.of) else { return Act::Tick };
        self.inherited = self.of.get(&send).copied();
        let partner = dice.below(machine.parties.acts_of(send).count() as u64);
        machine.parties.acts_of(send).nth(partner as usize).unwrap_or(Act::Tick)
    }
}
