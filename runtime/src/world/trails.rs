//! What earlier turns went on to touch, so that it can be fetched before a turn like them.

use super::agenda::Entry;
use crate::engine::prefetch::{self, Span};

/// The first `N` things that were touched, for each of some keys. Keys may share a trail.
pub(super) struct Trails<const N: usize> {
    all: Box<[[Span; N]]>,
    /// The one that is being laid, and how much of it is.
    laying: (usize, usize),
}

impl<const N: usize> Trails<N> {
    fn new(keys: usize) -> Self {
        Self { all: vec![[Span::default(); N]; keys.next_power_of_two()].into(), laying: (0, N) }
    }

    #[inline(always)]
    fn at(&self, key: usize) -> usize {
        key & (self.all.len() - 1)
    }

    #[inline(always)]
    pub(super) fn add(&mut self, spans: [Span; 2]) {
        let (at, laid) = self.laying;
        if let Some(room) = self.all[at].get_mut(laid..laid + 2) {
            room.copy_from_slice(&spans);
            self.laying.1 += 2;
        }
    }
}

/// Beyond so many links their trails cost more memory than they are worth.
const MOST_LINKS: usize = 1 << 16;

pub(super) struct Habits {
    /// By machine: the next channel that was sent on, and what waited there.
    pub(super) machines: Trails<4>,
    /// By the link that a message came over: the link that the answer took.
    pub(super) links: Trails<2>,
}

impl Default for Habits {
    fn default() -> Self {
        Self::new(0, 0)
    }
}

impl Habits {
    pub(super) fn new(machines: usize, links: usize) -> Self {
        Self {
            machines: Trails::new(machines),
            links: Trails::new(if links > MOST_LINKS { 0 } else { links }),
        }
    }

    #[inline(always)]
    fn places(&self, entry: &Entry) -> (usize, usize) {
        (self.machines.at(entry.machine.index()), self.links.at(entry.guard.subject()))
    }

    /// Lays the trails of `entry` anew. The first channel is its own, which is known anyway.
    #[inline(always)]
    pub(super) fn begin(&mut self, entry: &Entry) {
        let (machine, link) = self.places(entry);
        (self.machines.laying, self.links.laying) =
            ((machine, 4), (link, 2 * usize::from(!entry.guard.is_arrival())));
    }

    /// Notes that the entry's own message has been delivered.
    #[inline(always)]
    pub(super) fn delivered(&mut self) {
        self.machines.laying.1 = 0;
    }

    #[inline(always)]
    pub(super) fn fetch_trails(&self, entry: &Entry) {
        let (machine, link) = self.places(entry);
        prefetch::element(&self.machines.all, machine);
        prefetch::element(&self.links.all, link);
    }

    #[inline(always)]
    pub(super) fn fetch_along(&self, entry: &Entry) {
        let (machine, link) = self.places(entry);
        self.machines.all[machine].into_iter().for_each(Span::fetch);
        if entry.guard.is_arrival() {
            self.links.all[link].into_iter().for_each(Span::fetch);
        }
    }
}
