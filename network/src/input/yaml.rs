//! A topology file as it is written: its maps and keys, each with its place.

use std::fmt;
use std::marker::PhantomData;

use serde::Deserialize;
use serde::de::{self, Deserializer, IgnoredAny, MapAccess, Visitor};
use serde_saphyr::{DuplicateKeyPolicy, Location, Spanned};

use super::InputError;
use super::number::Number;
use super::spelling::respell;

const DEEPEST_NESTING: usize = 64;
const MOST_YAML_NODES: usize = 20_000_000;

pub(super) type Given = Option<Spanned<Number>>;

/// A map with set keys.
pub(super) trait Fields: Default {
    const EXPECTING: &str;
    const KEYS: &[&str];

    /// Reads the value of one of its keys.
    fn take<'de, A: MapAccess<'de>>(&mut self, key: &str, map: &mut A) -> Result<(), A::Error>;
}

/// Such a map, with the keys that it has no use for. Unless it is `TOLERANT`, those include every
/// other spelling of its own.
#[derive(Default)]
pub(super) struct Map<F, const TOLERANT: bool> {
    pub(super) fields: F,
    pub(super) unread: Vec<Spanned<String>>,
}

impl<'de, F: Fields, const TOLERANT: bool> Deserialize<'de> for Map<F, TOLERANT> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self::default())
    }
}

impl<'de, F: Fields, const TOLERANT: bool> Visitor<'de> for Map<F, TOLERANT> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(F::EXPECTING)
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        let mut taken: Vec<&str> = Vec::new();
        while let Some(key) = map.next_key::<Spanned<String>>()? {
            match respell(&key.value, F::KEYS).filter(|&clean| TOLERANT || clean == key.value) {
                Some(clean) if taken.contains(&clean) => return Err(de::Error::duplicate_field(clean)),
                Some(clean) => {
                    taken.push(clean);
                    self.fields.take(clean, &mut map)?;
                }
                None => {
                    map.next_value::<IgnoredAny>()?;
                    self.unread.push(key);
                }
            }
        }
        Ok(self)
    }
}

#[derive(Default)]
pub(super) struct File<const TOLERANT: bool> {
    pub(super) nodes: Option<Spanned<Named<Map<Node<TOLERANT>, TOLERANT>>>>,
}

pub(super) type Named<T> = Option<Entries<Option<T>>>;

impl<const TOLERANT: bool> Fields for File<TOLERANT> {
    const EXPECTING: &str = "a topology, which is a map with the key `nodes`";
    const KEYS: &[&str] = &["nodes"];

    fn take<'de, A: MapAccess<'de>>(&mut self, _: &str, map: &mut A) -> Result<(), A::Error> {
        map.next_value().map(|nodes| self.nodes = Some(nodes))
    }
}

#[derive(Default)]
pub(super) struct Node<const TOLERANT: bool> {
    pub(super) stake: Given,
    pub(super) cores: Given,
    pub(super) uplink: Option<Spanned<Lenient<Number>>>,
    pub(super) load_weight: Option<Spanned<Lenient<Number>>>,
    pub(super) location: Option<Lenient<[Number; 2]>>,
    pub(super) producers: Named<Map<Link, TOLERANT>>,
}

impl<const TOLERANT: bool> Fields for Node<TOLERANT> {
    const EXPECTING: &str = "a node, which is a map with keys such as `stake` and `producers`";
    const KEYS: &[&str] = &[
        "stake",
        "cpu-core-count",
        "uplink-bytes-per-second",
        "tx-generation-weight",
        "location",
        "producers",
    ];

    fn take<'de, A: MapAccess<'de>>(&mut self, key: &str, map: &mut A) -> Result<(), A::Error> {
        match key {
            "stake" => self.stake = map.next_value()?,
            "cpu-core-count" => self.cores = map.next_value()?,
            "uplink-bytes-per-second" => self.uplink = map.next_value()?,
            "tx-generation-weight" => self.load_weight = map.next_value()?,
            "location" => self.location = map.next_value()?,
            _ => self.producers = map.next_value()?,
        }
        Ok(())
    }
}

#[derive(Default)]
pub(super) struct Link {
    pub(super) latency_ms: Given,
    pub(super) bandwidth: Given,
}

impl Fields for Link {
    const EXPECTING: &str = "a link, which is a map with the key `latency-ms`";
    const KEYS: &[&str] = &["latency-ms", "bandwidth-bytes-per-second"];

    fn take<'de, A: MapAccess<'de>>(&mut self, key: &str, map: &mut A) -> Result<(), A::Error> {
        *(if key == "latency-ms" { &mut self.latency_ms } else { &mut self.bandwidth }) = map.next_value()?;
        Ok(())
    }
}

/// A value that is no error in another form.
#[derive(Deserialize)]
#[serde(untagged)]
pub(super) enum Lenient<T> {
    Read(T),
    Other(IgnoredAny),
}

/// A map in the order of its file, with the place of each key.
pub(super) struct Entries<T>(pub(super) Vec<(Spanned<String>, T)>);

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Entries<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Each<T>(PhantomData<T>);

        impl<'de, T: Deserialize<'de>> Visitor<'de> for Each<T> {
            type Value = Entries<T>;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a map from names of nodes")
            }

            fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Entries<T>, A::Error> {
                std::iter::from_fn(|| map.next_entry().transpose()).collect::<Result<_, _>>().map(Entries)
            }
        }

        deserializer.deserialize_map(Each(PhantomData))
    }
}

pub(super) fn error(at: Location, cause: impl fmt::Display) -> InputError {
    InputError::new(cause).at(at.line(), at.column())
}

pub(super) fn read<const TOLERANT: bool>(text: &str) -> Result<Map<File<TOLERANT>, TOLERANT>, InputError> {
    let options = serde_saphyr::options! {
        budget: serde_saphyr::budget! {
            max_depth: DEEPEST_NESTING,
            max_nodes: MOST_YAML_NODES,
            max_events: 2 * MOST_YAML_NODES,
            max_total_scalar_bytes: 256 << 20,
            max_aliases: 1_000_000,
            max_merge_keys: 1_000_000,
            // One anchor for the usual link, used thousands of times, is a fair way to write a file.
            enforce_alias_anchor_ratio: false,
        },
        duplicate_keys: DuplicateKeyPolicy::Error,
        non_finite_float_policy: serde_saphyr::NonFiniteFloatPolicy::PassThrough,
        with_snippet: false,
    };
    serde_saphyr::from_str_with_options(text, options).map_err(|failure| {
        let message = failure.render_with_formatter(&serde_saphyr::UserMessageFormatter);
        let mut cause = message.split(" at line ").next().unwrap_or_default().to_owned();
        if failure.budget_breach().is_some() {
            cause = format!("the file is beyond the limits of {DEEPEST_NESTING} levels and {MOST_YAML_NODES} values ({cause})");
        }
        failure.location().map_or_else(|| InputError::new(&cause), |at| error(at, &cause))
    })
}
