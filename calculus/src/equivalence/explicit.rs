//! Compares states of a finite graph.

use super::experiment::Refutation;
use super::game::Arena;
use super::{Comparison, Experiment, Side, Verdict, game};
use crate::lts::{Lts, SILENT, StateClasses};
use crate::meter::Meter;
use crate::theory::Bound;

impl Comparison {
    pub(super) fn compare_states(&self, lts: &Lts, roots: [u32; 2], meter: &Meter) -> Result<Verdict, Bound> {
        let classes = StateClasses::of(&lts.graph, self.weak, meter)?;
        let [left, right] = roots.map(|root| classes.stand_ins[root as usize]);
        if classes.partition.block(left) == classes.partition.block(right) {
            return Ok(Verdict::Equivalent);
        }
        if !self.similar {
            return Experiment::new([left, right], self.weak, meter, |pair| {
                refute(&classes, &lts.labels, pair)
            })
            .map(Verdict::Different);
        }
        // Similarity is no equivalence, so it has no partition. It is played on the smaller system.
        let mut numbers = classes.numbers();
        drop(classes);
        let small = Lts {
            initial: 0,
            graph: lts.graph.quotient(&mut numbers, self.weak),
            labels: lts.labels.clone(),
        };
        game::play(&small, roots.map(|root| numbers[root as usize]), self, usize::MAX, meter)
    }
}

/// The refinement parted two states because one had a transition whose target it had already
/// parted from every answer.
fn refute(
    StateClasses { graph, partition, .. }: &StateClasses<'_>,
    labels: &[String],
    pair: [u32; 2],
) -> Option<Refutation<[u32; 2]>> {
    let time = partition.parted(pair[0], pair[1]);
    let challenges = [(Side::Left, pair[0], pair[1]), (Side::Right, pair[1], pair[0])].into_iter().flat_map(
        |(side, p, q)| graph.from(p).iter().map(move |&(label, to)| (side, label, to, graph.after(q, label))),
    );
    let mut challenges: Vec<_> = challenges.collect();
    // Few answers make a small experiment, and a visible step says more than a silent one.
    challenges.sort_by_key(|&(_, label, _, answers)| (answers.len(), label == SILENT));
    let (side, label, to, answers) = challenges
        .into_iter()
        .find(|(_, _, to, answers)| answers.iter().all(|answer| partition.parted(*to, answer.1) < time))?;
    let mut answers: Vec<u32> = answers.iter().map(|answer| answer.1).collect();
    answers.sort_by_key(|&answer| partition.block(answer));
    answers.dedup_by_key(|answer| partition.block(*answer));
    let answers =
        answers.into_iter().map(|answer| if side == Side::Left { [to, answer] } else { [answer, to] });
    Some(Refutation { side, label: labels[label as usize].clone(), answers: answers.collect() })
}

impl Arena for Lts {
    fn text(&self, (label, ()): &(Option<u32>, ())) -> String {
        self.labels[label.unwrap_or(SILENT) as usize].clone()
    }
}
