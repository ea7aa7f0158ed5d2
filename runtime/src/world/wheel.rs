//! A priority queue for times, in which most of what is added is due within a second.
//!
//! That goes into a ring of buckets, each sorted when its turn comes, which costs far less than a
//! heap. Whatever does not fit the ring, being too late or too early for it, goes into a heap.

use std::cmp::Ordering;
use std::collections::{BinaryHeap, VecDeque};

use crate::engine::prefetch::Span;

/// A bucket spans 2¹⁹ ns, about half a millisecond.
const BUCKET_BITS: u32 = 19;
const BUCKETS: usize = 2048;

/// How many of the next items should be known in order, so that their memory can be fetched.
const LOOKAHEAD: usize = 8;

/// How many buckets may be sorted early for that. What is added to them later takes the heap.
const HEAD_START: u64 = 2;

/// A larger bucket is freed once it is empty, or each would grow to the size of the worst burst.
const KEPT_CAPACITY: usize = 512;

pub(super) trait Timed {
    fn due(&self) -> u64;
}

/// The earliest is the greatest, as the heap needs it.
struct Earliest<T>(T);

impl<T: Timed> Ord for Earliest<T> {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        other.0.due().cmp(&self.0.due())
    }
}

impl<T: Timed> PartialOrd for Earliest<T> {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl<T: Timed> PartialEq for Earliest<T> {
    fn eq(&self, other: &Self) -> bool {
        self.0.due() == other.0.due()
    }
}

impl<T: Timed> Eq for Earliest<T> {}

/// Items for one time come out in any order.
pub(super) struct Wheel<T> {
    /// The items of the buckets before `cursor`, sorted.
    soon: VecDeque<T>,
    /// The buckets from `cursor` on, each at its number modulo their count. Made when first needed.
    ring: Vec<Vec<Option<T>>>,
    occupied: [u64; BUCKETS / 64],
    in_ring: usize,
    cursor: u64,
    heap: BinaryHeap<Earliest<T>>,
    /// Emptied buckets, whose memory is still in the cache.
    spare: Vec<Vec<Option<T>>>,
    /// Times and positions, which are cheaper to sort than items.
    keys: Vec<u64>,
}

impl<T: Timed> Default for Wheel<T> {
    fn default() -> Self {
        Self {
            soon: VecDeque::new(),
            ring: Vec::new(),
            occupied: [0; BUCKETS / 64],
            in_ring: 0,
            cursor: 0,
            heap: BinaryHeap::new(),
            spare: Vec::new(),
            keys: Vec::new(),
        }
    }
}

impl<T: Timed> Wheel<T> {
    pub(super) fn len(&self) -> usize {
        self.soon.len() + self.in_ring + self.heap.len()
    }

    #[inline(always)]
    pub(super) fn add(&mut self, item: T) {
        let number = item.due() >> BUCKET_BITS;
        if number.wrapping_sub(self.cursor) >= BUCKETS as u64 {
            return self.heap.push(Earliest(item));
        }
        let at = number as usize % BUCKETS;
        if self.ring.get(at).is_none_or(Vec::is_empty) {
            self.open(at);
        }
        self.ring[at].push(Some(item));
        Span::beyond(&self.ring[at]).fetch();
        self.in_ring += 1;
    }

    #[inline(never)]
    fn open(&mut self, at: usize) {
        self.ring.resize_with(BUCKETS, Vec::new);
        self.ring[at] = self.spare.pop().unwrap_or_default();
        self.occupied[at / 64] |= 1 << (at % 64);
    }

    #[inline(always)]
    fn is_heap_first(&self) -> bool {
        self.heap.peek().is_some_and(|top| self.soon.front().is_none_or(|front| top.0.due() < front.due()))
    }

    /// The earliest item.
    #[inline(always)]
    pub(super) fn first(&mut self) -> Option<&T> {
        if self.soon.is_empty() {
            self.load(self.heap.peek().map_or(u64::MAX, |top| top.0.due() >> BUCKET_BITS));
        }
        if self.is_heap_first() { self.heap.peek().map(|top| &top.0) } else { self.soon.front() }
    }

    /// Removes what [`first`](Self::first) has just given.
    #[inline(always)]
    pub(super) fn pop(&mut self) -> Option<T> {
        let item = if self.is_heap_first() { self.heap.pop()?.0 } else { self.soon.pop_front()? };
        let now = item.due() >> BUCKET_BITS;
        if self.soon.len() < LOOKAHEAD && self.cursor <= now + HEAD_START {
            self.load(now + HEAD_START);
        }
        self.cursor = self.cursor.max(now);
        Some(item)
    }

    /// Whether any item is due by `time`. It sorts no later bucket for that.
    #[inline(always)]
    pub(super) fn has_due(&mut self, time: u64) -> bool {
        if self.soon.is_empty() {
            self.load(time >> BUCKET_BITS);
        }
        let is_due = |item: &T| item.due() <= time;
        self.soon.front().is_some_and(is_due) || self.heap.peek().is_some_and(|top| is_due(&top.0))
    }

    /// Removes the earliest item if it is due by `time`.
    #[inline(always)]
    pub(super) fn pop_due(&mut self, time: u64) -> Option<T> {
        if self.has_due(time) { self.pop() } else { None }
    }

    /// An item that is about `distance` places from the front, if that is known.
    #[inline]
    pub(super) fn ahead(&self, distance: usize) -> Option<&T> {
        self.soon.get(distance)
    }

    pub(super) fn into_items(self) -> impl Iterator<Item = T> {
        let later = self.ring.into_iter().flatten().flatten();
        self.soon.into_iter().chain(later).chain(self.heap.into_iter().map(|top| top.0))
    }

    /// Sorts the next bucket that holds anything, unless its number is above `last`.
    #[inline(never)]
    fn load(&mut self, last: u64) {
        let mut number = self.cursor;
        while self.in_ring > 0 && number <= last {
            let at = number as usize % BUCKETS;
            match self.occupied[at / 64] >> (at % 64) {
                0 => number += 64 - at as u64 % 64,
                bits if bits & 1 == 0 => number += u64::from(bits.trailing_zeros()),
                _ => {
                    self.cursor = number + 1;
                    return self.empty(at);
                }
            }
        }
    }

    fn empty(&mut self, at: usize) {
        const POSITIONS: u64 = u64::MAX >> BUCKET_BITS;
        self.occupied[at / 64] &= !(1 << (at % 64));
        let mut bucket = std::mem::take(&mut self.ring[at]);
        self.in_ring -= bucket.len();
        let key = |(position, item): (u64, &T)| item.due() << (64 - BUCKET_BITS) | position;
        self.keys.extend((0..).zip(bucket.iter().flatten()).map(key));
        self.keys.sort_unstable();
        self.soon.extend(self.keys.drain(..).filter_map(|key| bucket[(key & POSITIONS) as usize].take()));
        if bucket.capacity() <= KEPT_CAPACITY {
            bucket.clear();
            self.spare.push(bucket);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::{Timed, Wheel};
    use crate::world::Dice;

    impl Timed for (u64, u32) {
        fn due(&self) -> u64 {
            self.0
        }
    }

    #[test]
    fn items_come_out_as_from_a_sorted_set() {
        for seed in 0..40 {
            let (mut dice, mut wheel, mut model) = (Dice::new(seed, 0), Wheel::default(), BTreeSet::new());
            let mut now: u64 = 0;
            for id in 0..3000 {
                let scale = 1 << dice.below(16 + seed / 2);
                let due = if id == 7 { u64::MAX } else { now + dice.below(scale) };
                wheel.add((due, id));
                model.insert((due, id));
                for _ in 0..dice.below(3) {
                    let earliest = model.first().map(Timed::due);
                    if dice.below(2) == 0 {
                        assert_eq!(wheel.first().map(Timed::due), earliest);
                    }
                    if let Some(due) = earliest.filter(|&due| due < u64::MAX && dice.below(9) > 0) {
                        assert!(due == 0 || wheel.pop_due(due - 1).is_none());
                        let item = wheel.pop_due(due).unwrap();
                        assert!(item.0 == due && model.remove(&item));
                        now = due;
                    }
                }
                assert_eq!(wheel.len(), model.len());
            }
        }
    }
}
