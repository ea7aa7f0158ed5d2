//! `sweep`: a network at every combination of some values, under the same seeds.

mod figures;
mod file;
mod flags;
mod grid;
mod journal;
mod page;
mod results;
mod tables;
mod values;

use std::collections::BTreeSet;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use clap::Args;
use indicatif::HumanDuration;
use natcalc_calculus::value::plain;
use natcalc_network::{parse_duration, same_key};
use natcalc_runtime::Control;
use parking_lot::Mutex;

use super::args::seeds;
use super::catalogue::Catalogue;
#[cfg(feature = "nats")]
use super::crew::nats::{NatsArgs, Queue};
use super::crew::{Crew, Pool, PoolArgs, Subject};
use super::exit::{Failure, Status, quieten_panics, warn};
use super::progress::{self, Reading};
use super::run::interruptible;
use file::Table;
use flags::Given;
use grid::{Grid, PROGRAM, Planner};
use journal::Journal;
use results::Results;
use values::Varied;

const DEFAULT_SEEDS: RangeInclusive<u64> = 0..=9;

#[derive(Args)]
pub(super) struct SweepArgs {
    /// The name of a network, or a scenario file that has a table `study`
    #[arg(value_name = "NETWORK|FILE.toml")]
    subject: String,
    /// The folder for the results; a study that is there is resumed or extended
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// Try these values of a flag or a scenario key, as in nodes=10,20 or jitter-ms=0..=50:10; it may be repeated
    ///
    /// KEY may be `program`, for several networks. A+B gives two keys the same values.
    #[arg(long, value_name = "KEY=VALUES", value_parser = Varied::parse, allow_hyphen_values = true)]
    vary: Vec<Varied>,
    /// Run each point with every seed from A up to but without B; A..=B includes B [default: 0..10]
    #[arg(long, value_name = "A..B", value_parser = seeds)]
    seeds: Option<RangeInclusive<u64>>,
    /// Plot this metric or column alone; it may be repeated [default: all metrics, and what else varies]
    #[arg(long, value_name = "FIGURE")]
    plot: Vec<String>,
    /// Fail a run that takes longer than this by the real clock
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    max_time: Option<Duration>,
    #[command(flatten)]
    pool: PoolArgs,
    /// Print the result as one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    given: Given,
    #[cfg(feature = "nats")]
    #[command(flatten, next_help_heading = "Many machines")]
    nats: NatsArgs,
}

impl SweepArgs {
    /// The flags over the file. Also gives the warnings so far, and sets what the file has for `--plot`.
    fn grid(&mut self, catalogue: &Catalogue) -> Result<(Grid, Vec<String>), Failure> {
        let (mut fixed, subject) = (std::mem::take(&mut self.given).0, Path::new(&self.subject));
        let is_toml = subject.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("toml"));
        let is_file = !catalogue.has(&self.subject) && (is_toml || subject.is_file());
        if is_file && fixed.iter().any(|(name, _)| name == "config") {
            return Err(Failure::bad_input("a study's file is its scenario too, so it takes no --config"));
        }
        fixed.splice(..0, is_file.then(|| ("config".to_owned(), Some(self.subject.clone()))));
        let config = fixed.iter().find(|(name, _)| name == "config").and_then(|(_, path)| path.as_ref());
        let table = config.map(|path| Table::read(Path::new(path))).transpose()?.unwrap_or_default();

        let mut varied = table.varied;
        let in_file = varied.len();
        for flag in std::mem::take(&mut self.vary) {
            match varied[..in_file].iter_mut().find(|known| same_key(&known.name, &flag.name)) {
                Some(known) => *known = Varied { name: known.name.clone(), ..flag },
                None => varied.push(flag),
            }
        }
        let is_varied = varied.iter().flat_map(Varied::keys).any(|key| same_key(key, PROGRAM));
        let program =
            if is_file { table.program.or(is_varied.then(String::new)) } else { Some(self.subject.clone()) };
        let program = program.ok_or_else(|| {
            let file = plain(&self.subject);
            Failure::bad_input(format!(
                "{file} names no network; give it a table [study] with `program = \"…\"`"
            ))
        })?;
        let lacks_check = table.check && !fixed.iter().any(|(name, _)| name == "check");
        fixed.extend(lacks_check.then(|| ("check".to_owned(), None)));
        if self.plot.is_empty() {
            self.plot = table.plot;
        }
        self.pool.max_memory = self.pool.max_memory.or(table.max_memory);
        let (max_time, max_memory) = (self.max_time.or(table.max_time), self.pool.max_memory);
        let seeds = self.seeds.clone().or(table.seeds).unwrap_or(DEFAULT_SEEDS);
        let mut grid =
            Grid { program, fixed, varied, seeds, max_time, max_memory, simulate: flags::simulate() };
        let warnings = grid.validate().map_err(|cause| Failure::bad_input(plain(&cause)))?;
        Ok((grid, warnings))
    }
}

pub(super) fn sweep(catalogue: &Catalogue, mut arguments: SweepArgs) -> Result<Status, Failure> {
    let (grid, warnings) = arguments.grid(catalogue)?;
    quieten_panics();
    let mut planner = Planner::new(catalogue, &grid);
    let subjects = plan(&grid, &mut planner)?;
    let mut said = std::mem::take(&mut planner.warnings);
    said.extend(warnings.into_iter().chain(twins(&grid, &subjects)));
    #[cfg(feature = "nats")]
    let server = arguments.nats.connect()?;
    #[cfg(feature = "nats")]
    said.extend(
        (server.is_some() && arguments.pool.threads.is_some())
            .then(|| "`--threads` has no effect: with --nats, each worker has its own".to_owned()),
    );
    warn(&said);

    let control = interruptible(false);
    let journal = Journal::open(&arguments.out, &grid, &subjects, &mut planner)?;
    let crew: Box<dyn Crew> = Box::new(Pool::new(&arguments.pool));
    #[cfg(feature = "nats")]
    let crew: Box<dyn Crew> = match server {
        Some(server) => Box::new(Queue::new(server, &journal.name, subjects.iter())?),
        None => crew,
    };
    let (before, journal) = (journal.done, Mutex::new(journal));
    run(&grid, &journal, &*crew, &control)?;
    drop(crew);
    let mut journal = journal.into_inner();
    let (folder, plot, made) = (&arguments.out, &arguments.plot, journal.done - before);
    Results { folder, plot, json: arguments.json, made, said }.tell(&grid, &mut journal)
}

fn plan(grid: &Grid, planner: &mut Planner<'_>) -> Result<Vec<Subject>, Failure> {
    let (planned, points) = (AtomicUsize::new(0), grid.points());
    let read = || {
        let planned = planned.load(Relaxed);
        Reading {
            share: Some(planned as f64 / points as f64),
            text: format!("{planned} of {points} points validated"),
        }
    };
    let plan =
        |point: usize| planner.plan(&grid.values(point)).inspect(|_| planned.store(point + 1, Relaxed));
    progress::showing(true, read, || (0..points).map(plan).collect())
}

/// A warning for the first two points that are the same run.
fn twins(grid: &Grid, subjects: &[Subject]) -> Option<String> {
    let mut seen = BTreeSet::new();
    let nature = |it: &Subject| {
        (it.program.clone(), it.scenario.name.clone(), it.topology.clone().map(|it| it.name), it.allowance)
    };
    let second = subjects.iter().position(|subject| !seen.insert(nature(subject)))?;
    let first = subjects.iter().position(|subject| nature(subject) == nature(&subjects[second]))?;
    let [first, second] = [first, second].map(|point| grid.label(&grid.values(point)));
    Some(format!("the points `{first}` and `{second}` have the same scenario"))
}

/// Seed after seed, so that a part of the study is like the whole, in its results and in its pace.
fn run(grid: &Grid, journal: &Mutex<Journal<'_>>, crew: &dyn Crew, control: &Control) -> Result<(), Failure> {
    let runs = grid.seeds.clone().flat_map(|seed| (0..grid.points()).map(move |point| (point, seed)));
    let mut jobs = runs.filter_map(|(point, seed)| journal.lock().job(point, seed));
    // What was waiting on a server comes at once, and says nothing of the pace.
    let mut start = None;
    let read = move || {
        let journal = journal.lock();
        let (done, total) = (journal.done, journal.total());
        let (since, before) = *start.get_or_insert((Instant::now(), done));
        let pace = (done > before).then(|| since.elapsed().div_f64((done - before) as f64));
        let left = pace
            .map(|pace| format!("about {} left", HumanDuration(pace.saturating_mul((total - done) as u32))));
        let outlook =
            crew.hold_up().map(str::to_owned).or(left).map(|it| format!("; {it}")).unwrap_or_default();
        let text = format!("{done} of {total} runs, {} failed{outlook}", journal.failed);
        Reading { share: Some(done as f64 / total as f64), text }
    };
    let record = |id: &str, answer| journal.lock().record(id, answer);
    progress::showing(true, read, || crew.run(&mut jobs, &|| control.is_stopped(), &record))
}
