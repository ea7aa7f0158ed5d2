//! Keeps of a search what its claim rests on.

use std::collections::BTreeMap;

use super::Prover;
use super::relation::cited;
use crate::proof::kernel::{Argument, Outline, Step, Term};

fn renumber(argument: &mut Argument, numbers: &BTreeMap<usize, usize>) {
    for (_, step) in &mut argument.steps {
        if let Step::Rewrites { pair, .. } = step {
            *pair = numbers[pair];
        }
    }
    argument.pair.iter_mut().for_each(|(pair, _)| *pair = numbers[pair]);
}

impl Prover<'_> {
    pub(super) fn outline(self, claim: [Term; 2], argument: Argument) -> Outline {
        let needed = self.needed(cited(&argument).chain(self.presence.iter().copied()));
        let pairs = self.nodes.into_iter().enumerate().filter(|(at, _)| needed.contains(at));
        let mut outline =
            Outline { pairs: pairs.map(|(at, node)| (at, node.pair)).collect(), claim, argument };
        // No step names a lemma of presence, so only a check tells whether it is needed.
        for at in self.presence.into_iter().rev() {
            let lemma = outline.pairs.remove_entry(&at);
            if self.kernel.check(&outline).is_err() {
                outline.pairs.extend(lemma);
            }
        }
        let numbers: BTreeMap<usize, usize> = outline.pairs.keys().copied().zip(1..).collect();
        let cases = outline.pairs.values_mut().flat_map(|pair| pair.cases.values_mut());
        cases.chain([&mut outline.argument]).for_each(|argument| renumber(argument, &numbers));
        Outline { pairs: (1..).zip(outline.pairs.into_values()).collect(), ..outline }
    }
}
