//! Drops what can never take part in a transition again.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::Configuration;
use crate::channel::ChannelId;
use crate::event::Origin;
use crate::term::Kind;

/// The components that have one private channel as their subject.
#[derive(Default)]
struct Users {
    origins: Vec<Origin>,
    sends: usize,
}

impl Configuration {
    /// How much is stored: components and private channels.
    pub fn weight(&self) -> usize {
        self.components.len() + self.scopes.len()
    }

    /// Applies only `ν a. 𝟎 ∼ 𝟎`, so every component stays.
    pub fn tidy_scopes(&mut self) {
        self.scopes.forget_unused();
    }

    /// Applies `ν a. 𝟎 ∼ 𝟎`, `ν a. a ◁ x ∼ 𝟎` and `ν a. a ▷ x. P x ∼ 𝟎`, which hold in the proper
    /// system. It takes time in proportion to the [`weight`](Self::weight).
    ///
    /// Components that a clone of this configuration shares channels with are kept.
    pub fn tidy(&mut self) {
        self.scopes.forget_unused();
        let mut users: FxHashMap<ChannelId, Users> = FxHashMap::default();
        for (origin, component) in self.components.iter() {
            if let Some(channel) = component.channel() {
                let users = users.entry(channel.id()).or_default();
                users.origins.push(origin);
                users.sends += usize::from(component.kind() == Kind::Send);
            }
        }
        // What is dropped may hold the last reference to another channel. Such chains run from old
        // channels to new ones or the other way, so one pass in each direction clears most.
        let private = self.private();
        for id in private.iter().chain(private.iter().rev()) {
            if users.get(id).is_some_and(|users| self.is_dead(users)) {
                for origin in users.remove(id).unwrap_or_default().origins {
                    self.components.remove(origin);
                }
            }
        }
        self.scopes.forget_unused();
    }

    /// Whether `users` are all of one kind, and nothing else knows their channel.
    fn is_dead(&self, Users { origins, sends }: &Users) -> bool {
        let one_kind = *sends == 0 || *sends == origins.len();
        let channel = origins.first().and_then(|&origin| self.components.get(origin)?.channel());
        one_kind && channel.is_some_and(|channel| Arc::strong_count(channel) == origins.len())
    }
}
