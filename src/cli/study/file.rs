//! A study as a file: a scenario with a table `[study]`.

use std::ops::RangeInclusive;
use std::path::Path;
use std::time::Duration;

use natcalc_network::{Document, InputError, read_text, same_key};
use serde::de::{Error, IgnoredAny};
use serde::{Deserialize, Deserializer};
use toml::de::{DeTable, DeValue};

use super::values::Varied;
use crate::cli::args::seeds;
use crate::cli::crew::size;
use crate::cli::network::STUDY;

const LARGEST_FILE_MIB: u64 = 4;

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "kebab-case")]
pub(super) struct Table {
    pub(super) program: Option<String>,
    #[serde(deserialize_with = "range_of_seeds")]
    pub(super) seeds: Option<RangeInclusive<u64>>,
    pub(super) check: bool,
    pub(super) plot: Vec<String>,
    pub(super) max_time: Option<Duration>,
    #[serde(deserialize_with = "bytes")]
    pub(super) max_memory: Option<u64>,
    /// Its order matters, so it is read from the text.
    #[serde(rename = "vary")]
    _vary: IgnoredAny,
    #[serde(skip)]
    pub(super) varied: Vec<Varied>,
}

fn range_of_seeds<'de, D: Deserializer<'de>>(from: D) -> Result<Option<RangeInclusive<u64>>, D::Error> {
    let value = toml::Value::deserialize(from)?;
    seeds(value.as_str().unwrap_or_default()).map(Some).map_err(Error::custom)
}

fn bytes<'de, D: Deserializer<'de>>(from: D) -> Result<Option<u64>, D::Error> {
    size(&String::deserialize(from)?).map(Some).map_err(Error::custom)
}

impl Table {
    /// An empty one if the scenario has none.
    pub(super) fn read(path: &Path) -> Result<Self, InputError> {
        let (document, text) = (Document::read(path, LARGEST_FILE_MIB)?, read_text(path, LARGEST_FILE_MIB)?);
        let mut table: Self = document.table(STUDY).decode()?;
        let root = DeValue::Table(DeTable::parse(&text).map_err(InputError::new)?.into_inner());
        let mut found = Vec::new();
        if let Some(vary) = entry(&root, STUDY).and_then(|study| entry(study, "vary")) {
            leaves(vary, (0, Vec::new()), &mut found);
        }
        found.sort_by_key(|&(offset, ..)| offset);
        for (_, keys, value) in found {
            let source = |item: &toml::Spanned<DeValue<'_>>| match item.get_ref() {
                DeValue::Integer(_) | DeValue::Float(_) => text[item.span()].replace('_', ""),
                _ => text[item.span()].replace("\r\n", "\n"),
            };
            let varied = match value {
                _ if keys.is_empty() => Err("`vary` is a table, with a list for each key".to_owned()),
                DeValue::Array(items) => Varied::new(&keys.join("."), items.iter().map(source).collect()),
                DeValue::String(list) => Varied::of_list(&keys.join("."), list),
                _ => Err(format!("`{}` needs a list, or a range such as \"1..=5\"", keys.join("."))),
            };
            let placed =
                |cause| document.place(InputError::new(cause).under(&[&[STUDY, "vary"], &keys[..]].concat()));
            let folder = path.parent().unwrap_or(Path::new("")).to_owned();
            table.varied.push(Varied { folder, ..varied.map_err(placed)? });
        }
        Ok(table)
    }
}

fn entry<'a, 't>(table: &'a DeValue<'t>, key: &str) -> Option<&'a DeValue<'t>> {
    table.as_table()?.iter().find(|(known, _)| same_key(known.get_ref(), key)).map(|(_, it)| it.get_ref())
}

/// A value that is no table, with its offset and its dotted key.
type Leaf<'a, 't> = (usize, Vec<&'a str>, &'a DeValue<'t>);

fn leaves<'a, 't>(
    value: &'a DeValue<'t>,
    (offset, keys): (usize, Vec<&'a str>),
    found: &mut Vec<Leaf<'a, 't>>,
) {
    let Some(table) = value.as_table() else { return found.push((offset, keys, value)) };
    for (key, inner) in table {
        leaves(inner.get_ref(), (inner.span().start, [&keys[..], &[key.get_ref()]].concat()), found);
    }
}
