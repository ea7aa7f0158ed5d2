//! Six bugs of kinds that real systems have had, each beside the same protocol without it.

mod following;

include!(concat!(env!("OUT_DIR"), "/copies.rs"));

use natcalc::network::chaos::{Chaos, Search};
use natcalc::network::{Io, Network, Node, Report, Role, Scenario};
use natcalc::ouroboros::{Ouroboros, Praos, Stored, Transactions};
use natcalc::protocols::{Peras, Variant};
use natcalc::{Process, Runtime};
use serde::{Deserialize, Serialize};

/// A network, without the type of its nodes.
pub trait Protocol: Sync {
    /// As [`Chaos::search`].
    fn search(&self, chaos: &Chaos, scenario: &Scenario) -> Search;

    /// One run, which is not checked against the semantics.
    fn run(&self, scenario: &Scenario, seed: u64) -> Report;
}

impl<N: Node> Protocol for Network<N> {
    fn search(&self, chaos: &Chaos, scenario: &Scenario) -> Search {
        chaos.search(self, scenario).expect("the scenario is good")
    }

    fn run(&self, scenario: &Scenario, seed: u64) -> Report {
        let trial = self.trial(scenario, seed).expect("the scenario is good");
        let (runtime, watch) = trial.install(Runtime::new());
        runtime.simulate(trial.program()).expect("no process fails");
        watch.report()
    }
}

/// A protocol under a scenario that has no faults.
pub type Subject = (Box<dyn Protocol>, Scenario);

/// A planted bug.
pub struct Bug {
    /// What is wrong.
    pub name: &'static str,
    /// The properties that it breaks.
    pub breaks: &'static [&'static str],
    /// The protocol with it.
    pub broken: Subject,
    /// The same without it.
    pub sound: Subject,
}

fn subject<N: Node>(network: Network<N>, scenario: &[&str]) -> Subject {
    (Box::new(network), Scenario::parse(&scenario.join("\n")).expect("the scenario is good"))
}

type PerasNode = Ouroboros<Variant<2>, (Peras, Transactions)>;

/// Votes in every round, whether or not the one before had a quorum.
#[derive(Serialize, Deserialize)]
struct Restless {}

impl Role<PerasNode> for Restless {
    const NAME: &str = "restless";
    const IS_HONEST: bool = true;

    fn boot(&self, io: Io<PerasNode>, stored: Option<Stored>) -> Process {
        let peras =
            io.protocol().parts().0.with(|keys| (keys.ignorance_rounds, keys.cooldown_rounds) = (2, 1));
        io.protocol().start(&io, stored, peras, None)
    }
}

/// All six.
pub fn bugs() -> [Bug; 6] {
    let raft = |name: &'static str, both: &str, bug: &str| {
        let with = |more: &str| subject(raft::network(), &["nodes = 3", "shape = 'full'", both, more]);
        let breaks = &["one leader a term", "one entry an index", "leaders have all that is committed"];
        Bug { name, breaks, broken: with(bug), sound: with("") }
    };
    let (chain, load) = ("nodes = 6\nslots = 600", "tx-bytes-per-second = 300");
    let praos = || Ouroboros::<Praos>::network().observer(following::Following::new);
    let restless = "roles = [{ role = 'restless', nodes = ['node-0'] }]";
    [
        raft("a vote that is not stored", "", "protocol.forgetful = true"),
        raft("an old entry committed by counting", "protocol.no_blank = true", "protocol.counting = true"),
        raft("a stale reply taken as current", "", "protocol.gullible = true"),
        Bug {
            name: "a mempool that is not refilled",
            breaks: &["transaction-kept"],
            broken: subject(Ouroboros::<Praos, transactions::Transactions>::network(), &[chain, load]),
            sound: subject(Ouroboros::<Praos, Transactions>::network(), &[chain, load]),
        },
        Bug {
            name: "a fetch that never leaves a stalled peer",
            breaks: &[following::PROPERTY],
            broken: subject(praos(), &[chain, "fetch-timeout-ms = 86400000"]),
            sound: subject(praos(), &[chain]),
        },
        Bug {
            name: "a Peras vote that ignores cool-down",
            breaks: &["peras-voting"],
            broken: subject(natcalc::protocols::peras().role::<Restless>(), &[chain, restless]),
            sound: subject(natcalc::protocols::peras(), &[chain]),
        },
    ]
}
