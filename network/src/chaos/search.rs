//! The search itself: draw plots, learn from their runs, and go after what they find.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use natcalc_calculus::value::plain;
use natcalc_runtime::Error;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use super::case::Case;
use super::coverage::Corpus;
use super::plot::{Author, Dice, MOST_STRIKES, Plot};
use super::shrink::{Shrinker, Specimen};
use super::stage::{Found, Run, Stage};
use super::{Finding, Progress, Search};
use crate::node::Node;
use crate::site::Moment;

const DEFAULT_RUNS: u64 = 1000;
/// What is drawn depends on the batches before, so their size must not depend on the threads.
const BATCH: [u64; 2] = [8, 256];
/// The share of all transitions that goes to runs of the whole duration.
const WHOLE: f64 = 0.3;
/// The search for a smaller finding ends when so many runs, or transitions, have brought none. It
/// takes twice what the first finding took, if that is more.
const PERSISTENCE: (u64, u64) = (5000, 20_000_000);
/// Different warnings of runs are kept up to this number.
const MOST_WARNINGS: usize = 8;

struct Searcher<'a, N: Node> {
    stage: Stage<'a, N>,
    dice: Dice,
    cues: BTreeSet<Moment>,
    corpus: Corpus,
    /// Runs and their transitions: the short ones, and the whole.
    spent: [(u64, u64); 2],
    result: Search,
    /// The smallest case so far for each property, and the plots that have broken it.
    specimens: BTreeMap<String, (Specimen, Vec<Arc<Plot>>)>,
    progress: Progress,
}

pub(super) fn search<N: Node>(stage: Stage<'_, N>) -> Result<Search, Error> {
    let (chaos, mut result) = (stage.chaos, Search::new(stage.rules.settle, &stage.rules.kinds));
    result.warnings.clone_from(&stage.warnings);
    let mut searcher = Searcher {
        dice: Dice::seed_from_u64(chaos.seed),
        cues: BTreeSet::new(),
        corpus: Corpus::default(),
        spent: [(0, 0); 2],
        specimens: BTreeMap::new(),
        progress: Progress::default(),
        result,
        stage,
    };
    let most = chaos.runs.unwrap_or(if chaos.budget.is_some() { u64::MAX } else { DEFAULT_RUNS });
    while searcher.specimens.is_empty() && searcher.result.runs < most && !searcher.stage.is_over() {
        let plots = match searcher.result.runs {
            0 => vec![Plot { seed: chaos.seed, ..searcher.draw(0, true) }],
            runs => searcher.batch(most - runs, MOST_STRIKES),
        };
        searcher.play(plots, true)?;
    }
    if let Some(first) = searcher.best().map(|(specimen, _)| specimen.case.blows.len()) {
        searcher.stage.renew_budget();
        searcher.pursue(most)?;
        searcher.result.finding = searcher.finding(first)?;
    }
    searcher.result.interrupted = chaos.control.is_stopped();
    Ok(searcher.result)
}

impl<N: Node> Searcher<'_, N> {
    fn best(&self) -> Option<&(Specimen, Vec<Arc<Plot>>)> {
        self.specimens.values().min_by_key(|(specimen, _)| specimen.case.cost())
    }

    fn spent(&self) -> (u64, u64) {
        let [short, whole] = self.spent;
        (short.0 + whole.0, short.1 + whole.1)
    }

    fn draw(&mut self, most: usize, is_whole: bool) -> Plot {
        let culprits = self.best().map(|(_, plots)| plots.clone()).unwrap_or_default();
        let lead = match self.dice.random_range(0..4) {
            _ if most == 0 => None,
            0 | 1 if !culprits.is_empty() => culprits.choose(&mut self.dice).map(|plot| Plot::clone(plot)),
            1 | 2 => self.corpus.pick(&mut self.dice),
            _ => None,
        };
        let cues = Vec::from_iter(self.cues.iter().copied());
        let mut author = Author { dice: &mut self.dice, rules: &self.stage.rules, cues: &cues };
        match lead {
            Some(lead) => author.vary(&lead, most, is_whole),
            None => author.invent(most, is_whole),
        }
    }

    /// At most `runs` plots of at most `strikes` strikes.
    fn batch(&mut self, runs: u64, strikes: usize) -> Vec<Plot> {
        let [short, whole] =
            self.spent.map(|(runs, transitions)| (transitions + 1) as f64 / runs.max(1) as f64);
        let chance = match self.best() {
            Some((specimen, _)) if specimen.found.is_final => 1.0,
            _ => WHOLE * short / (WHOLE * short + (1.0 - WHOLE) * whole),
        };
        let size = (self.spent().0 / 4).clamp(BATCH[0], BATCH[1]).min(runs);
        let draw = |_| {
            let is_whole = self.dice.random_bool(chance);
            self.draw(strikes, is_whole)
        };
        (0..size).map(draw).collect()
    }

    fn is_wanted(&self, found: &Found) -> bool {
        self.stage.chaos.property.as_ref().is_none_or(|name| *name == found.violation.property)
    }

    /// Only the runs of the first search are `counted` in the result.
    fn play(&mut self, plots: Vec<Plot>, counted: bool) -> Result<(), Error> {
        let is_last = |run: &Result<Run, Error>| match run {
            Ok(run) => counted && run.found.iter().any(|found| self.is_wanted(found)),
            Err(_) => true,
        };
        let runs = self.stage.each(&plots, |plot| self.stage.play(plot), is_last);
        for (plot, run) in plots.into_iter().map(Arc::new).zip(runs) {
            let run = run?;
            let spent = &mut self.spent[usize::from(plot.is_whole)];
            *spent = (spent.0 + 1, spent.1 + run.transitions);
            self.cues.extend(run.coverage.counts.keys());
            self.corpus.add(&plot, &run.coverage);
            if counted {
                self.count(&run);
            }
            for found in &run.found {
                match self.is_wanted(found) {
                    true => self.consider(&plot, &run, found),
                    false => self.result.note_other(&found.violation),
                }
            }
        }
        self.tell();
        Ok(())
    }

    fn count(&mut self, run: &Run) {
        let result = &mut self.result;
        result.runs += 1;
        result.whole_runs += u64::from(run.report.completed);
        result.limited += u64::from(run.limit.is_some());
        for blow in Case::of(run.report.layout(), run.end).blows {
            *result.faults.entry(blow.fault.kind).or_default() += 1;
        }
        for (name, &reached) in &run.report.sometimes {
            *result.sometimes.entry(name.clone()).or_default() += u64::from(reached);
        }
        // Faults bring about much that would be a mistake without them.
        let own =
            run.report.warnings.iter().skip(run.report.layout().warnings.len()).filter(|_| result.runs == 1);
        let limit = run.limit.iter().filter(|_| result.limited == 1);
        let limit = limit.map(|limit| format!("with seed {}, {limit}", run.report.layout().seed));
        result.warnings.extend(own.cloned().chain(limit));
    }

    /// Keeps a violation if it comes from less than before, and also from a scenario.
    fn consider(&mut self, plot: &Arc<Plot>, run: &Run, found: &Found) {
        let property = &found.violation.property;
        let end = if found.is_final { run.end } else { run.end.min(found.violation.time) };
        let shrinker = Shrinker::new(&self.stage, property);
        let (cut, whole) = (Case::of(run.report.layout(), end), Case::of(run.report.layout(), run.end));
        let cut = shrinker.cut(&cut, found);
        let known = self.specimens.get(property);
        if known.is_some_and(|(known, _)| known.case.cost() <= cut.cost()) {
            return;
        }
        let mut plots = known.map(|(_, plots)| plots.clone()).unwrap_or_default();
        plots.push(plot.clone());
        let bound = known.map(|(known, _)| known.case.cost());
        let cases = [cut, whole].into_iter().filter(|case| bound.is_none_or(|bound| case.cost() < bound));
        match shrinker.first(&Vec::from_iter(cases)) {
            Some(specimen) => _ = self.specimens.insert(property.clone(), (specimen, plots)),
            None if bound.is_some() || self.stage.is_over() => {}
            None => {
                let warning = format!(
                    "`{}` was violated in a run, but not again from its scenario: it may depend on `settled`, \
                     or the protocol on something other than its seed",
                    plain(property)
                );
                let warnings = &mut self.result.warnings;
                warnings.extend(
                    Some(warning).filter(|it| !warnings.contains(it) && warnings.len() < MOST_WARNINGS),
                );
                self.result.note_other(&found.violation);
            }
        }
    }

    /// Shrinks what has been found, and searches for less, until that brings nothing more.
    fn pursue(&mut self, most: u64) -> Result<(), Error> {
        let (runs, transitions) = self.spent();
        let persistence = (PERSISTENCE.0.max(2 * runs).min(most), PERSISTENCE.1.max(2 * transitions));
        let (mut since, mut size) = (self.spent(), None);
        while !self.stage.is_over() {
            let rough = self.specimens.iter().filter(|(_, (specimen, _))| !specimen.is_shrunk);
            if let Some((property, (specimen, _))) = rough.min_by_key(|(_, (it, _))| it.case.cost()) {
                let tell = |specimen: &Specimen| self.report(Some(specimen));
                let (property, less) =
                    (property.clone(), Shrinker::new(&self.stage, property).shrink(specimen, &tell));
                self.specimens.entry(property).and_modify(|(specimen, _)| *specimen = less);
                continue;
            }
            let Some((faults, nodes, _)) = self.best().map(|(specimen, _)| specimen.case.cost()) else {
                break;
            };
            let now = self.spent();
            if size.replace((faults, nodes)) != Some((faults, nodes)) {
                since = now;
            }
            let left = persistence.0.saturating_sub(now.0 - since.0);
            if faults == 0 || left == 0 || now.1 - since.1 >= persistence.1 {
                break;
            }
            let strikes = (faults - usize::from(self.dice.random::<bool>())).max(1);
            let plots = self.batch(left, strikes);
            self.play(plots, false)?;
        }
        Ok(())
    }

    fn tell(&mut self) {
        self.progress.runs = self.spent().0;
        self.report(self.best().map(|(specimen, _)| specimen));
    }

    fn report(&self, specimen: Option<&Specimen>) {
        let found = specimen.map(|it| (it.found.violation.property.clone(), it.case.blows.len()));
        let progress = Progress { found, ..self.progress };
        self.stage.chaos.progress.iter().for_each(|report| report(&progress));
    }

    fn finding(&mut self, first_faults: usize) -> Result<Option<Finding>, Error> {
        let Some((best, _)) = self.best().cloned() else { return Ok(None) };
        let others = self.specimens.values().map(|(specimen, _)| &specimen.found.violation);
        others
            .filter(|it| it.property != best.found.violation.property)
            .for_each(|it| self.result.note_other(it));
        Ok(Some(Finding {
            scenario: self.stage.scenario(&best.case)?,
            faults: best.faults,
            violation: best.found.violation,
            first_faults,
            is_shrunk: best.is_shrunk,
        }))
    }
}
