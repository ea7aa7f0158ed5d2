//! `runs.csv` and `summary.csv`. They are written from the journal a row at a time.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io;
use std::ops::Range;
use std::path::Path;

use natcalc_network::report::as_text;

use super::figures::{FAILED, Figure, Survey};
use super::grid::Grid;
use super::journal::Journal;
use super::values::unquoted;
use crate::cli::crew::{Answer, Verdict};
use crate::cli::estimate::{Spread, Student};
use crate::cli::exit::{Failure, Status, unwritable};

pub(super) const RUNS: &str = "runs.csv";
pub(super) const SUMMARY: &str = "summary.csv";
/// How many failed runs and warnings are kept for the page and the output.
const LISTED: usize = 100;

/// A mean, and its interval if there were two runs.
pub(super) type Estimate = (f64, Option<Range<f64>>);

pub(super) struct FailedRun {
    pub(super) point: usize,
    pub(super) seed: u64,
    pub(super) verdict: Verdict,
    pub(super) problem: String,
}

/// What a first reading of all runs shows.
pub(super) struct Overview {
    /// The last is [`FAILED`].
    pub(super) figures: Vec<Figure>,
    pub(super) failures: Vec<FailedRun>,
    /// In how many runs each was given.
    pub(super) warnings: BTreeMap<String, usize>,
    pub(super) status: Status,
}

/// Replaces files only by whole ones.
pub(super) fn replace<const N: usize>(
    paths: [&Path; N],
    write: impl FnOnce([File; N]) -> io::Result<()>,
) -> Result<(), Failure> {
    let drafts = paths.map(|path| path.with_extension("draft"));
    let replace = || {
        let files: Vec<File> = drafts.iter().map(File::create).collect::<io::Result<_>>()?;
        write(files.try_into().map_err(|_| io::ErrorKind::Other)?)?;
        drafts.iter().zip(paths).try_for_each(|(draft, path)| fs::rename(draft, path))
    };
    replace().map_err(|error| {
        drafts.iter().for_each(|draft| drop(fs::remove_file(draft)));
        unwritable(paths[0], &error)
    })
}

fn cell(value: &str) -> String {
    let text = unquoted(value);
    if text.parse().is_ok_and(f64::is_finite) { text } else { as_text(&text) }
}

fn keys(grid: &Grid) -> impl Iterator<Item = String> {
    grid.varied.iter().map(|varied| as_text(&varied.name))
}

impl Overview {
    pub(super) fn of(grid: &Grid, journal: &mut Journal<'_>) -> io::Result<Self> {
        let (mut survey, mut failures, mut warnings) = (Survey::default(), Vec::new(), BTreeMap::new());
        let mut status = if journal.done < journal.total() { Status::NoVerdict } else { Status::Fine };
        for (point, seed) in
            (0..grid.points()).flat_map(|point| grid.seeds.clone().map(move |it| (point, it)))
        {
            let Some(answer) = journal.answer(point, seed)? else { continue };
            survey.add(answer.figures);
            for warning in answer.warnings {
                if warnings.len() < LISTED || warnings.contains_key(&warning) {
                    *warnings.entry(warning).or_default() += 1;
                }
            }
            let (verdict, problem) = (answer.verdict, answer.problem.unwrap_or_default());
            if verdict != Verdict::Ok {
                status = if status == Status::Finding { status } else { verdict.status() };
                failures.extend((failures.len() < LISTED).then_some(FailedRun {
                    point,
                    seed,
                    verdict,
                    problem,
                }));
            }
        }
        let own = ["seed", "verdict", "problem", "command", FAILED];
        let mut figures = survey.figures(&Vec::from_iter(grid.varied.iter().map(|it| &*it.name).chain(own)));
        figures.push(Figure::failed());
        Ok(Self { figures, failures, warnings, status })
    }

    /// Writes both tables. `keep` is told each point's estimate of each figure.
    pub(super) fn write(
        &self,
        (grid, journal): (&Grid, &mut Journal<'_>),
        [runs, summary]: [File; 2],
        mut keep: impl FnMut(usize, usize, Estimate),
    ) -> io::Result<()> {
        let [mut runs, mut summary] = [runs, summary].map(csv::Writer::from_writer);
        let (names, words) = (self.columns().iter().map(|it| as_text(&it.name)), |all: &str| {
            Vec::from_iter(all.split(' ').map(str::to_owned))
        });
        runs.write_record(
            keys(grid).chain(words("seed verdict")).chain(names).chain(words("problem command")),
        )?;
        summary.write_record(
            keys(grid).chain(words("figure runs mean low high difference difference_low difference_high")),
        )?;
        let (mut student, binary) = (Student::default(), binary_name());
        for point in 0..grid.points() {
            let cells = Vec::from_iter(grid.values(point).into_iter().map(cell));
            let mut spreads = vec![[Spread::default(); 2]; self.figures.len()];
            for seed in grid.seeds.clone() {
                let Some(answer) = journal.answer(point, seed)? else { continue };
                let command = (answer.verdict != Verdict::Ok).then(|| grid.command(&binary, point, seed));
                runs.write_record(cells.iter().cloned().chain(self.row(seed, &answer, command)))?;
                let first = if point > 0 { journal.answer(0, seed)? } else { None };
                for (figure, [own, paired]) in self.figures.iter().zip(&mut spreads) {
                    let of = |answer: &Answer| figure.of(answer)?.as_f64();
                    let Some(value) = of(&answer) else { continue };
                    own.add(value);
                    first.as_ref().and_then(of).into_iter().for_each(|first| paired.add(value - first));
                }
            }
            for (at, (figure, spreads)) in self.figures.iter().zip(spreads).enumerate() {
                let estimates = spreads.map(|spread| Some((spread.mean()?, student.interval(&spread))));
                let numbers = estimates.iter().flat_map(|estimate| match estimate {
                    Some((mean, interval)) => {
                        [Some(*mean), interval.clone().map(|it| it.start), interval.clone().map(|it| it.end)]
                    }
                    None => [None; 3],
                });
                let numbers = numbers.map(|number| number.map(|it| it.to_string()).unwrap_or_default());
                let about = [as_text(&figure.name), spreads[0].count.to_string()];
                summary.write_record(cells.iter().cloned().chain(about).chain(numbers))?;
                estimates[0].iter().for_each(|estimate| keep(point, at, estimate.clone()));
            }
        }
        runs.flush().and_then(|()| summary.flush())
    }

    fn columns(&self) -> &[Figure] {
        &self.figures[..self.figures.len() - 1]
    }

    fn row(&self, seed: u64, answer: &Answer, command: Option<String>) -> impl Iterator<Item = String> {
        let numbers =
            self.columns().iter().map(|it| it.of(answer).map(|it| it.to_string()).unwrap_or_default());
        let texts =
            [answer.problem.as_deref(), command.as_deref()].map(|text| as_text(text.unwrap_or_default()));
        [seed.to_string(), answer.verdict.word()].into_iter().chain(numbers).chain(texts)
    }
}

/// Without its folder, which is the host's affair.
pub(super) fn binary_name() -> String {
    let path = std::env::args_os().next().unwrap_or_default();
    Path::new(&path).file_stem().unwrap_or_default().to_string_lossy().into_owned()
}
