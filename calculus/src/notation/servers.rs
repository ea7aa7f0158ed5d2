//! Finds the receives of a script that are servers, written as recursive definitions.

use petgraph::algo::kosaraju_scc;
use petgraph::graph::DiGraph;
use rustc_hash::FxHashSet;

use super::syntax::{At, Closure, Expression, Slot, Term, Unit};
use crate::deep::descend;

impl Unit {
    /// Whether the receive that continues with `then` is where a server rests. A definition begins
    /// with it and with no send, which it would await an answer to. And it comes round again,
    /// unless the message tells it to stop.
    ///
    /// A philosopher who eats for ever begins like that too, and is then stuck at the second fork.
    pub(super) fn serves(&self, then: &Closure) -> bool {
        self.servers.get_or_init(|| self.find_servers()).contains(&then.body.span.start)
    }

    fn find_servers(&self) -> FxHashSet<usize> {
        let mut calls: DiGraph<(), ()> = DiGraph::new();
        let nodes: Vec<_> = self.definitions.iter().map(|_| calls.add_node(())).collect();
        for (definition, &caller) in self.definitions.iter().zip(&nodes) {
            callees(&definition.closure.body, &mut |callee| _ = calls.add_edge(caller, nodes[callee], ()));
        }
        let mut servers = FxHashSet::default();
        for group in kosaraju_scc(&calls) {
            let group: FxHashSet<usize> = group.into_iter().map(|node| node.index()).collect();
            for &member in &group {
                let mut head = Beginning::default();
                head.scan(&self.definitions[member].closure.body, &group, false);
                servers.extend(head.receives.into_iter().filter(|_| !head.sends));
            }
        }
        servers
    }
}

/// What a definition begins with.
#[derive(Default)]
struct Beginning {
    receives: Vec<usize>,
    sends: bool,
}

impl Beginning {
    /// Under a `ν`, the channels that it makes are locals, and nobody outside can call on those.
    fn scan(&mut self, term: &At<Term>, group: &FxHashSet<usize>, under_new: bool) {
        descend(|| match &term.form {
            Term::Parallel(parts) => parts.iter().for_each(|part| self.scan(part, group, under_new)),
            Term::Let(_, _, body) => self.scan(body, group, under_new),
            Term::New(closure) => self.scan(&closure.body, group, true),
            Term::If(_, arms) if arms.iter().all(|arm| recurs(arm, group)) => {
                arms.iter().for_each(|arm| self.scan(arm, group, under_new));
            }
            Term::Receive { channel, then, .. }
                if !(under_new && uses_local(channel)) && recurs(&then.body, group) =>
            {
                self.receives.push(then.body.span.start);
            }
            Term::Send(..) => self.sends = true,
            _ => {}
        });
    }
}

/// In a receive's continuation, the message is a local, and the definition's arguments are not.
fn recurs(term: &At<Term>, group: &FxHashSet<usize>) -> bool {
    descend(|| match &term.form {
        Term::Parallel(parts) => parts.iter().any(|part| recurs(part, group)),
        Term::If(test, arms) if uses_local(test) => arms.iter().any(|arm| recurs(arm, group)),
        Term::If(_, arms) => arms.iter().all(|arm| recurs(arm, group)),
        Term::New(closure) | Term::Receive { then: closure, .. } => recurs(&closure.body, group),
        Term::Repeat(body) | Term::Let(_, _, body) => recurs(body, group),
        Term::Call(_, callee, _) => group.contains(callee),
        Term::Stop | Term::Send(..) => false,
    })
}

fn uses_local(expression: &At<Expression>) -> bool {
    descend(|| match &expression.form {
        Expression::Variable(_, slot) => matches!(slot, Slot::Local(_)),
        Expression::Tuple(items) | Expression::List(items) => items.iter().any(uses_local),
        Expression::Apply(_, argument) => uses_local(argument),
        Expression::Chain(first, rest) => {
            uses_local(first) || rest.iter().any(|(_, operand)| uses_local(operand))
        }
        Expression::If(parts) => parts.iter().any(uses_local),
        Expression::Unit | Expression::Constant(_) => false,
    })
}

fn callees(term: &At<Term>, visit: &mut dyn FnMut(usize)) {
    descend(|| match &term.form {
        Term::Parallel(parts) => parts.iter().for_each(|part| callees(part, visit)),
        Term::If(_, arms) => arms.iter().for_each(|arm| callees(arm, visit)),
        Term::New(closure) | Term::Receive { then: closure, .. } => callees(&closure.body, visit),
        Term::Repeat(body) | Term::Let(_, _, body) => callees(body, visit),
        Term::Call(_, callee, _) => visit(*callee),
        Term::Stop | Term::Send(..) => {}
    });
}
