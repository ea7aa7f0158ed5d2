//! Finds the receives of a script that are servers, written as recursive definitions.

use petgraph::algo::kosaraju_scc;
use petgraph::graph::DiGraph;
use rustc_hash::FxHashSet;

use super::syntax::{At, Closure, Term, Unit};
use crate::deep::descend;

impl Unit {
    /// Whether the receive that continues with `then` is where a server rests: a definition begins
    /// with it, and goes round without counting down to an end.
    ///
    /// A philosopher who eats for ever begins like that too, and is then stuck at the second fork.
    pub(super) fn serves(&self, then: &Closure) -> bool {
        self.servers.get_or_init(|| self.find_servers()).contains(&then.body.span.start)
    }

    fn find_servers(&self) -> FxHashSet<usize> {
        let mut calls: DiGraph<(), ()> = DiGraph::new();
        let nodes: Vec<_> = self.definitions.iter().map(|_| calls.add_node(())).collect();
        for (definition, &caller) in self.definitions.iter().zip(&nodes) {
            may_call(&definition.closure.body, &mut |callee| {
                calls.add_edge(caller, nodes[callee], ());
                false
            });
        }
        let mut servers = FxHashSet::default();
        for group in kosaraju_scc(&calls) {
            let group: FxHashSet<usize> = group.into_iter().map(|node| node.index()).collect();
            for &member in &group {
                heads(&self.definitions[member].closure.body, &group, &mut servers);
            }
        }
        servers
    }
}

fn heads(term: &At<Term>, group: &FxHashSet<usize>, servers: &mut FxHashSet<usize>) {
    let recurs = |term: &At<Term>| may_call(term, &mut |callee| group.contains(&callee));
    descend(|| match &term.form {
        Term::Parallel(parts) => parts.iter().for_each(|part| heads(part, group, servers)),
        Term::Let(_, _, body) => heads(body, group, servers),
        Term::If(_, arms) if arms.iter().all(recurs) => {
            arms.iter().for_each(|arm| heads(arm, group, servers))
        }
        Term::Receive { then, .. } if recurs(&then.body) => _ = servers.insert(then.body.span.start),
        _ => {}
    });
}

fn may_call(term: &At<Term>, wanted: &mut dyn FnMut(usize) -> bool) -> bool {
    descend(|| match &term.form {
        Term::Parallel(parts) => parts.iter().any(|part| may_call(part, wanted)),
        Term::If(_, arms) => arms.iter().any(|arm| may_call(arm, wanted)),
        Term::New(closure) | Term::Receive { then: closure, .. } => may_call(&closure.body, wanted),
        Term::Repeat(body) | Term::Let(_, _, body) => may_call(body, wanted),
        Term::Call(_, callee, _) => wanted(*callee),
        Term::Stop | Term::Send(..) => false,
    })
}
