//! The programs that the command line knows.

use std::path::PathBuf;
use std::time::Duration;

use natcalc_calculus::notation::Script;
use natcalc_calculus::value::{Data, ValueError, plain as printable};
use natcalc_calculus::{AnyProgram, Program};
use natcalc_ouroboros::{Observation, parse_toml, read_text};
use natcalc_runtime::Runtime;
use natcalc_runtime::trace::Header;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::args::CommonArgs;
use super::exit::{Failure, Status};
use super::term;

/// A program with its parameters, ready to be run with any seed.
pub(super) struct Plan {
    pub(super) launch: Box<dyn Fn(u64, Runtime) -> Result<Launch, Failure> + Sync>,
    /// The speed to use if none is given.
    pub(super) speed: f64,
    /// The files that were read, beyond the configuration.
    pub(super) inputs: Vec<PathBuf>,
}

pub(super) struct Launch {
    pub(super) runtime: Runtime,
    pub(super) program: AnyProgram,
    pub(super) network: Option<NetworkRun>,
}

#[derive(Clone)]
pub(super) struct NetworkRun {
    pub(super) observation: Observation,
    pub(super) slots: u64,
    pub(super) duration: Duration,
}

/// The flag says whether the run is by the real clock.
type Planner = fn(&CommonArgs, bool) -> Result<Plan, Failure>;

struct Entry {
    name: &'static str,
    revision: u32,
    load: fn(&Data) -> Result<AnyProgram, ValueError>,
    plan: Planner,
}

/// The programs that have traces, but are not started by name.
fn unlisted() -> Vec<Entry> {
    vec![
        Entry::new::<Script>(|arguments, _| term::plan(arguments)),
        #[cfg(feature = "cardano")]
        Entry::new::<natcalc_ouroboros::cardano::NodeProgram>(
            plain::<natcalc_ouroboros::cardano::NodeProgram>,
        ),
    ]
}

impl Entry {
    fn new<P: Program>(plan: Planner) -> Self {
        Self { name: P::NAME, revision: P::REVISION, load: |data| data.decode::<P>().map(Into::into), plan }
    }
}

#[derive(Default)]
pub(super) struct Catalogue(Vec<Entry>);

impl Catalogue {
    pub(super) fn add<P: Program>(&mut self, plan: Planner) {
        self.0.retain(|entry| entry.name != P::NAME);
        self.0.push(Entry::new::<P>(plan));
    }

    pub(super) fn names(&self) -> String {
        self.0.iter().map(|entry| entry.name).collect::<Vec<_>>().join(", ")
    }

    pub(super) fn has(&self, name: &str) -> bool {
        self.find(name).is_some()
    }

    fn find(&self, name: &str) -> Option<&Entry> {
        self.0.iter().find(|entry| entry.name == name)
    }

    pub(super) fn plan(&self, arguments: &CommonArgs, real_time: bool) -> Result<Plan, Failure> {
        let word = &arguments.program;
        let is_name = word.starts_with(char::is_alphabetic)
            && word.chars().all(|c| c.is_alphanumeric() || "-_".contains(c));
        match self.find(word) {
            Some(_) if !arguments.input.is_empty() => {
                Err(Failure::bad_input(format!("`{word}` is not a script, so it takes no --input")))
            }
            Some(entry) => (entry.plan)(arguments, real_time),
            None if !is_name || term::path(word).is_some() => term::plan(arguments),
            None => Err(Failure::bad_input(format!(
                "there is no program `{}`; give a .nat file, or choose one of: {}",
                printable(word),
                self.names()
            ))),
        }
    }

    /// The program that a trace was recorded from.
    pub(super) fn load(&self, header: &Header) -> Result<AnyProgram, Failure> {
        self.load_if(header, |revision| revision == header.revision)
    }

    /// The same, if its present revision is `acceptable`.
    pub(super) fn load_if(
        &self,
        header: &Header,
        acceptable: impl Fn(u32) -> bool,
    ) -> Result<AnyProgram, Failure> {
        let name = printable(&header.program);
        let unavailable = |cause: String| {
            Failure::new(Status::NoVerdict, format!("{cause}; `show` can still list the trace"))
        };
        match self.0.iter().chain(&unlisted()).find(|entry| entry.name == header.program) {
            None => Err(unavailable(format!(
                "the trace is of the program `{name}`, and this command has only {}",
                self.names()
            ))),
            Some(entry) if !acceptable(entry.revision) => Err(unavailable(format!(
                "the trace is of revision {} of `{name}`, and this is revision {}",
                header.revision, entry.revision
            ))),
            Some(entry) => (entry.load)(&header.parameters)
                .map_err(|error| unavailable(format!("the trace's parameters do not fit `{name}`: {error}"))),
        }
    }
}

/// `base` with the assignments of `--set`. A value that is not TOML is taken as a string.
pub(super) fn assign<T: DeserializeOwned>(
    base: &impl Serialize,
    assignments: &[String],
) -> Result<T, Failure> {
    fn merge(into: &mut serde_json::Value, from: serde_json::Value) {
        match (into, from) {
            (serde_json::Value::Object(into), serde_json::Value::Object(from)) => {
                from.into_iter().for_each(|(key, value)| {
                    merge(into.entry(key).or_insert(serde_json::Value::Null), value)
                });
            }
            (into, from) => *into = from,
        }
    }

    let mut table = serde_json::to_value(base).map_err(Failure::bad_input)?;
    for assignment in assignments {
        let complain = |cause: &dyn std::fmt::Display| {
            Failure::bad_input(format!("--set {}: {cause}", printable(assignment)))
        };
        let (key, value) = assignment.split_once('=').ok_or_else(|| complain(&"expected KEY=VALUE"))?;
        let quoted = || parse_toml(&format!("{key} = {}", serde_json::Value::from(value)));
        merge(&mut table, parse_toml(assignment).or_else(|error| quoted().map_err(|_| complain(&error)))?);
    }
    let (mut unknown, mut track) = (None, serde_path_to_error::Track::new());
    let tracked = serde_path_to_error::Deserializer::new(&table, &mut track);
    let cause = match (serde_ignored::deserialize(tracked, |key| unknown = Some(key.to_string())), unknown) {
        (Ok(parameters), None) => return Ok(parameters),
        (_, Some(key)) => format!("there is no parameter `{key}`"),
        (Err(error), None) => match (assignments.is_empty().then(|| Data::Unit.decode()), track.path()) {
            (Some(Ok(unit)), _) => return Ok(unit),
            (_, key) if key.iter().len() == 0 => error.to_string(),
            (_, key) => format!("`{key}`: {error}"),
        },
    };
    Err(Failure::bad_input(format!(
        "bad parameters: {} (they come from --config and --set)",
        printable(&cause)
    )))
}

/// The plan for a program that is no network.
pub(super) fn plain<P: Program>(arguments: &CommonArgs, _: bool) -> Result<Plan, Failure> {
    if arguments.network != Default::default() {
        return Err(Failure::bad_input(format!(
            "`{}` is not a network, so it takes no network flags; use --set KEY=VALUE",
            P::NAME
        )));
    }
    let program: P = match &arguments.config {
        Some(path) => {
            let text = read_text(path, 64)?;
            match arguments.set.as_slice() {
                [] => parse_toml(&text).map_err(|error| error.in_file(path))?,
                set => assign(
                    &parse_toml::<serde_json::Value>(&text).map_err(|error| error.in_file(path))?,
                    set,
                )?,
            }
        }
        None => assign(&serde_json::Map::new(), &arguments.set)?,
    };
    let program: AnyProgram = program.into();
    let launch = move |seed, runtime: Runtime| {
        Ok(Launch { runtime: runtime.seed(seed), program: program.clone(), network: None })
    };
    Ok(Plan { launch: Box::new(launch), speed: 1.0, inputs: Vec::new() })
}
