//! One thread's part of a simulation. Time passes only when nothing can move.

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use natcalc_calculus::interpreter::{LabelId, panic_text};

use super::seeded::Seeded;
use crate::World;
use crate::engine::{self, Common, Halt, Item, Marked, Strand};
use crate::world::Effect;

/// How many steps pass between looks at the limits, and are sampled to blame a loop.
const ROUND: u64 = 1024;

pub(super) struct Shift {
    common: Arc<Common>,
    pub(super) strand: Strand,
    pub(super) scheduler: Seeded,
    steps: u64,
    /// The steps before the present instant.
    instant_began: u64,
    /// One less than the steps between looks at the limits.
    round_mask: u64,
    in_transit: usize,
}

impl Shift {
    pub(super) fn new(strand: Strand, world: World) -> Self {
        let common = strand.common.clone();
        // A low limit is looked at more often, so that a run stops near it.
        let bounds = [common.limits.messages, common.limits.processes].into_iter().flatten();
        let round = bounds.fold(ROUND, |round, bound| round.min((bound / 16).next_power_of_two()));
        let scheduler = Seeded::new(world);
        Self { common, strand, scheduler, steps: 0, instant_began: 0, round_mask: round - 1, in_transit: 0 }
    }

    pub(super) fn world(&mut self) -> &mut World {
        &mut self.scheduler.world
    }

    /// Runs `work`, and ends the run if the environment or a user's `Clone`, `Drop` or `Serialize`
    /// panics in it.
    pub(super) fn guarded(&mut self, work: impl FnOnce(&mut Self)) {
        if let Err(panic) = catch_unwind(AssertUnwindSafe(|| work(self))) {
            self.common.halt(Halt::Aborted(Some(self.strand.running), panic_text(&*panic)));
        }
    }

    /// Takes all steps up to the time `last`, or without one, all that wait for no task. `others`
    /// are those whose processes a crash can strike.
    pub(super) fn run(&mut self, last: Option<u64>, others: &mut [&mut Self]) {
        while !self.common.is_halted() {
            if self.scheduler.world.has_effects() {
                self.apply_effects(others);
            } else if self.step().is_none() {
                let world = &mut self.scheduler.world;
                match world.next_due().zip(last) {
                    Some((due, last)) if due <= last.min(world.horizon()) => self.advance(due),
                    _ => return,
                }
            }
            self.count_step(others);
        }
    }

    #[inline]
    pub(super) fn advance(&mut self, due: u64) {
        let world = &mut self.scheduler.world;
        if !world.is_this_instant(due) {
            self.instant_began = self.steps;
        }
        let send = world.advance(due);
        self.strand.cluster = world.cluster();
        if let Some(send) = send {
            self.strand.running = LabelId::ROOT;
            self.strand.send(send, &mut self.scheduler);
            self.scheduler.world.delivered();
        }
    }

    #[inline]
    pub(super) fn count_step(&mut self, others: &mut [&mut Self]) {
        self.steps += 1;
        if self.steps & self.round_mask == 0 {
            self.review(others);
        }
    }

    #[inline(never)]
    fn review(&mut self, others: &mut [&mut Self]) {
        let Seeded { ready, unsent, world, .. } = &self.scheduler;
        self.strand.let_go();
        self.strand.report();
        self.common.control.set_time(world.nanoseconds());
        self.common.set_in_transit(&mut self.in_transit, world.pending());
        self.common.enforce(ready.len() - unsent, *unsent);
        if self.common.limits.steps_per_instant.is_some_and(|limit| self.steps - self.instant_began > limit) {
            let busiest = self.busiest(others);
            self.common.halt(Halt::Spinning(busiest));
        }
    }

    /// Offers from the environment must be in their mailboxes first, or they would be collected.
    pub(super) fn set_up_outputs(&mut self) {
        self.apply_effects(&mut []);
        let offers: Vec<Item> = self.scheduler.ready.extract_if(.., |item| item.is_offered()).collect();
        self.scheduler.unsent -= offers.len();
        for offer in offers {
            self.strand.step(offer, &mut self.scheduler);
        }
        self.strand.collect_outputs(&mut self.scheduler);
    }

    /// Takes a step, and says whose it was.
    #[inline(always)]
    fn step(&mut self) -> Option<LabelId> {
        let item = self.scheduler.take()?;
        self.strand.step(item, &mut self.scheduler);
        Some(self.strand.running)
    }

    #[inline]
    fn apply_effects(&mut self, others: &mut [&mut Self]) {
        while let Some(effect) = self.scheduler.world.next_effect() {
            match effect {
                Effect::Send(send) => self.scheduler.push(send),
                Effect::Attend(channel, taker) => self.strand.attend(&channel, taker, &mut self.scheduler),
                Effect::Crash(path) => self.crash(&path, others),
            }
        }
    }

    #[cold]
    fn crash(&mut self, path: &[String], others: &mut [&mut Self]) {
        if !self.world().is_whole() {
            return self
                .world()
                .abort("machines are kept apart, so only an action of `World::at` can crash one");
        }
        let ready = self.scheduler.take_all();
        let survivors = self.with_strands(others, |strands| engine::crash(strands, ready, path));
        survivors.into_iter().for_each(|item| self.scheduler.push(item));
    }

    /// Calls `act` with the strands of this shift and of `others`, and those of their worlds.
    pub(super) fn with_strands<R>(
        &mut self,
        others: &mut [&mut Self],
        act: impl FnOnce(&mut [&mut Strand]) -> R,
    ) -> R {
        let all = [self].into_iter().chain(others.iter_mut().map(|other| &mut **other));
        let mut pairs =
            Vec::from_iter(all.map(|shift| (&mut shift.strand, shift.scheduler.world.strand.lock())));
        act(&mut Vec::from_iter(pairs.iter_mut().flat_map(|(own, outside)| [&mut **own, &mut **outside])))
    }

    /// The label that takes most of the next steps.
    fn busiest(&mut self, others: &mut [&mut Self]) -> LabelId {
        let mut counts: BTreeMap<LabelId, u64> = BTreeMap::from([(self.strand.running, 0)]);
        for _ in 0..ROUND {
            self.apply_effects(others);
            match self.step() {
                // The environment's messages have no label, and are never the cause.
                Some(LabelId::ROOT) => {}
                Some(label) => *counts.entry(label).or_default() += 1,
                None => {
                    let world = &mut self.scheduler.world;
                    if let Some(due) = world.next_due().filter(|&due| world.is_this_instant(due)) {
                        self.advance(due);
                    }
                }
            }
        }
        counts.into_iter().max_by_key(|&(_, count)| count).map_or(LabelId::ROOT, |(label, _)| label)
    }
}
