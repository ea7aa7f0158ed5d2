//! The tracing layer among a user's other layers and filters.

use std::io::{self, Write};
use std::sync::mpsc;
use std::time::Duration;

use crate::support::Buffer;
use natcalc::trace::TraceLayer;
use natcalc::{AnyProgram, Chan, Control, Runtime, new, program, stop};
use tracing::level_filters::LevelFilter;
use tracing::subscriber::with_default;
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::{Layer, fmt, registry};

fn countdown(from: u64) -> AnyProgram {
    program(move |_| {
        new(move |a: Chan<u64>| {
            a.send(from) | a.clone().receive_forever(move |n| if n > 0 { a.send(n - 1) } else { stop() })
        })
    })
}

/// Runs under the current subscriber, and asserts that the trace is whole.
fn traced(runtime: Runtime, from: u64) {
    let trace = Buffer::default();
    crate::support::tokio(2).block_on(runtime.trace_to(trace.clone()).run(countdown(from))).unwrap();
    assert_eq!(trace.check(&countdown(from)), from + 2);
}

fn text(log: &Buffer) -> String {
    String::from_utf8(log.bytes()).unwrap()
}

#[test]
fn other_layers_see_the_batches_and_on_request_each_transition() {
    let log = Buffer::default();
    let writer = log.clone();
    let subscriber =
        registry().with(TraceLayer::new()).with(fmt::layer().with_writer(move || writer.clone()));
    with_default(subscriber, || {
        tracing::info!("the user's own event");
        traced(Runtime::new().log_transitions(true), 5);
    });
    let log = text(&log);
    assert!(
        log.contains("the user's own event") && log.contains("natcalc::trace: run=0 number=0 batch="),
        "{log}"
    );
    assert_eq!(log.matches("natcalc::transition: τ  on #1").count(), 6);
}

#[test]
fn no_filter_and_no_arrangement_of_layers_costs_the_trace_an_event() {
    let log = Buffer::default();
    let writer = log.clone();
    let quiet = fmt::layer().with_writer(move || writer.clone()).with_filter(LevelFilter::INFO);
    with_default(registry().with(quiet).with(TraceLayer::new()), || traced(Runtime::new(), 30_000));
    assert_eq!(text(&log), "");

    let layer = TraceLayer::new();
    with_default(registry().with(layer.clone()).with(layer), || traced(Runtime::new(), 30_000));
    with_default(registry().with(TraceLayer::new()).with(LevelFilter::WARN), || {
        traced(Runtime::new(), 30_000)
    });
    with_default(registry().with(TraceLayer::new().with_filter(LevelFilter::OFF)), || {
        traced(Runtime::new(), 30_000)
    });
    with_default(registry(), || traced(Runtime::new(), 30_000));
}

#[test]
fn two_runs_at_once_keep_separate_traces() {
    let runs = [(Buffer::default(), 40_000), (Buffer::default(), 50_000)];
    with_default(registry().with(TraceLayer::new()), || {
        let run =
            |(trace, from): &(Buffer, u64)| Runtime::new().trace_to(trace.clone()).run(countdown(*from));
        crate::support::tokio(2).block_on(futures::future::try_join_all(runs.iter().map(run))).unwrap();
    });
    runs.iter().for_each(|(trace, from)| assert_eq!(trace.check(&countdown(*from)), from + 2));
}

/// Takes the header, and then nothing until its gate is opened.
struct Gated(Buffer, mpsc::Receiver<()>);

impl Write for Gated {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.0.bytes().len() > 12 {
            _ = self.1.recv();
        }
        self.0.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[test]
fn a_recorder_that_falls_behind_holds_the_run_up_and_drops_nothing() {
    const STEPS: u64 = 600_000;
    let (trace, control, (gate, closed)) = (Buffer::default(), Control::new(), mpsc::channel());
    let runtime = Runtime::new().trace_to(Gated(trace.clone(), closed)).control(&control);
    let run =
        std::thread::spawn(|| crate::support::tokio(2).block_on(runtime.run(countdown(STEPS))).unwrap());
    let mut seen = 0;
    while seen == 0 || seen != control.transitions() {
        seen = control.transitions();
        std::thread::sleep(Duration::from_millis(200));
    }
    assert!(seen < STEPS / 2 && !run.is_finished(), "{seen}");
    drop(gate);
    assert_eq!(run.join().unwrap().transitions, trace.check(&countdown(STEPS)));
}
