//! Topologies and scenarios as people save them, and what is said about bad ones.

use crate::support::{Folder, project};
use natcalc::ouroboros::{Network, Praos, Scenario, Shape, Topology};

const CLEAN: &str = "nodes:\n  a:\n    stake: 5000000000\n    producers:\n      b: { latency-ms: 2.5, bandwidth-bytes-per-second: 1000 }\n  b: {}\n";

fn encodings(text: &str) -> Vec<Vec<u8>> {
    let windows = text.replace('\n', "\r\n");
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
    let marked = format!("\u{feff}{windows}");
    let eight_bit = [&windows, &marked, &text.replace('\n', "\r")].map(|text| text.as_bytes().to_vec());
    [
        eight_bit.to_vec(),
        vec![
            utf16(&marked, u16::to_le_bytes),
            utf16(&marked, u16::to_be_bytes),
            utf16(text, u16::to_le_bytes),
        ],
    ]
    .concat()
}

#[test]
fn encodings_and_line_ends_change_nothing() {
    let folder = Folder::new();
    for bytes in encodings(&format!("# Zürich\n{CLEAN}")) {
        folder.write("t.yaml", bytes);
        assert_eq!(Topology::read(folder.path("t.yaml")).unwrap(), Topology::parse(CLEAN).unwrap());
    }
    for bytes in encodings(&std::fs::read_to_string(project("examples/scenarios/partition.toml")).unwrap()) {
        folder.write("s.toml", bytes);
        assert_eq!(
            Scenario::read(folder.path("s.toml")).unwrap().faults,
            crate::support::scenario("partition").faults
        );
    }
}

#[test]
fn spellings_nulls_order_and_unknown_keys_change_nothing() {
    let mut variants: Vec<String> = [
        "5e9",
        "5.0E+9",
        "5_000_000_000",
        "0x12A05F200",
        "0o45201371000",
        "+5000000000",
        "'5000000000'",
        "5000000000.",
    ]
    .iter()
    .map(|stake| CLEAN.replace("5000000000", stake))
    .collect();
    variants.extend([".25e1", "25e-1", "2.500"].map(|latency| CLEAN.replace("2.5", latency)));
    let empty = [
        "",
        "null",
        "{ stake: ~, producers: null, cpu-core-count: null, location: { cluster: eu }, tx-generation-weight: [1] }",
    ];
    variants.extend(empty.map(|node| CLEAN.replace("{}", node)));
    variants.push(r#"{"nodes":{"b":{},"a":{"producers":{"b":{"bandwidth-bytes-per-second":1e3,"latency-ms":2.5}},"stake":5000000000}}}"#.into());
    variants.push(
        "---\nusual: &usual { latency-ms: 2.5 }\n".to_owned()
            + &CLEAN.replace("latency-ms: 2.5", "<<: *usual"),
    );
    for variant in variants {
        assert_eq!(Topology::parse(&variant), Topology::parse(CLEAN), "{variant}");
    }
    assert_eq!(
        Topology::parse("nodes: { 1: { stake: 18446744073709551615 } }").unwrap().nodes[0].stake,
        u64::MAX
    );
}

#[test]
fn a_bad_topology_gets_its_place_and_cause() {
    for (from, to, message) in [
        ("b: { lat", "c: { lat", "line 5, column 7: unknown peer: `a` follows `c`"),
        ("2.5", "-2.5", "line 5, column 24: the link of `a` to `b` has a negative latency"),
        ("2.5", ".nan", "line 5, column 24: the link of `a` to `b` has a latency of NaN"),
        ("2.5", "fast", "line 5, column 24: `fast` is not a number"),
        ("latency-ms", "latency", "line 5, column 7: the link of `a` to `b` has no `latency-ms`"),
        ("1000 }", "0 }", "has a bandwidth of 0"),
        ("5000000000", "0", "the total stake is zero"),
        ("5000000000", "-1", "line 3, column 12: `stake` of `a` is -1"),
        ("5000000000", "1.5", "`stake` of `a` is 1.5"),
        ("b: {}", "b: { cpu-core-count: 0 }", "line 6, column 24: `cpu-core-count` of `b` is 0"),
        ("b: {}", "a: {}", "line 6, column 3: duplicate"),
        ("  b: {}", "  b:\u{a0}{}", "line 6 has a no-break space"),
        ("nodes", "knots", "nodes"),
        (CLEAN, "# nothing\n", "the file is empty"),
    ] {
        let error = Topology::parse(&CLEAN.replace(from, to)).unwrap_err().to_string();
        assert!(error.contains(message), "{error}");
    }
}

#[test]
fn files_beyond_the_limits_are_refused() {
    let deep = format!("{CLEAN}extra: {}", "[".repeat(100_000));
    assert!(Topology::parse(&deep).is_err());
    assert!(
        Topology::parse(&format!("{CLEAN}extra: {}{}", "[".repeat(70), "]".repeat(70)))
            .unwrap_err()
            .to_string()
            .contains("64 levels")
    );
    let laughs: String =
        (1..12).map(|n| format!("l{n}: &l{n} [{}]\n", format!("*l{}, ", n - 1).repeat(10))).collect();
    assert!(Topology::parse(&format!("l0: &l0 x\n{laughs}{CLEAN}")).is_err());
    assert!(Scenario::parse(&format!("k = {}", "[".repeat(100_000))).is_err());

    let folder = Folder::new();
    std::fs::File::create(folder.path("huge.yaml")).unwrap().set_len(65 << 20).unwrap();
    assert!(
        Topology::read(folder.path("huge.yaml"))
            .unwrap_err()
            .to_string()
            .ends_with("larger than the limit of 64 MiB")
    );
    folder.write("empty.toml", "\n");
    assert!(
        Scenario::read(folder.path("empty.toml")).unwrap_err().to_string().ends_with("the file is empty")
    );
    folder.write("latin.yaml", b"nodes:\n  Z\xfcrich: {}");
    assert!(
        Topology::read(folder.path("latin.yaml"))
            .unwrap_err()
            .to_string()
            .contains("latin.yaml:2:4: this is not UTF-8")
    );
}

#[test]
fn a_bad_scenario_gets_its_place_and_cause() {
    for (text, message) in [
        ("nodes = 3\nslotz = 5", "line 2, column 1: unknown field `slotz`"),
        ("slots =\u{a0}5", "line 1 has a no-break space"),
        ("slots = -5", "line 1, column 9: invalid value"),
        (
            "\nactive-slot-coefficient = 5",
            "line 2, column 27: `active-slot-coefficient` is 5, but must be from",
        ),
        ("forge-ms = nan", "`forge-ms` is NaN"),
        ("tcp = 'maybe'", "line 1, column 7: expected \"on\""),
        ("nodes = 3\ntopology = 'x'", "exclude each other"),
        ("[[faults]]\nkind = 'crsh'", "line 2, column 8: unknown variant `crsh`"),
        ("[[faults]]\nkind = 'loss'", "line 1, column 1: a fault of the kind `loss` needs `probability`"),
        ("[[faults]]\nkind = 'crash'\nnodes = ['a']\nfrom = 5\nuntil = 5", "line 5, column 9: `until` is 5"),
        ("[adversary]\nstrategy = 'equivocation'\nstake = 30", "line 3, column 9: `stake` is 30"),
    ] {
        let error = Scenario::parse(text).unwrap_err().to_string();
        assert!(error.contains(message), "{error}");
    }
    let folder = Folder::new();
    folder.write("s.toml", "[[faults]]\nkind = 'crash'\nnodes = ['node-1', 'node-99']");
    let scenario = Scenario::read(folder.path("s.toml")).unwrap();
    let error =
        Network::<Praos>::new(&scenario, scenario.load_topology(0).unwrap(), 0).err().unwrap().to_string();
    assert!(
        error.ends_with("s.toml:3:20: a fault names `node-99`, which is not a node of the network"),
        "{error}"
    );
}

#[test]
fn in_a_generated_network_blocks_reach_every_node_from_every_node() {
    for shape in [Shape::Ring, Shape::Random, Shape::Mainnet] {
        for nodes in (1..12).chain([100]) {
            let topology = Topology::generate(shape, nodes, nodes.into());
            for source in 0..nodes {
                let mut reached = vec![source];
                while let Some(edge) = topology
                    .edges
                    .iter()
                    .find(|edge| reached.contains(&edge.producer) && !reached.contains(&edge.follower))
                {
                    reached.push(edge.follower);
                }
                assert_eq!(reached.len(), topology.nodes.len(), "{shape:?} with {nodes} nodes");
                if nodes == 100 {
                    break;
                }
            }
        }
    }
}
