//! Checks an implementation against its specification: a chain of relays against one bridge.

use natcalc::{
    AnyProgram, Chan, Comparison, Process, Verdict, assert_weakly_bisimilar, bridge, define, new, program,
};

/// Passes on one value at a time. `define` lets the search see that it comes back to itself.
fn relay(from: Chan<u8>, to: Chan<u8>) -> Process {
    define("relay", (from, to), |(from, to)| from.clone().receive(move |x| to.send(x) | relay(from, to)))
}

fn chain(relays: u32, from: Chan<u8>, to: Chan<u8>, lossy: bool) -> Process {
    if relays == 1 {
        return relay(from, to);
    }
    new(move |next: Chan<u8>| {
        let loss = if lossy { natcalc::loss(&next) } else { natcalc::stop() };
        relay(from, next.clone()) | loss | chain(relays - 1, next, to, false)
    })
}

fn implementation(lossy: bool) -> AnyProgram {
    program(move |free| chain(4, free.channel("a"), free.channel("b"), lossy))
}

fn main() {
    let specification = program(|free| bridge::<u8>(&free.channel("a"), &free.channel("b")));
    let comparison = Comparison::new().weak(true).inputs(3);

    assert_weakly_bisimilar!(implementation(false), specification.clone(), comparison);
    println!("Four relays are a bridge, by {comparison}.");

    let verdict = comparison.compare(implementation(true), specification);
    assert!(matches!(verdict, Verdict::Different(_)));
    println!("With a lossy link they are {verdict}");
}
