//! Reads a tree of TOML into Rust types, whatever the spelling of its keys.

use std::borrow::Cow;
use std::cell::RefCell;
use std::fmt;

use serde::de::value::{MapDeserializer, StrDeserializer};
use serde::de::{self, DeserializeOwned, DeserializeSeed, Deserializer, Error, Visitor};

use super::item::{Entry, Item, Key, Value, flatten};
use super::same_key;
use super::spelling::respell;
use super::time::parse_duration;

/// A key for which its struct has no field.
pub(crate) struct Unknown {
    pub(crate) key: Key,
    pub(crate) known: &'static [&'static str],
    /// Whether the struct itself has made an error of it.
    pub(super) is_refused: bool,
    pub(crate) is_outermost: bool,
}

/// What reading has shown of the keys.
#[derive(Default)]
pub(crate) struct Found {
    pub(crate) unknown: Vec<Unknown>,
    /// The fields of the outermost struct, or `None` if it takes any key.
    pub(crate) fields: Option<&'static [&'static str]>,
}

#[derive(Debug)]
pub(super) struct Misread {
    pub(super) cause: String,
    /// The way to the value at fault.
    pub(super) path: Vec<String>,
    pub(super) offset: Option<usize>,
    is_placed: bool,
}

impl Misread {
    /// The innermost place stands.
    fn at(self, offset: Option<usize>) -> Self {
        if self.is_placed { self } else { Self { offset, is_placed: true, ..self } }
    }

    fn under(mut self, segment: impl ToString) -> Self {
        self.path.insert(0, segment.to_string());
        self
    }
}

impl fmt::Display for Misread {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.cause)
    }
}

impl std::error::Error for Misread {}

impl Error for Misread {
    fn custom<T: fmt::Display>(cause: T) -> Self {
        Self { cause: cause.to_string(), path: Vec::new(), offset: None, is_placed: false }
    }
}

struct Reading<'a> {
    root: &'a Item,
    /// Whether a list with more items than its type takes is an error.
    is_strict: bool,
    found: RefCell<Found>,
}

pub(super) fn read<T: DeserializeOwned>(root: &Item, is_strict: bool) -> (Result<T, Misread>, Found) {
    let reading = Reading { root, is_strict, found: RefCell::default() };
    (T::deserialize(Reader(root, &reading)).map_err(|misread| misread.at(root.offset)), reading.found.take())
}

#[derive(Clone, Copy)]
struct Reader<'a>(&'a Item, &'a Reading<'a>);

impl<'a> Reader<'a> {
    fn is_outermost(self) -> bool {
        std::ptr::eq(self.0, self.1.root)
    }

    /// Its `entries` after all assignments. The outermost keys name parameters even in a map.
    fn flatten(self, entries: &'a [Entry], names: Option<&[&str]>, exclusive: bool) -> Cow<'a, [Entry]> {
        flatten(entries, exclusive, |a, b| match names {
            Some(names) => same_key(a, b) && respell(a, names) == respell(b, names),
            None => a == b || (self.is_outermost() && same_key(a, b)),
        })
    }

    fn entries(self, entries: &'a [Entry], names: Option<&'static [&'static str]>) -> Entries<'a> {
        let is_outermost = self.is_outermost();
        if is_outermost {
            self.1.found.borrow_mut().fields = names;
        }
        Entries {
            entries: entries.iter(),
            current: None,
            names,
            taken: Vec::new(),
            is_outermost,
            reading: self.1,
        }
    }
}

impl<'de> Deserializer<'de> for Reader<'_> {
    type Error = Misread;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Misread> {
        match &self.0.value {
            &Value::Boolean(truth) => visitor.visit_bool(truth),
            &Value::Integer(number) => match (i64::try_from(number), u64::try_from(number)) {
                (Ok(small), _) => visitor.visit_i64(small),
                (_, Ok(large)) => visitor.visit_u64(large),
                _ => visitor.visit_i128(number),
            },
            &Value::Huge(number) => visitor.visit_u128(number),
            &Value::Float(number) => visitor.visit_f64(number),
            Value::Text(text) => visitor.visit_str(text),
            &Value::Date(date) => {
                // The form in which `toml` hands a date to its own type.
                let entry = [("$__toml_private_datetime", date.to_string())];
                MapDeserializer::new(entry.into_iter()).deserialize_any(visitor)
            }
            Value::List(items) => {
                let mut rest = Items(items.iter().enumerate(), self.1);
                let value = visitor.visit_seq(&mut rest)?;
                let Some((taken, surplus)) = rest.0.next().filter(|_| self.1.is_strict) else {
                    return Ok(value);
                };
                let cause = format!("this list has {} items, but takes only {taken}", items.len());
                Err(Misread::custom(cause).at(surplus.offset))
            }
            Value::Table(entries) => {
                visitor.visit_map(self.entries(&self.flatten(entries, None, false), None))
            }
        }
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Misread> {
        let is_index = |(key, _): &Entry| key.layer > 0 && key.text.parse::<usize>().is_ok();
        match &self.0.value {
            Value::Table(entries) if entries.iter().any(is_index) => Err(Misread::custom(
                "this list has no such item: count from 0, or give all of it, as in `KEY=[…]`",
            )),
            _ => self.deserialize_any(visitor),
        }
    }

    fn deserialize_tuple<V: Visitor<'de>>(self, _: usize, visitor: V) -> Result<V::Value, Misread> {
        self.deserialize_seq(visitor)
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Misread> {
        visitor.visit_some(self)
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(self, _: &str, visitor: V) -> Result<V::Value, Misread> {
        visitor.visit_newtype_struct(self)
    }

    /// What has no fields is an empty table.
    fn deserialize_unit<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Misread> {
        let Value::Table(entries) = &self.0.value else { return self.deserialize_any(visitor) };
        let entries = self.flatten(entries, Some(&[]), false);
        let mut entries = self.entries(&entries, Some(&[]));
        while de::MapAccess::next_key::<de::IgnoredAny>(&mut entries)?.is_some() {}
        visitor.visit_unit()
    }

    fn deserialize_unit_struct<V: Visitor<'de>>(self, _: &str, visitor: V) -> Result<V::Value, Misread> {
        self.deserialize_unit(visitor)
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        name: &'static str,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Misread> {
        let is_duration = name == "Duration" && fields == ["secs", "nanos"];
        match &self.0.value {
            Value::Table(entries) => {
                visitor.visit_map(self.entries(&self.flatten(entries, Some(fields), false), Some(fields)))
            }
            Value::Text(text) if is_duration => {
                let time = parse_duration(text).map_err(Misread::custom)?;
                let parts = [("secs", time.as_secs()), ("nanos", time.subsec_nanos().into())];
                MapDeserializer::new(parts.into_iter()).deserialize_any(visitor)
            }
            Value::Integer(_) | Value::Float(_) if is_duration => {
                Err(Misread::custom("a time needs a unit, as in \"30s\" or \"250ms\""))
            }
            _ => self.deserialize_any(visitor),
        }
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &'static str,
        variants: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Misread> {
        match &self.0.value {
            Value::Text(text) => {
                visitor.visit_enum(StrDeserializer::new(respell(text, variants).unwrap_or(text)))
            }
            Value::Table(entries) => match &*self.flatten(entries, Some(variants), true) {
                only @ [_] => visitor.visit_enum(self.entries(only, Some(variants))),
                _ => self.deserialize_any(visitor),
            },
            _ => self.deserialize_any(visitor),
        }
    }

    serde::forward_to_deserialize_any! {
        bool i8 i16 i32 i64 i128 u8 u16 u32 u64 u128 f32 f64 char str string bytes byte_buf
        tuple_struct map identifier ignored_any
    }
}

struct Items<'a>(std::iter::Enumerate<std::slice::Iter<'a, Item>>, &'a Reading<'a>);

impl<'de> de::SeqAccess<'de> for Items<'_> {
    type Error = Misread;

    fn next_element_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>, Misread> {
        let Some((index, item)) = self.0.next() else { return Ok(None) };
        seed.deserialize(Reader(item, self.1)).map(Some).map_err(|error| error.at(item.offset).under(index))
    }
}

struct Entries<'a> {
    entries: std::slice::Iter<'a, (Key, Item)>,
    current: Option<&'a (Key, Item)>,
    /// The fields or variants, or `None` for a map, whose keys are taken as they are.
    names: Option<&'static [&'static str]>,
    /// The fields so far, each with the way it was spelt.
    taken: Vec<(&'a str, &'a str)>,
    is_outermost: bool,
    reading: &'a Reading<'a>,
}

impl<'a> Entries<'a> {
    /// Reads the value of the latest key.
    fn value<T>(&self, read: impl FnOnce(Reader<'a>) -> Result<T, Misread>) -> Result<T, Misread> {
        let (key, item) = self.current.ok_or_else(|| Misread::custom("a value has no key"))?;
        read(Reader(item, self.reading)).map_err(|error| error.at(item.offset).under(&key.text))
    }
}

impl<'de> de::MapAccess<'de> for Entries<'_> {
    type Error = Misread;

    fn next_key_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>, Misread> {
        self.current = self.entries.next();
        let Some((key, _)) = self.current else { return Ok(None) };
        let clean = self.names.and_then(|names| respell(&key.text, names));
        if let Some((field, first)) = self.taken.iter().find(|(field, _)| Some(*field) == clean) {
            let cause = format!("duplicate field `{field}`: `{first}` and `{}` are the same key", key.text);
            return Err(Misread::custom(cause).at(key.offset));
        }
        self.taken.extend(clean.map(|field| (field, key.text.as_str())));
        let read = seed.deserialize(Word(clean.unwrap_or(&key.text)));
        if let Some(known) = self.names.filter(|_| clean.is_none()) {
            let (key, is_refused, is_outermost) = (key.clone(), read.is_err(), self.is_outermost);
            self.reading.found.borrow_mut().unknown.push(Unknown { key, known, is_refused, is_outermost });
        }
        read.map(Some).map_err(|error| error.at(key.offset))
    }

    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value, Misread> {
        self.value(|reader| seed.deserialize(reader))
    }
}

impl<'de> de::EnumAccess<'de> for Entries<'_> {
    type Error = Misread;
    type Variant = Self;

    fn variant_seed<S: DeserializeSeed<'de>>(mut self, seed: S) -> Result<(S::Value, Self), Misread> {
        let variant = de::MapAccess::next_key_seed(&mut self, seed)?;
        Ok((variant.ok_or_else(|| Misread::custom("a variant has no name"))?, self))
    }
}

impl<'de> de::VariantAccess<'de> for Entries<'_> {
    type Error = Misread;

    fn unit_variant(self) -> Result<(), Misread> {
        self.value(de::Deserialize::deserialize)
    }

    fn newtype_variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<S::Value, Misread> {
        self.value(|reader| seed.deserialize(reader))
    }

    fn tuple_variant<V: Visitor<'de>>(self, _: usize, visitor: V) -> Result<V::Value, Misread> {
        self.value(|reader| reader.deserialize_seq(visitor))
    }

    fn struct_variant<V: Visitor<'de>>(
        self,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Misread> {
        self.value(|reader| reader.deserialize_struct("", fields, visitor))
    }
}

/// A key, which stands for a number or a truth value where one is wanted.
struct Word<'a>(&'a str);

macro_rules! parsed {
    ($($deserialize:ident $visit:ident),*) => {$(
        fn $deserialize<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Misread> {
            visitor.$visit(self.0.parse().map_err(Misread::custom)?)
        }
    )*};
}

impl<'de> Deserializer<'de> for Word<'_> {
    type Error = Misread;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Misread> {
        visitor.visit_str(self.0)
    }

    parsed! {
        deserialize_bool visit_bool,
        deserialize_i8 visit_i8, deserialize_i16 visit_i16, deserialize_i32 visit_i32,
        deserialize_i64 visit_i64, deserialize_i128 visit_i128,
        deserialize_u8 visit_u8, deserialize_u16 visit_u16, deserialize_u32 visit_u32,
        deserialize_u64 visit_u64, deserialize_u128 visit_u128
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(self, _: &str, visitor: V) -> Result<V::Value, Misread> {
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &'static str,
        variants: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Misread> {
        visitor.visit_enum(StrDeserializer::new(respell(self.0, variants).unwrap_or(self.0)))
    }

    serde::forward_to_deserialize_any! {
        f32 f64 char str string bytes byte_buf option unit unit_struct seq tuple tuple_struct map struct
        identifier ignored_any
    }
}
