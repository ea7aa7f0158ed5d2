//! The smallest network: the first node by name floods one message, and each passes it on once.
//!
//! ```text
//! cargo run --example gossip -- simulate gossip --nodes 300 --shape mainnet --report gossip.html
//! ```

use std::process::ExitCode;

use natcalc::network::{Io, Lanes, Network, Node};
use natcalc::{Cli, Process, stop, with};
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
#[serde(default)]
struct Gossip {
    /// The length of the message.
    bytes: u64,
}

impl Default for Gossip {
    fn default() -> Self {
        Self { bytes: 1000 }
    }
}

impl Node for Gossip {
    const NAME: &str = "gossip";
    const REVISION: u32 = 1;
    type Message = ();
    type Stored = ();
    /// The message has arrived.
    type Event = ();

    fn boot(&self, io: Io<Self>, _: Option<()>) -> Process {
        let is_first = io.members().iter().all(|member| io.name() <= member.name.as_str());
        let relay = with!(io, move |has_it: &mut bool, _| {
            if std::mem::replace(has_it, true) { stop() } else { io.events().send(()) | io.broadcast(()) }
        });
        io.inbox().serve(is_first, relay) | if is_first { io.broadcast(()) } else { stop() }
    }

    fn lanes(&self, lanes: &mut Lanes) {
        let bytes = self.bytes;
        lanes.of::<()>().unordered().bytes(move |_| bytes);
    }
}

fn main() -> ExitCode {
    let network = Network::<Gossip>::new().metric("arrival_s", |seen| Some(seen.time.as_secs_f64()));
    Cli::new().network(network).main()
}
