//! Keeps of a search what its claim rests on.

use std::collections::BTreeMap;

use super::Prover;
use super::relation::cited;
use crate::proof::kernel::{Argument, Move, Outline, Step, Term};

fn renumber(argument: &mut Argument, numbers: &BTreeMap<usize, usize>) {
    for (_, step) in &mut argument.steps {
        if let Step::Rewrites { pair, .. } = step {
            *pair = numbers[pair];
        }
    }
    argument.pair.iter_mut().for_each(|(pair, _)| *pair = numbers[pair]);
}

fn is_copy(step: Move) -> bool {
    matches!(step, Move::GivesCopy(_) | Move::PassesCopy(..))
}

fn needs_presence(argument: &Argument) -> bool {
    argument.steps.iter().any(|(_, step)| {
        matches!(*step, Step::Thins(_)) || matches!(*step, Step::Moves(step) if is_copy(step))
    })
}

impl Prover<'_> {
    pub(super) fn outline(self, claim: [Term; 2], mut argument: Argument) -> Outline {
        let mut needed = self.needed(cited(&argument));
        let mut cases = needed.iter().flat_map(|&at| &self.nodes[at].pair.cases);
        if needs_presence(&argument) || cases.any(|(&(_, step), case)| is_copy(step) || needs_presence(case))
        {
            needed.extend(self.needed(self.presence.iter().copied()));
        }
        let numbers: BTreeMap<usize, usize> = needed.into_iter().zip(1..).collect();
        let mut pairs = BTreeMap::new();
        for (at, mut node) in self.nodes.into_iter().enumerate() {
            if let Some(&number) = numbers.get(&at) {
                node.pair.cases.values_mut().for_each(|case| renumber(case, &numbers));
                pairs.insert(number, node.pair);
            }
        }
        renumber(&mut argument, &numbers);
        Outline { pairs, claim, argument }
    }
}
