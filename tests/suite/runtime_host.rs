//! Host code and a run on Tokio.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use crate::support::{Buffer, sorted};
use futures::{FutureExt, StreamExt};
use natcalc::{
    AnyProgram, Chan, Ending, Error, Runtime, Service, bridge, new, new_named, parallel, program, stop,
};

fn echo() -> AnyProgram {
    program(|free| bridge::<u64>(&free.channel("in"), &free.channel("out")))
}

#[tokio::test]
async fn a_sink_and_a_stream_work_on_a_single_thread_and_end_with_the_run() {
    let run = Runtime::new().check(true).start(echo()).unwrap();
    let (sink, stream) =
        (run.sender(&run.free::<u64>("in").unwrap()), run.receiver(&run.free::<u64>("out").unwrap()));
    let finish = run.finish();
    futures::stream::iter(0..1000).map(Ok).forward(sink).await.unwrap();
    assert_eq!(stream.fold(0, async |sum, n| sum + n).await, 499_500);
    assert_eq!(finish.await.unwrap().transitions, 2000);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_run_says_what_is_left_waiting_by_label_and_channel() {
    let stuck = program(|free| {
        let a = free.channel::<u64>("a");
        let node =
            new_named("inbox", |inbox: Chan<u64>| inbox.receive(|_| stop()) | inbox.receive(|_| stop()))
                .label("reader")
                | a.send(1);
        node.label("node") | new(|b: Chan<u64>| b.receive_forever(|_| stop()))
    });
    let outcome = Runtime::new().check(true).run(stuck).await.unwrap();
    assert_eq!(outcome.ending, Ending::Quiescent);
    let waiting: Vec<String> = outcome.waiting().iter().map(ToString::to_string).collect();
    assert_eq!(
        waiting,
        ["node/reader: 2 receives on `inbox`", "node: 1 send on `a`", "1 idle server on an unnamed channel"]
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn dropping_a_pending_receive_loses_no_message() {
    let run = Runtime::new().check(true).start(echo()).unwrap();
    let (input, out) = (run.free::<u64>("in").unwrap(), run.free::<u64>("out").unwrap());
    assert!(tokio::time::timeout(Duration::from_millis(5), run.receive(&out)).await.is_err());
    let mut received = Vec::new();
    for n in 0..2000 {
        run.send(&input, n).unwrap();
        // Both take a message if one is there, and at least one of them is dropped.
        let (first, second) = (run.receive(&out), run.receiver(&out));
        tokio::select! {
            value = first => received.extend(value),
            () = tokio::task::yield_now() => {}
        }
        drop(second);
    }
    let rest = run.receiver(&out);
    run.finish().await.unwrap();
    received.extend(rest.collect::<Vec<_>>().await);
    received.sort_unstable();
    assert_eq!(received, Vec::from_iter(0..2000));
}

#[tokio::test(flavor = "multi_thread")]
async fn host_futures_and_blocking_work_are_served_and_their_results_replay() {
    let client = program(|free| {
        let (slow, blocking, out) =
            (free.channel("slow"), free.channel("blocking"), free.output::<u64>("out"));
        let (slow, blocking): (Service<u64, u64>, Service<u64, u64>) = (slow, blocking);
        parallel((1..=3).map(|n| {
            let (blocking, out) = (blocking.clone(), out.clone());
            slow.request(n, move |n| blocking.request(n, move |n| out.send(n)))
        }))
    });
    let (trace, calls) = (Buffer::default(), Arc::new(AtomicU64::new(0)));
    let run = Runtime::new().trace_to(trace.clone()).start(client.clone()).unwrap();
    run.serve(&run.free("slow").unwrap(), |n: u64| {
        tokio::time::sleep(Duration::from_millis(20)).map(move |()| 10 * n)
    });
    let counter = calls.clone();
    run.serve_blocking(&run.free("blocking").unwrap(), move |n: u64| {
        n + 100 * counter.fetch_add(1, Ordering::SeqCst)
    });
    let outcome = run.finish().await.unwrap();
    assert_eq!(sorted::<u64>(&outcome).iter().sum::<u64>(), 360);
    assert_eq!(trace.check(&client), outcome.transitions);
    assert_eq!(calls.load(Ordering::SeqCst), 3, "the check did not call the service");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_service_that_panics_ends_the_run() {
    let client = program(|free| free.channel::<(u64, Chan<u64>)>("service").request(1, |_| stop()));
    let run = Runtime::new().start(client).unwrap();
    run.serve_blocking(&run.free("service").unwrap(), |_: u64| -> u64 { panic!("no disk") });
    assert!(run.finish().await.unwrap_err().to_string().ends_with("a host service panicked: no disk"));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_host_can_call_a_process_and_stop_the_run() {
    let run = Runtime::new()
        .check(true)
        .start(program(|free| free.channel::<(u64, Chan<u64>)>("double").reply(|n| 2 * n)))
        .unwrap();
    let (host, double) = (natcalc::Host::clone(&run), run.free::<(u64, Chan<u64>)>("double").unwrap());
    assert_eq!(host.request(&double, 21).await.unwrap(), 42);
    host.stop();
    assert_eq!(run.finish().await.unwrap().ending, Ending::Stopped);
    assert!(matches!(host.request(&double, 1).await, Err(Error::Ended)));
}

#[tokio::test(flavor = "multi_thread")]
async fn the_clock_never_answers_early_and_keeps_the_run_open() {
    let sleeper = program(|free| {
        let out = free.output::<Duration>("out");
        free.clock().after(Duration::from_secs(60), move |now| out.send(now))
    });
    let began = std::time::Instant::now();
    let outcome = Runtime::new().speed(1000.0).check(true).run(sleeper).await.unwrap();
    assert!(
        sorted::<Duration>(&outcome)[0] >= Duration::from_secs(60)
            && began.elapsed() >= Duration::from_millis(60)
    );
}

#[tokio::test]
async fn mistakes_get_errors_that_name_them() {
    let run = Runtime::new().start(echo()).unwrap();
    assert_eq!(
        run.free::<u64>("inn").unwrap_err().to_string(),
        r#"the program has no free channel `inn`; it has ["in", "out"]"#
    );
    assert_eq!(
        run.free::<bool>("in").unwrap_err().to_string(),
        "the free channel `in` carries u64, not bool"
    );
    let foreign = run.free::<u64>("in").unwrap();
    let error = Runtime::new().run(program(move |_| foreign.send(1).label("thief"))).await.unwrap_err();
    assert_eq!(error.to_string(), "process `thief` failed: used a channel that belongs to another run");
    let clash = program(|free| free.channel("a").send(1u8) | free.channel("a").send(true));
    assert!(
        Runtime::new()
            .run(clash)
            .await
            .unwrap_err()
            .to_string()
            .ends_with("`a` is used for both u8 and bool")
    );
    assert!(Runtime::new().speed(0.0).run(echo()).await.unwrap_err().to_string().contains("speed"));
    let outside = std::thread::spawn(|| Runtime::new().start(echo()).map(drop)).join().unwrap();
    assert!(outside.unwrap_err().to_string().contains("needs a Tokio runtime"));
}

#[tokio::test(flavor = "multi_thread")]
async fn outputs_wait_for_a_host_that_is_still_there_and_survive_a_stop() {
    let two = program(|free| parallel([1u64, 1].map(|n| free.output("out").send(n))));
    let run = Runtime::new().check(true).start(two).unwrap();
    let (host, finish) = (natcalc::Host::clone(&run), run.finish());
    assert_eq!(host.receive(&host.free::<u64>("out").unwrap()).await, Some(1));
    host.stop();
    assert_eq!(sorted::<u64>(&finish.await.unwrap()), [1]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_service_may_own_a_receiver_with_unread_messages() {
    let run = Runtime::new().start(program(|free| free.channel("a").send(1u64))).unwrap();
    let unread = run.receiver(&run.free::<u64>("a").unwrap());
    run.serve_blocking(&run.new_channel().unwrap(), move |(): ()| futures::Stream::size_hint(&unread).0);
    assert_eq!(run.finish().await.unwrap().ending, Ending::Quiescent);
}

#[test]
fn an_answer_that_tokio_drops_stops_the_run() {
    let (tokio, (asked, question)) = (crate::support::tokio(2), std::sync::mpsc::channel());
    let client = program(|free| free.channel("service").request((), |(): ()| natcalc::stop()));
    let run = tokio.block_on(async { Runtime::new().start(client) }).unwrap();
    run.serve(&run.free("service").unwrap(), move |(): ()| {
        asked.send(()).unwrap();
        std::future::pending::<()>()
    });
    question.recv().unwrap();
    // Lets the worker leave, so that only the answer is dropped.
    std::thread::sleep(std::time::Duration::from_millis(50));
    drop(tokio);
    assert_eq!(futures::executor::block_on(run.finish()).unwrap().ending, natcalc::Ending::Stopped);
}
