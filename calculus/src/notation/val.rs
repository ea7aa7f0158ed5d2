//! The values of the notation.

use std::fmt;
use std::ops::Deref;
use std::sync::Arc;

use serde::de::value::MapAccessDeserializer;
use serde::de::{self, Deserialize, Deserializer, MapAccess, SeqAccess, Visitor};
use serde::ser::{Serialize, SerializeTuple, Serializer};

use crate::Chan;
use crate::value::TUPLE;

/// Parts can be shared, so without a limit a few steps would make a value too large to write.
const MAX_PARTS: usize = 100_000;
const MAX_NESTING: usize = 100;
/// How many bytes of a string count as one part.
const BYTES_PER_PART: usize = 16;

/// What the channels of a [`Script`](super::Script) carry.
///
/// Each is serialised as its Rust counterpart is, so a script can be compared with Rust code.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Val {
    /// A whole number.
    Integer(i64),
    /// `true` or `false`.
    Boolean(bool),
    /// A string.
    Text(Arc<str>),
    /// A channel.
    Channel(Chan<Val>),
    /// `(a, b)`, or `()`.
    Tuple(Items),
    /// `[a, b]`
    List(Items),
}

/// The items of a tuple or a list.
#[derive(Clone, Debug, Default)]
pub struct Items {
    values: Arc<[Val]>,
    /// How many of them have been taken off the front, so that a tail costs nothing.
    skipped: u32,
    parts: u32,
    /// At least the true depth.
    nesting: u32,
}

impl Deref for Items {
    type Target = [Val];

    fn deref(&self) -> &[Val] {
        &self.values[self.skipped as usize..]
    }
}

impl Items {
    pub(super) fn new(values: Vec<Val>) -> Result<Self, String> {
        let parts = check_size(values.iter().map(Val::parts).sum())?;
        let inner = values.iter().filter_map(Val::items).map(|items| items.nesting).max().unwrap_or(0);
        if inner as usize >= MAX_NESTING {
            return Err(format!("this value is nested more than {MAX_NESTING} levels deep"));
        }
        Ok(Self { values: values.into(), skipped: 0, parts: parts as u32, nesting: inner + 1 })
    }

    /// Without the first `count`, which must be there.
    pub(super) fn skip(&self, count: usize) -> Self {
        let gone: usize = self[..count].iter().map(Val::parts).sum();
        Self { skipped: self.skipped + count as u32, parts: self.parts - gone as u32, ..self.clone() }
    }
}

fn check_size(parts: usize) -> Result<usize, String> {
    if parts > MAX_PARTS { Err(format!("this value has more than {MAX_PARTS} parts")) } else { Ok(parts) }
}

impl Val {
    pub(super) fn text(text: String) -> Result<Self, String> {
        check_size(text.len() / BYTES_PER_PART).map(|_| Self::Text(text.into()))
    }

    fn items(&self) -> Option<&Items> {
        match self {
            Self::Tuple(items) | Self::List(items) => Some(items),
            _ => None,
        }
    }

    fn parts(&self) -> usize {
        1 + match self {
            Self::Text(text) => text.len() / BYTES_PER_PART,
            _ => self.items().map_or(0, |items| items.parts as usize),
        }
    }

    /// For an error. A process may not learn which channel it has, so channels are not named.
    pub(super) fn describe(&self) -> String {
        match self {
            Self::Integer(number) => format!("the number {number}"),
            Self::Boolean(truth) => format!("`{truth}`"),
            Self::Text(text) => format!("the string {:?}", text.chars().take(40).collect::<String>()),
            Self::Channel(_) => "a channel".to_owned(),
            Self::Tuple(items) => format!("a tuple of {}", items.len()),
            Self::List(items) => format!("a list of {}", items.len()),
        }
    }
}

impl Serialize for Val {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Integer(number) => serializer.serialize_i64(*number),
            Self::Boolean(truth) => serializer.serialize_bool(*truth),
            Self::Text(text) => serializer.serialize_str(text),
            Self::Channel(channel) => channel.serialize(serializer),
            Self::Tuple(items) if items.is_empty() => serializer.serialize_unit(),
            Self::Tuple(items) => {
                let mut tuple = serializer.serialize_tuple(items.len())?;
                items.iter().try_for_each(|item| tuple.serialize_element(item))?;
                tuple.end()
            }
            Self::List(items) => serializer.collect_seq(items.iter()),
        }
    }
}

impl<'de> Deserialize<'de> for Val {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_newtype_struct(TUPLE, Reader(Self::Tuple))
    }
}

/// Holds what to make of a sequence.
struct Reader(fn(Items) -> Val);

impl<'de> Visitor<'de> for Reader {
    type Value = Val;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a 64-bit integer, a boolean, a string, a channel, a tuple or a list")
    }

    fn visit_newtype_struct<D: Deserializer<'de>>(self, deserializer: D) -> Result<Val, D::Error> {
        deserializer.deserialize_any(Self(Val::List))
    }

    fn visit_unit<E>(self) -> Result<Val, E> {
        Ok(Val::Tuple(Items::default()))
    }

    fn visit_bool<E>(self, truth: bool) -> Result<Val, E> {
        Ok(Val::Boolean(truth))
    }

    fn visit_i64<E>(self, number: i64) -> Result<Val, E> {
        Ok(Val::Integer(number))
    }

    fn visit_u64<E: de::Error>(self, number: u64) -> Result<Val, E> {
        i64::try_from(number).map(Val::Integer).map_err(E::custom)
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Val, E> {
        Val::text(text.to_owned()).map_err(E::custom)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Val, A::Error> {
        let values = std::iter::from_fn(|| items.next_element().transpose()).collect::<Result<_, _>>()?;
        Items::new(values).map(self.0).map_err(de::Error::custom)
    }

    fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<Val, A::Error> {
        Chan::deserialize(MapAccessDeserializer::new(map)).map(Val::Channel)
    }
}
