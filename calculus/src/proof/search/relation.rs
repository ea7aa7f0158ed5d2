//! Grows a relation from one pair. A pair stands until one of its moves has no answer left.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use super::{Prover, Result};
use crate::proof::kernel::{Argument, Flaw, Move, Pair, Step, Term};
use crate::theory::Bound;

pub(super) struct Node {
    pub(super) pair: Pair,
    pub(super) standing: Standing,
    /// The cases that have rested on it.
    watchers: Vec<(usize, (usize, Move))>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Standing {
    /// Its moves are not looked at until a case rests on it.
    Idle,
    Open,
    Fallen,
    /// An earlier lemma did without it.
    Unused,
}

/// The pairs that `argument` names.
pub(super) fn cited(argument: &Argument) -> impl Iterator<Item = usize> {
    let rewritten = argument.steps.iter().filter_map(|(_, step)| match step {
        Step::Rewrites { pair, .. } => Some(*pair),
        _ => None,
    });
    rewritten.chain(argument.pair.as_ref().map(|(pair, _)| *pair))
}

impl Prover<'_> {
    /// Proves `terms` by a relation of at most `most` pairs, and gives their number.
    pub(super) fn lemma(&mut self, terms: [Term; 2], most: usize) -> Result<Option<usize>> {
        (self.root, self.most) = (self.nodes.len(), most);
        self.fixed = self.kernel.table.public(&terms);
        self.fixed.extend(self.kernel.domain().further.keys());
        // With one pair, the first move without an answer ends the search.
        self.fuel = if most == 1 { usize::MAX } else { self.allowance };
        self.index.clear();
        (0..self.root).for_each(|at| self.file(at));
        self.add(terms);
        let outcome = self.grow();
        self.fuel = usize::MAX;
        match outcome {
            Err(Flaw::Bound(bound @ Bound::Memory(_))) => return Err(bound.into()),
            Ok(true) => {}
            _ => return Ok((self.nodes.truncate(self.root), None).1),
        }
        let needed = self.needed([self.root]);
        for (at, node) in self.nodes.iter_mut().enumerate().skip(self.root) {
            node.standing = if needed.contains(&at) { Standing::Open } else { Standing::Unused };
        }
        Ok(Some(self.root))
    }

    /// The pairs that `roots` rest on, with themselves.
    pub(super) fn needed(&self, roots: impl IntoIterator<Item = usize>) -> BTreeSet<usize> {
        let (mut needed, mut pending) = (BTreeSet::new(), Vec::from_iter(roots));
        while let Some(at) = pending.pop() {
            if needed.insert(at) {
                pending.extend(self.nodes[at].pair.cases.values().flat_map(cited));
            }
        }
        needed
    }

    pub(super) fn add(&mut self, terms: [Term; 2]) -> usize {
        let pair = Pair { line: 0, lemma: self.root, terms, cases: BTreeMap::new() };
        self.nodes.push(Node { pair, standing: Standing::Idle, watchers: Vec::new() });
        self.file(self.nodes.len() - 1);
        self.nodes.len() - 1
    }

    fn file(&mut self, at: usize) {
        if self.nodes[at].standing != Standing::Unused {
            self.index.entry(self.key(&self.nodes[at].pair.terms)).or_default().push(at);
        }
    }

    /// The cases that still rest on pair `at`.
    fn dependants(&self, at: usize) -> impl Iterator<Item = (usize, (usize, Move))> + '_ {
        self.nodes[at].watchers.iter().copied().filter(move |(owner, challenge)| {
            let Node { pair, standing, .. } = &self.nodes[*owner];
            let cited = pair.cases.get(challenge).and_then(|case| case.pair.as_ref());
            *owner != at && *standing == Standing::Open && cited.is_some_and(|(number, _)| *number == at)
        })
    }

    /// Breadth first, so that a wrong pair falls before much rests on it.
    fn grow(&mut self) -> Result<bool> {
        let mut unexplored = VecDeque::from([self.root]);
        let mut unanswered: Vec<(usize, (usize, Move))> = Vec::new();
        while self.nodes[self.root].standing != Standing::Fallen {
            if let Some((at, challenge)) = unanswered.pop() {
                if self.nodes[at].standing != Standing::Open {
                    continue;
                }
                let Some(case) = self.answer(at, challenge)? else {
                    self.nodes[at].standing = Standing::Fallen;
                    unanswered.extend(self.dependants(at));
                    continue;
                };
                if let Some((next, _)) = case.pair {
                    self.nodes[next].watchers.push((at, challenge));
                    unexplored.push_back(next);
                }
                self.nodes[at].pair.cases.insert(challenge, case);
                continue;
            }
            let Some(at) = unexplored.pop_front() else { return Ok(true) };
            if self.nodes[at].standing == Standing::Idle
                && (at == self.root || self.dependants(at).next().is_some())
            {
                self.nodes[at].standing = Standing::Open;
                unanswered.extend(self.hard_challenges(at)?.into_iter().map(|challenge| (at, challenge)));
            }
        }
        Ok(false)
    }
}
