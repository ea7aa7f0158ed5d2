//! A proof, as the search builds it and the kernel reads it. Side 0 is the left, and side 1 the right.

use std::collections::BTreeMap;

use super::moves::Move;
use super::term::{Part, Renaming, Term};

pub(crate) const SIDES: [&str; 2] = ["left", "right"];

/// What is done to one term.
#[derive(Clone)]
pub(crate) enum Step {
    /// A transition of the side that answers.
    Moves(Move),
    /// A confluent silent step.
    Contracts(Part, Part),
    /// A part goes that nothing can meet.
    Drops(Part),
    /// One copy stays of a message whose number does not matter.
    Thins(Part),
    /// Private channels get other names.
    Renames(Renaming),
    /// One side of a pair of an earlier lemma is replaced by the other.
    Rewrites { pair: usize, from: usize },
}

/// Why two terms are related: after the steps they are the same, or a pair in a context.
#[derive(Clone, Default)]
pub(crate) struct Argument {
    /// Where the text has it.
    pub(crate) line: usize,
    pub(crate) steps: Vec<(usize, Step)>,
    pub(crate) pair: Option<(usize, Renaming)>,
}

pub(crate) struct Pair {
    pub(crate) line: usize,
    /// The pairs of a lemma rest on one another, and on those of earlier lemmas.
    pub(crate) lemma: usize,
    pub(crate) terms: [Term; 2],
    /// By the side and the move that challenge. Any other move is copied, and leads to this pair.
    pub(crate) cases: BTreeMap<(usize, Move), Argument>,
}

#[derive(Default)]
pub(crate) struct Outline {
    /// By their numbers.
    pub(crate) pairs: BTreeMap<usize, Pair>,
    pub(crate) claim: [Term; 2],
    pub(crate) argument: Argument,
}

impl Argument {
    /// For a move of pair `number` that the other side copies.
    pub(crate) fn copy(number: usize, side: usize, challenge: Move, line: usize) -> Self {
        Self { line, steps: vec![(1 - side, Step::Moves(challenge))], pair: Some((number, Renaming::new())) }
    }
}
