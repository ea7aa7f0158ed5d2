//! Reduces weak bisimilarity to strong bisimilarity of the weak transitions.
//!
//! Those can be quadratically many, so states that are plainly alike are merged first.

use petgraph::algo::kosaraju_scc;
use petgraph::graph::{DiGraph, NodeIndex};
use petgraph::unionfind::UnionFind;

use super::graph::{Edge, Graph, SILENT};
use crate::meter::Meter;
use crate::theory::Bound;

/// The cycles of silent steps, each before all that lead to it.
fn silent_cycles(graph: &Graph) -> Vec<Vec<NodeIndex>> {
    let mut silent: DiGraph<(), ()> = DiGraph::with_capacity(graph.states(), 0);
    (0..graph.states()).for_each(|_| _ = silent.add_node(()));
    silent.extend_with_edges(graph.iter().filter(|edge| edge.1 == SILENT).map(|(from, _, to)| (from, to)));
    kosaraju_scc(&silent)
}

/// A class for each state: those on one silent cycle share it.
pub(super) fn by_silent_cycles(graph: &Graph) -> Vec<u32> {
    let mut classes = vec![0; graph.states()];
    for (class, cycle) in silent_cycles(graph).into_iter().enumerate() {
        cycle.into_iter().for_each(|state| classes[state.index()] = class as u32);
    }
    classes
}

/// A class for each state. One joins its silent successor if that can do all else that it can.
pub(super) fn by_inert_steps(graph: &Graph) -> Vec<u32> {
    let mut merged: UnionFind<u32> = UnionFind::new(graph.states());
    // For each class, the state that the others have joined, and that state's edges between classes.
    let mut heads: Vec<u32> = (0..graph.states() as u32).collect();
    let mut offers: Vec<Option<Vec<Edge>>> = vec![None; graph.states()];
    // States are numbered roughly breadth first, so this meets most after their successors.
    for state in (0..graph.states() as u32).rev() {
        let mut head = |state: u32| heads[merged.find_mut(state) as usize];
        let joined = graph.after(state, SILENT).iter().find_map(|&(_, next)| {
            let next = Some(head(next)).filter(|&next| next != state)?;
            let offered = offers[next as usize].get_or_insert_with(|| {
                let mut edges: Vec<Edge> =
                    graph.from(next).iter().map(|&(label, to)| (label, head(to))).collect();
                edges.sort_unstable();
                edges
            });
            let matched = graph.from(state).iter().all(|&(label, to)| {
                let to = Some(head(to)).filter(|&to| to != state).unwrap_or(next);
                (label, to) == (SILENT, next) || offered.binary_search(&(label, to)).is_ok()
            });
            matched.then_some(next)
        });
        if let Some(next) = joined {
            merged.union(state, next);
            heads[merged.find_mut(state) as usize] = next;
        }
    }
    merged.into_labeling()
}

/// The weak transitions of a graph that has no silent cycle.
pub(super) fn saturate(graph: &Graph, meter: &Meter) -> Result<Graph, Bound> {
    let order: Vec<u32> =
        silent_cycles(graph).into_iter().flatten().map(|state| state.index() as u32).collect();
    let mut total = 0;
    let mut keep = |mut edges: Vec<Edge>| {
        edges.sort();
        edges.dedup();
        total += edges.len();
        // Each edge is held here, in the result, and in the refinement that follows.
        meter.allow(48 * total).map(|()| edges.into_boxed_slice())
    };
    let mut silent: Vec<Box<[Edge]>> = vec![Box::default(); graph.states()];
    for &state in &order {
        let further = graph.after(state, SILENT).iter().flat_map(|&(_, to)| &silent[to as usize]);
        silent[state as usize] = keep(further.copied().chain([(SILENT, state)]).collect())?;
    }
    let mut visible: Vec<Box<[Edge]>> = vec![Box::default(); graph.states()];
    for &state in &order {
        let mut edges: Vec<Edge> = Vec::new();
        for &(label, to) in graph.from(state) {
            match label {
                SILENT => edges.extend(&visible[to as usize]),
                _ => edges.extend(silent[to as usize].iter().map(|&(_, end)| (label, end))),
            }
        }
        visible[state as usize] = keep(edges)?;
    }
    let mut saturated = Graph::default();
    silent
        .into_iter()
        .zip(visible)
        .for_each(|(silent, visible)| saturated.push(&mut [silent, visible].concat()));
    Ok(saturated)
}
