//! The classes of bisimilar states in a graph.

use std::borrow::Cow;

use super::graph::Graph;
use super::partition::Partition;
use super::refine::{bytes_to_refine, refine};
use super::weak::{by_inert_steps, by_silent_cycles, saturate};
use crate::meter::Meter;
use crate::theory::Bound;

pub(crate) struct StateClasses<'a> {
    /// For each state, a bisimilar one of `graph`.
    pub(crate) stand_ins: Vec<u32>,
    /// What was refined. For weak bisimilarity it has the weak transitions.
    pub(crate) graph: Cow<'a, Graph>,
    pub(crate) partition: Partition,
}

impl<'a> StateClasses<'a> {
    pub(crate) fn of(graph: &'a Graph, weak: bool, meter: &Meter) -> Result<Self, Bound> {
        meter.allow(graph.bytes() + bytes_to_refine(graph))?;
        let stand_ins = (0..graph.states() as u32).collect();
        let strong = Self { stand_ins, graph: Cow::Borrowed(graph), partition: refine(graph) };
        if !weak {
            return Ok(strong);
        }
        let mut stand_ins = strong.numbers();
        let mut graph = graph.quotient(&mut stand_ins, true);
        let mut merge = |graph: &Graph, mut classes: Vec<u32>| {
            let merged = graph.quotient(&mut classes, true);
            stand_ins.iter_mut().for_each(|state| *state = classes[*state as usize]);
            merged
        };
        loop {
            let before = graph.states();
            graph = merge(&graph, by_inert_steps(&graph));
            graph = merge(&graph, by_silent_cycles(&graph));
            // Passes go on only while they pay, so together they take linear time.
            if 20 * graph.states() >= 19 * before {
                break;
            }
        }
        let graph = saturate(&graph, meter)?;
        Ok(Self { stand_ins, partition: refine(&graph), graph: Cow::Owned(graph) })
    }

    /// The class of each state.
    pub(crate) fn numbers(&self) -> Vec<u32> {
        self.stand_ins.iter().map(|&state| self.partition.block(state)).collect()
    }
}
