//! The checker accepts every run of random terms, under every scheduler.

use std::time::Duration;

use crate::support::Buffer;
use crate::support::terms::{Any, Term};
use natcalc::{Control, Ending, Error, Limits, Outcome, Runtime};

/// Counts how runs ended, so that a test can tell that it saw all kinds.
#[derive(Debug, Default)]
struct Seen {
    quiescent: u32,
    endless: u32,
    busy: u32,
}

impl Seen {
    fn add(&mut self, seed: u64, result: Result<Outcome, Error>) -> u64 {
        let outcome = result.or_else(Error::into_outcome).unwrap();
        assert_eq!(outcome.check, Some(Ok(())), "seed {seed}");
        assert!(!matches!(outcome.ending, Ending::Failed(_)), "seed {seed}: {outcome:?}");
        *(if outcome.ending == Ending::Quiescent { &mut self.quiescent } else { &mut self.endless }) += 1;
        self.busy += u32::from(outcome.transitions >= 20);
        outcome.transitions
    }

    fn assert_varied(&self) {
        assert!(self.quiescent >= 30 && self.endless >= 30 && self.busy >= 60, "{self:?}");
    }
}

fn on_tokio(fusion: bool) {
    let (tokio, mut seen) = (crate::support::tokio(4), Seen::default());
    for seed in 0..300 {
        let (program, trace, control) =
            (Term::random(seed, 60, true).program(), Buffer::default(), Control::new());
        let result = tokio.block_on(async {
            let run = Runtime::new().fusion(fusion).check(true).trace_to(trace.clone()).control(&control).start(program.clone())?;
            let (a, own) = (run.free::<Any>("a")?, run.new_channel::<Any>()?);
            for value in [Any::Number(1), Any::Channel(own.clone()), Any::Channel(a.clone())] {
                run.send(&a, value)?;
            }
            let _taken = (run.receive(&own), run.receive(&a));
            let mut finish = std::pin::pin!(run.finish());
            loop {
                tokio::select! {
                    result = &mut finish => break result,
                    () = tokio::time::sleep(Duration::from_millis(1)) => if control.transitions() > 2000 { control.stop() },
                }
            }
        });
        assert_eq!(seen.add(seed, result), trace.check(&program), "seed {seed}");
    }
    seen.assert_varied();
}

#[test]
fn on_four_threads_with_fusion() {
    on_tokio(true);
}

#[test]
fn on_four_threads_without_fusion() {
    on_tokio(false);
}

#[test]
fn in_simulations_with_crashes() {
    let (mut limits, mut seen) = (Limits::default(), Seen::default());
    limits.steps_per_instant = Some(1000);
    for seed in 0..1500 {
        let runtime = Runtime::new().seed(seed).check(true).limits(limits).environment(move |world| {
            let a = world.free::<Any>("a")?;
            for second in 0..4 {
                let a = a.clone();
                world.at(Duration::from_secs(second), move |world| {
                    world.send(&a, Any::Channel(a.clone()));
                    world.crash(&[&format!("l{}", (seed + second) % 4)]);
                });
            }
            Ok(())
        });
        seen.add(seed, runtime.simulate(Term::random(seed, 40, true).program()));
    }
    seen.assert_varied();
}

#[test]
fn on_tokio_with_crashes_in_the_middle_of_the_work() {
    let (tokio, mut seen) = (crate::support::tokio(4), Seen::default());
    for seed in 0..150 {
        let runtime = Runtime::new().check(true).fusion(seed % 2 == 0).environment(|world| {
            for round in 0..4 {
                world.at(Duration::from_micros(400 * round), move |world| {
                    world.crash(&[&format!("l{round}")])
                });
            }
            world.at(Duration::from_millis(3), natcalc::World::stop);
            Ok(())
        });
        seen.add(seed, tokio.block_on(runtime.run(Term::random(seed, 60, true).program())));
    }
    assert_eq!(seen.endless, 150);
}

#[test]
fn recording_changes_nothing_about_a_simulation() {
    let mut limits = Limits::default();
    limits.steps_per_instant = Some(1000);
    for seed in 0..300 {
        let run = |check| {
            let runtime = Runtime::new().seed(seed).check(check).limits(limits).environment(|world| {
                let a = world.free::<Any>("a")?;
                world.send(&a, Any::Channel(a.clone()));
                world.at(Duration::from_secs(1), |world| world.crash(&["l0"]));
                Ok(())
            });
            let outcome = runtime
                .simulate(Term::random(seed, 40, true).program())
                .or_else(Error::into_outcome)
                .unwrap();
            (outcome.transitions, outcome.outputs.len(), outcome.waiting(), outcome.ending)
        };
        assert_eq!(run(true), run(false), "seed {seed}");
    }
}
