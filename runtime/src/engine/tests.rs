//! The checker catches a runtime that is at fault.

use std::sync::Arc;
use std::time::Duration;

use natcalc_calculus::interpreter::{Kind, Message};
use natcalc_calculus::{Chan, new, parallel, program};

use super::{Common, Halt, Handler, Item, Scheduler, Strand, Taker, conclude};
use crate::trace::{Header, Recording, Tape};
use crate::{Control, Error, Limits, Outcome};

/// Queues the second send `copies` times.
struct Faulty {
    ready: Vec<Item>,
    sends: u32,
    copies: u32,
}

impl Scheduler for Faulty {
    type World = ();

    const POSTS_SENDS: bool = false;

    fn ready(&mut self, item: Item) {
        self.sends += u32::from(item.kind() == Kind::Send);
        for _ in 0..if item.kind() == Kind::Send && self.sends == 2 { self.copies } else { 0 } {
            let mut copy = item.clone();
            (copy.mark_mut().step, copy.mark_mut().position) = (item.mark().step, item.mark().position);
            self.ready.push(copy);
        }
        if item.kind() != Kind::Send || self.sends != 2 {
            self.ready.push(item);
        }
    }

    fn pick(&mut self, _: usize) -> usize {
        0
    }

    fn deliver(&mut self, _: Handler<()>, _: Message) {}
}

/// Three sends, which a process takes, or the world if they are `served`.
fn run(copies: u32, is_served: bool) -> Result<Outcome, Error> {
    let sends = |a: &Chan<u64>| parallel((0..3).map(|n| a.send(n)));
    let program = program(move |free| match is_served {
        true => sends(&free.channel("a")),
        false => new(move |a| natcalc_calculus::loss(&a) | sends(&a)),
    });
    let header = Header::new(&program, true, 0)?;
    let tape = Tape::start(Recording { header, file: None, check: Some(program.clone()), log: false })?;
    let common = Common::new(Some(tape), Control::new(), Limits::default());
    let (mut strand, mut scheduler) =
        (Strand::new(&common, 0), Faulty { ready: Vec::new(), sends: 0, copies });
    let process = strand.instantiate(&program);
    for free in common.free() {
        let taker = Taker { handler: Handler::World(Arc::new(|_, _| ())), repeats: true };
        strand.attend(&free.name, taker, &mut scheduler);
    }
    strand.start(process, &mut scheduler);
    while let Some(item) = scheduler.ready.pop() {
        strand.step(item, &mut scheduler);
    }
    // The world is what stops a run that is served.
    common.tape.iter().for_each(|tape| tape.claim_idle());
    common.halt(if is_served { Halt::Stopped } else { Halt::Quiescent });
    conclude(&mut [&mut strand], Vec::new(), Duration::ZERO)
}

/// In unit tests the mailboxes' locks are shuttle's, which work only under its scheduler.
fn verdict(copies: u32, is_served: bool, expected: Result<(), &'static str>) {
    let mut config = shuttle::Config::new();
    config.stack_size = 1 << 20;
    shuttle::Runner::new(shuttle::scheduler::RandomScheduler::new_from_seed(0, 1), config).run(move || {
        let check = run(copies, is_served).or_else(Error::into_outcome).unwrap().check.unwrap();
        assert_eq!(check.map_err(|rejection| rejection.reason), expected.map_err(str::to_owned));
    });
}

#[test]
fn a_runtime_that_keeps_its_messages_is_accepted() {
    verdict(1, false, Ok(()));
    verdict(1, true, Ok(()));
}

#[test]
fn a_runtime_that_loses_a_message_is_rejected() {
    verdict(0, false, Err("it can still do τ on #1 from 1.2 to 1.0, value 1"));
}

#[test]
fn a_runtime_that_doubles_a_message_is_rejected() {
    verdict(2, false, Err("there is no component 1.2"));
}

#[test]
fn a_runtime_that_loses_an_output_to_the_world_is_rejected() {
    verdict(0, true, Err("it can still do a ◁ 1 by 0.1"));
}
