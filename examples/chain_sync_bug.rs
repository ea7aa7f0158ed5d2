//! The Praos node's chain-sync client and server, joined by a link with an ordering bug.
//! `docs/debugging.md` finds it:
//!
//! ```text
//! cargo run --example chain_sync_bug -- explore chain-sync --first
//! ```

use std::process::ExitCode;

use natcalc::ouroboros::{NumberedReply, chain_sync_pair};
use natcalc::{Chan, Cli, Free, Process, Program, bridge};
use serde::{Deserialize, Serialize};

#[derive(Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct ChainSync {
    repaired: bool,
}

/// The bug: this numbers the replies as they arrive, but a channel keeps no order.
fn renumbering(sent: &Chan<NumberedReply>, delivered: &Chan<NumberedReply>) -> Process {
    let delivered = delivered.clone();
    sent.serve(0, move |next, mut reply| {
        (reply.number, *next) = (*next, *next + 1);
        delivered.send(reply)
    })
}

impl Program for ChainSync {
    const NAME: &str = "chain-sync";
    const REVISION: u32 = 1;

    fn process(&self, free: &mut Free<'_>) -> Process {
        chain_sync_pair(2, free.output("synced"), if self.repaired { bridge } else { renumbering })
    }
}

fn main() -> ExitCode {
    Cli::new().program::<ChainSync>().main()
}
