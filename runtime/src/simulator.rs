//! The seeded scheduler, in virtual time.
//!
//! Time passes only when nothing can move. Sends wait in a pool from which the seed picks, and it
//! picks the receiver too. That reaches every order that the calculus allows: to get a given one,
//! hold each send back until its communication is due. Only a send to a
//! [queue](World::keep_order) passes the pool by.

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use natcalc_calculus::AnyProgram;
use natcalc_calculus::interpreter::{Kind, LabelId, Message, panic_text};

use crate::engine::{self, Halt, Handler, Item, Mailbox, Marked, Scheduler, Strand};
use crate::settings::Settings;
use crate::sync::Mutex;
use crate::world::{Dice, Effect};
use crate::{Error, Outcome, World};

/// How many steps pass between looks at the limits, and are sampled to blame a loop.
const ROUND: u64 = 1024;

struct Seeded {
    ready: Vec<Item>,
    /// How many of those are sends.
    unsent: usize,
    /// A continuation that has its message. Running it at once hides no order.
    next: Option<Item>,
    dice: Dice,
    world: World,
}

impl Scheduler for Seeded {
    type World = World;

    const POSTS_SENDS: bool = false;

    #[inline(always)]
    fn posts(&self, send: &Item) -> bool {
        self.world.has_queues() && send.channel().and_then(Mailbox::of).is_some_and(Mailbox::is_ordered)
    }

    #[inline(always)]
    fn ready(&mut self, item: Item) {
        if self.next.is_none() && item.has_met() {
            return self.next = Some(item);
        }
        // With others ahead of it there is time to fetch its partner.
        if self.ready.len() >= 2 && item.kind() == Kind::Send && item.mark().position >= 2 {
            Mailbox::anticipate(&item);
        }
        self.push(item);
    }

    #[inline]
    fn pick(&mut self, waiting: usize) -> usize {
        if waiting > 1 { self.dice.below(waiting as u64) as usize } else { 0 }
    }

    fn deliver(&mut self, handler: Arc<Handler<World>>, message: Message) {
        self.world.handle(&handler, message);
    }
}

impl Seeded {
    #[inline(always)]
    fn push(&mut self, item: Item) {
        self.unsent += usize::from(item.kind() == Kind::Send);
        self.ready.push(item);
    }

    #[inline(always)]
    fn take(&mut self) -> Option<Item> {
        let item = match (self.next.take(), self.ready.len()) {
            (None, 0 | 1) => self.ready.pop()?,
            (None, count) => self.ready.swap_remove(self.dice.below(count as u64) as usize),
            (next, _) => return next,
        };
        self.unsent -= usize::from(item.kind() == Kind::Send);
        Some(item)
    }

    fn take_all(&mut self) -> Vec<Item> {
        self.unsent = 0;
        self.ready.extend(self.next.take());
        std::mem::take(&mut self.ready)
    }
}

struct Simulation {
    strand: Strand,
    outside: Arc<Mutex<Strand>>,
    scheduler: Seeded,
}

pub(crate) fn simulate(mut settings: Settings, program: &AnyProgram) -> Result<Outcome, Error> {
    let common = settings.prepare(program, true)?;
    let mut strand = Strand::new(&common, 0);
    let outside = Arc::new(Mutex::new(Strand::new(&common, 1)));
    let process = strand.instantiate(program);
    let world = World::new(&common, &outside, settings.seed);
    let scheduler =
        Seeded { ready: Vec::new(), unsent: 0, next: None, dice: Dice::new(settings.seed, 0), world };
    let mut simulation = Simulation { strand, outside, scheduler };

    let mut setup = Ok(());
    let finished = catch_unwind(AssertUnwindSafe(|| {
        setup = simulation.scheduler.world.set_up(settings.environment);
        if setup.is_ok() {
            simulation.strand.start(process, &mut simulation.scheduler);
            simulation.run();
        }
    }));
    if let Err(panic) = finished {
        common.halt(Halt::Aborted(Some(simulation.strand.running), panic_text(&*panic)));
    }
    let Simulation { mut strand, outside, mut scheduler } = simulation;
    scheduler.ready.extend(scheduler.world.take_sends());
    let outcome = engine::conclude(
        &mut [&mut strand, &mut outside.lock()],
        scheduler.take_all(),
        scheduler.world.now(),
    );
    setup.and(outcome)
}

impl Simulation {
    fn run(&mut self) {
        let common = self.strand.common.clone();
        let limit = common.limits.steps_per_instant.unwrap_or(u64::MAX);
        self.set_up_outputs();
        let (mut steps, mut instant_began): (u64, u64) = (0, 0);
        // A low limit is looked at more often, so that a run stops near it.
        let bounds = [common.limits.messages, common.limits.processes].into_iter().flatten();
        let round = bounds.fold(ROUND, |round, bound| round.min((bound / 16).next_power_of_two()));
        while !common.is_halted() {
            if self.scheduler.world.has_effects() {
                self.apply_effects();
            } else if self.step().is_none() {
                match self.scheduler.world.next_due() {
                    Some(due) => {
                        if !self.scheduler.world.is_this_instant(due) {
                            instant_began = steps;
                        }
                        self.scheduler.world.advance(due);
                    }
                    None if self.strand.last_call(&mut self.scheduler) => {}
                    None => common.halt(Halt::Quiescent),
                }
            }
            steps += 1;
            if steps & (round - 1) == 0 {
                self.strand.report();
                common.set_in_transit(self.scheduler.world.pending());
                common.enforce(self.scheduler.ready.len() - self.scheduler.unsent, self.scheduler.unsent);
                if steps - instant_began > limit {
                    common.halt(Halt::Spinning(self.busiest()));
                }
            }
        }
    }

    /// Offers from the environment must be in their mailboxes first, or they would be collected.
    fn set_up_outputs(&mut self) {
        self.apply_effects();
        let offers: Vec<Item> = self.scheduler.ready.extract_if(.., |item| item.is_offered()).collect();
        self.scheduler.unsent -= offers.len();
        for offer in offers {
            self.strand.step(offer, &mut self.scheduler);
        }
        self.strand.collect_outputs(&mut self.scheduler);
    }

    /// Takes a step, and says whose it was.
    #[inline]
    fn step(&mut self) -> Option<LabelId> {
        let item = self.scheduler.take()?;
        self.strand.step(item, &mut self.scheduler);
        Some(self.strand.running)
    }

    fn apply_effects(&mut self) {
        while let Some(effect) = self.scheduler.world.next_effect() {
            match effect {
                Effect::Send(send) => self.scheduler.push(send),
                Effect::Attend(channel, taker) => self.strand.attend(&channel, taker, &mut self.scheduler),
                Effect::Crash(path) => {
                    let ready = self.scheduler.take_all();
                    let survivors =
                        engine::crash(&mut [&mut self.strand, &mut self.outside.lock()], ready, &path);
                    survivors.into_iter().for_each(|item| self.scheduler.push(item));
                }
            }
        }
    }

    /// The label that takes most of the next steps.
    fn busiest(&mut self) -> LabelId {
        let mut counts: BTreeMap<LabelId, u64> = BTreeMap::from([(self.strand.running, 0)]);
        for _ in 0..ROUND {
            self.apply_effects();
            match self.step() {
                // The environment's messages have no label, and are never the cause.
                Some(LabelId::ROOT) => {}
                Some(label) => *counts.entry(label).or_default() += 1,
                None => {
                    let world = &mut self.scheduler.world;
                    let due = world.next_due().filter(|&due| world.is_this_instant(due));
                    world.advance(due.unwrap_or(world.nanoseconds()));
                }
            }
        }
        counts.into_iter().max_by_key(|&(_, count)| count).map_or(LabelId::ROOT, |(label, _)| label)
    }
}
