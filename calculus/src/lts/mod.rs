//! Explicit transition systems: their files, and their classes of bisimilar states.

mod aut;
mod classes;
mod dot;
mod graph;
mod partition;
mod refine;
mod weak;

use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;

pub use aut::AutError;
pub(crate) use classes::StateClasses;
pub(crate) use graph::{Edge, Graph, SILENT};

use crate::theory::{Bound, Labelled, Step, TransitionSystem};

/// A finite labelled transition system. States are numbers from 0, and labels are text.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Lts {
    pub(crate) initial: u32,
    pub(crate) graph: Graph,
    /// By number. The first is the silent one.
    pub(crate) labels: Vec<String>,
}

/// Numbers labels as they come.
pub(crate) struct Alphabet(IndexSet<String, FxBuildHasher>);

impl Alphabet {
    pub(crate) fn new() -> Self {
        Self(IndexSet::from_iter([Lts::SILENT.to_owned()]))
    }

    pub(crate) fn number(&mut self, label: &str) -> u32 {
        match label {
            "i" => SILENT,
            _ => self.0.get_index_of(label).unwrap_or_else(|| self.0.insert_full(label.to_owned()).0) as u32,
        }
    }

    pub(crate) fn into_labels(self) -> Vec<String> {
        self.0.into_iter().collect()
    }
}

impl Lts {
    /// The text of the silent label.
    pub const SILENT: &str = "tau";

    /// The system with these sources, labels and targets, which starts in state 0. The labels `tau`
    /// and `i` are silent.
    pub fn new(transitions: impl IntoIterator<Item = (u32, impl AsRef<str>, u32)>) -> Self {
        let mut alphabet = Alphabet::new();
        let numbered: Vec<(u32, u32, u32)> = transitions
            .into_iter()
            .map(|(from, label, to)| (from, alphabet.number(label.as_ref()), to))
            .collect();
        let states = numbered.iter().map(|&(from, _, to)| from.max(to) as usize + 1).max().unwrap_or(1);
        Self {
            initial: 0,
            graph: Graph::new(states, numbered.iter().copied()),
            labels: alphabet.into_labels(),
        }
    }

    /// The state in which it starts.
    pub fn initial(&self) -> u32 {
        self.initial
    }

    /// How many states it has.
    pub fn state_count(&self) -> usize {
        self.graph.states()
    }

    /// How many different transitions it has.
    pub fn transition_count(&self) -> usize {
        self.graph.len()
    }

    /// The source, label and target of each transition, sorted by source.
    pub fn iter(&self) -> impl Iterator<Item = (u32, &str, u32)> {
        self.graph.iter().map(|(from, label, to)| (from, &*self.labels[label as usize], to))
    }

    /// Both systems as one, and the two initial states in it.
    pub(crate) fn join(&self, other: &Self) -> (Self, [u32; 2]) {
        let (mut alphabet, mut graph, mut roots) = (Alphabet::new(), Graph::default(), [0; 2]);
        for (part, root) in [self, other].into_iter().zip(&mut roots) {
            let labels: Vec<u32> = part.labels.iter().map(|label| alphabet.number(label)).collect();
            let reachable = part.graph.reachable(part.initial);
            *root = graph.states() as u32;
            for state in 0..reachable.states() as u32 {
                let edges =
                    reachable.from(state).iter().map(|&(label, to)| (labels[label as usize], *root + to));
                graph.push(&mut edges.collect::<Vec<Edge>>());
            }
        }
        (Self { initial: 0, graph, labels: alphabet.into_labels() }, roots)
    }
}

/// A label is given by a number that stands for its text.
impl TransitionSystem for Lts {
    type Residual = Labelled<u32>;
    type State = u32;

    fn transitions(&self, &state: &u32) -> Result<Vec<Step<Self>>, Bound> {
        let edges = if (state as usize) < self.state_count() { self.graph.from(state) } else { &[] };
        Ok(edges.iter().map(|&(label, to)| ((label != SILENT).then_some(label), to)).collect())
    }
}
