//! The stepping core that both schedulers drive.
//!
//! Invariants:
//! - A mailbox holds only sends or only receivers, never both.
//! - A step is recorded before anything that it turns up becomes visible to another thread, so the
//!   order of the trace respects causality.
//! - No user code runs while a mailbox is locked that another thread may want.

mod census;
mod common;
mod crash;
mod item;
mod mailbox;
pub(crate) mod prefetch;
mod record;
mod step;
mod strand;
#[cfg(test)]
mod tests;

pub(crate) use census::{conclude, failure};
pub(crate) use common::{Common, Halt};
pub(crate) use crash::crash;
pub(crate) use item::{Handler, HostHandler, Item, Marked, Taker, give_back, offer, offered};
pub(crate) use mailbox::Mailbox;
pub(crate) use strand::Strand;

use natcalc_calculus::interpreter::Message;

/// Decides what the core leaves open.
pub(crate) trait Scheduler {
    /// What a [`Handler::World`] acts on. All schedulers that reach a run's mailboxes must agree on
    /// it, or one would not recognise the takers that another has left there.
    type World: 'static;

    /// Whether every send goes to its mailbox as soon as it turns up. If not, it becomes an item too.
    const POSTS_SENDS: bool;

    /// The same for a receive.
    const POSTS_RECEIVES: bool = true;

    /// Whether it has the [world](Self::world) at hand, and is alone with its mailboxes.
    const HOLDS_WORLD: bool = false;

    /// The world, if it holds it.
    fn world(&mut self) -> Option<&mut Self::World> {
        None
    }

    /// Notes a channel that is sent on, and what waits there.
    #[inline(always)]
    fn touch(&mut self, _: [prefetch::Span; 2]) {}

    /// Whether this send goes to its mailbox as soon as it turns up.
    #[inline(always)]
    fn posts(&self, _send: &Item) -> bool {
        Self::POSTS_SENDS
    }

    /// Takes something that can move.
    fn ready(&mut self, item: Item);

    /// Which of `waiting` partners to take, where 0 is the oldest.
    fn pick(&mut self, waiting: usize) -> usize;

    /// Takes an output for a [`Handler::World`].
    fn deliver(&mut self, handler: Handler<Self::World>, message: Message);
}
