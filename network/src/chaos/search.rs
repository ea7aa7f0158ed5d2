//! The search itself: draw plots, learn from their runs, and go after what they find.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use natcalc_calculus::value::plain;
use natcalc_runtime::Error;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use super::case::{Case, Cost};
use super::coverage::Corpus;
use super::play::{Effort, Found, Played};
use super::plot::{Author, Dice, MOST_STRIKES, Plot};
use super::shrink::{Shrinker, Specimen};
use super::stage::Stage;
use super::{Finding, Progress, Search};
use crate::node::Node;
use crate::site::Moment;

const DEFAULT_RUNS: u64 = 1000;
/// What is drawn depends on the batches before, so their size must not depend on the threads.
const BATCH: [u64; 2] = [8, 256];
/// The share of all transitions that goes to runs of the whole duration.
const WHOLE: f64 = 0.4;
/// The search for a smaller finding ends when so much for each of its faults has brought none. It
/// takes twice what the first finding took, if that is more.
const PERSISTENCE: Effort = Effort { runs: 1500, transitions: 8_000_000 };

struct Searcher<'a, N: Node> {
    stage: Stage<'a, N>,
    dice: Dice,
    cues: BTreeSet<Moment>,
    corpus: Corpus,
    /// On short runs, on whole ones, and on shrinking.
    spent: [Effort; 3],
    /// The mean time between two moments of a node in the first run.
    pulse: Duration,
    result: Search,
    /// For each property, the smallest case so far, and the plots that have broken it.
    specimens: BTreeMap<String, Specimen>,
    culprits: BTreeMap<String, Vec<Arc<Plot>>>,
}

/// A violation in a drawn run: its case up to the violation, and as it was run.
struct Suspect {
    found: Found,
    cases: [Case; 2],
}

pub(super) fn search<N: Node>(stage: Stage<'_, N>) -> Result<Search, Error> {
    let (chaos, mut result) = (stage.chaos, Search::new(stage.rules.settle, &stage.rules.kinds));
    result.warnings.clone_from(&stage.warnings);
    let (cues, corpus, spent, specimens, culprits) = Default::default();
    let (dice, pulse) = (Dice::seed_from_u64(chaos.seed), stage.rules.window);
    let mut searcher = Searcher { stage, dice, cues, corpus, spent, pulse, result, specimens, culprits };
    let most = chaos.runs.unwrap_or(if chaos.budget.is_some() { u64::MAX } else { DEFAULT_RUNS });
    while searcher.specimens.is_empty() && searcher.result.runs < most && !searcher.stage.is_over() {
        let plots = match searcher.result.runs {
            0 => vec![Plot { seed: chaos.seed, ..searcher.draw(0, true) }],
            runs => searcher.batch(most - runs, MOST_STRIKES),
        };
        let (suspects, deadline) = (searcher.play(plots, true)?, searcher.stage.deadline);
        if !suspects.is_empty() {
            searcher.stage.renew_budget();
        }
        suspects.into_iter().for_each(|suspect| searcher.examine(suspect));
        if searcher.specimens.is_empty() {
            searcher.stage.deadline = deadline;
        }
    }
    searcher.pursue(most)?;
    searcher.conclude()
}

/// Among properties, the one that takes the fewest faults comes first, and then the one that shows
/// soonest. One that takes no fault at all is not preferred, since any sweep of seeds finds it.
fn rank(specimen: &Specimen) -> (usize, Duration) {
    (specimen.case.blows.len().max(1), specimen.case.duration)
}

impl<N: Node> Searcher<'_, N> {
    fn best(&self) -> Option<&Specimen> {
        self.specimens.values().min_by_key(|specimen| rank(specimen))
    }

    fn spent(&self) -> Effort {
        self.spent.into_iter().fold(Effort::default(), Effort::plus)
    }

    fn draw(&mut self, most: usize, is_whole: bool) -> Plot {
        let property = self.best().map(|specimen| &specimen.found.violation.property);
        let culprits = property.and_then(|property| self.culprits.get(property));
        let lead = match (self.dice.random_range(0..4), culprits) {
            _ if most == 0 => None,
            (0 | 1, Some(culprits)) => culprits.choose(&mut self.dice).map(|plot| Plot::clone(plot)),
            (1, _) if is_whole => None,
            (1 | 2, _) => self.corpus.pick(&mut self.dice),
            _ => None,
        };
        let cues = Vec::from_iter(self.cues.iter().copied());
        let mut author =
            Author { dice: &mut self.dice, rules: &self.stage.rules, cues: &cues, pulse: self.pulse };
        match lead {
            Some(lead) => author.vary(&lead, most, is_whole),
            None => author.invent(most, is_whole),
        }
    }

    /// At most `runs` plots of at most `strikes` strikes.
    fn batch(&mut self, runs: u64, strikes: usize) -> Vec<Plot> {
        let [short, whole, _] = self.spent.map(|it| (it.transitions + 1) as f64 / it.runs.max(1) as f64);
        let chance = match self.best() {
            Some(specimen) if specimen.found.is_final => 1.0,
            _ => WHOLE * short / (WHOLE * short + (1.0 - WHOLE) * whole),
        };
        let size = (self.spent().runs / 4).clamp(BATCH[0], BATCH[1]).min(runs);
        let draw = |_| {
            let is_whole = self.dice.random_bool(chance);
            self.draw(strikes, is_whole)
        };
        (0..size).map(draw).collect()
    }

    fn is_wanted(&self, found: &Found) -> bool {
        self.stage.chaos.property.as_ref().is_none_or(|name| *name == found.violation.property)
    }

    /// Gives the least suspect for each property. Only the runs up to the first are `counted` in the result.
    fn play(&mut self, plots: Vec<Plot>, counted: bool) -> Result<Vec<Suspect>, Error> {
        let is_last = |played: &Played| counted && played.run.found.iter().any(|found| self.is_wanted(found));
        let (runs, mut suspects) = (self.stage.play(&plots, is_last)?, Vec::new());
        for (plot, played) in plots.into_iter().map(Arc::new).zip(runs) {
            let Played { run, case, coverage, .. } = &played;
            let spent = &mut self.spent[usize::from(plot.is_whole)];
            *spent = spent.plus(run.effort);
            self.cues.extend(coverage.counts.keys());
            self.corpus.add(&plot, coverage);
            if counted {
                self.count(&played);
            }
            for found in &run.found {
                self.result.note_other(&found.violation);
                if self.is_wanted(found) {
                    let property = &found.violation.property;
                    let end = if found.is_final { run.end } else { run.end.min(found.violation.time) };
                    let cut = Shrinker::new(&self.stage, property).cut(&case.until(end), found);
                    suspects.push(Suspect { found: found.clone(), cases: [cut, case.clone()] });
                    self.culprits.entry(property.clone()).or_default().push(plot.clone());
                }
            }
        }
        self.tell(self.best());
        let order =
            |it: &Suspect| -> (String, Cost) { (it.found.violation.property.clone(), it.cases[0].cost()) };
        suspects.sort_by_cached_key(order);
        suspects.dedup_by(|a, b| a.found.violation.property == b.found.violation.property);
        Ok(suspects)
    }

    fn count(&mut self, Played { run, case, added, coverage, completed, sometimes, warnings }: &Played) {
        let result = &mut self.result;
        result.runs += 1;
        result.whole_runs += u64::from(*completed);
        result.limited += u64::from(run.limit.is_some());
        added.iter().for_each(|&kind| *result.faults.entry(kind).or_default() += 1);
        for (name, &reached) in sometimes {
            *result.sometimes.entry(name.clone()).or_default() += u64::from(reached);
        }
        if result.runs == 1 {
            let moments: f64 = coverage.counts.values().copied().map(f64::from).sum();
            self.pulse = case.duration.mul_f64((self.stage.rules.nodes as f64 / moments.max(1.0)).min(1.0));
            // Faults bring about much that would be a mistake without them.
            result.warnings.extend_from_slice(warnings);
        }
        let limit = run.limit.iter().filter(|_| result.limited == 1);
        result.warnings.extend(limit.map(|limit| format!("with seed {}, {limit}", case.seed)));
    }

    /// Makes sure of a suspect from its scenario, cuts it down, and keeps it if it is then the least.
    fn examine(&mut self, Suspect { found, cases }: Suspect) {
        let (property, known) = (&found.violation.property, self.specimens.get(&found.violation.property));
        let shrinker = Shrinker::new(&self.stage, property);
        let tell = |new: &Specimen| self.tell(self.best().into_iter().chain([new]).min_by_key(|it| rank(it)));
        let new = shrinker.first(&cases).map(|first| {
            tell(&first);
            shrinker.shrink(first, &tell)
        });
        self.spent[2] = self.spent[2].plus(shrinker.effort());
        match (new, known) {
            (Some(new), Some(known)) if known.case.cost() <= new.case.cost() => {}
            (Some(new), known) => {
                let first_faults = known.map_or(new.first_faults, |known| known.first_faults);
                self.specimens.insert(property.clone(), Specimen { first_faults, ..new });
            }
            (None, None) if !self.stage.is_over() => {
                let warning = format!(
                    "`{}` was violated in a run, but not again from its scenario: it may depend on `settled`, \
                     or the protocol on something other than its seed",
                    plain(property)
                );
                let warnings = &mut self.result.warnings;
                warnings.extend(Some(warning).filter(|warning| !warnings.contains(warning)));
            }
            (None, _) => {}
        }
    }

    /// Searches for less than what has been found, until that brings nothing more.
    fn pursue(&mut self, most: u64) -> Result<(), Error> {
        let ([short, whole, _], mut since, mut size) = (self.spent, self.spent(), None);
        let first = short.plus(whole);
        while let Some((faults, nodes, _)) =
            self.best().map(|it| it.case.cost()).filter(|_| !self.stage.is_over())
        {
            let (now, faults) = (self.spent(), faults.max(1));
            if size.is_none_or(|size| (faults, nodes) < size) {
                (since, size) = (now, Some((faults, nodes)));
            }
            let runs = (PERSISTENCE.runs * faults as u64).max(2 * first.runs).min(most);
            let transitions = (PERSISTENCE.transitions * faults as u64).max(2 * first.transitions);
            let left = runs.saturating_sub(now.runs - since.runs);
            if left == 0 || now.transitions - since.transitions >= transitions {
                break;
            }
            let strikes = self.dice.random_range((faults - 1).max(1)..=faults + 1);
            let plots = self.batch(left, strikes);
            self.play(plots, false)?.into_iter().for_each(|suspect| self.examine(suspect));
        }
        Ok(())
    }

    fn tell(&self, specimen: Option<&Specimen>) {
        let found = specimen.map(|it| (it.found.violation.property.clone(), it.case.blows.len()));
        let progress = Progress { runs: self.spent().runs, found };
        self.stage.chaos.progress.iter().for_each(|report| report(&progress));
    }

    fn conclude(mut self) -> Result<Search, Error> {
        if let Some(Specimen { case, found, faults, first_faults, is_shrunk }) = self.best().cloned() {
            self.result.others.retain(|other| other.property != found.violation.property);
            let (mut scenario, violation) = (self.stage.scenario(&case)?, found.violation);
            // Once the bug is mended, the run must not fail for having been made short.
            if !found.is_final && case.duration < self.stage.layout.duration {
                scenario.replace("eventually", "off")?;
            }
            self.result.finding = Some(Finding { violation, scenario, faults, first_faults, is_shrunk });
        }
        Ok(Search { interrupted: self.stage.chaos.control.is_stopped(), ..self.result })
    }
}
