//! A set of numbers that fills up from 0, as the transactions of a run do.

const WORDS: usize = 64;
const SPAN: usize = 64 * WORDS;

/// A span that is empty or full takes no bits, so memory follows what is unsettled and not the past.
#[derive(Clone, Debug, Default)]
pub(super) struct IdSet(Vec<Span>);

#[derive(Clone, Debug, Default)]
struct Span {
    count: usize,
    bits: Option<Box<[u64; WORDS]>>,
}

#[inline]
fn place(id: u32) -> (usize, usize, u64) {
    (id as usize / SPAN, id as usize / 64 % WORDS, 1 << (id % 64))
}

impl IdSet {
    #[inline]
    pub(super) fn contains(&self, id: u32) -> bool {
        let (span, word, bit) = place(id);
        self.0
            .get(span)
            .is_some_and(|span| span.bits.as_ref().map_or(span.count > 0, |bits| bits[word] & bit != 0))
    }

    #[inline]
    pub(super) fn insert(&mut self, id: u32) {
        if !self.contains(id) {
            self.flip(id);
        }
    }

    #[inline]
    pub(super) fn remove(&mut self, id: u32) {
        if self.contains(id) {
            self.flip(id);
        }
    }

    fn flip(&mut self, id: u32) {
        let (at, word, bit) = place(id);
        self.0.resize(self.0.len().max(at + 1), Span::default());
        let span = &mut self.0[at];
        let bits =
            span.bits.get_or_insert_with(|| Box::new([if span.count > 0 { u64::MAX } else { 0 }; WORDS]));
        bits[word] ^= bit;
        span.count = if bits[word] & bit == 0 { span.count - 1 } else { span.count + 1 };
        if span.count.is_multiple_of(SPAN) {
            span.bits = None;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::{IdSet, SPAN};

    #[test]
    fn it_holds_what_was_put_in_and_keeps_no_bits_for_a_full_span() {
        let (mut set, all) = (IdSet::default(), 0..3 * SPAN as u32);
        let scattered = all.clone().map(|id| id * 7 % all.end);
        scattered.clone().chain([5]).for_each(|id| set.insert(id));
        assert!(all.clone().all(|id| set.contains(id)) && !set.contains(all.end));
        assert!(set.0.iter().all(|span| span.bits.is_none()));

        let is_kept = |id: u32| id >= SPAN as u32 && id != 5000;
        scattered.chain([5, u32::MAX]).filter(|&id| !is_kept(id)).for_each(|id| set.remove(id));
        assert!(all.clone().all(|id| set.contains(id) == is_kept(id)));
        assert_eq!(Vec::from_iter(set.0.iter().map(|span| span.bits.is_some())), [false, true, false]);
    }
}
