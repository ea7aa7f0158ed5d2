//! Users' networks on the command line: the examples `raft` and `gossip`.

use natcalc::network::{Shape, Topology};

use crate::support::{Folder, project};

fn with_faults() -> Folder {
    let folder = Folder::new();
    folder.write("s.toml", std::fs::read(project("examples/raft.toml")).unwrap());
    folder
}

#[test]
fn the_examples_are_short() {
    let lines = |name: &str| std::fs::read_to_string(project("examples").join(name)).unwrap().lines().count();
    assert!(lines("raft.rs") <= 250 && lines("gossip.rs") < 60);
}

#[test]
fn raft_commits_safely_under_mixed_faults_with_every_seed() {
    let command = "raft simulate raft --config s.toml --nodes 5 --shape full --duration 30s --seeds 0..100 --check --json";
    let ran = with_faults().run(command).gave(0, "");
    let runs = ran.json()["runs"].as_array().unwrap().clone();
    assert_eq!((runs.len(), &*ran.err), (100, ""));
    // The clients give 300 commands, and those given to no leader or a dying one are lost.
    assert!(
        runs.iter()
            .all(|run| run["check"] == "ok" && run["metrics"]["commits"]["count"].as_u64() > Some(150))
    );
}

#[test]
fn a_raft_that_replies_before_its_write_is_acknowledged_is_caught() {
    let folder = with_faults();
    let sweep = |hasty| {
        format!(
            "raft simulate raft --config s.toml --set disk-ms=150 --set protocol.hasty={hasty} --seeds 0..20 --json"
        )
    };
    folder.run(&sweep(false)).gave(0, "");
    let failures = folder.run(&sweep(true)).gave(1, "").json()["failures"].clone();
    assert!(failures.as_array().unwrap().len() >= 5, "{failures}");

    let (_, arguments) = failures[0]["command"].as_str().unwrap().split_once(" simulate").unwrap();
    let again = folder.run(&format!("raft simulate{arguments} --trace t")).gave(1, "is violated at").json();
    let violation = &again["violations"][0];
    assert_eq!((&again["problem"], &again["command"]), (&failures[0]["problem"], &failures[0]["command"]));
    assert!(violation["time_s"].as_f64() > Some(19.0) && violation["nodes"][0].is_string(), "{violation}");
    folder.run("raft check t").gave(0, "ok: ");
    folder
        .run("raft explore raft --config s.toml --set disk-ms=150 --set protocol.hasty=true --trace e")
        .gave(1, "repeat it with");
    folder.run("raft check e").gave(0, "ok: ");
}

#[test]
fn a_users_network_has_every_command() {
    let folder = Folder::new();
    let flags = "raft --nodes 3 --shape full --duration 3s";
    folder
        .run(&format!("raft simulate {flags} --trace t --report r.html --csv m.csv"))
        .gave(0, "metric       commits: count");
    folder.run("raft check t").gave(0, "ok: ");
    folder.run("raft show t").gave(0, "events#");
    folder.feed("raft replay t", "continue\nback\nwhy").gave(0, "this is the end of the run");
    folder.run("natcalc check t").gave(3, "the program `raft`");
    assert!(folder.read("m.csv").starts_with(b"metric,count,mean,min,p50,p90,p95,p99,max\ncommits,"));
    assert!(String::from_utf8(folder.read("r.html")).unwrap().contains("<h2>commits</h2>"));
    folder
        .run(&format!("raft explore {flags} --max-schedules 3"))
        .gave(3, "no failure or violation with 3 seeds");
    folder.run(&format!("raft simulate {flags} --seeds 0..3")).gave(0, "with a standard error of");
    let real = folder
        .run(&format!("raft run {flags} --duration 4s --check --json").replace("--duration 3s", ""))
        .gave(0, "")
        .json();
    assert!(real["check"] == "ok" && real["metrics"]["commits"]["count"].as_u64() > Some(0), "{real}");

    folder.run("raft simulate raft --k 3").gave(2, "a scenario for `raft` has no key `k`");
    folder.run("raft simulate raft --slots 3").gave(2, "`raft` has no slots");
    folder.run("raft simulate raft --duration 30").gave(2, "`duration`: a time needs a unit");
    for help in ["raft --help", "raft simulate --help"] {
        assert!(
            folder.run(help).gave(0, "Built-in programs: praos, bft").out.starts_with("Programs: raft\n")
        );
    }
}

/// From the first node by name, along the edges from producers to followers.
fn shortest_paths(topology: &Topology) -> Vec<f64> {
    let mut times = vec![f64::INFINITY; topology.nodes.len()];
    times[(0..topology.nodes.len()).min_by_key(|&node| &topology.nodes[node].name).unwrap()] = 0.0;
    for edge in std::iter::repeat_n(&topology.edges, times.len()).flatten() {
        let through = times[edge.producer as usize] + edge.latency.as_secs_f64();
        times[edge.follower as usize] = through.min(times[edge.follower as usize]);
    }
    times.sort_by(f64::total_cmp);
    times.split_off(1)
}

#[test]
fn gossip_arrives_by_the_shortest_paths() {
    for (seed, shape) in [Shape::Ring, Shape::Random, Shape::Mainnet, Shape::Full].into_iter().enumerate() {
        // Without stake, and with names whose first is not the shortest.
        let (generated, folder) = (Topology::generate(shape, 41, seed as u64), Folder::new());
        let name = |node: u32| format!("n{}", 10 + (node + 1) % 41 + if node == 7 { 990 } else { 10 });
        let node = |node: u32| {
            let own = generated.edges.iter().filter(|edge| edge.follower == node);
            let links = own.map(|edge| {
                format!("{}: {{ latency-ms: {} }}", name(edge.producer), edge.latency.as_secs_f64() * 1e3)
            });
            format!("  {}: {{ producers: {{ {} }} }}\n", name(node), Vec::from_iter(links).join(", "))
        };
        folder.write("t.yaml", format!("nodes:\n{}", (0..41).map(node).collect::<String>()));
        let expected = shortest_paths(&Topology::open(folder.path("t.yaml")).unwrap());
        let run = folder
            .run("gossip simulate gossip --topology t.yaml --tcp off --check --json")
            .gave(0, "")
            .json();
        let arrival = &run["metrics"]["arrival_s"];
        assert_eq!(
            (&arrival["count"], &run["check"], &run["warnings"]),
            (&40.into(), &"ok".into(), &serde_json::json!([]))
        );
        let mean = expected.iter().sum::<f64>() / 40.0;
        for (key, value) in [
            ("min", expected[0]),
            ("p50", expected[19]),
            ("p90", expected[35]),
            ("max", expected[39]),
            ("mean", mean),
        ] {
            assert!(
                (arrival[key].as_f64().unwrap() - value).abs() < 1e-9,
                "{shape:?} {key}: {arrival} {value}"
            );
        }
    }
}
