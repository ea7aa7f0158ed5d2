//! The parameter files of sim-rs, IOHK's Leios simulator.

use std::collections::BTreeMap;
use std::path::Path;

use natcalc_network::{InputError, Scenario, read_text};
use serde_json::Value;

/// Its keys for numbers, with ours and the factor between them.
const NUMBERS: [(&str, &str, f64); 27] = [
    ("rb-generation-probability", "active-slot-coefficient", 1.0),
    ("rb-head-size-bytes", "header-bytes", 1.0),
    ("rb-body-max-size-bytes", "body-bytes", 1.0),
    ("rb-generation-cpu-time-ms", "forge-ms", 1.0),
    ("rb-head-validation-cpu-time-ms", "header-check-ms", 1.0),
    ("rb-body-legacy-praos-payload-validation-cpu-time-ms-constant", "body-check-ms", 1.0),
    ("rb-body-legacy-praos-payload-validation-cpu-time-ms-per-byte", "protocol.reapply-ms-per-kb", 1e3),
    ("tx-conflict-fraction", "protocol.tx-conflicts", 1.0),
    ("tx-max-size-bytes", "protocol.tx-max-bytes", 1.0),
    ("tx-validation-cpu-time-ms", "protocol.tx-check-ms", 1.0),
    ("tx-start-time", "protocol.tx-from-slot", 1.0),
    ("tx-stop-time", "protocol.tx-until-slot", 1.0),
    ("leios-mempool-size-bytes", "protocol.mempool-bytes", 1.0),
    ("leios-header-diffusion-time-ms", "protocol.header-slots", 1e-3),
    ("linear-vote-stage-length-slots", "protocol.vote-slots", 1.0),
    ("linear-diffuse-stage-length-slots", "protocol.diffusion-slots", 1.0),
    ("eb-referenced-txs-max-size-bytes", "protocol.eb-tx-bytes", 1.0),
    ("eb-size-bytes-per-ib", "protocol.eb-reference-bytes", 1.0),
    ("eb-generation-cpu-time-ms", "protocol.eb-forge-ms", 1.0),
    ("committee-stake-fraction-threshold", "protocol.committee-stake", 1.0),
    ("quorum-weight-fraction", "protocol.quorum", 1.0),
    ("persistent-vote-bundle-size-bytes-per-eb", "protocol.vote-bytes", 1.0),
    ("persistent-vote-generation-cpu-time-ms", "protocol.vote-ms", 1.0),
    ("persistent-vote-validation-cpu-time-ms", "protocol.vote-check-ms", 1.0),
    ("cert-size-bytes-constant", "protocol.certificate-bytes", 1.0),
    ("cert-generation-cpu-time-ms-constant", "protocol.certificate-ms", 1.0),
    ("cert-validation-cpu-time-ms-constant", "protocol.certificate-check-ms", 1.0),
];

/// Its keys of which one value is what is built.
const FIXED: [(&str, &str); 9] = [
    ("leios-variant", "linear-with-tx-references"),
    ("committee-selection-algorithm", "top-stake-fraction"),
    ("leios-mempool-sampling-strategy", "ordered-by-id"),
    ("linear-eb-propagation-criteria", "eb-received"),
    ("relay-strategy", "request-from-first"),
    ("praos-fallback-enabled", "true"),
    ("simulate-transactions", "true"),
    ("vote-bundle-size-bytes-constant", "0"),
    ("cert-size-bytes-per-node", "0"),
];

const GAP: &str = "tx-generation-distribution";
const SIZE: &str = "tx-size-bytes-distribution";
const MOST_MEBIBYTES: u64 = 1;

fn mean(distribution: &Value) -> Option<f64> {
    let number = |key: &str| distribution[key].as_f64();
    let mean = match distribution["distribution"].as_str()? {
        "constant" => number("value")?,
        "normal" => number("mean")?,
        "exp" => number("scale").unwrap_or(1.0) / number("lambda")?,
        "log-normal" => libm::exp(number("mu")? + number("sigma")?.powi(2) / 2.0),
        _ => return None,
    };
    Some(mean).filter(|mean| mean.is_finite() && *mean > 0.0)
}

/// Sets the keys of `scenario` that sim-rs's parameter files give, the later over the earlier. Each
/// key that is not modelled, or not with that value, becomes a warning.
///
/// # Errors
///
/// Fails if a file cannot be read, or a value is not of its key's kind.
pub fn apply_sim_rs_config(scenario: &mut Scenario, files: &[impl AsRef<Path>]) -> Result<(), InputError> {
    let mut keys: BTreeMap<String, (Value, &Path)> = BTreeMap::new();
    for file in files.iter().map(AsRef::as_ref) {
        let text = read_text(file, MOST_MEBIBYTES)?;
        let read: Option<BTreeMap<String, Value>> =
            serde_saphyr::from_str(&text).map_err(|error| InputError::new(error).in_file(file))?;
        keys.extend(read.into_iter().flatten().map(|(key, value)| (key, (value, file))));
    }
    let (mut gap_ms, mut tx_bytes) = (None, 1500.0);
    // A null leaves the default, as it does in sim-rs.
    for (key, (value, file)) in keys.iter().filter(|(_, (value, _))| !value.is_null()) {
        let about = |what: &str| InputError::new(format!("`{key}` {what}")).in_file(file);
        if let Some((_, ours, factor)) = NUMBERS.iter().find(|(theirs, ..)| theirs == key) {
            let number = value.as_f64().ok_or_else(|| about("must be a number"))?;
            scenario.set(&format!("{ours}={}", number * factor))?;
        } else if let Some((_, built)) = FIXED.iter().find(|(theirs, _)| theirs == key) {
            if value.to_string().trim_matches('"') != *built {
                scenario.warn(about(&format!("is modelled only as `{built}`")));
            }
        } else if key == "tcp-congestion-control" {
            scenario
                .set(&format!("tcp={}", value.as_bool().ok_or_else(|| about("must be true or false"))?))?;
        } else if key == GAP || key == SIZE {
            let mean = mean(value).ok_or_else(|| about("must be a distribution with a positive mean"))?;
            if value["distribution"] != "constant" {
                scenario.warn(about(&format!("is modelled only by its mean, {mean:.3}")));
            }
            if key == GAP {
                gap_ms = Some(mean);
            } else {
                tx_bytes = mean.round();
                scenario.set(&format!("protocol.tx-bytes={tx_bytes}"))?;
            }
        } else {
            scenario.warn(about("is not modelled"));
        }
    }
    gap_ms.map_or(Ok(()), |gap_ms| {
        scenario.set(&format!("protocol.tx-bytes-per-second={}", 1e3 * tx_bytes / gap_ms))
    })
}
