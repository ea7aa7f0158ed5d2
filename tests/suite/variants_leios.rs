//! Transactions and Linear Leios.

use natcalc::Process;
use natcalc::network::{Io, Role};
use natcalc::ouroboros::{Ledger, Ouroboros, Praos, Stored, Transaction, Transactions, network};
use natcalc::protocols::{Leios, Variant, leios};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::support::variants::{agrees, broken, figures, number, over_seeds};
use crate::support::{Folder, outside_data, project};

/// Bodies have room for a certificate and for no transaction.
const LIGHT: &str = "nodes = 3\nshape = 'full'\nbody-bytes = 200\ntx-bytes-per-second = 1500\n";
const BUSY: &str = "nodes = 5\nshape = 'full'\nslots = 900\ntx-bytes-per-second = 40000\ntx-bytes = 10000\n";

#[test]
fn praos_carries_a_light_load_whole_and_a_heavy_one_at_its_capacity() {
    let run = |load: &str| figures(&network::<Praos>(), &format!("nodes = 5\nslots = 1000\n{load}"), 0);
    let light = run("tx-bytes-per-second = 1500\nprotocol.tx-until-slot = 700");
    assert_eq!(
        (&light["transactions"]["submitted"], &light["transactions"]["in_ledger"]),
        (&700.into(), &700.into())
    );
    let heavy = run("tx-bytes-per-second = 60000");
    let share = number(&heavy, "/transactions/in_ledger") / (60.0 * number(&heavy, "/height"));
    assert!((0.9..=1.0).contains(&share), "{share}");
    // Two blocks, and for a while the one that a rollback has undone.
    let fill = |figure: &str| number(&heavy, &format!("/metrics/mempool_bytes/{figure}")) / 90_000.0;
    assert!(fill("p90") <= 2.01 && fill("max") <= 3.0, "{}", heavy["metrics"]);
}

#[test]
fn conflicting_transactions_enter_the_ledger_once_through_rollbacks() {
    let scenario = format!(
        "{BUSY}protocol = {{ tx-conflicts = 0.3, tx-until-slot = 500 }}
         faults = [{{ kind = 'partition', from = 100, until = 400, nodes = ['node-0', 'node-1'] }}]"
    );
    let run = figures(&leios(), &scenario, 0);
    let share = number(&run, "/transactions/in_ledger") / number(&run, "/transactions/submitted");
    assert!((0.65..0.75).contains(&share) && number(&run, "/orphans") > 0.0, "{share}");
}

#[test]
fn the_certified_share_and_the_time_to_ledger_follow_from_the_stage_lengths() {
    for (keys, wait) in [("", 14), ("protocol.vote-slots = 2\nprotocol.diffusion-slots = 1", 6)] {
        let runs = over_seeds(&leios(), &format!("{LIGHT}slots = 6000\n{keys}"), 8);
        let share = 0.95_f64.powi(wait - 1);
        agrees(&runs, share, |run| {
            number(run, "/endorser_blocks/certified") / (number(run, "/height") - 1.0)
        });
        agrees(&runs, 19.5 + 20.0 / share, |run| number(run, "/transactions/to_ledger_s"));
    }
}

#[test]
fn capacity_is_that_of_the_certified_blocks() {
    let scenario = "nodes = 3\nshape = 'full'\nslots = 3000\ntx-bytes-per-second = 1e6\ntx-bytes = 90000
                    protocol.tx-max-bytes = 90000";
    agrees(&over_seeds(&leios(), scenario, 8), 0.31e6, |run| {
        number(run, "/transactions/bytes_in_ledger") / 3000.0
    });
}

#[test]
fn a_header_that_is_late_gets_no_vote() {
    let slow = format!("{BUSY}faults = [{{ kind = 'delay', delay-ms = 400 }}]\n");
    let blocks = |keys: &str| figures(&leios(), &format!("{slow}{keys}"), 0)["endorser_blocks"].clone();
    let late = blocks("");
    assert!(late["certified"] == 0 && number(&late, "/withheld_votes/late_header") > 50.0, "{late}");
    assert!(number(&blocks("protocol.header-slots = 2"), "/certified") > 5.0);
    assert!(number(&blocks("protocol.announcements = 'push'"), "/certified") > 5.0);
}

#[test]
fn each_adversary_costs_what_it_should_and_breaks_no_rule_of_the_honest() {
    let against = |role: &str, keys: &str| -> Value {
        figures(&leios(), &format!("{BUSY}roles = [{{ role = '{role}', {keys} }}]"), 0)["endorser_blocks"]
            .clone()
    };
    let honest = figures(&leios(), BUSY, 0)["endorser_blocks"].clone();
    for (role, reason) in [("equivocating-eb", "equivocation"), ("withheld-eb", "late_block")] {
        let blocks = against(role, "nodes = ['node-0']");
        assert!(
            honest["withheld_votes"][reason].is_null()
                && blocks["withheld_votes"][reason].as_u64() > Some(10),
            "{blocks}"
        );
        assert!((1.0..number(&honest, "/certified")).contains(&number(&blocks, "/certified")), "{blocks}");
    }
    assert_eq!(against("late-eb", "nodes = ['node-0'], delay-slots = 5")["certified"], honest["certified"]);
    assert!(
        number(&against("late-eb", "nodes = ['node-0'], delay-slots = 7"), "/withheld_votes/late_block")
            > 10.0
    );
    for role in ["leios-abstain", "leios-double-vote"] {
        assert_eq!(against(role, "nodes = ['node-0']")["certified"], honest["certified"]);
        assert!(
            number(&against(role, "nodes = ['node-0', 'node-1']"), "/certified")
                < number(&honest, "/certified")
        );
    }
}

type Node = Ouroboros<Variant<1>, (Leios, Transactions)>;

#[derive(Clone, Default)]
struct Lax(std::collections::BTreeSet<u32>);

impl Ledger for Lax {
    fn accepts(&self, transaction: &Transaction) -> bool {
        !self.0.contains(&transaction.id)
    }
    fn apply(&mut self, transaction: &Transaction) {
        self.0.insert(transaction.id);
    }
    fn revert(&mut self, transaction: &Transaction) {
        self.0.remove(&transaction.id);
    }
}

#[derive(Clone, Default)]
struct Picky(natcalc::ouroboros::Inputs);

impl Ledger for Picky {
    const SPENDS_INPUTS: bool = true;
    fn accepts(&self, transaction: &Transaction) -> bool {
        transaction.id != 7 && self.0.accepts(transaction)
    }
    fn apply(&mut self, transaction: &Transaction) {
        self.0.apply(transaction);
    }
    fn revert(&mut self, transaction: &Transaction) {
        self.0.revert(transaction);
    }
}

/// A node that claims to be honest, and breaks one rule.
#[derive(Serialize, Deserialize)]
struct Faulty {
    rule: String,
}

impl Role<Node> for Faulty {
    const NAME: &str = "faulty";
    const IS_HONEST: bool = true;

    fn boot(&self, io: Io<Node>, stored: Option<Stored>) -> Process {
        let (node, (leios, transactions)) = (io.protocol(), io.protocol().parts().clone());
        let leios = leios.with(|keys| match &*self.rule {
            "leios-voting" => (keys.header_slots, keys.vote_slots) = (0.5, 5.5),
            "leios-certification" => keys.quorum = 0.5,
            "leios-inclusion" => keys.diffusion_slots = 0.0,
            _ => {}
        });
        match &*self.rule {
            "transaction-once" => node.start(&io, stored, (leios, transactions.with_ledger::<Lax>()), None),
            "transaction-kept" => node.start(&io, stored, (leios, transactions.with_ledger::<Picky>()), None),
            _ => node.start(&io, stored, (leios, transactions), None),
        }
    }
}

#[test]
fn each_monitor_fires_on_a_node_that_breaks_its_rule() {
    for rule in [
        "none",
        "leios-voting",
        "leios-certification",
        "leios-inclusion",
        "transaction-once",
        "transaction-kept",
    ] {
        let (rest, conflicts) = match rule {
            "leios-certification" => ("role = 'leios-abstain'".to_owned(), 0.0),
            _ => (
                format!("role = 'faulty', rule = '{rule}'"),
                if rule == "transaction-once" { 0.3 } else { 0.0 },
            ),
        };
        let scenario = format!(
            "{BUSY}protocol.tx-conflicts = {conflicts}
             roles = [{{ role = 'faulty', rule = '{rule}', nodes = ['node-0', 'node-1', 'node-2'] }}, {{ {rest}, nodes = ['node-3', 'node-4'] }}]"
        );
        assert_eq!(
            broken(&leios().role::<Faulty>(), &scenario),
            Vec::from_iter((rule != "none").then_some(rule))
        );
    }
}

#[test]
fn bad_parameters_are_named() {
    for (flags, error) in [
        ("leios --set protocol.quorum=1.01", "`quorum`"),
        ("leios --set protocol.quorum=0.9 --set protocol.committee-stake=0.5", "`quorum` is 0.9"),
        ("leios --set protocol.vote-slots=-1", "`vote-slots`"),
        ("leios --body-bytes 50", "`certificate-bytes`"),
        ("leios --tx-bytes-per-second 1 --tx-bytes 13000000", "`tx-bytes` is 13000000"),
        ("praos --tx-bytes-per-second 1 --body-bytes 1000", "`tx-bytes` is 1500"),
        ("peras --set protocol.round-slots=0", "`round-slots`"),
        ("peras --set protocol.quorum=75", "`quorum`"),
    ] {
        Folder::new().run(&format!("natcalc simulate {flags}")).gave(2, error);
    }
    Folder::new().run("natcalc simulate leios --nodes 2").gave(0, "nothing to endorse");
    Folder::new()
        .run("natcalc simulate peras --nodes 2 --set protocol.vote-slots=2")
        .gave(0, "reads no `vote-slots`");
}

#[test]
fn a_file_for_sim_rs_sets_what_is_modelled_and_lists_the_rest() {
    let folder = Folder::new();
    folder.write(
        "a.yaml",
        "tx-generation-distribution: { distribution: exp, lambda: 0.002 }\nlinear-vote-stage-length-slots: 9\n\
         tx-size-bytes-distribution: { distribution: constant, value: 2000 }\nib-shards: 5\nleios-variant: short\n",
    );
    folder.write("b.yaml", "linear-vote-stage-length-slots: 2\n");
    let run =
        |flags: &str| folder.run(&format!("natcalc simulate leios --nodes 3 --slots 200 --json {flags}"));
    let theirs = run("--sim-rs-config a.yaml --sim-rs-config b.yaml").gave(0, "`ib-shards` is not modelled");
    assert!(
        theirs.err.contains("`leios-variant` is modelled only as") && theirs.err.contains("by its mean, 500")
    );
    let ours = run("--tx-bytes-per-second 4000 --tx-bytes 2000 --set protocol.vote-slots=2").json();
    assert_eq!(theirs.json()["transactions"], ours["transactions"]);
    assert_eq!(
        run("--sim-rs-config a.yaml --tx-bytes-per-second 2000").json()["transactions"]["submitted"],
        200
    );
    folder.write("c.yaml", "quorum-weight-fraction: most\n");
    run("--sim-rs-config c.yaml").gave(2, "`quorum-weight-fraction` must be a number");
}

#[test]
#[ignore = "needs the outside data in NATCALC_DATA"]
fn on_the_topology_of_sim_rs_only_the_longer_header_deadline_certifies() {
    let topology = natcalc::network::Topology::open(outside_data("topologies/default-100.yaml")).unwrap();
    let certified = |slots: u32| {
        let mut scenario = natcalc::network::Scenario::parse("slots = 300").unwrap().on(topology.clone());
        natcalc::protocols::apply_sim_rs_config(&mut scenario, &[project("benches/peers/sim-rs-leios.yaml")])
            .unwrap();
        scenario
            .set(&format!("protocol = {{ header-slots = {slots}, tx-bytes-per-second = 20000 }}"))
            .unwrap();
        number(
            &serde_json::to_value(leios().simulate(&scenario, 0).unwrap()).unwrap(),
            "/endorser_blocks/certified",
        )
    };
    assert!(certified(1) <= 1.0 && certified(2) >= 4.0, "{} {}", certified(1), certified(2));
}
