//! A document as TOML text.

use serde::{Serialize, Serializer};

use super::item::{Item, Value, flatten};
use super::same_key;

/// These keys come first, since they say what a table is about.
const LEADING: [&str; 6] = ["seed", "kind", "role", "nodes", "from", "until"];

/// An item with its changes applied.
pub(super) struct Written<'a> {
    pub(super) item: &'a Item,
    /// Whether to take an inner table of one key for a variant, which a change replaces.
    pub(super) has_variants: bool,
    pub(super) is_root: bool,
}

impl Serialize for Written<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let inner = |item| Written { item, has_variants: self.has_variants, is_root: false };
        match &self.item.value {
            Value::Boolean(truth) => truth.serialize(serializer),
            Value::Integer(number) => number.serialize(serializer),
            Value::Huge(number) => number.serialize(serializer),
            Value::Float(number) => number.serialize(serializer),
            Value::Text(text) => text.serialize(serializer),
            Value::Date(date) => date.serialize(serializer),
            Value::List(items) => serializer.collect_seq(items.iter().map(inner)),
            Value::Table(entries) => {
                let has_one_key = entries.is_sorted_by(|(a, _), (b, _)| a.layer < b.layer);
                let is_variant = self.has_variants && !self.is_root && has_one_key;
                let mut flat = flatten(entries, is_variant, same_key).into_owned();
                flat.sort_by_cached_key(|(key, _)| {
                    let rank = LEADING.iter().position(|leading| same_key(leading, &key.text));
                    (rank.unwrap_or(LEADING.len()), key.text.clone())
                });
                let has_variants = self.has_variants;
                serializer.collect_map(flat.iter().map(|(key, item)| {
                    // `protocol` is a struct, however few of its keys are given.
                    let is_root = self.is_root && same_key(&key.text, "protocol");
                    (&key.text, Written { item, has_variants, is_root })
                }))
            }
        }
    }
}
