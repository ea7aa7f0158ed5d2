//! Prints [`Data`] in the paper's notation, and as plain serde data such as JSON.

use std::borrow::Cow;
use std::fmt::{self, Display, Formatter};

use serde::ser::{Serialize, Serializer};

use super::Data;
use crate::channel::ChannelId;

/// Says what to call each channel.
pub type ChannelNames<'a> = &'a dyn Fn(ChannelId) -> String;

/// `text` with its control characters escaped, so that it stays one line on a terminal.
pub fn plain(text: &str) -> Cow<'_, str> {
    if !text.contains(char::is_control) {
        return text.into();
    }
    let escape = |c: char| if c.is_control() { c.escape_default().to_string() } else { c.to_string() };
    text.chars().map(escape).collect()
}

impl Data {
    /// The value with its channels named, to be displayed or serialised.
    ///
    /// Serialised, a channel is `{"channel": NAME}`, and a map is a list of pairs unless all its
    /// keys are strings.
    pub fn named<'a>(&'a self, names: ChannelNames<'a>) -> impl Display + Serialize + 'a {
        Named(self, names)
    }
}

impl Display for Data {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        Named(self, &|id| format!("#{id}")).fmt(f)
    }
}

struct Named<'a>(&'a Data, ChannelNames<'a>);

fn list<T>(
    f: &mut Formatter<'_>,
    [open, close]: [&str; 2],
    items: &[T],
    item: impl Fn(&mut Formatter<'_>, &T) -> fmt::Result,
) -> fmt::Result {
    f.write_str(open)?;
    for (index, each) in items.iter().enumerate() {
        f.write_str(if index == 0 { "" } else { ", " })?;
        item(f, each)?;
    }
    f.write_str(close)
}

fn hex(bytes: &[u8]) -> impl Display {
    fmt::from_fn(move |f| bytes.iter().try_for_each(|byte| write!(f, "{byte:02x}")))
}

impl Display for Named<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let names = self.1;
        match self.0 {
            Data::Unit => f.write_str("()"),
            Data::None => f.write_str("None"),
            Data::Bool(value) => write!(f, "{value}"),
            Data::Natural(value) => write!(f, "{value}"),
            Data::Negative(value) => write!(f, "{value}"),
            Data::Float(bits) => write!(f, "{:?}", f64::from_bits(*bits)),
            Data::Text(text) => write!(f, "{text:?}"),
            Data::Bytes(bytes) => write!(f, "0x{}", hex(bytes)),
            Data::Channel(id) => f.write_str(&plain(&names(*id))),
            Data::Some(inner) => write!(f, "Some({})", Named(inner, names)),
            Data::List(items) => list(f, ["[", "]"], items, |f, item| Named(item, names).fmt(f)),
            Data::Tuple(items) => list(f, ["(", ")"], items, |f, item| Named(item, names).fmt(f)),
            Data::Map(entries) => list(f, ["{", "}"], entries, |f, (key, value)| {
                write!(f, "{}: {}", Named(key, names), Named(value, names))
            }),
            Data::Record(fields) => list(f, ["{", "}"], fields, |f, (name, value)| {
                write!(f, "{}: {}", plain(name), Named(value, names))
            }),
            Data::Variant(name, inner) => match **inner {
                Data::Unit => f.write_str(&plain(name)),
                Data::Tuple(_) | Data::Record(_) => write!(f, "{}{}", plain(name), Named(inner, names)),
                _ => write!(f, "{}({})", plain(name), Named(inner, names)),
            },
            Data::Shared(blob) => Named(blob.data(), names).fmt(f),
        }
    }
}

impl Serialize for Named<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let named = |data| Named(data, self.1);
        match self.0 {
            Data::Unit | Data::None => serializer.serialize_unit(),
            Data::Bool(value) => serializer.serialize_bool(*value),
            Data::Natural(value) => serializer.serialize_u128(*value),
            Data::Negative(value) => serializer.serialize_i128(*value),
            Data::Float(bits) => match f64::from_bits(*bits) {
                finite if finite.is_finite() => serializer.serialize_f64(finite),
                // JSON has no number for these, and `null` would lose which it was.
                other => serializer.collect_str(&other),
            },
            Data::Text(text) => serializer.serialize_str(text),
            Data::Bytes(bytes) => serializer.collect_str(&hex(bytes)),
            Data::Channel(id) => serializer.collect_map([("channel", self.1(*id))]),
            Data::Some(inner) => named(inner).serialize(serializer),
            Data::List(items) | Data::Tuple(items) => serializer.collect_seq(items.iter().map(named)),
            Data::Map(entries) => {
                let pairs = entries.iter().map(|(key, value)| (named(key), named(value)));
                if entries.iter().all(|(key, _)| matches!(key, Data::Text(_))) {
                    serializer.collect_map(pairs)
                } else {
                    serializer.collect_seq(pairs)
                }
            }
            Data::Record(fields) => {
                serializer.collect_map(fields.iter().map(|(name, value)| (name, named(value))))
            }
            Data::Variant(name, inner) if **inner == Data::Unit => serializer.serialize_str(name),
            Data::Variant(name, inner) => serializer.collect_map([(name, named(inner))]),
            Data::Shared(blob) => named(blob.data()).serialize(serializer),
        }
    }
}
