//! Tells a deadlock from a program that is done.

use std::collections::BTreeMap;

use natcalc_calculus::interpreter::{ChannelId, Kind, Node, Wait};
use natcalc_calculus::value::Data;
use rustc_hash::FxHashSet;

use super::{PendingParty, Rehearsal};
use crate::trace::lies_under;
use crate::{Waiting, WaitingKind};

impl Rehearsal {
    /// The single receives that wait once nothing can move: in vain, or as a server that is written
    /// as a recursion. Left out are those under one of the `idle` labels, those that have lost a
    /// race, and those that the environment could still answer.
    pub(crate) fn waiting(&self, idle: &[String]) -> Vec<Waiting> {
        let configuration = self.configuration();
        let known: FxHashSet<ChannelId> = (self.parties.since(0))
            .filter(|(_, party)| party.port.1 && configuration.is_public(party.port.0))
            .filter_map(|(_, party)| self.node(party)?.data().ok())
            .flat_map(|value| value.channels())
            .collect();
        let mut groups: BTreeMap<(WaitingKind, String, Option<String>), u64> = BTreeMap::new();
        for (_, party) in self.parties.since(0) {
            let (channel, sends) = party.port;
            if sends
                || !party.spare_of.is_empty()
                || configuration.is_public(channel)
                || known.contains(&channel)
            {
                continue;
            }
            let Some((node, kind)) = self.node(party).and_then(|node| Some((node, self.waits_as(node)?)))
            else {
                continue;
            };
            let label = configuration.labels().path(node.mark().label);
            if !idle.iter().any(|segments| lies_under(&label, segments)) {
                *groups.entry((kind, label, self.hint(channel).map(str::to_owned))).or_default() += 1;
            }
        }
        let waiting = |((kind, label, channel), count)| Waiting { kind, label, channel, count };
        groups.into_iter().map(waiting).collect()
    }

    pub(crate) fn node(&self, party: &PendingParty) -> Option<&Node> {
        self.configuration().component(party.origin()?).ok()
    }

    /// What the program calls a channel that it has made.
    pub(crate) fn hint(&self, channel: ChannelId) -> Option<&str> {
        self.hints.binary_search_by_key(&channel, |&(id, _)| id).ok().map(|at| &*self.hints[at].1)
    }

    fn waits_as(&self, receive: &Node) -> Option<WaitingKind> {
        match receive.wait() {
            Wait::Expectant => Some(WaitingKind::Receive),
            Wait::Idle => (receive.kind() == Kind::Receive).then_some(WaitingKind::Server),
            Wait::Racing(token) => (self.parties.at((token, true)).iter())
                .filter_map(|&id| self.node(self.parties.get(id)?))
                .any(|send| send.data() == Ok(Data::Bool(true)))
                .then_some(WaitingKind::Receive),
        }
    }
}
