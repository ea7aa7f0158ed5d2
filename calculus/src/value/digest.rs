//! The digest of a value. Traces store it, so it is part of their format and must not change.
//!
//! It catches accidents, such as an impure continuation. It is no defence against a forger.

use serde::Serialize;

use super::ValueError;
use super::context::{Mode, with_mode};
use super::walk::{Group, Leaf, Sink, Walk};

#[inline(always)]
pub(crate) fn digest<T: Serialize + ?Sized>(value: &T) -> u64 {
    let mut walk = Walk::new(Digest(0));
    // A value that refuses to be serialised does so in the checker too, at the same point.
    let refused = with_mode(Mode::Digest, || value.serialize(&mut walk)).is_err();
    walk.sink.0 ^ u64::from(refused)
}

struct Digest(u64);

impl Digest {
    #[inline(always)]
    fn mix(&mut self, tag: u64, word: u64) {
        let input = self.0.rotate_left(23) ^ word ^ (tag + 1).wrapping_mul(0xd1b5_4a32_d192_ed03);
        let product = u128::from(input) * 0x9e37_79b9_7f4a_7c15;
        self.0 = product as u64 ^ (product >> 64) as u64;
    }

    #[inline(always)]
    fn wide(&mut self, tag: u64, number: u128) {
        self.mix(tag, number as u64);
        if number >> 64 != 0 {
            self.mix(tag + 32, (number >> 64) as u64);
        }
    }

    #[inline(always)]
    fn bytes(&mut self, tag: u64, bytes: &[u8]) {
        self.mix(tag, bytes.len() as u64);
        let (words, rest) = bytes.as_chunks();
        words.iter().for_each(|&word| self.mix(tag, u64::from_le_bytes(word)));
        if !rest.is_empty() {
            self.mix(tag, rest.iter().rev().fold(0, |word, &byte| word << 8 | u64::from(byte)));
        }
    }
}

impl Sink for Digest {
    #[inline(always)]
    fn leaf(&mut self, leaf: Leaf<'_>) {
        match leaf {
            Leaf::Unit => self.mix(0, 0),
            Leaf::None => self.mix(1, 0),
            Leaf::Bool(value) => self.mix(2, value.into()),
            Leaf::Natural(value) => self.wide(3, value),
            Leaf::Negative(value) => self.wide(4, value.unsigned_abs()),
            Leaf::Float(value) => self.mix(5, value.to_bits()),
            Leaf::Text(text) => self.bytes(6, text.as_bytes()),
            Leaf::Bytes(bytes) => self.bytes(7, bytes),
        }
    }

    #[inline(always)]
    fn open(&mut self, group: Group) -> Result<(), ValueError> {
        match group {
            Group::Some => self.mix(8, 0),
            Group::List => self.mix(9, 0),
            Group::Tuple => self.mix(10, 0),
            Group::Map => self.mix(11, 0),
            Group::Record => self.mix(12, 0),
            Group::Variant(name) => self.bytes(13, name.as_bytes()),
            Group::Channel => self.mix(14, 0),
            Group::Shared => self.mix(15, 0),
        }
        Ok(())
    }

    #[inline(always)]
    fn field(&mut self, name: &'static str) {
        self.bytes(16, name.as_bytes());
    }

    #[inline(always)]
    fn close(&mut self) -> Result<(), ValueError> {
        self.mix(17, 0);
        Ok(())
    }

    fn unordered<T: Serialize>(
        walk: &mut Walk<Self>,
        items: impl Iterator<Item = T>,
    ) -> Result<(), ValueError> {
        let before = walk.sink.0;
        let mut sum: u64 = 0;
        for item in items {
            walk.sink.0 = 0;
            let refused = walk.child(&item).is_err();
            sum = sum.wrapping_add(walk.sink.0 ^ u64::from(refused));
        }
        walk.sink.0 = before;
        walk.sink.mix(18, sum);
        Ok(())
    }
}
