//! Adversaries: a node with an honest store and clients, and a dishonest forger or servers.

use std::sync::Arc;

use natcalc_calculus::{Chan, Process, new_named, stop};
use serde::{Deserialize, Serialize};

use crate::consensus::{Body, Chain, Rules};
use crate::node::{
    self, Feed, Inheritance, Ports, Settings, Start, ToStore, accept, announcer, deposit, forge, openly,
};

/// What an adversary does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Strategy {
    /// Builds a chain in secret, and shows it once it is the longer and would undo enough blocks.
    PrivateChain,
    /// Forges two blocks in each of its slots, and shows each to half of its followers.
    Equivocation,
    /// Announces every header early, and never delivers a body.
    WithheldBodies,
    /// Forges blocks with valid headers and invalid bodies.
    InvalidBlocks,
}

/// A strategy with its parameters.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Attack {
    /// What it does.
    pub strategy: Strategy,
    /// How many blocks a private chain must undo.
    pub depth: u64,
    /// When that is this many blocks behind, it starts again from the public tip.
    pub give_up: Option<u64>,
}

impl From<Strategy> for Attack {
    fn from(strategy: Strategy) -> Self {
        Self { strategy, depth: 3, give_up: Some(3) }
    }
}

impl Attack {
    /// A private chain as a scenario gives it: `None` is the default, and a `give_up` of 0 is never.
    pub fn private_chain(depth: Option<u64>, give_up: Option<u64>) -> Self {
        let usual = Self::from(Strategy::PrivateChain);
        let give_up = give_up.or(usual.give_up).filter(|&lag| lag > 0);
        Self { depth: depth.unwrap_or(usual.depth), give_up, ..usual }
    }
}

/// Starts a node that follows `attack`, or the protocol if there is none.
pub(crate) fn boot(
    rules: Arc<Rules>,
    settings: Settings,
    from: Inheritance,
    attack: Option<Attack>,
    plug: impl FnOnce(&mut Ports) -> Process + Clone + Send + 'static,
) -> Process {
    let pipelining =
        settings.pipelining || attack.is_some_and(|attack| attack.strategy == Strategy::WithheldBodies);
    node::boot(rules, Settings { pipelining, ..settings }, from, plug, move |start| match attack {
        Some(attack) => conduct(attack, start),
        None => node::honest(start),
    })
}

fn conduct(attack: Attack, start: Start) -> Process {
    let body = Body::new(start.node.settings.body_bytes);
    match attack.strategy {
        Strategy::WithheldBodies => openly(&start, body, false),
        Strategy::InvalidBlocks => openly(&start, Body { valid: false, ..body }, true),
        Strategy::PrivateChain => private_chain(attack, start, body),
        Strategy::Equivocation => equivocation(start, body),
    }
}

/// What the process between an adversary's forger, store and announcers hears.
#[derive(Clone, Serialize, Deserialize)]
enum Intercepted {
    FromForger(ToStore),
    FromStore(Feed),
}

/// Starts a forger of `bodies`, and gives `mastermind` all that it and the store would have sent on.
fn intercept(
    start: Start,
    bodies: Vec<Body>,
    mastermind: impl FnOnce(Chan<Intercepted>) -> Process + Clone + Send + 'static,
) -> Process {
    new_named("intercepted", move |heard: Chan<Intercepted>| {
        new_named("false-store", move |store: Chan<ToStore>| {
            let (first, second) = (heard.clone(), heard.clone());
            let taps = store.receive_forever(move |message| first.send(Intercepted::FromForger(message)))
                | start
                    .node
                    .feed
                    .receive_forever(move |message| second.send(Intercepted::FromStore(message)));
            forge(&start, &store, bodies) | (taps | mastermind(heard)).label("mastermind")
        })
    })
}

#[derive(Clone)]
struct Race {
    public: (u64, Chain),
    private: Chain,
    shown: u64,
}

fn private_chain(attack: Attack, start: Start, body: Body) -> Process {
    new_named("feed", move |feed: Chan<Feed>| {
        let (node, chain, followed) = (start.node.clone(), start.chain.clone(), feed.clone());
        let race = Race { public: (0, chain.clone()), private: chain.clone(), shown: 0 };
        announcer(&node, &feed, chain)
            | accept(&node, move |_| followed.clone(), true)
            | intercept(start, vec![body], move |heard| {
                heard.serve(race, move |race, message| {
                    let answer = race.note(message);
                    let (public, private) = (&race.public.1, &race.private);
                    let undone = public.height() - public.intersection(private).height();
                    if private.height() > public.height() && undone >= attack.depth {
                        race.shown += 1;
                        // The store must have the blocks before anyone asks for them.
                        let (feed, tip) = (feed.clone(), Feed::Tip(race.shown, private.clone()));
                        return answer
                            | deposit(node.store.clone(), vec![private.clone()], move || feed.send(tip));
                    }
                    if attack
                        .give_up
                        .is_some_and(|margin| public.height() >= private.height().saturating_add(margin))
                    {
                        race.private = public.clone();
                    }
                    answer
                })
            })
    })
}

impl Race {
    fn note(&mut self, message: Intercepted) -> Process {
        match message {
            Intercepted::FromForger(ToStore::Current(reply)) => return reply.send(self.private.clone()),
            Intercepted::FromForger(ToStore::Forged(chains, stored)) => {
                // It may have given up while this block was being forged.
                if let Some(chain) = chains.into_iter().find(|chain| chain.height() > self.private.height()) {
                    self.private = chain;
                }
                return stored.send(());
            }
            Intercepted::FromStore(Feed::Tip(version, chain)) if version > self.public.0 => {
                self.public = (version, chain)
            }
            _ => {}
        }
        stop()
    }
}

fn equivocation(start: Start, body: Body) -> Process {
    new_named("feed", move |even: Chan<Feed>| {
        new_named("feed", move |odd: Chan<Feed>| {
            let (node, chain, feeds) = (start.node.clone(), start.chain.clone(), [even.clone(), odd.clone()]);
            announcer(&node, &even, chain.clone())
                | announcer(&node, &odd, chain)
                | accept(&node, move |id| feeds[(id.0 % 2) as usize].clone(), true)
                | intercept(start, vec![body, Body { contents: 1, ..body }], move |heard| {
                    heard.serve(Vec::new(), move |twins: &mut Vec<Chain>, message| match message {
                        Intercepted::FromForger(message) => {
                            if let ToStore::Forged(chains, _) = &message {
                                twins.clone_from(chains);
                            }
                            node.store.send(message)
                        }
                        Intercepted::FromStore(Feed::Tip(version, tip)) => {
                            let twin = twins
                                .iter()
                                .find(|twin| twins.contains(&tip) && **twin != tip)
                                .unwrap_or(&tip);
                            odd.send(Feed::Tip(version, twin.clone())) | even.send(Feed::Tip(version, tip))
                        }
                        Intercepted::FromStore(_) => stop(),
                    })
                })
        })
    })
}
