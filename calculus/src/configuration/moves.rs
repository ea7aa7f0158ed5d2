//! What a configuration can do next.

use std::collections::BTreeMap;

use super::Configuration;
use crate::channel::ChannelId;
use crate::event::Origin;
use crate::term::{Kind, Node};

/// A step that a configuration can take.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Move {
    /// A send and a receive meet.
    Communicate(Origin, Origin),
    /// A `ν` moves to the outside.
    Open(Origin),
    /// A lazy term or a replication unfolds.
    Unfold(Origin),
    /// The environment takes the value of a send.
    Output(Origin),
    /// The environment gives a value to a receive.
    Input(Origin),
}

impl Configuration {
    /// Every possible step: communications first, then the rest, oldest first.
    pub fn moves(&self) -> impl Iterator<Item = Move> + use<> {
        let mut channels: BTreeMap<ChannelId, (Vec<Origin>, Vec<Origin>)> = BTreeMap::new();
        let mut single = Vec::new();
        for (origin, component) in self.components() {
            match (component.kind(), component.channel()) {
                (Kind::Send, Some(channel)) => {
                    channels.entry(channel.id()).or_default().0.push(origin);
                    single.extend(self.is_public(channel.id()).then_some(Move::Output(origin)));
                }
                (_, Some(channel)) => {
                    channels.entry(channel.id()).or_default().1.push(origin);
                    single.extend(self.is_public(channel.id()).then_some(Move::Input(origin)));
                }
                (Kind::New, _) => single.push(Move::Open(origin)),
                (Kind::Lazy | Kind::Replicate, _) => single.push(Move::Unfold(origin)),
                _ => {}
            }
        }
        single.sort_unstable();
        // There can be a great many pairs, so they are made as they are asked for.
        let pairs = channels.into_values().flat_map(|(sends, receives)| {
            (0..sends.len() * receives.len()).map(move |pair| {
                Move::Communicate(sends[pair / receives.len()], receives[pair % receives.len()])
            })
        });
        pairs.chain(single)
    }

    /// Unfolds every lazy term, opens every `ν`, and makes `copies` new copies of every
    /// replication. With two copies, [`moves`](Self::moves) then holds every proper transition.
    ///
    /// Returns false if that takes more than `limit` steps.
    pub fn saturate(&mut self, copies: usize, limit: u64) -> bool {
        let last = self.steps.saturating_add(limit);
        let mut pending: Vec<(Origin, usize)> =
            self.components().iter().rev().map(|&(origin, _)| (origin, copies)).collect();
        while let Some((origin, wanted)) = pending.pop() {
            let (stepped, replicated) = match self.components.get(origin).map(Node::kind) {
                Some(Kind::New) => (self.open(origin).is_ok(), false),
                Some(Kind::Lazy) => (self.unfold(origin).is_ok(), false),
                Some(Kind::Replicate) if wanted > 0 => (self.unfold(origin).is_ok(), true),
                _ => continue,
            };
            if !stepped || self.steps > last {
                return false;
            }
            let made = (0..).map(|position| Origin { step: self.steps, position });
            for origin in made.take_while(|&origin| self.components.get(origin).is_some()) {
                let is_rest = replicated && origin.position == 1;
                pending.push((origin, if is_rest { wanted - 1 } else { copies }));
            }
        }
        true
    }
}
