//! Refuses a recursion that can only go round.

use petgraph::algo::kosaraju_scc;
use petgraph::graph::DiGraph;

use super::error::Fault;
use super::syntax::{At, Term, Unit};
use crate::deep::descend;

/// A definition is refused if it calls itself whichever branches it takes, and nothing that it can
/// reach sends or receives. Whether a recursion with a way out takes it shows only in a run.
pub(super) fn check(unit: &Unit) -> Result<(), Fault> {
    let count = unit.definitions.len();
    let (mut acts, mut ends) = (vec![false; count], vec![false; count]);
    let mut calls: DiGraph<(), ()> = DiGraph::new();
    let nodes: Vec<_> = (0..count).map(|_| calls.add_node(())).collect();
    for (caller, definition) in unit.definitions.iter().enumerate() {
        leaves(&definition.closure.body, &mut |leaf| match leaf {
            Term::Call(_, callee, _) => _ = calls.add_edge(nodes[caller], nodes[*callee], ()),
            Term::Stop => {}
            _ => acts[caller] = true,
        });
    }
    // Each group of mutually recursive definitions comes after all that it calls.
    for group in kosaraju_scc(&calls) {
        let acting = group
            .iter()
            .any(|&node| acts[node.index()] || calls.neighbors(node).any(|callee| acts[callee.index()]));
        group.iter().for_each(|node| acts[node.index()] = acting);
        let mut pending = if acting { Vec::new() } else { group.clone() };
        while let Some(node) = pending.pop() {
            if !ends[node.index()] && can_end(&unit.definitions[node.index()].closure.body, &ends) {
                ends[node.index()] = true;
                pending.extend(calls.neighbors_directed(node, petgraph::Incoming));
            }
        }
        if let Some(first) = group.iter().map(|node| node.index()).filter(|&at| !acting && !ends[at]).min() {
            let name = &unit.definitions[first].name;
            let cause =
                format!("`{}` calls itself without end, and never reaches a send or a receive", name.text);
            return Err(Fault::new(name.span.clone(), cause)
                .hint("put a receive before the call, or an `if` that ends it"));
        }
    }
    Ok(())
}

fn leaves(term: &At<Term>, visit: &mut dyn FnMut(&Term)) {
    descend(|| match &term.form {
        Term::Parallel(parts) => parts.iter().for_each(|part| leaves(part, visit)),
        Term::If(_, arms) => arms.iter().for_each(|arm| leaves(arm, visit)),
        Term::New(closure) => leaves(&closure.body, visit),
        Term::Repeat(body) | Term::Let(_, _, body) => leaves(body, visit),
        leaf => visit(leaf),
    });
}

fn can_end(term: &At<Term>, ends: &[bool]) -> bool {
    descend(|| match &term.form {
        Term::Parallel(parts) => parts.iter().all(|part| can_end(part, ends)),
        Term::If(_, arms) => arms.iter().any(|arm| can_end(arm, ends)),
        Term::New(closure) => can_end(&closure.body, ends),
        Term::Repeat(body) | Term::Let(_, _, body) => can_end(body, ends),
        Term::Call(_, callee, _) => ends[*callee],
        _ => true,
    })
}
