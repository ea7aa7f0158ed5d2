//! A tree of TOML, with assignments as layers over its file.
//!
//! Only the type that reads a table knows whether two spellings are one key, and whether two keys
//! exclude each other. So an assignment is kept beside what it changes until the table is read.

use std::borrow::Cow;

use super::same_key;

/// A value, with the byte of the file at which it stands, unless it comes from elsewhere.
#[derive(Clone, Debug, Default)]
pub(super) struct Item {
    pub(super) value: Value,
    pub(super) offset: Option<usize>,
}

#[derive(Clone, Debug)]
pub(crate) struct Key {
    pub(crate) text: String,
    pub(super) offset: Option<usize>,
    /// Which assignment it comes from, counted from 1, or 0 for the file.
    pub(super) layer: usize,
}

#[derive(Clone, Debug)]
pub(super) enum Value {
    Boolean(bool),
    Integer(i128),
    Huge(u128),
    Float(f64),
    Text(String),
    Date(toml::value::Datetime),
    List(Vec<Item>),
    Table(Vec<(Key, Item)>),
}

impl Default for Value {
    fn default() -> Self {
        Self::Table(Vec::new())
    }
}

pub(super) type Entry = (Key, Item);

impl Item {
    /// Puts all its keys into `layer`.
    pub(super) fn raise(&mut self, layer: usize) {
        if let Value::Table(entries) = &mut self.value {
            for (key, item) in entries {
                key.layer = layer;
                item.raise(layer);
            }
        }
    }

    /// A table adds to a table, or changes the items of a list that it numbers. Anything else takes its place.
    pub(super) fn amend(&mut self, change: Self) {
        let numbers = |changes: &[Entry], length: usize| {
            let is_item = |(key, _): &Entry| key.text.parse().is_ok_and(|at: usize| at < length);
            !changes.is_empty() && changes.iter().all(is_item)
        };
        match (&mut self.value, change.value) {
            (Value::Table(entries), Value::Table(changes)) => entries.extend(changes),
            (Value::List(items), Value::Table(changes)) if numbers(&changes, items.len()) => {
                changes.into_iter().for_each(|(key, item)| items[key.text.parse().unwrap_or(0)].amend(item));
            }
            (_, value) => *self = Self { value, offset: change.offset },
        }
    }

    fn child(&self, segment: &str) -> Option<Cow<'_, Self>> {
        match &self.value {
            Value::List(items) => items.get(segment.parse::<usize>().ok()?).map(Cow::Borrowed),
            Value::Table(entries) => {
                let mut spellings = entries.iter().filter(|(key, _)| same_key(&key.text, segment));
                let (first, item) = spellings.next()?;
                let mut item = Cow::Borrowed(item);
                for (_, change) in spellings.filter(|(key, _)| key.layer > first.layer) {
                    item.to_mut().amend(change.clone());
                }
                Some(item)
            }
            _ => None,
        }
    }

    /// The item at `path` or else the nearest above it, and how many segments lead there.
    pub(super) fn nearest(&self, path: &[impl AsRef<str>]) -> (Cow<'_, Self>, usize) {
        match path.first().and_then(|segment| self.child(segment.as_ref())) {
            None => (Cow::Borrowed(self), 0),
            Some(Cow::Borrowed(child)) => {
                let (item, depth) = child.nearest(&path[1..]);
                (item, depth + 1)
            }
            Some(Cow::Owned(child)) => {
                let (item, depth) = child.nearest(&path[1..]);
                (Cow::Owned(item.into_owned()), depth + 1)
            }
        }
    }
}

/// The entries with each change applied to the `same` key of a lower layer. If they are `exclusive`,
/// as variants are, a change to another key takes the place of the lower layers.
pub(super) fn flatten(
    entries: &[Entry],
    exclusive: bool,
    same: impl Fn(&str, &str) -> bool,
) -> Cow<'_, [Entry]> {
    if entries.iter().all(|(key, _)| key.layer == 0) {
        return Cow::Borrowed(entries);
    }
    let mut flat: Vec<Entry> = Vec::new();
    for (key, item) in entries.iter().cloned() {
        let lower = if key.layer == 0 { &mut [] } else { &mut flat[..] };
        match lower.iter_mut().find(|(known, _)| known.layer < key.layer && same(&known.text, &key.text)) {
            Some((known, value)) => {
                known.layer = key.layer;
                value.amend(item);
            }
            None => {
                if exclusive {
                    flat.retain(|(known, _)| known.layer >= key.layer);
                }
                flat.push((key, item));
            }
        }
    }
    Cow::Owned(flat)
}
