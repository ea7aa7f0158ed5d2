//! A run as data, and what comes of it.

use std::sync::Arc;
use std::time::Duration;

use natcalc_network::{PackedScenario, Scenario};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::cli::args::CommonArgs;
use crate::cli::exit::{Failure, Status};
use crate::cli::network::AnyNetwork;

/// A scenario or a topology. Only its name is serialised, since many jobs share it.
#[derive(Clone, Serialize, Deserialize)]
#[serde(transparent)]
pub(in crate::cli) struct Text {
    /// Its hash.
    pub(in crate::cli) name: String,
    #[serde(skip)]
    pub(in crate::cli) body: Arc<str>,
}

impl Text {
    pub(in crate::cli) fn new(body: &str) -> Self {
        Self { name: hash(body), body: body.into() }
    }
}

pub(in crate::cli) fn hash(text: &str) -> String {
    blake2b_simd::Params::new().hash_length(16).hash(text.as_bytes()).to_hex().to_string()
}

/// What a run may use.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(in crate::cli) struct Allowance {
    /// As the flags have them: 0 is no limit.
    messages: u64,
    processes: u64,
    steps_per_instant: u64,
    pub(in crate::cli) time: Option<Duration>,
    pub(in crate::cli) bytes: Option<u64>,
}

impl Allowance {
    pub(in crate::cli) fn of(arguments: &CommonArgs) -> Self {
        let (messages, processes) = (arguments.max_messages, arguments.max_processes);
        Self { messages, processes, steps_per_instant: arguments.max_steps_per_instant, ..Self::default() }
    }

    pub(in crate::cli) fn within(self, time: Option<Duration>, bytes: Option<u64>) -> Self {
        Self { time, bytes, ..self }
    }

    pub(super) fn flags(self) -> CommonArgs {
        let Self { messages: max_messages, processes: max_processes, steps_per_instant, .. } = self;
        CommonArgs {
            max_messages,
            max_processes,
            max_steps_per_instant: steps_per_instant,
            ..Default::default()
        }
    }
}

/// What the runs of one point, or of one fault search, have in common.
#[derive(Clone, Serialize, Deserialize)]
pub(in crate::cli) struct Subject {
    pub(in crate::cli) program: String,
    pub(in crate::cli) revision: u32,
    pub(in crate::cli) scenario: Text,
    pub(in crate::cli) topology: Option<Text>,
    pub(in crate::cli) check: bool,
    pub(in crate::cli) allowance: Allowance,
}

impl Subject {
    /// `seed` is that of any of its runs.
    pub(in crate::cli) fn new(
        network: &dyn AnyNetwork,
        scenario: &Scenario,
        seed: u64,
        allowance: Allowance,
    ) -> Result<Self, Failure> {
        let (PackedScenario { scenario, topology, .. }, (program, revision)) =
            (network.pack(scenario, seed)?, network.identity());
        let (scenario, topology) = (Text::new(&scenario), topology.as_deref().map(Text::new));
        Ok(Self { program: program.to_owned(), revision, scenario, topology, check: false, allowance })
    }
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(in crate::cli) enum Task {
    Seed(u64),
    /// An order of a fault search.
    Chaos(String),
}

#[derive(Clone, Serialize, Deserialize)]
pub(in crate::cli) struct Job {
    /// Letters, digits and hyphens.
    pub(in crate::cli) id: String,
    pub(in crate::cli) subject: Subject,
    pub(in crate::cli) task: Task,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(in crate::cli) enum Verdict {
    #[default]
    Ok,
    Violation,
    /// By the checker.
    Rejected,
    /// A panic, or an error of the protocol.
    Failed,
    /// Its OS process has died.
    Crashed,
    Limit,
    Time,
    Memory,
    /// No machine has brought it to an end, though another might.
    Lost,
}

impl Verdict {
    pub(in crate::cli) fn word(self) -> String {
        serde_json::json!(self).as_str().unwrap_or_default().to_owned()
    }

    pub(in crate::cli) fn status(self) -> Status {
        match self {
            Self::Ok => Status::Fine,
            Self::Violation | Self::Rejected | Self::Failed | Self::Crashed => Status::Finding,
            Self::Limit | Self::Time | Self::Memory | Self::Lost => Status::NoVerdict,
        }
    }
}

/// Nothing in it names a host or tells the time.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(in crate::cli) struct Answer {
    pub(in crate::cli) verdict: Verdict,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(in crate::cli) problem: Option<String>,
    /// The numbers of `simulate --json`, if the run got to its end.
    pub(in crate::cli) figures: Map<String, Value>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(in crate::cli) warnings: Vec<String>,
    /// The result for a fault search.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(in crate::cli) played: Option<String>,
}

impl Answer {
    pub(super) fn failure(verdict: Verdict, problem: impl Into<String>) -> Self {
        Self { verdict, problem: Some(problem.into()), ..Self::default() }
    }
}
