//! Figures of simulated runs, over seeds.

use natcalc::network::{Network, Node, Scenario};
use serde_json::Value;

/// The JSON of a run that breaks no property.
#[track_caller]
pub(crate) fn figures<N: Node>(network: &Network<N>, scenario: &str, seed: u64) -> Value {
    let report = network.simulate(&Scenario::parse(scenario).unwrap(), seed).unwrap();
    assert_eq!(report.violations, [], "seed {seed} of {scenario}");
    serde_json::to_value(report).unwrap()
}

pub(crate) fn over_seeds<N: Node>(network: &Network<N>, scenario: &str, seeds: u64) -> Vec<Value> {
    (0..seeds).map(|seed| figures(network, scenario, seed)).collect()
}

/// The properties that a run breaks.
pub(crate) fn broken<N: Node>(network: &Network<N>, scenario: &str) -> Vec<String> {
    let report = network.simulate(&Scenario::parse(scenario).unwrap(), 0).unwrap();
    let mut properties: Vec<String> =
        report.violations.iter().map(|violation| violation.property.to_string()).collect();
    properties.sort();
    properties.dedup();
    properties
}

#[track_caller]
pub(crate) fn number(run: &Value, pointer: &str) -> f64 {
    run.pointer(pointer).and_then(Value::as_f64).unwrap_or_else(|| panic!("no {pointer} in {run}"))
}

/// The mean is within three standard errors of `expected`, and that is within a quarter of it.
#[track_caller]
pub(crate) fn agrees(runs: &[Value], expected: f64, figure: impl Fn(&Value) -> f64) {
    let (values, count) = (Vec::from_iter(runs.iter().map(figure)), runs.len() as f64);
    let mean = values.iter().sum::<f64>() / count;
    let error =
        (values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / (count * (count - 1.0))).sqrt();
    assert!(
        (mean - expected).abs() <= 3.0 * error && 3.0 * error < expected / 4.0,
        "{mean} ± {error} is not {expected}"
    );
}
