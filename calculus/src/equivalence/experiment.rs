//! Experiments that tell two processes apart: formulas of Hennessy and Milner's logic.

use std::fmt;
use std::hash::Hash;

use indexmap::IndexSet;
use rustc_hash::{FxBuildHasher, FxHashMap};

use super::Side;
use crate::lts::Lts;
use crate::meter::Meter;
use crate::proof::Witness;
use crate::theory::Bound;
use crate::value::plain;

/// How much of an experiment is displayed.
const LINES: usize = 40;
const STEPS_IN_A_LINE: usize = 24;

/// A test that one of two processes passes, and the other does not.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Experiment {
    side: Side,
    weak: bool,
    /// Tests share their parts, so they are kept in a table.
    tests: Vec<Entry>,
    root: usize,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Entry {
    label: String,
    then: Vec<(bool, usize)>,
}

/// A process passes a test if it has a transition with the [label](Self::label) to a process that
/// meets all the [conditions](Self::then).
#[derive(Clone, Copy, Debug)]
pub struct Test<'a> {
    tests: &'a [Entry],
    entry: &'a Entry,
}

impl<'a> Test<'a> {
    /// The label, as in an [`Lts`]. In `a!new #1.#1`, `new` binds `#1` for all that follows.
    pub fn label(self) -> &'a str {
        &self.entry.label
    }

    /// Further tests, each with whether it must be passed or failed.
    pub fn then(self) -> impl ExactSizeIterator<Item = (bool, Self)> {
        self.entry.then.iter().map(move |&(passes, at)| (passes, Self { entry: &self.tests[at], ..self }))
    }
}

/// Why a pair of states differs: one has a transition, and each answer leads to a pair that differs.
pub(super) struct Refutation<P> {
    pub(super) side: Side,
    pub(super) label: String,
    pub(super) answers: Vec<P>,
}

impl Experiment {
    /// The process that passes the test.
    pub fn side(&self) -> Side {
        self.side
    }

    /// Whether the transitions in it are weak ones.
    pub fn is_weak(&self) -> bool {
        self.weak
    }

    /// The test.
    pub fn test(&self) -> Test<'_> {
        Test { tests: &self.tests, entry: &self.tests[self.root] }
    }

    pub(super) fn of(Witness { side, trace, refused }: Witness) -> Self {
        let mut tests: Vec<Entry> =
            refused.into_iter().map(|label| Entry { label, then: Vec::new() }).collect();
        let mut then: Vec<(bool, usize)> = (0..tests.len()).map(|test| (false, test)).collect();
        for label in if trace.is_empty() { vec![Lts::SILENT.to_owned()] } else { trace }.into_iter().rev() {
            tests.push(Entry { label, then });
            then = vec![(true, tests.len() - 1)];
        }
        Self { side: [Side::Left, Side::Right][side], weak: true, root: tests.len() - 1, tests }
    }

    /// `refute` must lead from `root` to pairs without answers, and never in a circle.
    pub(super) fn new<P: Copy + Eq + Hash>(
        root: P,
        weak: bool,
        meter: &Meter,
        refute: impl Fn(P) -> Option<Refutation<P>>,
    ) -> Result<Self, Bound> {
        let mut tests: IndexSet<Entry, FxBuildHasher> = IndexSet::default();
        let mut done: FxHashMap<P, (Side, usize)> = FxHashMap::default();
        let mut pending: Vec<(P, Option<Refutation<P>>)> = vec![(root, None)];
        while let Some((pair, refutation)) = pending.pop() {
            let Some(Refutation { side, label, answers }) = refutation else {
                if !done.contains_key(&pair) {
                    meter.allow(256 * (done.len() + pending.len()))?;
                    let refutation = refute(pair)
                        .ok_or_else(|| Bound::Evaluation("a difference has no experiment".to_owned()))?;
                    let answers = refutation.answers.clone();
                    pending.push((pair, Some(refutation)));
                    pending.extend(answers.into_iter().map(|answer| (answer, None)));
                }
                continue;
            };
            let mut then: Vec<(bool, usize)> =
                answers.iter().map(|answer| (done[answer].0 == side, done[answer].1)).collect();
            then.sort_unstable_by_key(|&(passes, test)| (!passes, test));
            then.dedup();
            // A weak transition takes in the silent steps on either side of it.
            let test = match then[..] {
                [(true, next)] if weak && label == Lts::SILENT => next,
                [(true, next)] if weak && tests[next].label == Lts::SILENT => {
                    tests.insert_full(Entry { label, then: tests[next].then.clone() }).0
                }
                _ => tests.insert_full(Entry { label, then }).0,
            };
            done.insert(pair, (side, test));
        }
        let (side, root) = done[&root];
        Ok(Self { side, weak, tests: tests.into_iter().collect(), root })
    }
}

impl fmt::Display for Experiment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (one, other) = if self.side == Side::Left { ("left", "right") } else { ("right", "left") };
        write!(f, "this is true of the {one}, and not of the {other}")?;
        let mut pending = vec![(1, true, self.test())];
        for _ in 0..LINES {
            let Some((depth, passes, mut test)) = pending.pop() else { return Ok(()) };
            let mut steps = vec![test.label()];
            while let [(true, _)] = test.entry.then[..] {
                test = test.then().next().map_or(test, |(_, next)| next);
                steps.push(test.label());
            }
            let verb = if passes { "can" } else { "cannot" };
            write!(f, "\n{:indent$}it {verb} do {}", "", sequence(&steps, self.weak), indent = 2 * depth)?;
            if test.then().len() > 0 {
                f.write_str(" and reach a state where")?;
            }
            let first = pending.len();
            pending.extend(test.then().map(|(passes, next)| (depth + 1, passes, next)));
            pending[first..].reverse();
        }
        if pending.is_empty() { Ok(()) } else { f.write_str("\n  and more, which is left out") }
    }
}

/// Labels in a row, with repeats counted and the middle of a long row left out.
fn sequence(labels: &[&str], weak: bool) -> String {
    let spell = |same: &[&str]| match (same[0], same.len()) {
        (Lts::SILENT, _) if weak => "silent steps".to_owned(),
        (label, 1) => plain(label).into_owned(),
        (label, count) => format!("{} {count} times", plain(label)),
    };
    let mut runs: Vec<&[&str]> = labels.chunk_by(PartialEq::eq).collect();
    let half = STEPS_IN_A_LINE / 2;
    let middle: usize = if runs.len() > STEPS_IN_A_LINE {
        runs.drain(half..runs.len() - half).map(<[_]>::len).sum()
    } else {
        0
    };
    let mut words: Vec<String> = runs.into_iter().map(spell).collect();
    if middle > 0 {
        words.insert(half, format!("{middle} more steps"));
    }
    words.join(", then ")
}
