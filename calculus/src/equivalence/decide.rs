//! Chooses how a question is answered.
//!
//! If all states can be listed, partition refinement decides. For two scripts, a proof up to
//! techniques and a witness on counted messages come next. Last, the game may find a difference or
//! a finite relation. They take turns with a growing budget, so that none spends long on what
//! another does at once.

use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;

use super::game::Arena;
use super::{Comparison, Decision, Experiment, Subject, Verdict, game};
use crate::AnyProgram;
use crate::lts::{Edge, Graph, Lts, StateClasses};
use crate::meter::Meter;
use crate::notation::Script;
use crate::proof::{Problem, Unproved};
use crate::space::{Calculus, Space, View};
use crate::theory::{Basic, Bound, Proper, System};

const FIRST_BUDGET: usize = 2000;

impl Comparison {
    /// Answers the question for `left` and `right`.
    pub fn compare(&self, left: impl Into<Subject>, right: impl Into<Subject>) -> Verdict {
        self.decide(left, right).verdict
    }

    /// Like [`compare`](Self::compare), with what the verdict rests on.
    pub fn decide(&self, left: impl Into<Subject>, right: impl Into<Subject>) -> Decision {
        let meter = self.meter();
        let decision = match (left.into(), right.into()) {
            (Subject::Process(left), Subject::Process(right)) => {
                self.compare_processes([&left, &right], &meter)
            }
            (left, right) => self.lts(left).and_then(|left| {
                let (both, roots) = left.join(&self.lts(right)?);
                drop(left);
                meter.hold(both.state_count(), 0)?;
                self.compare_states(&both, roots, &meter).map(Decision::of)
            }),
        };
        decision.unwrap_or_else(|bound| Decision::of(Verdict::Undecided(bound)))
    }

    /// The transition system of `subject`. Strings in its labels stand between single quotes.
    ///
    /// A channel that the environment makes or learns of gets the first of the names `#1`, `#2`, …
    /// that the process does not hold. Two bisimilar processes may differ in that, so compare the
    /// processes and not their systems.
    ///
    /// # Errors
    ///
    /// Fails if it is larger than the bounds.
    pub fn lts(&self, subject: impl Into<Subject>) -> Result<Lts, Bound> {
        let (program, meter) = match subject.into() {
            Subject::Process(program) => (program, self.meter()),
            Subject::Lts(lts) => return Ok(lts),
        };
        let (mut space, roots) = Space::new(&self.setting, &meter, [&program])?;
        let (mut lts, _) = list(&mut space, roots, self.max_states, true, &meter)?;
        lts.labels.iter_mut().for_each(|label| *label = single_quoted(label));
        Ok(lts)
    }

    /// The system with one state for each class of bisimilar states that `lts` can reach.
    ///
    /// # Errors
    ///
    /// Fails if that takes more than the bound on memory.
    pub fn minimize(&self, lts: &Lts) -> Result<Lts, Bound> {
        let (meter, graph) = (self.meter(), lts.graph.reachable(lts.initial));
        meter.hold(graph.states(), lts.graph.bytes())?;
        let mut numbers = StateClasses::of(&graph, self.weak, &meter)?.numbers();
        Ok(Lts { initial: 0, graph: graph.quotient(&mut numbers, self.weak), labels: lts.labels.clone() })
    }

    pub(super) fn meter(&self) -> Meter {
        Meter::new(self.max_mebibytes, self.progress.clone())
    }

    /// They grow, up to the bound on states.
    pub(super) fn budgets(&self) -> impl Iterator<Item = usize> {
        std::iter::successors(Some(FIRST_BUDGET.min(self.max_states)), |&budget| {
            (budget < self.max_states).then(|| budget.saturating_mul(10).min(self.max_states))
        })
    }

    fn compare_processes(&self, programs: [&AnyProgram; 2], meter: &Meter) -> Result<Decision, Bound> {
        let (mut space, roots) = Space::new(&self.setting, meter, programs)?;
        if roots[0] == roots[1] {
            return Ok(Decision::of(Verdict::Equivalent));
        }
        let scripts = programs[0].downcast::<Script>().zip(programs[1].downcast::<Script>());
        let mut problem: Option<Result<Problem, Unproved>> = None;
        let mut undecided = Decision::of(Verdict::Undecided(Bound::States(self.max_states)));
        for budget in self.budgets() {
            let listed = list(&mut space, roots, budget, false, meter);
            let mut tried = match listed.and_then(|(lts, roots)| self.compare_states(&lts, roots, meter)) {
                Ok(verdict) => return Ok(Decision::of(verdict)),
                Err(bound) => vec![format!("listing all states: {bound}")],
            };
            let new = |scripts: (&Script, &Script)| Problem::new(scripts.into(), &self.setting, self.weak);
            match scripts.map(|scripts| problem.get_or_insert_with(|| new(scripts))) {
                None => tried.push("nothing up to techniques, since those are for two scripts".to_owned()),
                Some(Err(unfit)) => tried.push(format!("a proof up to techniques: {unfit}")),
                Some(Ok(problem)) => {
                    if let Some(decision) = self.reason(problem, budget, meter, &mut tried) {
                        return Ok(decision);
                    }
                }
            }
            let played = match self.setting.system {
                System::Basic => game::play(&View::<Basic>::new(&mut space), roots, self, budget, meter),
                System::Proper => game::play(&View::<Proper>::new(&mut space), roots, self, budget, meter),
            };
            let Err(bound) = played else { return played.map(Decision::of) };
            tried.push(format!("a game on pairs of states: {bound}"));
            undecided = Decision { tried, ..Decision::of(Verdict::Undecided(bound)) };
            if matches!(undecided.verdict, Verdict::Undecided(Bound::Memory(_))) {
                break;
            }
        }
        Ok(undecided)
    }

    /// Decides without listing states, or adds to what was `tried`.
    fn reason(
        &self,
        problem: &mut Problem,
        budget: usize,
        meter: &Meter,
        tried: &mut Vec<String>,
    ) -> Option<Decision> {
        match problem.prove(budget, meter) {
            Ok(text) => {
                return Some(Decision { certificate: Some(text), ..Decision::of(Verdict::Equivalent) });
            }
            Err(unproved) => tried.push(format!("a proof up to techniques: {unproved}")),
        }
        // Strong transitions are few, so the game finds every difference between them.
        match self.weak.then(|| problem.refute(self.similar, budget, self.max_silent, meter))? {
            Ok(Some(witness)) => return Some(Decision::of(Verdict::Different(Experiment::of(witness)))),
            Ok(None) => tried.push("a trace or a refusal that only one side has: none was found".to_owned()),
            Err(bound) => tried.push(format!("a trace or a refusal that only one side has: {bound}")),
        }
        None
    }
}

impl<R: Calculus> Arena for View<'_, '_, R> {
    fn align(&self, pair: [u32; 2]) -> [u32; 2] {
        self.forget(pair)
    }

    fn text(&self, label: &R::Of<()>) -> String {
        self.label_text(label)
    }
}

/// Other tools end a label at its first double quote, even an escaped one.
fn single_quoted(label: &str) -> String {
    let pieces = label
        .split("\\\\")
        .map(|piece| piece.replace('\'', "\\'").replace("\\\"", "\\u{22}").replace('"', "'"));
    pieces.collect::<Vec<String>>().join("\\\\")
}

/// All that `roots` reach, and their numbers in it.
///
/// Unless it may `forget`, the environment names channels in the order in which it learns of them.
/// Then two states that have shown it the same labels agree on the next name.
fn list<const N: usize>(
    space: &mut Space<'_>,
    roots: [u32; N],
    most: usize,
    forget: bool,
    meter: &Meter,
) -> Result<(Lts, [u32; N]), Bound> {
    let mut states: IndexSet<u32, FxBuildHasher> = IndexSet::default();
    let mut labels: IndexSet<u32, FxBuildHasher> = IndexSet::from_iter([crate::lts::SILENT]);
    let roots = roots.map(|root| states.insert_full(root).0 as u32);
    let (mut graph, mut edges): (Graph, Vec<Edge>) = Default::default();
    while let Some(&state) = states.get_index(graph.states()) {
        meter.allow(graph.bytes() + 32 * states.len())?;
        edges.clear();
        for &(label, target) in &*space.edges(state)? {
            let [target] = if forget { space.forget([target]) } else { [target] };
            edges.push((labels.insert_full(label).0 as u32, states.insert_full(target).0 as u32));
        }
        graph.push(&mut edges);
        if states.len() > most {
            return Err(Bound::States(most));
        }
    }
    let labels = labels.into_iter().map(|label| space.labels.text(&space.labels[label])).collect();
    Ok((Lts { initial: 0, graph, labels }, roots))
}
