//! The seeded scheduler.
//!
//! Sends wait in a pool from which the seed picks, and it
//! picks the receiver too. That reaches every order that the calculus allows: to get a given one,
//! hold each send back until its communication is due. Only a send to a
//! [queue](World::keep_order) passes the pool by.

use natcalc_calculus::interpreter::{Kind, Message};

use crate::World;
use crate::engine::prefetch::Span;
use crate::engine::{Handler, Item, Mailbox, Marked, Scheduler};

pub(super) struct Seeded {
    pub(super) ready: Vec<Item>,
    /// How many of those are sends.
    pub(super) unsent: usize,
    /// A continuation that has its message. Running it at once hides no order.
    next: Option<Item>,
    pub(super) world: World,
}

impl Scheduler for Seeded {
    type World = World;

    const POSTS_SENDS: bool = false;
    const HOLDS_WORLD: bool = true;

    #[inline(always)]
    fn world(&mut self) -> Option<&mut World> {
        Some(&mut self.world)
    }

    #[inline(always)]
    fn touch(&mut self, spans: [Span; 2]) {
        self.world.touch(spans);
    }

    #[inline(always)]
    fn posts(&self, send: &Item) -> bool {
        self.world.has_queues() && send.channel().and_then(Mailbox::of).is_some_and(Mailbox::is_ordered)
    }

    #[inline(always)]
    fn ready(&mut self, item: Item) {
        if self.next.is_none() && item.has_met() {
            return self.next = Some(item);
        }
        // With others ahead of it there is time to fetch its partner.
        if self.ready.len() >= 2 && item.kind() == Kind::Send && item.mark().position >= 2 {
            item.channel().into_iter().for_each(Mailbox::anticipate);
        }
        self.push(item);
    }

    #[inline]
    fn pick(&mut self, waiting: usize) -> usize {
        if waiting > 1 { self.world.choices.below(waiting as u64) as usize } else { 0 }
    }

    fn deliver(&mut self, handler: Handler<World>, message: Message) {
        self.world.handle(&handler, message);
    }
}

impl Seeded {
    pub(super) fn new(world: World) -> Self {
        Self { ready: Vec::new(), unsent: 0, next: None, world }
    }

    #[inline(always)]
    pub(super) fn push(&mut self, item: Item) {
        self.unsent += usize::from(item.kind() == Kind::Send);
        self.ready.push(item);
    }

    #[inline(always)]
    pub(super) fn take(&mut self) -> Option<Item> {
        let item = match (self.next.take(), self.ready.len()) {
            (None, 0 | 1) => self.ready.pop()?,
            (None, count) => self.ready.swap_remove(self.world.choices.below(count as u64) as usize),
            (next, _) => return next,
        };
        self.unsent -= usize::from(item.kind() == Kind::Send);
        Some(item)
    }

    pub(super) fn take_all(&mut self) -> Vec<Item> {
        self.unsent = 0;
        self.ready.extend(self.next.take());
        std::mem::take(&mut self.ready)
    }
}
