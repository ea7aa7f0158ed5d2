//! The sends and receives of a rehearsal, by channel.

use std::collections::{BTreeMap, BTreeSet};

use natcalc_calculus::event::Origin;
use natcalc_calculus::interpreter::ChannelId;
use natcalc_calculus::value::Data;
use rustc_hash::FxHashMap;

/// Names a party by the act that made it. The start is act 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Id {
    pub(crate) act: u32,
    pub(crate) position: u32,
}

/// What a schedule chooses between.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Act {
    /// A send meets a receive, or else the environment takes its value.
    Pass(Id, Option<Id>),
    /// Time passes until the next timer.
    Tick,
}

impl Act {
    pub(crate) fn parties(self) -> impl Iterator<Item = Id> {
        match self {
            Self::Pass(send, receive) => [Some(send), receive],
            Self::Tick => [None, None],
        }
        .into_iter()
        .flatten()
    }
}

/// A channel, and whether a party sends on it.
pub(crate) type Port = (ChannelId, bool);

#[derive(Clone)]
pub(crate) enum Source {
    Component(Origin),
    /// The replication of a send or a receive. A copy is made when it is needed.
    Replication(Origin),
    /// A value that the environment offers.
    Offer(Data),
}

#[derive(Clone)]
pub(crate) struct PendingParty {
    pub(crate) port: Port,
    pub(crate) source: Source,
    /// Whether it is the same after an act as before.
    pub(crate) lasting: bool,
    /// The replications that it is in an unused copy of, outermost first.
    pub(crate) spare_of: Vec<Origin>,
}

/// Oldest first.
#[derive(Clone, Default)]
struct Lineup {
    sends: Vec<Id>,
    receives: Vec<Id>,
    /// The sends that the environment would take.
    outputs: Vec<Id>,
}

impl Lineup {
    fn acts(&self) -> usize {
        self.sends.len() * self.receives.len() + self.outputs.len()
    }

    fn act(&self, at: usize) -> Act {
        match at.checked_sub(self.sends.len() * self.receives.len()) {
            Some(rest) => Act::Pass(self.outputs[rest], None),
            None => {
                Act::Pass(self.sends[at / self.receives.len()], Some(self.receives[at % self.receives.len()]))
            }
        }
    }
}

#[derive(Clone, Default)]
pub(crate) struct Parties {
    all: BTreeMap<Id, PendingParty>,
    queues: FxHashMap<ChannelId, Lineup>,
    /// The channels on which something can pass.
    active: BTreeSet<ChannelId>,
}

impl Parties {
    /// `id` must be the newest.
    pub(super) fn insert(&mut self, id: Id, party: PendingParty, is_output: bool) {
        let (channel, sends) = party.port;
        let queue = self.queues.entry(channel).or_default();
        if sends { &mut queue.sends } else { &mut queue.receives }.push(id);
        queue.outputs.extend(is_output.then_some(id));
        self.active.extend((queue.acts() > 0).then_some(channel));
        self.all.insert(id, party);
    }

    pub(super) fn remove(&mut self, id: Id) -> Option<PendingParty> {
        let party = self.all.remove(&id)?;
        let queue = self.queues.get_mut(&party.port.0)?;
        for list in [&mut queue.sends, &mut queue.receives, &mut queue.outputs] {
            list.binary_search(&id).into_iter().for_each(|at| _ = list.remove(at));
        }
        if queue.acts() == 0 {
            self.active.remove(&party.port.0);
            if queue.sends.is_empty() && queue.receives.is_empty() {
                self.queues.remove(&party.port.0);
            }
        }
        Some(party)
    }

    pub(crate) fn get(&self, id: Id) -> Option<&PendingParty> {
        self.all.get(&id)
    }

    pub(super) fn get_mut(&mut self, id: Id) -> Option<&mut PendingParty> {
        self.all.get_mut(&id)
    }

    pub(crate) fn len(&self) -> usize {
        self.all.len()
    }

    /// Those that `act` or a later one made, oldest first.
    pub(crate) fn since(&self, act: u32) -> impl Iterator<Item = (Id, &PendingParty)> {
        self.all.range(Id { act, position: 0 }..).map(|(&id, party)| (id, party))
    }

    pub(crate) fn at(&self, (channel, sends): Port) -> &[Id] {
        self.queues.get(&channel).map_or(&[], |queue| if sends { &queue.sends } else { &queue.receives })
    }

    fn active(&self) -> impl Iterator<Item = (ChannelId, &Lineup)> {
        self.active.iter().map(|channel| (*channel, &self.queues[channel]))
    }

    /// How many acts are enabled.
    pub(super) fn count(&self) -> usize {
        self.active().map(|(_, queue)| queue.acts()).sum()
    }

    pub(crate) fn acts(&self) -> impl Iterator<Item = Act> {
        self.active().flat_map(|(_, queue)| (0..queue.acts()).map(|at| queue.act(at)))
    }

    /// The same as the `index`th of [`acts`](Self::acts), without making those before.
    pub(super) fn nth(&self, mut index: usize) -> Option<Act> {
        self.active().find_map(|(_, queue)| {
            let found = (index < queue.acts()).then(|| queue.act(index));
            index = index.saturating_sub(queue.acts());
            found
        })
    }

    /// The act whose parties have been ready longest.
    pub(super) fn oldest(&self) -> Option<Act> {
        self.active().map(|(_, queue)| queue.act(0)).min_by_key(|act| act.parties().max())
    }

    /// The sends that can pass.
    pub(crate) fn ready_sends(&self) -> impl Iterator<Item = Id> {
        self.active()
            .flat_map(|(_, queue)| if queue.receives.is_empty() { &queue.outputs } else { &queue.sends })
            .copied()
    }

    /// The enabled acts that `id` is a party to.
    pub(crate) fn acts_of(&self, id: Id) -> impl Iterator<Item = Act> {
        self.get(id).into_iter().flat_map(move |&PendingParty { port: (channel, sends), .. }| {
            let queue = &self.queues[&channel];
            let pair =
                move |&other| if sends { Act::Pass(id, Some(other)) } else { Act::Pass(other, Some(id)) };
            let output = queue.outputs.binary_search(&id).ok().map(|_| Act::Pass(id, None));
            self.at((channel, !sends)).iter().map(pair).chain(output)
        })
    }
}
