//! A channel: an unbounded bag with any number of senders and receivers.

use std::any::Any;
use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicUsize};

use natcalc_calculus::interpreter::{ChannelId, Endpoint, Kind, LabelId, Name, Node, descend};

use super::census::Shard;
use super::prefetch::Span;
use super::{Handler, HostHandler, Marked, Taker};
use crate::sync::Latch;

pub(crate) struct Mailbox {
    pub(super) id: ChannelId,
    pub(super) name: LabelId,
    /// `ORDERED`, and the cluster that uses it, if one does.
    usage: AtomicU32,
    /// In the simulator, the span of the receiver that waited last. On Tokio, one more than the
    /// index of the strand that was here last.
    pub(super) last: AtomicUsize,
    pub(super) home: Arc<Shard>,
    pub(super) queue: Latch<Queue>,
}

/// It is a queue: sends join it as they turn up, and the oldest is taken first.
const ORDERED: u32 = 1 << 31;
/// In place of a cluster: all may use it.
pub(super) const PUBLIC: u32 = !ORDERED;

impl Endpoint for Mailbox {
    fn id(&self) -> ChannelId {
        self.id
    }
}

impl Mailbox {
    #[inline]
    pub(super) fn new(id: ChannelId, name: LabelId, cluster: u32, home: Arc<Shard>) -> Self {
        Self { id, name, usage: cluster.into(), last: 0.into(), home, queue: Latch::default() }
    }

    /// Makes it as new, unless something waits in it.
    #[inline]
    pub(super) fn renew(&mut self, id: ChannelId, name: LabelId) -> bool {
        let is_empty = self.queue.get_mut().first.is_none();
        if is_empty {
            (self.id, self.name, *self.usage.get_mut()) = (id, name, 0);
        }
        is_empty
    }

    /// Whether `cluster` may use it. The first that does keeps it.
    #[inline]
    pub(super) fn admits(&self, cluster: u32) -> bool {
        let user = self.usage.load(Relaxed) & !ORDERED;
        user == cluster
            || user == PUBLIC
            || (user == 0 && self.usage.fetch_or(cluster, Relaxed) & !ORDERED == 0)
    }

    #[inline]
    pub(crate) fn of(name: &Name) -> Option<&Self> {
        (&**name as &dyn Any).downcast_ref()
    }

    pub(crate) fn keep_order(&self) {
        self.usage.fetch_or(ORDERED, Relaxed);
    }

    #[inline]
    pub(crate) fn is_ordered(&self) -> bool {
        self.usage.load(Relaxed) & ORDERED != 0
    }

    /// Takes `handler` out, if it still waits here.
    pub(crate) fn withdraw<W: 'static>(&self, handler: &Arc<HostHandler>) {
        let is_it = |entry: &Node| {
            let waiting = entry.as_foreign::<Taker<W>>().map(|taker| &taker.handler);
            matches!(waiting, Some(Handler::Host(waiting)) if Arc::ptr_eq(waiting, handler))
        };
        let withdrawn = self.queue.lock().extract(is_it);
        drop(withdrawn);
    }

    /// Whether the environment already waits here, or has an offer open.
    pub(crate) fn is_attended(&self) -> bool {
        self.queue.lock().iter().any(|entry| entry.kind() == Kind::Foreign || entry.is_offered())
    }

    /// Prefetches the receiver that a send on `channel` is likely to meet.
    #[inline]
    pub(crate) fn anticipate(channel: &Name) {
        if let Some(mailbox) = Self::of(channel) {
            Span(mailbox.last.load(Relaxed)).fetch();
        }
    }

    /// How many entries wait here.
    pub(crate) fn backlog(&self) -> usize {
        self.queue.lock().len()
    }
}

impl Drop for Mailbox {
    #[inline]
    fn drop(&mut self) {
        let queue = self.queue.get_mut();
        if queue.first.is_some() {
            let queue = std::mem::take(queue);
            self.home.abandon(self.name, &queue);
            // An entry may hold the last reference to another mailbox, and so on without end.
            descend(|| drop(queue));
        }
    }
}

/// Sends, or receives and takers, detached from their channel.
///
/// Oldest first. Most channels never hold two entries, so the first needs no allocation.
#[derive(Default)]
pub(super) struct Queue {
    /// `None` only if the queue is empty.
    pub(super) first: Option<Node>,
    #[expect(clippy::box_collection, reason = "it keeps a mailbox 24 bytes smaller")]
    rest: Option<Box<VecDeque<Node>>>,
}

/// Spare capacity that a queue may keep however short it is.
const SLACK: usize = 1024;

impl Queue {
    #[inline]
    pub(super) fn len(&self) -> usize {
        usize::from(self.first.is_some()) + self.rest.as_ref().map_or(0, |rest| rest.len())
    }

    #[inline(always)]
    pub(super) fn push(&mut self, entry: Node) {
        match self.first {
            None => self.first = Some(entry),
            Some(_) => self.push_behind(entry),
        }
    }

    /// Gives up the room for a second entry, if it is empty. A look at that room may miss the cache.
    #[inline(always)]
    pub(super) fn trim(&mut self) {
        if self.first.is_none() {
            self.rest = None;
        }
    }

    #[inline(never)]
    fn push_behind(&mut self, entry: Node) {
        self.rest.get_or_insert_default().push_back(entry);
    }

    #[inline]
    pub(super) fn holds_sends(&self) -> bool {
        self.first.as_ref().is_some_and(|entry| entry.kind() == Kind::Send)
    }

    /// The entry, if there is just one.
    #[inline(always)]
    pub(super) fn sole(&self) -> Option<&Node> {
        self.first.as_ref().filter(|_| self.rest.as_ref().is_none_or(|rest| rest.is_empty()))
    }

    /// The environment, if it alone waits here.
    #[inline(always)]
    pub(super) fn sole_taker<W: 'static>(&self) -> Option<&Taker<W>> {
        self.sole().filter(|only| only.kind() == Kind::Foreign)?.as_foreign()
    }

    /// Takes out the entry at `index`. Any but the oldest leaves the others out of order.
    #[inline(always)]
    pub(super) fn take(&mut self, index: usize) -> Option<Node> {
        if self.rest.as_ref().is_none_or(|rest| rest.is_empty()) {
            self.first.take()
        } else {
            self.take_of_several(index)
        }
    }

    #[inline(never)]
    fn take_of_several(&mut self, index: usize) -> Option<Node> {
        let rest = self.rest.as_mut()?;
        let entry = match index {
            0 => std::mem::replace(&mut self.first, rest.pop_front()),
            _ => rest.swap_remove_back(index - 1),
        };
        if rest.capacity() > SLACK && rest.len() < rest.capacity() / 8 {
            rest.shrink_to(rest.capacity() / 2);
        }
        entry
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &Node> {
        self.first.iter().chain(self.rest.iter().flat_map(|rest| rest.iter()))
    }

    /// Takes out all entries that are `wanted`.
    pub(super) fn extract(&mut self, wanted: impl Fn(&Node) -> bool) -> Vec<Node> {
        let mut taken = Vec::new();
        if self.iter().any(&wanted) {
            let Self { first, rest } = std::mem::take(self);
            for entry in first.into_iter().chain(rest.into_iter().flat_map(|rest| *rest)) {
                if wanted(&entry) { taken.push(entry) } else { self.push(entry) }
            }
        }
        taken
    }
}
