//! Finds the derivations of a process.
//!
//! A transition involves one or two leaves of the term. Its derivation opens the scopes above
//! them, outermost and leftmost first, acts, and closes them. Other derivations of the same
//! transition differ only in where the target's `ν`s stand, so they are left out.

use super::basic::{Derivation, Side};
use super::form::Form;
use super::proper::{ProperDerivation, Reading};
use super::residual::{BasicResidual, ProperResidual, arbitrary, channels_in};
use crate::Process;
use crate::channel::ChannelId;
use crate::term::{Exhausted, Kind, Message};

/// What a search for transitions tries.
#[derive(Clone, Debug)]
pub struct Search {
    /// The values that the environment may send.
    pub inputs: Vec<Message>,
    /// Which scopes a proper output may open.
    pub reading: Reading,
    /// How many constructors of an infinite term to look at.
    pub size: usize,
}

impl Default for Search {
    fn default() -> Self {
        Self { inputs: Vec::new(), reading: Reading::default(), size: 1000 }
    }
}

/// The transitions of a process.
#[non_exhaustive]
pub struct Transitions<D, R> {
    /// Each residual with its derivation.
    pub found: Vec<(D, R)>,
    /// False if the term is larger than [`Search::size`], or computing it met a limit, so that there may be more.
    pub complete: bool,
}

/// A move from a term to a subterm: to a side of `∥`, or with `None` under a `ν`.
type Path = Vec<Option<Side>>;

#[derive(Default)]
struct Leaves {
    sends: Vec<(Path, ChannelId)>,
    receives: Vec<(Path, ChannelId)>,
    scopes: Vec<Path>,
    /// For each send, the channels in its value, each with its scope if it is private.
    held: Vec<Vec<(ChannelId, Option<usize>)>>,
    cut: bool,
}

impl Search {
    /// The basic transitions of `process`.
    pub fn basic(&self, process: &Process) -> Transitions<Derivation, BasicResidual<Process>> {
        let leaves = self.leaves(process);
        let mut found = Vec::new();
        for (derivation, input) in
            self.actions(&leaves).into_iter().chain(openings(&leaves).map(|d| (d, None)))
        {
            found.extend(derivation.apply(process.clone(), input).map(|residual| (derivation, residual)));
        }
        Transitions { found, complete: !leaves.cut }
    }

    /// The proper transitions of `process`.
    pub fn proper(&self, process: &Process) -> Transitions<ProperDerivation, ProperResidual<Process>> {
        let leaves = self.leaves(process);
        let acting = self.actions(&leaves).into_iter().map(|(d, input)| (ProperDerivation::Acting(d), input));
        let publishing = self.publications(process, &leaves, &[]).into_iter().map(|d| (d, None));
        let mut found = Vec::new();
        for (derivation, input) in acting.chain(publishing) {
            found.extend(
                derivation.apply(process.clone(), input, self.reading).map(|residual| (derivation, residual)),
            );
        }
        Transitions { found, complete: !leaves.cut }
    }

    fn actions(&self, leaves: &Leaves) -> Vec<(Derivation, Option<&Message>)> {
        let mut all: Vec<_> = outputs(leaves).map(|derivation| (derivation, None)).collect();
        for (receive, channel) in &leaves.receives {
            let derivation = enclose(&[receive], within(receive, Derivation::Receiving));
            all.extend(self.inputs.iter().map(|input| (derivation.clone(), Some(input))));
            let partners = leaves.sends.iter().filter(|(_, subject)| subject == channel);
            all.extend(partners.filter_map(|(send, _)| communication(send, receive)).map(|d| (d, None)));
        }
        all
    }

    /// Outputs that open at least one scope more than those of `opened`.
    fn publications(
        &self,
        process: &Process,
        leaves: &Leaves,
        opened: &[ChannelId],
    ) -> Vec<ProperDerivation> {
        // To try every order would take factorial time, and only that of a value can succeed.
        let carries = |held: &[(ChannelId, Option<usize>)], opened: &[ChannelId]| {
            self.reading == Reading::Paper
                || opened.iter().all(|id| held.iter().any(|(other, _)| other == id))
        };
        let next: Vec<usize> = (leaves.held.iter().filter(|held| carries(held, opened)))
            .filter_map(|held| held.iter().find_map(|&(_, scope)| scope))
            .collect();
        let mut all = Vec::new();
        for (_, opening) in
            openings(leaves).enumerate().filter(|(at, _)| self.reading == Reading::Paper || next.contains(at))
        {
            let Some(BasicResidual::Opening(scope)) = opening.apply(process.clone(), None) else { continue };
            let channel = arbitrary();
            let opened = [opened, &[channel.id()]].concat();
            let body = scope.at(channel);
            let leaves = self.leaves(&body);
            let last = outputs(&leaves).zip(&leaves.held).filter(|(_, held)| carries(held, &opened));
            let rest = last
                .map(|(output, _)| ProperDerivation::Acting(output))
                .chain(self.publications(&body, &leaves, &opened));
            all.extend(rest.map(|rest| ProperDerivation::ScopeOpening(opening.clone(), Box::new(rest))));
        }
        all
    }

    /// Whether all of `process` is within the size.
    pub(crate) fn covers(&self, process: &Process) -> bool {
        !self.leaves(process).cut
    }

    fn leaves(&self, process: &Process) -> Leaves {
        let mut leaves = Leaves::default();
        let mut private: Vec<ChannelId> = Vec::new();
        // Breadth first, so that an infinite branch hides nothing that stands beside it.
        let mut pending = std::collections::VecDeque::from([(Path::new(), process.clone())]);
        for _ in 0..self.size {
            let Some((path, process)) = pending.pop_front() else { break };
            let below = |moves: &[Option<Side>]| [&path[..], moves].concat();
            let (left, right) = (Some(Side::Left), Some(Side::Right));
            leaves.cut |= process.node().is_some_and(|node| node.body_as::<Exhausted>().is_some());
            match Form::of(process) {
                // Two copies can do all that more can: a transition has at most two parties.
                Form::Defined(mut p) if p.kind() == Kind::Replicate => {
                    pending.extend([(below(&[left]), p.unfold()), (below(&[right, left]), p.unfold())]);
                }
                Form::Defined(mut p) => pending.push_back((path, p.unfold())),
                Form::Send(channel, value) => {
                    let scoped = |id| (id, private.iter().position(|&other| other == id));
                    leaves
                        .held
                        .push(channels_in(&value).unwrap_or_default().into_iter().map(scoped).collect());
                    leaves.sends.push((path, channel.id()));
                }
                Form::Receive(channel, _) => leaves.receives.push((path, channel.id())),
                Form::Parallel(p, q) => pending.extend([(below(&[left]), p), (below(&[right]), q)]),
                Form::New(mut binder) => {
                    let channel = arbitrary();
                    private.push(channel.id());
                    pending.push_back((below(&[None]), binder.open(channel)));
                    leaves.scopes.push(path);
                }
                Form::Stop => {}
            }
        }
        leaves.cut |= !pending.is_empty();
        leaves
    }
}

fn outputs(leaves: &Leaves) -> impl Iterator<Item = Derivation> {
    leaves.sends.iter().map(|(path, _)| enclose(&[path], within(path, Derivation::Sending)))
}

fn openings(leaves: &Leaves) -> impl Iterator<Item = Derivation> {
    leaves.scopes.iter().map(|path| enclose(&[path], within(path, Derivation::ScopeOpening)))
}

fn communication(send: &Path, receive: &Path) -> Option<Derivation> {
    let fork = send.iter().zip(receive).position(|(a, b)| a != b)?;
    let meeting = Derivation::Communication(
        send[fork]?,
        Box::new(within(&send[fork + 1..], Derivation::Sending)),
        Box::new(within(&receive[fork + 1..], Derivation::Receiving)),
    );
    Some(enclose(&[send, receive], within(&send[..fork], meeting)))
}

/// `inner` at the end of `path`, in a term where the scopes on the way are open.
fn within(path: &[Option<Side>], inner: Derivation) -> Derivation {
    path.iter().flatten().rfold(inner, |inner, &side| Derivation::WithinSubsystem(side, Box::new(inner)))
}

/// `inner`, with the scopes along `paths` opened before it and closed after it.
fn enclose(paths: &[&Path], inner: Derivation) -> Derivation {
    let mut scopes: Vec<&[Option<Side>]> = Vec::new();
    for path in paths {
        for at in (0..path.len()).filter(|&at| path[at].is_none()) {
            if !scopes.contains(&&path[..at]) {
                scopes.push(&path[..at]);
            }
        }
    }
    scopes.into_iter().rfold(inner, |inner, scope| {
        Derivation::ScopeClosing(Box::new(within(scope, Derivation::ScopeOpening)), Box::new(inner))
    })
}
