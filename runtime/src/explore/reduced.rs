//! Dynamic partial-order reduction, with sleep sets.
//!
//! Two acts exclude each other only if they use up the same party, and all other orders make no
//! difference. So from any state, a whole run either holds the act that is tried first, or gives one
//! of that act's parties to a rival. A rival's other party is there already, or turns up, without
//! depending on the first act, in some run that begins with it. Those runs are watched for such
//! parties, and the state is then also left by an act that leads to one.
//!
//! An act that has been tried sleeps in the later branches, so no pairing is run to its end twice.

use fixedbitset::FixedBitSet;
use rustc_hash::FxHashMap;

use super::{Gap, Searcher};
use crate::rehearsal::{Act, Port, Rehearsal};

/// The longest run. Each act has a bit for each before it, which comes to 100 MB.
const DEEPEST: u32 = 40_000;

/// A state on the current run.
struct Fork {
    /// The act that the run takes here.
    chosen: Act,
    /// Those that need not be taken here: they were asleep, or have been tried.
    asleep: Vec<Act>,
    pending: Vec<Act>,
    /// Where a rival's party would turn up, while `chosen` is the first act.
    watched: Vec<Port>,
    /// The places on the run of the acts that `chosen` depends on, and its own.
    past: FixedBitSet,
}

#[derive(Default)]
pub(super) struct Reduced {
    forks: Vec<Fork>,
}

impl Reduced {
    /// Runs the schedules that are left. It can be called again after [`Gap::Effort`].
    pub(super) fn run(&mut self, search: &mut Searcher<'_>) -> Result<(), Gap> {
        loop {
            search.is_allowed()?;
            let mut rehearsal = search.start();
            search.spend(1 + rehearsal.configuration().steps());
            let extended = self.extend(search, &mut rehearsal);
            search.schedules += u64::from(rehearsal.choices() == 0 || extended.is_err());
            search.judge(&rehearsal, &|| self.forks.iter().map(|fork| fork.chosen).collect());
            extended?;
            if !self.backtrack() {
                return Ok(());
            }
        }
    }

    /// Takes the acts that are chosen, and goes on until all that are enabled sleep.
    fn extend(&mut self, search: &mut Searcher<'_>, rehearsal: &mut Rehearsal) -> Result<(), Gap> {
        let known = self.forks.len().saturating_sub(1);
        let mut watchers: FxHashMap<Port, Vec<usize>> = FxHashMap::default();
        for at in 0.. {
            search.may_extend(rehearsal)?;
            if at == self.forks.len() {
                search.is_allowed()?;
                if at == DEEPEST as usize && rehearsal.choices() > 0 {
                    return Err(Gap::Long(DEEPEST));
                }
                let Some(fork) = self.fork(rehearsal) else { break };
                search.spend(fork.pending.len() as u64);
                self.forks.push(fork);
            }
            search.perform(rehearsal, self.forks[at].chosen);
            if at >= known {
                self.forks[at].past = self.past(at);
                for (_, party) in rehearsal.parties.since(rehearsal.acts()) {
                    let watching = watchers.get(&party.port).map_or(&[][..], Vec::as_slice);
                    search.spend(watching.iter().map(|&earlier| self.race(earlier, at)).sum::<u64>() / 16);
                }
            }
            self.forks[at].watched.iter().for_each(|&port| watchers.entry(port).or_default().push(at));
        }
        Ok(())
    }

    fn fork(&self, rehearsal: &Rehearsal) -> Option<Fork> {
        let mut asleep = self.forks.last().map_or_else(Vec::new, |last| last.asleep.clone());
        asleep.retain(|act| act.parties().all(|id| rehearsal.parties.get(id).is_some()));
        let is_awake = |act: &Act| !asleep.contains(act);
        // A rival of a sleeper ends its sleep, so the run is less likely to get stuck among them.
        let waking = asleep
            .iter()
            .flat_map(|&act| rehearsal.consumed(act))
            .flat_map(|id| rehearsal.parties.acts_of(id));
        let chosen = waking.chain(rehearsal.oldest()).chain(rehearsal.parties.acts()).find(is_awake)?;
        let consumed = rehearsal.consumed(chosen);
        let mut pending: Vec<Act> = consumed.iter().flat_map(|&id| rehearsal.parties.acts_of(id)).collect();
        pending.retain(|act| *act != chosen && is_awake(act));
        pending.sort_unstable_by(|a, b| b.cmp(a));
        pending.dedup();
        let ports = consumed.iter().filter_map(|&id| rehearsal.parties.get(id)).map(|party| party.port);
        let watched = ports.map(|(channel, sends)| (channel, !sends)).collect();
        Some(Fork { chosen, asleep, pending, watched, past: FixedBitSet::new() })
    }

    fn past(&self, at: usize) -> FixedBitSet {
        let mut past = FixedBitSet::with_capacity(at + 1);
        past.insert_range(if self.forks[at].chosen == Act::Tick { 0 } else { at }..);
        for cause in self.forks[at].chosen.parties().filter_map(|id| id.act.checked_sub(1)) {
            past.union_with(&self.forks[cause as usize].past);
        }
        past
    }

    /// The act at `later` has made a party that the one at `earlier` could have lost its own to.
    /// Returns a measure of the work.
    fn race(&mut self, earlier: usize, later: usize) -> u64 {
        let (fork, past) = (&self.forks[earlier], &self.forks[later].past);
        if past.contains(earlier) {
            return 1;
        }
        let leading = (earlier + 1..=later).filter(|&at| past.contains(at)).map(|at| self.forks[at].chosen);
        let enabled: Vec<Act> =
            leading.filter(|act| act.parties().all(|id| id.act as usize <= earlier)).collect();
        let work = (later - earlier + enabled.len() * fork.pending.len()) as u64;
        if !enabled.iter().any(|act| fork.asleep.contains(act) || fork.pending.contains(act)) {
            self.forks[earlier].pending.extend(enabled.first());
        }
        work
    }

    /// Chooses the next act at the deepest fork that has one.
    fn backtrack(&mut self) -> bool {
        while let Some(fork) = self.forks.last_mut() {
            if let Some(next) = fork.pending.pop() {
                fork.asleep.push(std::mem::replace(&mut fork.chosen, next));
                fork.watched.clear();
                return true;
            }
            self.forks.pop();
        }
        false
    }
}
