//! How files and assignments become values: nothing is misread without a word.

use std::collections::BTreeMap;

use natcalc::network::{Document, InputError, Network, Scenario};
use serde::Deserialize;

use crate::support::probe::{Probe, scenario};

#[derive(Debug, Default, PartialEq, Deserialize)]
#[serde(default)]
struct Parameters {
    weights: BTreeMap<String, u32>,
    range: (u32, u32),
    mode: Mode,
    word: String,
    #[serde(rename = "WORD")]
    loud: String,
}

#[derive(Debug, Default, PartialEq, Deserialize)]
enum Mode {
    #[default]
    Off,
    Steady(u32),
    Burst {
        max_size: u32,
        gap: Option<u32>,
    },
}

fn read(text: &str, assignments: &[&str]) -> Result<Parameters, InputError> {
    let mut document = Document::parse(text)?;
    assignments.iter().try_for_each(|assignment| document.set(assignment))?;
    document.decode()
}

#[test]
fn an_assignment_respells_fields_but_not_the_keys_of_a_map() {
    let weights = read("weights = { a = 1, b = 2 }", &["Weights.A=5", "weights.b=3"]).unwrap().weights;
    assert_eq!(weights, [("A", 5), ("a", 1), ("b", 3)].map(|(key, n)| (key.to_owned(), n)).into());
    assert_eq!(read("range = [1, 1]", &["RANGE=[2, 2]", "range=[3, 3]"]).unwrap().range, (3, 3));
    let words = read("word = 'a'", &["WORD = b "]).unwrap();
    assert_eq!([words.word, words.loud], ["a", "b"]);
}

#[test]
fn an_assignment_changes_a_variant_or_switches_to_another() {
    let mode = |assignments| read("mode = { burst = { max-size = 3 } }", assignments).map(|read| read.mode);
    assert_eq!(mode(&[]), Ok(Mode::Burst { max_size: 3, gap: None }));
    assert_eq!(mode(&["mode={Burst={gap=1}}"]), Ok(Mode::Burst { max_size: 3, gap: Some(1) }));
    assert_eq!(mode(&["mode={steady=2}"]), Ok(Mode::Steady(2)));
    assert_eq!(mode(&["mode=off"]), Ok(Mode::Off));
    assert_eq!(
        mode(&["mode.burst.gap=1", "mode.steady=2", "mode.burst.MaxSize=4"]),
        Ok(Mode::Burst { max_size: 4, gap: None })
    );
    assert!(mode(&["mode={steady=2, off={}}"]).is_err());
}

#[test]
fn what_would_be_dropped_is_an_error() {
    let error = read("", &["range=[1, 2, 3]"]).unwrap_err().to_string();
    assert_eq!(error, "`range`: this list has 3 items, but takes only 2");
    assert_eq!(read("range = [1, 2, 3]", &[]).unwrap().range, (1, 2), "a program's file stays good");
    let long = scenario(None, "protocol.busy = [1, 2, 3]", "");
    let error = Network::<Probe>::new().trial(&long, 0).err().unwrap().to_string();
    assert_eq!(error, "line 4, column 24: this list has 3 items, but takes only 2");
    let error = Scenario::parse("[protocol]\na = 1\n[Protocol]\nb = 2").unwrap_err().to_string();
    assert!(error.contains("duplicate field `protocol`"), "{error}");

    let mut scenario = scenario(None, "faults = [{ kind = 'reordering' }]", "");
    scenario.set("faults.0.from=0.5s").unwrap();
    assert!(Network::<Probe>::new().trial(&scenario, 0).is_ok());
    scenario.set("faults.1.from=0.5s").unwrap();
    let error = Network::<Probe>::new().trial(&scenario, 0).err().unwrap().to_string();
    assert!(error.starts_with("`faults`: this list has no such item"), "{error}");
}

fn warnings(scenario: &Scenario) -> Vec<String> {
    Network::<Probe>::new().trial(scenario, 0).unwrap().layout().warnings().to_vec()
}

#[test]
fn an_assignment_adds_to_the_protocols_table_in_any_spelling() {
    let mut scenario = scenario(None, "protocol.busy = true\nprotocol.odd = 1", "");
    ["PROTOCOL.Busy=1s", "shape = ring"].into_iter().for_each(|assignment| scenario.set(assignment).unwrap());
    assert_eq!(warnings(&scenario), ["line 5, column 10: `probe` reads no `odd`, so it has no effect"]);
}

#[test]
fn an_uplink_that_is_no_rate_gets_a_warning() {
    for (uplink, rate, count) in [
        ("0", 0, 1),
        ("-1", 0, 1),
        ("fast", 0, 1),
        ("[1]", 0, 1),
        ("null", 0, 0),
        (".inf", 0, 0),
        ("1e3", 1000, 0),
        ("1_000", 1000, 0),
    ] {
        let scenario =
            scenario(Some(&format!("nodes: {{ a: {{ uplink-bytes-per-second: {uplink} }} }}")), "", "");
        assert_eq!(scenario.topology(0).unwrap().nodes[0].uplink.map_or(0, u64::from), rate, "{uplink}");
        assert_eq!(warnings(&scenario).len(), count, "{uplink}");
    }
}

#[test]
fn a_crash_within_another_gets_a_warning() {
    for (second, count) in
        [("from = '2s', until = '3s'", 1), ("from = '1s', until = '4s'", 1), ("from = '2s'", 0)]
    {
        let crash = "kind = 'crash', nodes = ['node-0']";
        let faults = format!("faults = [{{ {crash}, from = '1s', until = '4s' }},\n{{ {crash}, {second} }}]");
        let found = warnings(&scenario(None, &faults, ""));
        assert!(
            found.len() == count && found.iter().all(|warning| warning.starts_with("line 5")),
            "{found:?}"
        );
    }
}
