//! A priority queue for times, in which most of what is added is due within a second.
//!
//! That goes into a ring of buckets, each sorted when its turn comes, which costs far less than a
//! heap. Whatever does not fit the ring, being too late or too early for it, goes into a heap.

use std::cmp::Ordering;
use std::collections::{BinaryHeap, VecDeque};

/// A bucket spans 2¹⁹ ns, about half a millisecond.
const BUCKET_BITS: u32 = 19;
const BUCKETS: usize = 2048;

/// How many of the next entries should be known in order, so that their memory can be fetched.
const LOOKAHEAD: usize = 8;

/// How many buckets may be sorted early for that. What is added to them later takes the heap.
const HEAD_START: u64 = 2;

pub(super) struct Entry<T> {
    pub(super) due: u64,
    /// How many were added before it.
    pub(super) order: u64,
    pub(super) item: T,
}

impl<T> Entry<T> {
    #[inline]
    fn key(&self) -> u128 {
        u128::from(self.due) << 64 | u128::from(self.order)
    }
}

/// The earliest is the greatest, as the heap needs it.
impl<T> Ord for Entry<T> {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        other.key().cmp(&self.key())
    }
}

impl<T> PartialOrd for Entry<T> {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl<T> PartialEq for Entry<T> {
    fn eq(&self, other: &Self) -> bool {
        self.order == other.order
    }
}

impl<T> Eq for Entry<T> {}

pub(super) struct Wheel<T> {
    /// The entries of the buckets before `cursor`, sorted.
    soon: VecDeque<Entry<T>>,
    /// The buckets from `cursor` on, each at its number modulo their count.
    ring: Vec<Vec<Entry<T>>>,
    occupied: [u64; BUCKETS / 64],
    in_ring: usize,
    cursor: u64,
    heap: BinaryHeap<Entry<T>>,
    /// Emptied buckets, whose memory is still in the cache.
    spare: Vec<Vec<Entry<T>>>,
    added: u64,
}

impl<T> Default for Wheel<T> {
    fn default() -> Self {
        Self {
            soon: VecDeque::new(),
            ring: std::iter::repeat_with(Vec::new).take(BUCKETS).collect(),
            occupied: [0; BUCKETS / 64],
            in_ring: 0,
            cursor: 0,
            heap: BinaryHeap::new(),
            spare: Vec::new(),
            added: 0,
        }
    }
}

impl<T> Wheel<T> {
    pub(super) fn len(&self) -> usize {
        self.soon.len() + self.in_ring + self.heap.len()
    }

    pub(super) fn added(&self) -> u64 {
        self.added
    }

    #[inline]
    pub(super) fn add(&mut self, due: u64, item: T) {
        let (entry, number) = (Entry { due, order: self.added, item }, due >> BUCKET_BITS);
        self.added += 1;
        if number.wrapping_sub(self.cursor) >= BUCKETS as u64 {
            return self.heap.push(entry);
        }
        let at = number as usize % BUCKETS;
        if self.ring[at].is_empty() {
            self.ring[at] = self.spare.pop().unwrap_or_default();
            self.occupied[at / 64] |= 1 << (at % 64);
        }
        self.ring[at].push(entry);
        self.in_ring += 1;
    }

    /// The earliest entry. Of those for one time, it is the one that was added first.
    #[inline]
    pub(super) fn first(&mut self) -> Option<&Entry<T>> {
        if self.soon.is_empty() {
            self.load(self.heap.peek().map_or(u64::MAX, |entry| entry.due >> BUCKET_BITS));
        }
        self.soon.front().max(self.heap.peek())
    }

    /// Removes what [`first`](Self::first) has just given.
    #[inline]
    pub(super) fn pop(&mut self) -> Option<T> {
        let entry =
            if self.soon.front() > self.heap.peek() { self.soon.pop_front() } else { self.heap.pop() }?;
        let now = entry.due >> BUCKET_BITS;
        if self.soon.len() < LOOKAHEAD && self.cursor <= now + HEAD_START {
            self.load(now + HEAD_START);
        }
        self.cursor = self.cursor.max(now);
        Some(entry.item)
    }

    /// An entry that is about `distance` places from the front, if that is known.
    #[inline]
    pub(super) fn ahead(&self, distance: usize) -> Option<&T> {
        self.soon.get(distance).map(|entry| &entry.item)
    }

    pub(super) fn into_items(self) -> impl Iterator<Item = T> {
        self.soon.into_iter().chain(self.ring.into_iter().flatten()).chain(self.heap).map(|entry| entry.item)
    }

    /// Sorts the next bucket that holds anything, unless its number is above `last`.
    fn load(&mut self, last: u64) {
        let mut number = self.cursor;
        while self.in_ring > 0 && number <= last {
            let at = number as usize % BUCKETS;
            match self.occupied[at / 64] >> (at % 64) {
                0 => number += 64 - at as u64 % 64,
                bits if bits & 1 == 0 => number += u64::from(bits.trailing_zeros()),
                _ => {
                    self.occupied[at / 64] &= !(1 << (at % 64));
                    let mut bucket = std::mem::take(&mut self.ring[at]);
                    // Stable, so the order of addition decides among equals.
                    bucket.sort_by_key(|entry| entry.due);
                    self.in_ring -= bucket.len();
                    self.soon.extend(bucket.drain(..));
                    self.spare.push(bucket);
                    self.cursor = number + 1;
                    return;
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::Wheel;
    use crate::world::Dice;

    #[test]
    fn entries_come_out_as_from_a_sorted_set() {
        for seed in 0..40 {
            let (mut dice, mut wheel, mut model) = (Dice::new(seed, 0), Wheel::default(), BTreeSet::new());
            let mut now: u64 = 0;
            for id in 0..3000 {
                let scale = 1 << dice.below(16 + seed / 2);
                let due = if id == 7 { u64::MAX } else { now + dice.below(scale) };
                wheel.add(due, id);
                model.insert((due, id));
                for _ in 0..dice.below(3) {
                    assert_eq!(wheel.first().map(|entry| (entry.due, entry.item)), model.first().copied());
                    if let Some(&(due, id)) =
                        model.first().filter(|first| first.0 < u64::MAX && dice.below(9) > 0)
                    {
                        assert_eq!(wheel.pop(), Some(id));
                        model.pop_first();
                        now = due;
                    }
                }
                assert_eq!(wheel.len(), model.len());
            }
        }
    }
}
