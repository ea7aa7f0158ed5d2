//! The result of one run, as text and as JSON.

use std::fmt;
use std::time::Duration;

use natcalc_calculus::event::{ChannelId, Ending};
use natcalc_calculus::value::{Data, plain};
use natcalc_network::Report;
use natcalc_runtime::{Outcome, Waiting, WaitingKind};
use serde::ser::{Serialize, SerializeMap, Serializer};
use serde_json::{Map, Value};

use super::exit::Status;

/// How many groups of waiting processes the text lists.
const LISTED: usize = 12;

pub(super) struct RunResult {
    pub(super) ending: Ending,
    pub(super) transitions: u64,
    pub(super) time: Duration,
    pub(super) check: Option<Result<(), String>>,
    /// A cluster has none.
    pub(super) outcome: Option<Outcome>,
    pub(super) report: Option<Report>,
}

impl RunResult {
    pub(super) fn new(outcome: Outcome, report: Option<Report>) -> Self {
        let check = outcome.check.clone().map(|check| check.map_err(|rejection| rejection.to_string()));
        let (ending, transitions, time) = (outcome.ending.clone(), outcome.transitions, outcome.time);
        Self { ending, transitions, time, check, outcome: Some(outcome), report }
    }

    fn channel_name(&self, id: ChannelId) -> String {
        self.outcome.as_ref().map(|outcome| outcome.channel_name(id)).unwrap_or_default()
    }

    pub(super) fn status(&self) -> Status {
        match self.problem() {
            None => Status::Fine,
            Some((status, _)) => status,
        }
    }

    /// Those of a network are in its report.
    pub(super) fn warnings(&self) -> &[String] {
        let own = self.outcome.as_ref().map_or(&[][..], |outcome| &outcome.warnings);
        self.report.as_ref().map_or(own, |report| &report.warnings)
    }

    /// The gravest thing that went wrong.
    pub(super) fn problem(&self) -> Option<(Status, String)> {
        let violation = self.report.as_ref().and_then(|report| report.violations.first());
        match (&self.check, &self.ending, violation) {
            (Some(Err(rejection)), ..) => Some((Status::Finding, rejection.to_string())),
            (_, ending @ (Ending::Failed(_) | Ending::Aborted(_)), _) => {
                Some((Status::Finding, ending.to_string()))
            }
            (.., Some(violation)) => Some((Status::Finding, violation.to_string())),
            (_, ending @ Ending::Limit(_), _) => Some((Status::NoVerdict, ending.to_string())),
            _ => None,
        }
    }

    fn verdict(&self) -> Option<&'static str> {
        self.check.as_ref().map(|check| if check.is_ok() { "ok" } else { "rejected" })
    }

    fn outputs(&self) -> impl Iterator<Item = (&str, Data)> {
        let unwritable = |error| Data::Text(format!("cannot be shown: {error}"));
        self.outcome
            .iter()
            .flat_map(|outcome| &outcome.outputs)
            .map(move |output| (output.channel(), output.data().unwrap_or_else(unwritable)))
    }

    /// A network always leaves its servers and some timers behind, which say nothing.
    fn waiting(&self) -> Vec<Waiting> {
        self.outcome.as_ref().filter(|_| self.report.is_none()).map(Outcome::waiting).unwrap_or_default()
    }
}

impl fmt::Display for RunResult {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (channel, value) in self.outputs() {
            writeln!(f, "{} ◁ {}", plain(channel), value.named(&|id| self.channel_name(id)))?;
        }
        if let Some(report) = &self.report {
            write!(f, "{report}")?;
        }
        writeln!(f, "transitions  {}", self.transitions)?;
        let (ending, seconds) = (&self.ending, self.time.as_secs_f64());
        if *ending == Ending::Stopped && self.report.as_ref().is_some_and(|report| report.completed) {
            writeln!(f, "end          at {seconds:.3} s: its duration is over")?;
        } else {
            writeln!(f, "end          at {seconds:.3} s: {ending}")?;
        }
        let waiting = self.waiting();
        waiting.iter().take(LISTED).try_for_each(|group| writeln!(f, "waiting      {group}"))?;
        if let Some(rest) = waiting.get(LISTED..).filter(|rest| !rest.is_empty()) {
            let idle =
                if rest.iter().all(|group| group.kind == WaitingKind::Server) { " idle servers" } else { "" };
            writeln!(
                f,
                "waiting      and {} more{idle}; --json lists all",
                rest.iter().map(|group| group.count).sum::<u64>()
            )?;
        }
        match &self.check {
            Some(Ok(())) => writeln!(f, "check        ok: the semantics allows every transition"),
            Some(Err(rejection)) => writeln!(f, "check        {rejection}"),
            None => Ok(()),
        }
    }
}

/// The keys that all runs have.
struct Common<'a>(&'a RunResult);

impl Serialize for Common<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        #[derive(serde::Serialize)]
        struct Sent<'a, V> {
            channel: &'a str,
            value: V,
        }

        let result = self.0;
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("transitions", &result.transitions)?;
        map.serialize_entry("check", &result.verdict())?;
        map.serialize_entry("ending", result.ending.kind())?;
        map.serialize_entry("time_s", &result.time.as_secs_f64())?;
        map.serialize_entry("problem", &result.problem().map(|(_, text)| text))?;
        if result.report.is_none() {
            let (outputs, names) = (result.outputs().collect::<Vec<_>>(), |id| result.channel_name(id));
            let outputs: Vec<_> =
                outputs.iter().map(|(channel, value)| Sent { channel, value: value.named(&names) }).collect();
            map.serialize_entry("outputs", &outputs)?;
            map.serialize_entry("waiting", &result.waiting())?;
            map.serialize_entry("warnings", result.warnings())?;
        }
        map.end()
    }
}

/// The first figure that differs, with its path.
fn first_difference(path: &str, ours: &Value, theirs: &Value) -> Option<String> {
    let Some((own, other)) = ours.as_object().zip(theirs.as_object()) else {
        return (ours != theirs)
            .then(|| format!("`{}` is {theirs}, and not {ours}", path.trim_start_matches('.')));
    };
    own.keys()
        .chain(other.keys())
        .find_map(|key| first_difference(&format!("{path}.{key}"), &ours[key], &theirs[key]))
}

impl RunResult {
    /// How `other` differs, apart from having been checked or not.
    pub(super) fn difference(&self, other: &Self) -> Option<String> {
        let [ours, theirs] = [self, other].map(|result| {
            let mut figures: Map<String, Value> =
                serde_json::from_str(&result.json(None)).unwrap_or_default();
            figures.shift_remove("check");
            Value::Object(figures)
        });
        first_difference("", &ours, &theirs).map(|text| plain(&text).into_owned())
    }

    /// `command` repeats the run.
    pub(super) fn json(&self, command: Option<&str>) -> String {
        #[derive(serde::Serialize)]
        struct All<'a> {
            #[serde(flatten)]
            common: Common<'a>,
            #[serde(flatten)]
            network: &'a Option<Report>,
            #[serde(skip_serializing_if = "Option::is_none")]
            command: Option<&'a str>,
        }

        let all = All { common: Common(self), network: &self.report, command };
        serde_json::to_string(&all)
            .unwrap_or_else(|error| serde_json::json!({ "problem": error.to_string() }).to_string())
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::{Ending, RunResult};

    #[test]
    fn a_run_differs_by_its_figures_and_not_by_its_check() {
        let run = |transitions, check| {
            let (ending, time) = (Ending::Quiescent, Duration::ZERO);
            RunResult { ending, transitions, time, check, outcome: None, report: None }
        };
        let checked = run(7, Some(Ok(())));
        assert_eq!(checked.difference(&run(7, None)), None);
        assert_eq!(checked.difference(&run(6, None)).unwrap(), "`transitions` is 6, and not 7");
    }
}
