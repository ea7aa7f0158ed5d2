//! Values as the bytes that a trace stores, so they are part of its format and must not change.
//!
//! Most values go there straight from serde, which is several times faster than by way of a tree.

use std::sync::Arc;

use serde::Serialize;
use serde::ser::Error;

use super::context::{BLOB, Mode, with_mode};
use super::walk::{Group, Leaf, Sink, Walk};
use super::{Blob, Data, MAX_DEPTH, MAX_SHARED_BYTES, ValueError};

/// The first byte of each kind of value.
#[expect(missing_docs, reason = "each is named after its variant of `Data`")]
pub mod tag {
    pub const UNIT: u8 = 0;
    pub const NONE: u8 = 1;
    pub const FALSE: u8 = 2;
    pub const TRUE: u8 = 3;
    pub const NATURAL: u8 = 4;
    pub const WIDE_NATURAL: u8 = 5;
    pub const NEGATIVE: u8 = 6;
    pub const WIDE_NEGATIVE: u8 = 7;
    pub const FLOAT: u8 = 8;
    pub const TEXT: u8 = 9;
    pub const BYTES: u8 = 10;
    pub const CHANNEL: u8 = 11;
    pub const SOME: u8 = 12;
    pub const LIST: u8 = 13;
    pub const TUPLE: u8 = 14;
    pub const MAP: u8 = 15;
    pub const RECORD: u8 = 16;
    pub const VARIANT: u8 = 17;
    pub const SHARED: u8 = 18;
    pub const SHARED_AGAIN: u8 = 19;
}

/// Values as bytes, one after another. Numbers are LEB128.
#[derive(Default)]
pub struct Flat {
    /// All but the shared values, which depend on what has been written before.
    pub bytes: Vec<u8>,
    /// Those, each with its place among the bytes.
    pub shared: Vec<(usize, Arc<Blob>)>,
    /// The open groups, each with the place of its count, and the count of the one around it.
    open: Vec<(Open, usize, u64)>,
    count: u64,
    shared_bytes: u64,
}

#[derive(Clone, Copy, PartialEq)]
enum Open {
    Counted,
    Map,
    /// A key and a value, which have no tag of their own.
    Entry,
    Single,
    Channel,
    Shared,
}

impl Flat {
    /// Takes the values of `other`.
    #[inline]
    pub fn append(&mut self, other: &mut Self) {
        let start = self.bytes.len();
        self.shared.extend(other.shared.drain(..).map(|(place, blob)| (start + place, blob)));
        self.bytes.append(&mut other.bytes);
    }

    /// Adds a tree.
    pub fn add(&mut self, data: &Data) {
        match data {
            Data::Unit => self.atom(Leaf::Unit),
            Data::None => self.atom(Leaf::None),
            Data::Bool(value) => self.atom(Leaf::Bool(*value)),
            Data::Natural(value) => self.atom(Leaf::Natural(*value)),
            Data::Negative(value) => self.atom(Leaf::Negative(*value)),
            Data::Float(bits) => self.raw(tag::FLOAT, &bits.to_le_bytes()),
            Data::Text(text) => self.atom(Leaf::Text(text)),
            Data::Bytes(bytes) => self.atom(Leaf::Bytes(bytes)),
            Data::Channel(id) => self.tagged(tag::CHANNEL, *id),
            Data::Some(inner) => {
                self.bytes.push(tag::SOME);
                self.add(inner);
            }
            Data::List(items) | Data::Tuple(items) => {
                self.tagged(
                    if matches!(data, Data::List(_)) { tag::LIST } else { tag::TUPLE },
                    items.len() as u64,
                );
                items.iter().for_each(|item| self.add(item));
            }
            Data::Map(entries) => {
                self.tagged(tag::MAP, entries.len() as u64);
                entries.iter().flat_map(|(key, value)| [key, value]).for_each(|half| self.add(half));
            }
            Data::Record(fields) => {
                self.tagged(tag::RECORD, fields.len() as u64);
                for (name, value) in fields {
                    self.sized(name.as_bytes());
                    self.add(value);
                }
            }
            Data::Variant(name, inner) => {
                self.bytes.push(tag::VARIANT);
                self.sized(name.as_bytes());
                self.add(inner);
            }
            Data::Shared(blob) => self.shared.push((self.bytes.len(), blob.clone())),
        }
    }

    /// The same as adding the tree of `value`.
    pub(crate) fn add_value<T: Serialize>(&mut self, value: &T) -> Result<(), ValueError> {
        let (bytes, shared) = (self.bytes.len(), self.shared.len());
        (self.count, self.shared_bytes) = (0, 0);
        self.open.clear();
        let mut walk = Walk::new(&mut *self);
        let written = with_mode(Mode::Tree, || value.serialize(&mut walk));
        if written.is_err() || self.count != 1 || !self.open.is_empty() {
            // The tree sorts what has no order, and says what is wrong with the rest.
            self.bytes.truncate(bytes);
            self.shared.truncate(shared);
            self.add(&Data::of(value)?);
        }
        Ok(())
    }

    #[inline(always)]
    fn number(&mut self, mut number: u64) {
        while number >= 0x80 {
            self.bytes.push(number as u8 | 0x80);
            number >>= 7;
        }
        self.bytes.push(number as u8);
    }

    #[inline(always)]
    fn tagged(&mut self, tag: u8, number: u64) {
        self.bytes.push(tag);
        self.number(number);
    }

    fn raw(&mut self, tag: u8, bytes: &[u8]) {
        self.bytes.push(tag);
        self.bytes.extend_from_slice(bytes);
    }

    #[inline(always)]
    fn sized(&mut self, bytes: &[u8]) {
        self.number(bytes.len() as u64);
        self.bytes.extend_from_slice(bytes);
    }

    #[inline(always)]
    fn atom(&mut self, leaf: Leaf<'_>) {
        match leaf {
            Leaf::Unit => self.bytes.push(tag::UNIT),
            Leaf::None => self.bytes.push(tag::NONE),
            Leaf::Bool(value) => self.bytes.push(if value { tag::TRUE } else { tag::FALSE }),
            Leaf::Natural(value) => match u64::try_from(value) {
                Ok(small) => self.tagged(tag::NATURAL, small),
                Err(_) => self.raw(tag::WIDE_NATURAL, &value.to_le_bytes()),
            },
            Leaf::Negative(value) => match u64::try_from(!value) {
                Ok(small) => self.tagged(tag::NEGATIVE, small),
                Err(_) => self.raw(tag::WIDE_NEGATIVE, &value.to_le_bytes()),
            },
            Leaf::Float(value) => self.raw(tag::FLOAT, &value.to_bits().to_le_bytes()),
            Leaf::Text(text) => {
                self.bytes.push(tag::TEXT);
                self.sized(text.as_bytes());
            }
            Leaf::Bytes(bytes) => {
                self.bytes.push(tag::BYTES);
                self.sized(bytes);
            }
        }
    }

    /// Makes room at `place` for a count that needs more than its one byte.
    #[cold]
    fn widen(&mut self, place: usize, count: u64) {
        let mut wide = Self::default();
        wide.number(count);
        let later = self.shared.iter_mut().rev().take_while(|(at, _)| *at > place);
        later.for_each(|(at, _)| *at += wide.bytes.len() - 1);
        self.bytes.splice(place..=place, wide.bytes);
    }

    /// Ends a group that is written otherwise than serde gives it, and began at `place`.
    fn close_special(&mut self, open: Open, place: usize) -> Option<()> {
        if open == Open::Channel {
            let first = self.bytes.get_mut(place).filter(|first| **first == tag::NATURAL)?;
            *first = tag::CHANNEL;
            return Some(());
        }
        let blob = BLOB.take()?;
        self.shared_bytes = self.shared_bytes.saturating_add(blob.size());
        let fits = self.shared_bytes <= MAX_SHARED_BYTES && self.open.len() + 1 + blob.depth() <= MAX_DEPTH;
        self.bytes.truncate(place);
        self.shared.push((place, blob));
        fits.then_some(())
    }
}

#[cold]
fn needs_a_tree() -> ValueError {
    ValueError::custom("")
}

impl Sink for &mut Flat {
    #[inline(always)]
    fn leaf(&mut self, leaf: Leaf<'_>) {
        self.count += 1;
        self.atom(leaf);
    }

    #[inline(always)]
    fn open(&mut self, group: Group) -> Result<(), ValueError> {
        let mut counted = |tag: u8, open: Open| {
            self.bytes.extend([tag, 0]);
            open
        };
        let open = match group {
            Group::Tuple if self.open.last().is_some_and(|around| around.0 == Open::Map) => Open::Entry,
            Group::Tuple => counted(tag::TUPLE, Open::Counted),
            Group::List => counted(tag::LIST, Open::Counted),
            Group::Record => counted(tag::RECORD, Open::Counted),
            Group::Map => counted(tag::MAP, Open::Map),
            Group::Some => {
                self.bytes.push(tag::SOME);
                Open::Single
            }
            Group::Variant(name) => {
                self.bytes.push(tag::VARIANT);
                self.sized(name.as_bytes());
                Open::Single
            }
            Group::Channel => Open::Channel,
            Group::Shared => Open::Shared,
        };
        self.open.push((open, self.bytes.len(), std::mem::take(&mut self.count)));
        if self.open.len() > MAX_DEPTH { Err(needs_a_tree()) } else { Ok(()) }
    }

    #[inline(always)]
    fn field(&mut self, name: &'static str) {
        self.sized(name.as_bytes());
    }

    #[inline]
    fn close(&mut self) -> Result<(), ValueError> {
        let (open, place, around) = self.open.pop().ok_or_else(needs_a_tree)?;
        match (open, std::mem::replace(&mut self.count, around + 1)) {
            (Open::Counted | Open::Map, count @ ..0x80) => self.bytes[place - 1] = count as u8,
            (Open::Counted | Open::Map, count) => self.widen(place - 1, count),
            (Open::Entry, 2) | (Open::Single, 1) => {}
            (Open::Channel | Open::Shared, 1) => self.close_special(open, place).ok_or_else(needs_a_tree)?,
            _ => return Err(needs_a_tree()),
        }
        Ok(())
    }

    fn unordered<T: Serialize>(_: &mut Walk<Self>, _: impl Iterator<Item = T>) -> Result<(), ValueError> {
        Err(needs_a_tree())
    }
}

#[cfg(test)]
mod tests {
    use std::collections::{BTreeMap, HashMap};

    use serde::Serialize;

    use super::Flat;
    use crate::value::{Data, MAX_DEPTH};
    use crate::{Chan, Shared};

    #[derive(Serialize)]
    enum Form {
        Plain,
        Wrapped(Option<Box<Form>>),
        Pair(i128, f32),
        Named { text: String, channel: Chan<u8>, wide: u128 },
    }

    fn agrees(value: impl Serialize) {
        let [mut direct, mut by_tree] = [(); 2].map(|()| Flat::default());
        for flat in [&mut direct, &mut by_tree] {
            flat.add(&Data::of(&Shared::new(1)).unwrap());
        }
        assert_eq!(direct.add_value(&value), Data::of(&value).map(|data| by_tree.add(&data)));
        assert_eq!((direct.bytes, direct.shared), (by_tree.bytes, by_tree.shared));
    }

    #[test]
    fn a_value_gives_the_bytes_of_its_tree() {
        let channel = Chan::from_name(crate::channel::name(300));
        agrees([Form::Plain, Form::Pair(-1, 0.5), Form::Pair(i128::MIN, -0.0), Form::Wrapped(None)]);
        agrees(Form::Named { text: "é".repeat(200), channel, wide: u128::MAX });
        agrees((BTreeMap::from([((1, 2), vec![(3, true)]), ((4, 5), vec![])]), 'x', ()));
        agrees((7, HashMap::<u32, bool>::from_iter((0..200).map(|key| (key, true)))));
        for length in [0, 127, 128, 20_000] {
            agrees((Shared::new(0), vec![(Shared::new("a"), 1); length], Shared::new(Shared::new(2))));
        }
        for depth in [MAX_DEPTH / 2 - 2, MAX_DEPTH / 2 - 1, MAX_DEPTH / 2] {
            let deep = || (0..depth).fold(Form::Plain, |inner, _| Form::Wrapped(Some(Box::new(inner))));
            agrees(deep());
            agrees([Shared::new(deep())]);
        }
    }
}
