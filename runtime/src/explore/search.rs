//! What the methods of search share: the budget, and the judging of runs.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use natcalc_calculus::AnyProgram;
use natcalc_calculus::event::{Ending, Event};
use natcalc_calculus::interpreter::{ChannelId, ProgramExt};
use natcalc_calculus::value::Data;

use super::shrink::{causal_past, shrink, slice};
use super::{Exploration, Explorer, Finding, Livelock, Outputs, Problem};
use crate::rehearsal::{Act, Rehearsal, Scribe};
use crate::replay::Replay;
use crate::trace::{Header, StepKind, TraceWriter};
use crate::{Error, Waiting, WaitingKind};

const MOST_FINDINGS: usize = 100;
/// How many steps shrinking may take, for all findings together.
const SHRINKING: u64 = 1_000_000;

/// Why a search is not complete.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Gap {
    Effort,
    Long(u32),
    Jam(String),
    Outcomes,
    Restless,
    Copies,
    Sampled,
    Early,
    Stopped,
}

pub(super) struct Searcher<'a> {
    pub(super) explorer: &'a Explorer,
    program: &'a AnyProgram,
    header: Header,
    offers: Vec<(ChannelId, Data)>,
    free: Arc<[Arc<str>]>,
    pub(super) schedules: u64,
    pub(super) states: u64,
    /// Whether a timer has been pending. What it could race with may have come before it.
    pub(super) timed: bool,
    /// What the current method may still use.
    steps_left: u64,
    last_schedule: u64,
    /// Each outcome, with what the tests have said against it.
    outcomes: BTreeMap<Outputs, Vec<String>>,
    findings: BTreeMap<Problem, Vec<Act>>,
    idle: BTreeSet<Waiting>,
    /// The traps that have a finding, each with the outputs before it.
    trapped: BTreeSet<(usize, Outputs)>,
}

impl<'a> Searcher<'a> {
    pub(super) fn new(
        explorer: &'a Explorer,
        program: &'a AnyProgram,
        offers: Vec<(ChannelId, Data)>,
    ) -> Result<Self, Error> {
        let (_, free) = program.instantiate(&mut |id, _| natcalc_calculus::rules::name(id));
        Ok(Self {
            explorer,
            program,
            header: Header::new(program, true, explorer.seed)?,
            offers,
            free: free.into_iter().map(|channel| channel.text).collect(),
            schedules: 0,
            states: 0,
            timed: false,
            steps_left: 0,
            last_schedule: 0,
            outcomes: BTreeMap::new(),
            findings: BTreeMap::new(),
            idle: BTreeSet::new(),
            trapped: BTreeSet::new(),
        })
    }

    pub(super) fn start(&self) -> Rehearsal {
        Rehearsal::start(self.program, &self.offers, None)
    }

    /// Gives the next method this many steps, or the number of schedules that was asked for.
    pub(super) fn allow(&mut self, steps: u64) {
        (self.steps_left, self.last_schedule) = match self.explorer.max_schedules {
            Some(schedules) => (u64::MAX, self.schedules.saturating_add(schedules)),
            None => (steps, u64::MAX),
        };
    }

    pub(super) fn spend(&mut self, steps: u64) {
        self.steps_left = self.steps_left.saturating_sub(steps);
    }

    /// Takes an act, and charges for it. A crowded state is slower to choose in.
    pub(super) fn perform(&mut self, rehearsal: &mut Rehearsal, act: Act) {
        self.timed |= rehearsal.can_tick();
        let before = rehearsal.configuration().steps();
        rehearsal.perform(act);
        self.spend(rehearsal.configuration().steps() - before + rehearsal.parties.len() as u64 / 64);
        self.explorer.control.add_transitions(1);
    }

    /// Whether the whole search should go on.
    pub(super) fn is_wanted(&self) -> Result<(), Gap> {
        let is_enough = self.explorer.first && !self.findings.is_empty();
        if is_enough || self.explorer.control.is_stopped() { Err(Gap::Stopped) } else { Ok(()) }
    }

    /// Whether the current method may go on.
    pub(super) fn is_allowed(&self) -> Result<(), Gap> {
        self.is_wanted()?;
        if self.steps_left == 0 || self.schedules >= self.last_schedule { Err(Gap::Effort) } else { Ok(()) }
    }

    /// Whether `rehearsal` may take another act.
    pub(super) fn may_extend(&self, rehearsal: &Rehearsal) -> Result<(), Gap> {
        match &rehearsal.jam {
            Some(reason) => Err(Gap::Jam(reason.clone())),
            None if rehearsal.acts() >= self.explorer.max_steps && rehearsal.choices() > 0 => {
                Err(Gap::Long(self.explorer.max_steps))
            }
            None => Ok(()),
        }
    }

    /// What is wrong with a run that has come to rest without a failure.
    pub(super) fn problems(&mut self, rehearsal: &Rehearsal) -> Vec<Problem> {
        let tests = &self.explorer.requirements;
        let objections = (self.outcomes.entry(Outputs::new(&rehearsal.outputs, &self.free)))
            .or_insert_with_key(|outputs| tests.iter().filter_map(|test| test(outputs).err()).collect());
        let (idle, stuck) = rehearsal
            .waiting(&self.explorer.idle)
            .into_iter()
            .partition(|group: &Waiting| group.kind == WaitingKind::Server);
        self.idle.extend::<Vec<Waiting>>(idle);
        let stuck = Some(stuck).filter(|stuck: &Vec<Waiting>| !stuck.is_empty());
        objections.iter().cloned().map(Problem::Assertion).chain(stuck.map(Problem::Deadlock)).collect()
    }

    /// Takes note of a run as far as it has got. `acts` gives its schedule.
    pub(super) fn judge(&mut self, rehearsal: &Rehearsal, acts: &dyn Fn() -> Vec<Act>) {
        for (act, text) in &rehearsal.failures {
            let problem = Problem::Failure(text.clone());
            if self.findings.contains_key(&problem) {
                continue;
            }
            // A real run ends at a failure, so what follows from one never happens.
            let (acts, failed) = (acts(), rehearsal.failures.iter().map(|&(act, _)| act));
            let past = causal_past(&acts, *act);
            if !failed.filter(|other| other < act).any(|other| past[other as usize]) {
                self.keep(problem, slice(&acts, &past));
            }
        }
        if rehearsal.failures.is_empty() && rehearsal.jam.is_none() && rehearsal.choices() == 0 {
            for problem in self.problems(rehearsal) {
                if self.findings.get(&problem).is_none_or(|known| known.len() > rehearsal.acts() as usize) {
                    self.keep(problem, acts());
                }
            }
        }
    }

    /// Whether `outputs` pass all tests, or did before the last of them came.
    pub(super) fn has_passed(&self, outputs: &[(ChannelId, Data)]) -> bool {
        (0..=outputs.len()).any(|count| {
            let outputs = Outputs::new(&outputs[..count], &self.free);
            self.explorer.requirements.iter().all(|test| test(&outputs).is_ok())
        })
    }

    pub(super) fn is_new_livelock(&mut self, trap: usize, entry: &Rehearsal) -> bool {
        self.findings.len() < MOST_FINDINGS
            && self.trapped.insert((trap, Outputs::new(&entry.outputs, &self.free)))
    }

    /// `way_in` leads to `entry`, and `cycle` from there back to the same state.
    pub(super) fn keep_livelock(&mut self, entry: &Rehearsal, way_in: Vec<Act>, cycle: Vec<Act>) {
        let (acts, outputs) = ([way_in, cycle].concat(), Outputs::new(&entry.outputs, &self.free));
        let mut livelock = Livelock { outputs, way_in: Vec::new(), cycle: Vec::new() };
        let trace = self.record(Problem::Livelock(livelock.clone()), &acts).map(|finding| finding.trace);
        if let Ok(mut replay) = Replay::new(trace.unwrap_or_default(), self.program.clone()) {
            while let Ok(step) = replay.step() {
                let is_before = step.number <= entry.configuration().steps();
                let list = if is_before { &mut livelock.way_in } else { &mut livelock.cycle };
                let is_act =
                    matches!(step.kind, StepKind::Communication | StepKind::Input | StepKind::Output);
                list.extend(is_act.then(|| step.text().to_string()));
            }
        }
        self.keep(Problem::Livelock(livelock), acts);
    }

    fn keep(&mut self, problem: Problem, acts: Vec<Act>) {
        if self.findings.len() < MOST_FINDINGS || self.findings.contains_key(&problem) {
            self.findings.insert(problem, acts);
        }
    }

    pub(super) fn conclude(mut self, gap: Option<Gap>) -> Result<Exploration, Error> {
        let is_untested =
            self.outcomes.is_empty() && self.findings.is_empty() && !self.explorer.requirements.is_empty();
        let incomplete = gap
            .or(is_untested.then_some(Gap::Restless))
            .map(|gap| self.explain(self.is_wanted().err().unwrap_or(gap)));
        let (found, mut findings) = (std::mem::take(&mut self.findings), Vec::new());
        let share = SHRINKING / found.len().max(1) as u64;
        for (problem, acts) in found {
            // The way into a trap was found breadth first.
            let is_least = matches!(problem, Problem::Livelock(_));
            let acts = if is_least { acts } else { shrink(&mut self, &problem, acts, share) };
            findings.push(
                self.record(problem, &acts)
                    .map_err(|source| Error::Trace { target: "memory".to_owned(), source })?,
            );
        }
        findings.sort_by_key(|finding| finding.transitions);
        let timers_waited = self.timed && !self.explorer.early_timers;
        let Self { schedules, states, outcomes, idle, .. } = self;
        Ok(Exploration {
            schedules,
            states,
            incomplete,
            timers_waited,
            outcomes: outcomes.into_keys().collect(),
            idle: idle.into_iter().collect(),
            findings,
        })
    }

    fn explain(&self, gap: Gap) -> String {
        match gap {
            Gap::Effort => "there are too many schedules to try all".to_owned(),
            Gap::Long(steps) => format!("a run has more than {steps} steps"),
            Gap::Restless => "no run comes to rest, so the outputs were never tested".to_owned(),
            Gap::Jam(reason) => reason,
            Gap::Outcomes => "it has every failure and deadlock, but there are too many outcomes".to_owned(),
            Gap::Copies => "the copies of a replicated ν can talk to each other without end".to_owned(),
            Gap::Sampled => "the schedules were drawn at random".to_owned(),
            Gap::Early => "the schedules with early timers were drawn at random".to_owned(),
            Gap::Stopped if self.explorer.control.is_stopped() => "it was stopped".to_owned(),
            Gap::Stopped => "it stopped at the first finding".to_owned(),
        }
    }

    fn record(&self, problem: Problem, acts: &[Act]) -> std::io::Result<Finding> {
        let mut rehearsal = Rehearsal::start(self.program, &self.offers, Some(Scribe::default()));
        acts.iter().for_each(|&act| rehearsal.perform(act));
        let mut events = rehearsal.stepper.scribe.map(|scribe| scribe.events).unwrap_or_default();
        events.push(Event::End(match &problem {
            Problem::Failure(text) => Ending::Failed(text.clone()),
            Problem::Deadlock(_) | Problem::Assertion(_) => Ending::Quiescent,
            Problem::Livelock(_) => Ending::Stopped,
        }));
        let mut writer = TraceWriter::new(Vec::new(), &self.header)?;
        events.iter().try_for_each(|event| writer.write(event))?;
        let transitions = events.iter().filter(|event| event.is_transition()).count() as u64;
        Ok(Finding { problem, transitions, trace: writer.finish()? })
    }
}
