//! Keeps of a search what its claim rests on.

use std::collections::BTreeMap;

use super::Prover;
use crate::proof::kernel::{Argument, Move, Outline, Step, Term};

/// The pairs that `argument` names.
fn cited(argument: &mut Argument) -> impl Iterator<Item = &mut usize> {
    let rewritten = argument.steps.iter_mut().filter_map(|(_, step)| match step {
        Step::Rewrites { pair, .. } => Some(pair),
        _ => None,
    });
    rewritten.chain(argument.pair.as_mut().map(|(pair, _)| pair))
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
        let mut needed = self.needed(cited(&mut argument).map(|pair| *pair));
        let mut cases = needed.iter().flat_map(|&at| &self.nodes[at].pair.cases);
        if needs_presence(&argument) || cases.any(|(&(_, step), case)| is_copy(step) || needs_presence(case))
        {
            needed.extend(self.needed(self.presence.iter().copied()));
        }
        let numbers: BTreeMap<usize, usize> = needed.into_iter().zip(1..).collect();
        let mut pairs = BTreeMap::new();
        for (at, mut node) in self.nodes.into_iter().enumerate() {
            if let Some(&number) = numbers.get(&at) {
                node.pair.cases.values_mut().flat_map(cited).for_each(|pair| *pair = numbers[pair]);
                pairs.insert(number, node.pair);
            }
        }
        cited(&mut argument).for_each(|pair| *pair = numbers[pair]);
        Outline { pairs, claim, argument }
    }
}
