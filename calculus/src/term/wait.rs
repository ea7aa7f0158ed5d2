//! Tells a receive that is stuck from one that is merely idle.

use crate::channel::ChannelId;

/// What it means if a receive never gets a message. This is no part of the semantics.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Wait {
    /// Its process is stuck.
    Expectant,
    /// Nothing: it is a server between two requests.
    Idle,
    /// It is a branch of `first_of`, which is stuck only while `true` lies on this channel.
    Racing(ChannelId),
}

/// A [`Wait`], or `()`, so that a plain receive stores nothing.
pub(crate) trait Manner: Copy + Send + 'static {
    fn wait(self) -> Wait;
}

impl Manner for () {
    fn wait(self) -> Wait {
        Wait::Expectant
    }
}

impl Manner for Wait {
    fn wait(self) -> Wait {
        self
    }
}
