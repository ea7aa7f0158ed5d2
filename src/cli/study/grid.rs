//! The points of a study: every combination of its values.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::{Command, FromArgMatches};
use natcalc_calculus::value::plain;
use natcalc_network::{Topology, same_key};
use natcalc_runtime::Runtime;

use super::flags::{self, Flag};
use super::values::{MOST_POINTS, Varied, unquoted};
use crate::cli::args::CommonArgs;
use crate::cli::catalogue::Catalogue;
use crate::cli::crew::{Allowance, Subject, Text};
use crate::cli::exit::Failure;
use crate::cli::network::{STUDY, scenario};
use crate::cli::repeat::quoted;

/// The key that varies the network itself.
pub(super) const PROGRAM: &str = "program";
/// The flags whose values are paths.
const PATHS: [&str; 3] = ["topology", "config", "sim-rs-config"];
const MOST_RUNS: u128 = 10_000_000;
const MOST_WARNINGS: usize = 100;

/// All that a study is, as the user has said it.
pub(super) struct Grid {
    pub(super) program: String,
    pub(super) fixed: Vec<Flag>,
    pub(super) varied: Vec<Varied>,
    pub(super) seeds: RangeInclusive<u64>,
    pub(super) max_time: Option<Duration>,
    pub(super) max_memory: Option<u64>,
    pub(super) simulate: Command,
}

impl Grid {
    /// Also drops the fixed flags that are varied, with a warning.
    pub(super) fn validate(&mut self) -> Result<Vec<String>, String> {
        let keys = Vec::from_iter(self.varied.iter().flat_map(Varied::keys));
        let points = self.varied.iter().fold(1u128, |all, it| all.saturating_mul(it.values.len() as u128));
        let runs = points.saturating_mul(u128::from(self.seeds.end() - self.seeds.start()) + 1);
        let is_repeated = |at: &usize| keys[..*at].iter().any(|earlier| same_key(earlier, keys[*at]));
        if let Some(at) = (0..keys.len()).find(is_repeated) {
            return Err(format!("`{}` is varied twice; give all its values in one list", keys[at]));
        } else if keys.iter().any(|key| same_key(key, "seed") || same_key(key, "seeds")) {
            return Err("every point has the same seeds; choose them with --seeds".to_owned());
        } else if points > MOST_POINTS as u128 || runs > MOST_RUNS {
            return Err(format!(
                "a study has at most {MOST_POINTS} points and {MOST_RUNS} runs, and not {points} and {runs}"
            ));
        }
        let is_varied = |(name, value): &mut Flag| {
            let set = value.as_deref().filter(|_| name == "set").and_then(|it| it.split('=').next());
            name != "sim-rs-config" && keys.iter().any(|key| same_key(key, set.map_or(name, str::trim)))
        };
        let dropped = self.fixed.extract_if(.., is_varied);
        Ok(dropped
            .map(|flag| format!("`{}` has no effect, since it is varied", flags::words(&flag).join(" ")))
            .collect())
    }

    pub(super) fn points(&self) -> usize {
        self.varied.iter().map(|varied| varied.values.len()).product()
    }

    pub(super) fn seed_count(&self) -> usize {
        (self.seeds.end() - self.seeds.start()) as usize + 1
    }

    /// Which value of each key a point has. The last key changes fastest.
    pub(super) fn places(&self, mut point: usize) -> Vec<usize> {
        let mut places = vec![0; self.varied.len()];
        for (place, varied) in places.iter_mut().zip(&self.varied).rev() {
            (point, *place) = (point / varied.values.len(), point % varied.values.len());
        }
        places
    }

    pub(super) fn values(&self, point: usize) -> Vec<&str> {
        self.places(point).into_iter().zip(&self.varied).map(|(at, it)| it.values[at].as_str()).collect()
    }

    /// As in `nodes=10, shape=ring`.
    pub(super) fn label(&self, values: &[&str]) -> String {
        let pairs =
            self.varied.iter().zip(values).map(|(it, value)| format!("{}={}", it.name, unquoted(value)));
        Vec::from_iter(pairs).join(", ")
    }

    /// The arguments of `simulate` for these values.
    fn words(&self, values: &[&str]) -> Vec<String> {
        let (mut program, mut all) = (self.program.clone(), self.fixed.clone());
        for (varied, value) in self.varied.iter().zip(values) {
            for key in varied.keys() {
                match flags::named(&self.simulate, key) {
                    None if same_key(key, PROGRAM) => program = unquoted(value),
                    None => all.push(("set".to_owned(), Some(format!("{key}={value}")))),
                    Some(flag) => {
                        let folder = if PATHS.contains(&flag) { &varied.folder } else { Path::new("") };
                        all.push((flag.to_owned(), Some(folder.join(unquoted(value)).display().to_string())));
                    }
                }
            }
        }
        [program].into_iter().chain(all.iter().flat_map(flags::words)).collect()
    }

    /// The command that repeats one run.
    pub(super) fn command(&self, binary: &str, point: usize, seed: u64) -> String {
        let start = [binary, "simulate"].map(str::to_owned).to_vec();
        quoted(
            &[start, self.words(&self.values(point)), vec!["--seed".to_owned(), seed.to_string()]].concat(),
        )
    }
}

/// Turns points into data, and finds what is wrong with them.
pub(super) struct Planner<'a> {
    catalogue: &'a Catalogue,
    grid: &'a Grid,
    simulate: Command,
    /// Each file is read once, and kept once.
    files: BTreeMap<PathBuf, Topology>,
    topologies: BTreeMap<String, Text>,
    pub(super) warnings: BTreeSet<String>,
}

impl<'a> Planner<'a> {
    pub(super) fn new(catalogue: &'a Catalogue, grid: &'a Grid) -> Self {
        let (files, topologies, warnings) = Default::default();
        Self { catalogue, grid, simulate: grid.simulate.clone(), files, topologies, warnings }
    }

    pub(super) fn plan(&mut self, values: &[&str]) -> Result<Subject, Failure> {
        let planned = catch_unwind(AssertUnwindSafe(|| self.subject(values)));
        planned.unwrap_or_else(|panic| Err(Failure::of_panic(&*panic))).map_err(|failure| {
            let place =
                if values.is_empty() { String::new() } else { format!("at {}: ", self.grid.label(values)) };
            Failure::bad_input(format_args!("{}{}", plain(&place), failure.message.unwrap_or_default()))
        })
    }

    fn subject(&mut self, values: &[&str]) -> Result<Subject, Failure> {
        let matches = self.simulate.try_get_matches_from_mut(self.grid.words(values));
        let arguments = matches.and_then(|it| CommonArgs::from_arg_matches(&it)).map_err(|error| {
            let text = error.to_string();
            let cause = text.split("\n\n").next().unwrap_or_default().trim_start_matches("error: ");
            Failure::bad_input(plain(&Vec::from_iter(cause.split_whitespace()).join(" ")))
        })?;
        let network = self.catalogue.network_for(&arguments.program)?;
        let open = |path: &Path| match self.files.get(path) {
            Some(topology) => Ok(topology.clone()),
            None => Topology::open(path).inspect(|it| drop(self.files.insert(path.to_owned(), it.clone()))),
        };
        let ((mut scenario, _), seed) = (scenario(&arguments, open)?, *self.grid.seeds.start());
        scenario.unset(STUDY);
        let run = network.launch(&scenario, seed, Runtime::new())?.network;
        let unused =
            scenario.seed().map(|_| "the scenario's `seed` has no effect: a study has `seeds`".to_owned());
        let warnings = run.iter().flat_map(|run| run.layout.warnings()).cloned().chain(unused);
        self.warnings.extend(warnings.take(MOST_WARNINGS.saturating_sub(self.warnings.len())));

        let allowance = Allowance::of(&arguments).within(self.grid.max_time, self.grid.max_memory);
        let mut subject = Subject::new(&*network, &scenario, seed, allowance)?;
        subject.check = arguments.check;
        subject.topology =
            subject.topology.map(|it| self.topologies.entry(it.name.clone()).or_insert(it).clone());
        Ok(subject)
    }
}
