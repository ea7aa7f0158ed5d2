//! Runs a program in virtual time.
//!
//! One shift runs the world as a whole. If its machines are kept apart, each group of them has a
//! shift too, and those run side by side between the times at which the whole acts.

mod crew;
mod seeded;
mod shift;

use std::collections::VecDeque;
use std::sync::Arc;

use natcalc_calculus::{AnyProgram, Process};

use crate::engine::{self, Common, Halt, Marked, Strand};
use crate::settings::Settings;
use crate::sync::Mutex;
use crate::world::Postponed;
use crate::{Error, Outcome, World};
use crew::{Crew, Desk};
use shift::Shift;

/// Each pair of groups has its mail, so there cannot be very many.
const MOST_THREADS: usize = 64;

/// The first thread takes postponed actions when it would otherwise wait, or once there are so many.
const MOST_POSTPONED: usize = 4096;

pub(crate) fn simulate(mut settings: Settings, program: &AnyProgram) -> Result<Outcome, Error> {
    let common = settings.prepare(program, true)?;
    let mut strand = Strand::new(&common, 0);
    let process = strand.instantiate(program);
    let world = World::new(&common, &Arc::new(Mutex::new(Strand::new(&common, 1))), settings.seed);
    let mut whole = Shift::new(strand, world);

    // A trace numbers its steps in the order of time.
    let threads = if common.tape.is_some() { 1 } else { settings.threads.clamp(1, MOST_THREADS) };
    let (mut setup, mut desks) = (Ok(()), Vec::new());
    whole.guarded(|whole| {
        setup = whole.world().set_up(settings.environment);
        if setup.is_ok() {
            run(whole, process, threads, &mut desks);
        }
    });
    let outcome = with_shifts(&desks, |shifts| {
        // A panic or a halt may have left the groups on either side.
        whole.world().lend(&mut worlds(shifts));
        let (mut ready, mut time) = (Vec::new(), whole.world().now());
        for shift in [&mut whole].into_iter().chain(shifts.iter_mut().map(|shift| &mut **shift)) {
            ready.extend(shift.scheduler.take_all().into_iter().chain(shift.world().take_sends()));
            time = time.max(shift.world().now());
        }
        common.control.set_time(time.as_nanos() as u64);
        // A network is stopped between two instants, and a step that was lost would go unseen.
        if ready.iter().all(Marked::is_offered) {
            common.tape.iter().for_each(|tape| tape.claim_idle());
        }
        whole.with_strands(shifts, |strands| engine::conclude(strands, ready, time))
    });
    setup.and(outcome)
}

fn with_shifts<R>(desks: &[Desk], act: impl FnOnce(&mut [&mut Shift]) -> R) -> R {
    act(&mut Vec::from_iter(Vec::from_iter(desks.iter().map(Desk::lock)).iter_mut().map(|desk| &mut desk.0)))
}

fn worlds<'a>(shifts: &'a mut [&mut Shift]) -> Vec<&'a mut World> {
    shifts.iter_mut().map(|shift| shift.world()).collect()
}

fn run(whole: &mut Shift, process: Process, threads: usize, desks: &mut Vec<Desk>) {
    let common = whole.strand.common.clone();
    let strand = |index: usize| Strand::new(&common, index);
    whole.strand.start(process, &mut whole.scheduler);
    whole.set_up_outputs();
    let (worlds, lookahead) = whole.world().divide(threads, |group| strand(2 * group + 3));
    let shift = |(group, world): (usize, World)| Desk::new(Shift::new(strand(2 * group + 2), world));
    desks.extend(worlds.into_iter().enumerate().map(shift));
    Crew::with(desks, |crew| {
        let mut leader = Leader { common: &common, crew, desks, lookahead, postponed: VecDeque::new() };
        let mut due = None;
        while !common.is_halted() {
            with_shifts(desks, |shifts| {
                if let Some(due) = due {
                    whole.advance(due);
                    whole.count_step(shifts);
                }
                whole.run(shifts.is_empty().then_some(u64::MAX), shifts);
                whole.world().lend(&mut self::worlds(shifts));
            });
            leader.run_groups(whole.world());
            with_shifts(desks, |shifts| whole.world().gather(&mut self::worlds(shifts)));
            due = whole.world().next_due();
            if due.is_none() && !common.is_halted() && !whole.strand.last_call(&mut whole.scheduler) {
                common.halt(Halt::Quiescent);
            }
        }
    });
}

struct Leader<'a> {
    common: &'a Arc<Common>,
    crew: &'a Crew<'a>,
    desks: &'a [Desk],
    lookahead: u64,
    postponed: VecDeque<Postponed>,
}

impl Leader<'_> {
    /// Runs the groups until the world as a whole has to act, or nothing can move.
    fn run_groups(&mut self, whole: &mut World) {
        let mut busy: Vec<usize> = Vec::new();
        loop {
            self.open_window(whole, &mut busy);
            let Self { common, crew, postponed, .. } = self;
            if busy.is_empty() || postponed.len() > MOST_POSTPONED {
                postponed.drain(..).for_each(|action| action.take(common));
            }
            if busy.is_empty() {
                return;
            }
            crew.run(&busy, || postponed.pop_front().map(|action| action.take(common)).is_some());
        }
    }

    /// Exchanges the mail of the last window, and finds the desks that are busy in the next.
    fn open_window(&mut self, whole: &mut World, busy: &mut Vec<usize>) {
        let mut desks = Vec::from_iter(self.desks.iter().map(Desk::lock));
        let mut worlds = Vec::from_iter(desks.iter_mut().map(|desk| desk.0.world()));
        let mut postponed = Vec::new();
        whole.exchange(&mut worlds, &mut postponed);
        postponed.sort_by_key(|action| action.turn);
        self.postponed.extend(postponed);

        let dues = Vec::from_iter(worlds.iter_mut().map(|world| world.next_due_with_mail()));
        let first = dues.iter().flatten().min().filter(|_| !self.common.is_halted());
        // At one instant the whole goes first, and then takes turns with the groups.
        let before_whole = match whole.next_due() {
            Some(due) => due.saturating_sub(1).max(whole.nanoseconds()),
            None => u64::MAX,
        };
        let last = first.map(|first| first.saturating_add(self.lookahead - 1).min(before_whole));
        busy.clear();
        for (at, (desk, due)) in desks.iter_mut().zip(dues).enumerate() {
            if let Some((_, last)) = due.zip(last).filter(|(due, last)| due <= last) {
                desk.1 = last;
                busy.push(at);
            }
        }
    }
}
