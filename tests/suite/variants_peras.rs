//! Peras.

use natcalc::Process;
use natcalc::network::{Io, Role};
use natcalc::ouroboros::{Ouroboros, Praos, Stored, Transactions, network};
use natcalc::protocols::{Peras, Variant, peras};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::support::variants::{agrees, broken, figures, number, over_seeds};

/// No quorum in rounds 3 and 4, since the network is split in halves.
const SPLIT: &str = "nodes = 4\nshape = 'full'\nslots = 1800
    faults = [{ kind = 'partition', from = 260, until = 380, nodes = ['node-0', 'node-1'] }]\n";

#[test]
fn honest_nodes_certify_every_round() {
    for run in over_seeds(&peras(), "nodes = 10\nslots = 1800", 4) {
        assert_eq!(
            run["peras"],
            json!({ "rounds": 19, "voting_rounds": 19, "certificates": 19, "cooldowns": 0 })
        );
    }
}

#[test]
fn abstaining_stake_breaks_the_quorum_as_often_as_the_lottery_says() {
    for (nodes, expected) in [(5, 0.047), (4, 0.5)] {
        // With cool-downs of one round, every round votes.
        let scenario = format!(
            "nodes = {nodes}\nshape = 'full'\nslots = 5000\nroles = [{{ role = 'peras-abstain', nodes = ['node-0'] }}]
             protocol = {{ round-slots = 5, block-age-slots = 3, ignorance-rounds = 1, cooldown-rounds = 1 }}"
        );
        let failed =
            |run: &Value| 1.0 - number(run, "/peras/certificates") / number(run, "/peras/voting_rounds");
        agrees(&over_seeds(&peras(), &scenario, 8), expected, failed);
    }
}

#[test]
fn a_cool_down_ends_when_both_rules_allow_it() {
    // Round 2 is the last certified, and a block records it from round 5 on. Voting starts again in
    // the first round 2 + cK that is at least 2 + R.
    for (ignorance, cooldown, restart) in [(4, 6, 8), (7, 6, 14), (4, 30, 20)] {
        let keys = format!("protocol = {{ ignorance-rounds = {ignorance}, cooldown-rounds = {cooldown} }}");
        let expected = json!({ "rounds": 19, "voting_rounds": 23 - restart, "certificates": 22 - restart, "cooldowns": 1 });
        assert_eq!(figures(&peras(), &format!("{SPLIT}{keys}"), 0)["peras"], expected);
    }
}

#[test]
fn a_private_chain_that_undoes_blocks_of_praos_fails_against_boosted_ones() {
    let attack = |role: &str| {
        format!(
            "nodes = 4\nshape = 'full'\nslots = 5000\nadversary = {{ strategy = 'private-chain', stake = 0.2, depth = 2, give-up = 2 }}\n{role}"
        )
    };
    let undone = |runs: Vec<Value>| -> u64 {
        let depths = runs.iter().flat_map(|run| run["rollbacks"].as_object().unwrap());
        depths.filter(|(depth, _)| *depth != "1").map(|(_, count)| count.as_u64().unwrap()).sum()
    };
    // Each block is boosted before the next can come.
    let fast = "protocol = { round-slots = 2, block-age-slots = 1, seats = 9000, cooldown-rounds = 1, ignorance-rounds = 1 }";
    assert!(undone(over_seeds(&network::<Praos>(), &attack(""), 1)) >= 10);
    assert_eq!(undone(over_seeds(&peras(), &attack(fast), 1)), 0);
}

#[test]
fn a_tenth_of_the_stake_stops_no_round() {
    for role in ["peras-double-vote", "peras-private-chain"] {
        let scenario =
            format!("nodes = 10\nslots = 1800\nroles = [{{ role = '{role}', nodes = ['node-0'] }}]");
        assert_eq!(figures(&peras(), &scenario, 0)["peras"]["certificates"], 19);
    }
}

type Node = Ouroboros<Variant<2>, (Peras, Transactions)>;

/// A node that claims to be honest, and breaks one rule.
#[derive(Serialize, Deserialize)]
struct Faulty {
    rule: String,
}

impl Role<Node> for Faulty {
    const NAME: &str = "faulty";
    const IS_HONEST: bool = true;

    fn boot(&self, io: Io<Node>, stored: Option<Stored>) -> Process {
        let peras = io.protocol().parts().0.with(|keys| match &*self.rule {
            "peras-voting" => keys.block_age_slots = 0,
            "peras-certification" => keys.quorum = 0.3,
            "peras-inclusion" => keys.expiry_rounds = 0,
            _ => {}
        });
        io.protocol().start(&io, stored, peras, None)
    }
}

#[test]
fn each_monitor_fires_on_a_node_that_breaks_its_rule() {
    for rule in ["none", "peras-voting", "peras-certification", "peras-inclusion"] {
        let roles = format!(
            "roles = [{{ role = 'faulty', rule = '{rule}', nodes = ['node-0', 'node-1', 'node-2', 'node-3'] }}]"
        );
        let broken = broken(&peras().role::<Faulty>(), &format!("{SPLIT}{roles}"));
        assert_eq!(broken, Vec::from_iter((rule != "none").then_some(rule)));
    }
}

#[test]
fn a_node_that_restarts_with_its_clock_set_back_does_not_vote_again() {
    for disk_ms in [0, 50, 500] {
        let scenario = format!(
            "nodes = 4\nslots = 200\ndisk-ms = {disk_ms}\nfaults = [
                {{ kind = 'crash', nodes = ['node-0'], from = '90.1s', until = 91 }},
                {{ kind = 'skew', nodes = ['node-0'], skew-ms = -2000, from = '90.1s', until = 95 }}]"
        );
        assert_eq!(figures(&peras(), &scenario, 0)["peras"]["voting_rounds"], 2);
    }
}
