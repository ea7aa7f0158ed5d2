//! Chooses how a question is answered.
//!
//! If all states can be listed, partition refinement decides. Otherwise the game may still find a
//! difference or a finite relation. The two take turns with a growing budget, so that neither
//! spends long on what the other does at once.

use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;

use super::game::Arena;
use super::{Comparison, Subject, Verdict, game};
use crate::AnyProgram;
use crate::lts::{Edge, Graph, Lts, StateClasses};
use crate::meter::Meter;
use crate::space::{Calculus, Space, View};
use crate::theory::{Basic, Bound, Proper, System};

const FIRST_BUDGET: usize = 2000;

impl Comparison {
    /// Answers the question for `left` and `right`.
    pub fn compare(&self, left: impl Into<Subject>, right: impl Into<Subject>) -> Verdict {
        let meter = self.meter();
        let verdict = match (left.into(), right.into()) {
            (Subject::Process(left), Subject::Process(right)) => {
                self.compare_processes([&left, &right], &meter)
            }
            (left, right) => self.lts(left).and_then(|left| {
                let (both, roots) = left.join(&self.lts(right)?);
                drop(left);
                meter.hold(both.state_count(), 0)?;
                self.compare_states(&both, roots, &meter)
            }),
        };
        verdict.unwrap_or_else(Verdict::Undecided)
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

    fn meter(&self) -> Meter {
        Meter::new(self.max_mebibytes, self.progress.clone())
    }

    fn compare_processes(&self, programs: [&AnyProgram; 2], meter: &Meter) -> Result<Verdict, Bound> {
        let (mut space, roots) = Space::new(&self.setting, meter, programs)?;
        if roots[0] == roots[1] {
            return Ok(Verdict::Equivalent);
        }
        let mut budget = FIRST_BUDGET.min(self.max_states);
        loop {
            let listed = list(&mut space, roots, budget, false, meter);
            let verdict = listed.and_then(|(lts, roots)| self.compare_states(&lts, roots, meter)).or_else(
                |_| match self.setting.system {
                    System::Basic => game::play(&View::<Basic>::new(&mut space), roots, self, budget, meter),
                    System::Proper => {
                        game::play(&View::<Proper>::new(&mut space), roots, self, budget, meter)
                    }
                },
            );
            if budget == self.max_states || matches!(verdict, Ok(_) | Err(Bound::Memory(_))) {
                return verdict;
            }
            budget = budget.saturating_mul(10).min(self.max_states);
        }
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
