//! Input that means nothing gets a warning, and input in another spelling means the same.

use natcalc::network::{Network, Scenario, Topology};
use natcalc::ouroboros::{Bft, Ouroboros, Praos};

use crate::support::probe::{Probe, scenario};
use crate::support::{Folder, outside_data, project};

/// The warnings of a run of Praos on a file of `tests/cases`, which show in all three places.
fn warnings(case: &str) -> Vec<String> {
    let folder = Folder::new();
    folder.write(case, std::fs::read(project("tests/cases").join(case)).unwrap());
    let flag = if case.ends_with(".toml") { "--config" } else { "--topology" };
    let ran = folder.run(&format!("natcalc simulate praos {flag} {case} --json --report r.html")).gave(0, "");
    let listed: Vec<String> = serde_json::from_value(ran.json()["warnings"].clone()).unwrap();
    assert_eq!(ran.err, listed.iter().map(|warning| format!("warning: {warning}\n")).collect::<String>());
    let page = String::from_utf8(folder.read("r.html")).unwrap();
    assert!(listed.iter().all(|warning| page.contains(warning.as_str())));
    listed
}

#[test]
fn each_case_that_means_nothing_gets_its_file_line_and_cause() {
    for (case, warning) in [
        (
            "fault-after-the-end.toml",
            "6:8: the partition never strikes: it begins at slot 5000, and the run ends at slot 300",
        ),
        ("partition-of-everyone.toml", "8:9: the partition cuts no link: none joins its nodes to the rest"),
        ("unread-parameter.toml", "5:1: `praos` reads no `boost`, so it has no effect"),
        ("unheard-pool.yaml", "4:3: nobody follows the pool `c`, so its blocks reach no other node"),
    ] {
        assert_eq!(warnings(case), [format!("{case}:{warning}")]);
    }
    assert_eq!(
        warnings("near-miss.yaml")[..2],
        [
            "near-miss.yaml:2:52: the key `bandwith-bytes-per-second` is unknown and has no effect; did you mean `bandwidth-bytes-per-second`?",
            "near-miss.yaml:3:19: the key `producer` is unknown and has no effect; did you mean `producers`?",
        ]
    );
}

#[test]
fn a_key_in_another_spelling_means_what_the_clean_one_does() {
    assert!(warnings("other-spelling.yaml").is_empty());
    let odd = std::fs::read_to_string(project("tests/cases/other-spelling.yaml")).unwrap();
    let clean = Topology::parse(&odd.replace("Stake", "stake").replace('_', "-")).unwrap();
    assert_eq!((clean.nodes[0].stake, clean.edges[0].bandwidth.unwrap().get()), (90, 100_000));
    for text in [odd.clone(), odd.replace("nodes", "NODES").replace("latency-ms", "latencyMs")] {
        assert_eq!(Topology::parse(&text).unwrap(), clean);
    }

    let json = |text: &str| {
        let folder = Folder::new();
        folder.write("s.toml", text);
        folder.run("natcalc simulate praos --config s.toml --json --set Body_Bytes=500").gave(0, "").out
    };
    assert_eq!(
        json(
            "NODES = 4\nslot_ms = 500\nBODY-BYTES = 9\n[[Faults]]\nKind = 'Skew'\nSkew_Ms = 900\nnodes = ['node-1']"
        ),
        json("nodes = 4\nslot-ms = 500\n[[faults]]\nkind = 'skew'\nskew-ms = 900\nnodes = ['node-1']")
    );
}

fn of_topology(text: &str) -> Vec<String> {
    let scenario = Scenario::default().on(text.parse().unwrap());
    Ouroboros::<Praos>::network().trial(&scenario, 0).unwrap().layout().warnings().to_vec()
}

#[test]
fn a_topology_that_was_good_without_an_oddly_spelt_key_stays_good() {
    for text in ["nodes: { a: { stake: 1, CPU_core_count: many } }", "nodes: { a: { stake: 1, Stake: 2 } }"] {
        assert_eq!(Topology::parse(text).unwrap().nodes[0].stake, 1);
        assert!(of_topology(text)[0].ends_with("so only keys in their clean spelling are read"));
    }
}

#[test]
fn what_has_no_effect_in_a_topology_is_named() {
    let follows = |names: &str| {
        Vec::from_iter(names.chars().map(|name| format!("{name}: {{ latency-ms: 1 }}"))).join(", ")
    };
    let nodes = |all: &[(char, u64, &str)]| {
        let node = |(name, stake, peers): &(char, u64, &str)| {
            format!("  {name}: {{ stake: {stake}, producers: {{ {} }} }}\n", follows(peers))
        };
        format!("nodes:\n{}", all.iter().map(node).collect::<String>())
    };
    for (text, warning) in [
        (nodes(&[('a', 1, "a")]), "line 2, column 31: a node's link to itself has no effect"),
        (
            nodes(&[('a', 1, "b"), ('b', 1, "a"), ('c', 0, "")]),
            "line 4, column 3: `c` has no link to any node",
        ),
        (
            nodes(&[('a', 2, "b"), ('b', 1, "a"), ('c', 1, "ad"), ('d', 0, "c")]),
            "`c` can never reach the pool `a`",
        ),
        (nodes(&[('a', 2, "bc"), ('b', 1, "a"), ('c', 0, "")]), "the pool `a` can never reach `c`"),
        (nodes(&[('a', 1, "")]) + "latency-ms: 5", "the key `latency-ms` has no effect at the top"),
        (
            "nodes: { a: { stake: 1, colour: red }, b: { colour: blue } }".to_owned(),
            "`colour` is unknown and has no effect (in 2 places)",
        ),
    ] {
        assert!(
            of_topology(&text).iter().any(|found| found.contains(warning)),
            "{text}: {:?}",
            of_topology(&text)
        );
    }
    assert!(
        of_topology(&nodes(&[('a', 1, ""), ('b', 0, "a")])).is_empty(),
        "one pool needs to follow nobody"
    );
}

#[test]
fn what_has_no_effect_in_a_scenario_is_named() {
    let down = "{ kind = 'crash', nodes = ['node-0'], until = '9s' }";
    for (keys, warning) in [
        (
            "faults = [{ kind = 'pause', nodes = ['node-0'], from = '1m' }]",
            "never strikes: it begins at 60 s, and the run ends at 60 s",
        ),
        ("faults = [{ kind = 'loss', probability = 0 }]", "the loss has no effect: its `probability` is 0"),
        ("faults = [{ kind = 'skew', nodes = ['node-0'], skew-ms = 0 }]", "its `skew-ms` is 0"),
        (
            &format!("faults = [{down}, {{ kind = 'pause', nodes = ['node-0'], until = '5s' }}]"),
            "its nodes are down",
        ),
        (
            "protocol.bussy = '1s'",
            "line 4, column 10: `probe` reads no `bussy`, so it has no effect; did you mean `busy`?",
        ),
    ] {
        let trial = Network::<Probe>::new().trial(&scenario(None, keys, ""), 0).unwrap();
        assert!(
            matches!(trial.layout().warnings(), [only] if only.contains(warning)),
            "{:?}",
            trial.layout().warnings()
        );
    }
    for (keys, warning) in [
        ("faults = [{ kind = 'reordering' }]", "it befalls unordered lanes, and the protocol has none"),
        ("active-slot-coefficient = 0.5", "`bft` has no lottery"),
        ("monitors.growth-slots = 601", "chain growth is never judged"),
        ("roles = [{ role = 'equivocation', nodes = [] }]", "is given to no node"),
        (
            "roles = [{ role = 'equivocation', nodes = ['node-0'], depth = 1 }]",
            "`equivocation` reads no `depth`",
        ),
    ] {
        let trial = Ouroboros::<Bft>::network().trial(&Scenario::parse(keys).unwrap(), 0).unwrap();
        assert!(
            matches!(trial.layout().warnings(), [only] if only.contains(warning)),
            "{:?}",
            trial.layout().warnings()
        );
    }
    let silent = Network::<Probe>::new().simulate(&scenario(None, "", ""), 0).unwrap();
    assert_eq!(silent.warnings, ["no node ever sent a message to another"]);
}

#[test]
fn a_bad_scenario_for_any_protocol_gets_its_place_and_cause() {
    for (text, message) in [
        ("duration = 30", "line 1, column 12: a time needs a unit"),
        ("duration = 'soon'", "`soon` is not a time"),
        ("duration = '200y'", "at most a hundred years"),
        ("slots = 30", "line 1, column 9: `probe` has no slots: give a `duration`"),
        ("duration = '1s'\nslots = 3", "exclude each other"),
        (
            "duraton = '1s'",
            "line 1, column 1: a scenario for `probe` has no key `duraton`; did you mean `duration`?",
        ),
        ("busy = '1s'", "the parameters of `probe` go under `protocol`"),
        ("[protocol]\nbusy = true", "line 2, column 8: invalid type: boolean"),
        ("nodes = 5000\nshape = 'full'", "`nodes` is 5000, but must be from 1 to 2000"),
        (
            "[[faults]]\nkind = 'pause'\nnodes = ['node-0']\nfrom = 5",
            "line 4, column 8: `from` is 5, but this protocol has no slots",
        ),
        (
            "[[faults]]\nkind = 'pause'\nnodes = ['node-0']\nfrom = '2s'\nuntil = '1.5s'",
            "line 5, column 9: `until` is 1.5 s",
        ),
        (
            "[[faults]]\nkind = 'pause'\nnodes = ['node-0']\ndirection = 'in'",
            "`direction` is only for a fault of the kind `partition` or",
        ),
        ("[[faults]]\nkind = 'partition'\nnodes = ['node-0']\ndirection = 'up'", "unknown variant `up`"),
        ("[[faults]]\nkind = 'delay'", "a fault of the kind `delay` needs `delay-ms`"),
    ] {
        let trial = Scenario::parse(text).and_then(|scenario| Network::<Probe>::new().trial(&scenario, 0));
        let error = trial.err().unwrap_or_else(|| panic!("{text}")).to_string();
        assert!(error.contains(message), "{error}");
    }
}

fn assert_clean(scenario: &Scenario) {
    let trial = Ouroboros::<Praos>::network().trial(scenario, 0).unwrap();
    assert_eq!(trial.layout().warnings(), [""; 0]);
}

#[test]
fn clean_files_and_generated_networks_get_no_warning() {
    for file in std::fs::read_dir(project("examples/scenarios")).unwrap().map(|entry| entry.unwrap().path()) {
        match file.extension().unwrap().to_str() {
            Some("toml") => assert_clean(&Scenario::read(file).unwrap()),
            _ => assert_clean(&Scenario::default().on(Topology::open(file).unwrap())),
        }
    }
    for shape in ["full", "ring", "random", "mainnet"] {
        (1..12).for_each(|nodes| {
            assert_clean(&Scenario::parse(&format!("shape = '{shape}'\nnodes = {nodes}")).unwrap())
        });
    }
}

#[test]
#[ignore = "needs the outside data in NATCALC_DATA"]
fn the_outside_topologies_get_no_warning() {
    let files = Vec::from_iter(std::fs::read_dir(outside_data("topologies")).unwrap());
    assert!(files.len() >= 4);
    files.into_iter().for_each(|file| {
        assert_clean(&Scenario::default().on(Topology::open(file.unwrap().path()).unwrap()))
    });
}
