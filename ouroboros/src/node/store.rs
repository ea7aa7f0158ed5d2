//! The chain store: checks bodies, selects the chain, and keeps the forks that could still win.

use std::collections::BTreeMap;

use natcalc_calculus::{Chan, Process, new, parallel, stop};
use serde::{Deserialize, Serialize, Serializer};

use super::decision::ToDecision;
use super::ports::{judge, tell};
use super::weights::Weights;
use super::{ConnectionId, Feed, LONGEST_RANGE, Node, Range, Work};
use crate::consensus::{Block, Chain, Point};

#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum ToStore {
    /// The tip of this chain has arrived with its body. Its parent may come later.
    Fetched(Chain),
    /// The body of this chain's tip has had its time on a core.
    Checked(Chain),
    /// The node's own blocks, which need no check. The channel confirms that they are stored.
    Forged(Vec<Chain>, Chan<()>),
    Current(Chan<Chain>),
    /// The answer is empty if the store does not have the whole range.
    Lookup(Range, Chan<Vec<Block>>),
    /// The same, but the answer goes straight to a follower.
    Serve(ConnectionId, Range),
    /// The parts' checks have found the tip of this chain valid, or not.
    Judged(Chain, bool),
    Boost(Point, u64),
}

#[derive(Clone, Copy, PartialEq, Serialize)]
enum Status {
    /// Its parent is not yet known to be valid.
    Waiting,
    Checking,
    Valid,
    Invalid,
}

#[derive(Clone)]
struct Store {
    node: Node,
    current: Chain,
    selections: u64,
    announcements: u64,
    /// The blocks that are not on the current chain.
    forks: BTreeMap<Point, (Chain, Status)>,
    /// A block that has been announced ahead of its check.
    tentative: Option<Point>,
    weights: Weights,
}

/// What a debugger shows.
impl Serialize for Store {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        #[derive(Serialize)]
        struct View {
            tip: Point,
            forks: Vec<(Point, Status)>,
        }

        let forks = self.forks.iter().map(|(&point, &(_, status))| (point, status)).collect();
        View { tip: self.current.point(), forks }.serialize(serializer)
    }
}

pub(super) fn store(node: &Node, current: Chain) -> Process {
    let store = Store {
        node: node.clone(),
        current,
        selections: 0,
        announcements: 0,
        forks: BTreeMap::new(),
        tentative: None,
        weights: Weights::default(),
    };
    node.store.serve_visible(store, |store, message| match message {
        ToStore::Fetched(chain) => store.fetched(chain),
        ToStore::Checked(chain) => store.checked(chain),
        ToStore::Judged(chain, valid) => store.judged(&chain, valid),
        ToStore::Boost(block, weight) => store.boost(block, weight),
        ToStore::Forged(chains, stored) => {
            parallel(chains.iter().map(|chain| store.forged(chain))) | stored.send(())
        }
        ToStore::Current(reply) => reply.send(store.current.clone()),
        ToStore::Lookup(range, reply) => {
            reply.send(store.lookup(range).map_or_else(Vec::new, |(last, below)| last.blocks_above(below)))
        }
        ToStore::Serve(id, range) => {
            let blocks = store.lookup(range).map_or_else(Vec::new, |(last, below)| last.filled_above(below));
            store.node.wired().map_or_else(stop, |wired| wired.serve(id, range, blocks))
        }
    })
}

/// Gives `store` the node's own blocks, and continues once it has them.
pub(crate) fn deposit(
    store: Chan<ToStore>,
    chains: Vec<Chain>,
    then: impl FnOnce() -> Process + Clone + Send + 'static,
) -> Process {
    new(move |stored: Chan<()>| {
        store.send(ToStore::Forged(chains, stored.clone())) | stored.receive(move |()| then())
    })
}

impl Store {
    fn status(&self, chain: &Chain) -> Option<Status> {
        if self.current.extends(chain) {
            Some(Status::Valid)
        } else {
            self.forks.get(&chain.point()).map(|&(_, status)| status)
        }
    }

    fn fetched(&mut self, chain: Chain) -> Process {
        match self.status(&chain) {
            Some(Status::Valid) => self.select(&chain),
            Some(_) => stop(),
            None if self.status(chain.parent()) == Some(Status::Valid) => self.check(chain),
            None => {
                self.forks.insert(chain.point(), (chain, Status::Waiting));
                stop()
            }
        }
    }

    fn check(&mut self, chain: Chain) -> Process {
        self.forks.insert(chain.point(), (chain.clone(), Status::Checking));
        let mut early = stop();
        if self.node.settings.pipelining && self.tentative.is_none() && *chain.parent() == self.current {
            self.tentative = Some(chain.point());
            early = self.announce(chain.clone());
        }
        let store = self.node.store.clone();
        early | self.node.work(Work::Body, move || store.send(ToStore::Checked(chain)))
    }

    fn checked(&mut self, chain: Chain) -> Process {
        let valid = self.node.rules.has_valid_body(&chain);
        if !valid || self.node.plugs.checks.is_empty() {
            return self.judged(&chain, valid);
        }
        let store = self.node.store.clone();
        judge(&self.node.plugs.checks, chain.clone(), move |valid| store.send(ToStore::Judged(chain, valid)))
    }

    fn boost(&mut self, block: Point, weight: u64) -> Process {
        self.weights.add(block, weight);
        let rules = &self.node.rules;
        let immutable = self.weights.immutable_height(rules, &self.current);
        let valid = self.forks.values().filter(|(chain, status)| {
            *status == Status::Valid && self.current.intersection(chain).height() >= immutable
        });
        let better = |best, (chain, _): &(Chain, Status)| {
            if self.weights.prefers(rules, &best, chain) { chain.clone() } else { best }
        };
        let best = valid.fold(self.current.clone(), better);
        self.node.decision.send(ToDecision::Boost(block, weight)) | self.select(&best)
    }

    fn judged(&mut self, chain: &Chain, valid: bool) -> Process {
        let Some((_, status)) = self.forks.get_mut(&chain.point()) else { return stop() };
        *status = if valid { Status::Valid } else { Status::Invalid };
        let mut process = if valid {
            let waiting =
                self.forks.range(Point::floor(chain.height() + 1)..Point::floor(chain.height() + 2));
            let children: Vec<Chain> = waiting
                .filter(|(_, (child, status))| *status == Status::Waiting && child.parent() == chain)
                .map(|(_, (child, _))| child.clone())
                .collect();
            self.select(chain) | parallel(children.into_iter().map(|child| self.check(child)))
        } else {
            self.node.decision.send(ToDecision::Invalid(chain.clone()))
        };
        if self.tentative.take_if(|point| *point == chain.point()).is_some() {
            process |= self.announce(self.current.clone());
        }
        process
    }

    fn forged(&mut self, chain: &Chain) -> Process {
        for block in chain.above(self.current.intersection(chain).height()) {
            self.forks.insert(block.point(), (block.clone(), Status::Valid));
        }
        self.select(chain)
    }

    /// Adopts `candidate`, whose blocks are all valid, if the rules say so.
    fn select(&mut self, candidate: &Chain) -> Process {
        let rules = &self.node.rules;
        let fork = self.current.intersection(candidate).height();
        if !self.weights.prefers(rules, &self.current, candidate)
            || fork < self.weights.immutable_height(rules, &self.current)
        {
            return stop();
        }
        self.forks.extend(self.current.above(fork).map(|left| (left.point(), (left.clone(), Status::Valid))));
        candidate.above(fork).for_each(|adopted| drop(self.forks.remove(&adopted.point())));
        let immutable = self.weights.immutable_height(rules, candidate);
        self.forks.extract_if(..Point::floor(immutable + 1), |_, _| true).for_each(drop);
        self.weights.prune(immutable);

        self.current = candidate.clone();
        self.selections += 1;
        self.tentative = None;
        let version = self.selections;
        self.node.record(version, candidate, fork)
            | self.node.decision.send(ToDecision::Selected(version, candidate.clone()))
            | self.announce(candidate.clone())
            | tell(&self.node.plugs.chain, candidate)
    }

    fn announce(&mut self, chain: Chain) -> Process {
        self.announcements += 1;
        self.node.feed.send(Feed::Tip(self.announcements, chain))
    }

    /// The chain that ends in the last block to send, and the height below the first.
    fn lookup(&self, Range { from, to }: Range) -> Option<(&Chain, u64)> {
        let mut forks = self.forks.values().filter(|(_, status)| *status != Status::Waiting);
        let last = self.current.locate(&to).or_else(|| forks.find_map(|(chain, _)| chain.locate(&to)));
        let below = last.and_then(|last| last.locate(&from)?.height().checked_sub(1));
        last.zip(below).map(|(last, below)| (last.prefix(below + LONGEST_RANGE), below))
    }
}
