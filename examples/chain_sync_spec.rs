//! The Praos node's chain-sync client and server, against a specification of one line.
//!
//! However their messages are ordered, and whenever the server switches to its fork, the client
//! reports that fork exactly once.

use natcalc::ouroboros::chain_sync_pair;
use natcalc::{Comparison, Verdict, assert_weakly_bisimilar, bridge, loss, program};

const BLOCKS: u64 = 2;

fn main() {
    let specification = program(|free| free.output("synced").send(BLOCKS));

    let pair = program(|free| chain_sync_pair(BLOCKS, free.output("synced"), bridge));
    assert_weakly_bisimilar!(pair, specification.clone());
    println!("The pair is weakly bisimilar to `synced ! {BLOCKS}`.");

    let lossy = program(|free| {
        chain_sync_pair(BLOCKS, free.output("synced"), |sent, to| loss(sent) | bridge(sent, to))
    });
    let verdict = Comparison::new().weak(true).compare(lossy, specification);
    assert!(matches!(verdict, Verdict::Different(_)), "{verdict}");
    println!("Over a lossy link it is {verdict}");
}
