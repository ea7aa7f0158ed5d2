//! The files of a study, and what the command prints.

use std::collections::BTreeSet;
use std::io::Write;
use std::path::Path;

use natcalc_calculus::value::plain;
use serde_json::json;

use super::grid::Grid;
use super::journal::Journal;
use super::page::{Charts, spelt};
use super::tables::{FailedRun, Overview, RUNS, SUMMARY, replace};
use crate::cli::exit::{Failure, Status, print, unwritable, warn};

const PAGE: &str = "report.html";
/// The text lists so many failed runs, and the means of so many points.
const FAILURES: usize = 10;
const POINTS: usize = 24;

pub(super) struct Results<'a> {
    pub(super) folder: &'a Path,
    pub(super) plot: &'a [String],
    pub(super) json: bool,
    /// The runs that this command has made.
    pub(super) made: usize,
    /// The warnings that have been given.
    pub(super) said: BTreeSet<String>,
}

impl Results<'_> {
    pub(super) fn tell(&self, grid: &Grid, journal: &mut Journal<'_>) -> Result<Status, Failure> {
        let overview = journal.sync().and_then(|()| Overview::of(grid, journal));
        let overview = overview.map_err(|error| unwritable(self.folder, &error))?;
        let (mut charts, mut warnings) = Charts::new(grid, &overview, self.plot);
        let (done, total, failed, others) = (journal.done, journal.total(), journal.failed, journal.others);
        let files = [RUNS, SUMMARY, PAGE].map(|name| self.folder.join(name));
        let keep = |point, figure, estimate| charts.keep(point, figure, estimate);
        replace([&files[0], &files[1]], |tables| overview.write((grid, journal), tables, keep))?;

        // A run's warning lacks the place that it had in the user's file.
        let new =
            overview.warnings.iter().filter(|(text, _)| !self.said.iter().any(|said| said.ends_with(*text)));
        warnings.extend(new.map(|(text, count)| format!("{text} (in {count} of {done} runs)")));
        warnings.extend((others > 0).then(|| {
            format!("the folder also keeps {others} runs of other values or seeds; name those too, to have them listed")
        }));
        warn(&warnings);
        let warnings = Vec::from_iter(self.said.iter().cloned().chain(warnings));
        let tally = format!("{done} of {total} runs, {failed} failed");
        replace([&files[2]], |[mut page]| page.write_all(charts.html(&tally, &warnings).as_bytes()))?;

        let binary = std::env::args_os().next().unwrap_or_default().to_string_lossy().into_owned();
        let files = files.map(|file| file.display().to_string());
        if self.json {
            let failure = |FailedRun { point, seed, verdict, problem }: &FailedRun| {
                let (at, command) = (grid.label(&grid.values(*point)), grid.command(&binary, *point, *seed));
                json!({ "point": at, "seed": seed, "verdict": verdict, "problem": problem, "command": command })
            };
            let object = json!({
                "points": grid.points(), "total": total, "runs": done, "made": self.made, "failed": failed,
                "failures": Vec::from_iter(overview.failures.iter().map(failure)), "warnings": warnings, "files": files,
            });
            return print(format_args!("{object}\n"), overview.status);
        }
        let mut lines = self.means(grid, &overview, &charts);
        for run in overview.failures.iter().take(FAILURES) {
            let (at, problem) =
                (grid.label(&grid.values(run.point)), run.problem.lines().next().unwrap_or_default());
            lines.push(format!("{at}, seed {}: {problem}", run.seed).trim_start_matches(", ").to_owned());
            lines.push(format!("  repeat it with: {}", grid.command(&binary, run.point, run.seed)));
        }
        lines.extend((failed > FAILURES).then(|| format!("and {} more, in {RUNS}", failed - FAILURES)));
        lines.push(match done - self.made {
            _ if done < total => format!("{tally}; the same command makes the rest"),
            0 => tally,
            old => format!("{tally}; the folder had {old} already"),
        });
        lines.push(format!("results      {}", files.join(", ")));
        print(String::from_iter(lines.iter().map(|line| format!("{}\n", plain(line)))), overview.status)
    }

    fn means(&self, grid: &Grid, overview: &Overview, charts: &Charts<'_>) -> Vec<String> {
        let points = if grid.points() <= POINTS { grid.points() } else { 0 };
        let labels = Vec::from_iter((0..points).map(|point| grid.label(&grid.values(point))));
        let width = labels.iter().map(|label| label.chars().count()).max().unwrap_or(0);
        let is_listed =
            |&&at: &&usize| points > 0 && (!self.plot.is_empty() || overview.figures[at].is_metric());
        let lines = |&figure: &usize| {
            let mean =
                move |point: usize| charts.estimate(point, figure).map_or("no value".to_owned(), spelt);
            let rows = labels
                .iter()
                .enumerate()
                .map(move |(point, label)| format!("  {label:width$}  {}", mean(point)));
            [format!("{}, with its 95% interval", overview.figures[figure].name)].into_iter().chain(rows)
        };
        charts.shown.iter().filter(is_listed).flat_map(lines).collect()
    }
}
