//! The topology format of Ouroboros Leios.

use std::fmt;
use std::marker::PhantomData;
use std::num::{NonZeroU64, NonZeroUsize};
use std::time::Duration;

use rustc_hash::FxHashMap;
use serde::Deserialize;
use serde::de::{self, Deserializer, IgnoredAny, MapAccess, Visitor};
use serde_saphyr::{DuplicateKeyPolicy, Location, Spanned};

use super::{Edge, InputError, Topology, TopologyNode};

const DEEPEST_NESTING: usize = 64;
const MOST_YAML_NODES: usize = 20_000_000;
const LONGEST_LATENCY_MS: f64 = 86_400_000.0;

#[derive(Deserialize)]
#[serde(expecting = "a topology, which is a map with the key `nodes`")]
struct File {
    nodes: Spanned<Option<Entries<Option<Node>>>>,
}

#[derive(Default, Deserialize)]
#[serde(
    default,
    rename_all = "kebab-case",
    expecting = "a node, which is a map with keys such as `stake` and `producers`"
)]
struct Node {
    stake: Option<Spanned<Number>>,
    cpu_core_count: Option<Spanned<Number>>,
    location: Option<Place>,
    producers: Option<Entries<Option<Link>>>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "kebab-case", expecting = "a link, which is a map with the key `latency-ms`")]
struct Link {
    latency_ms: Option<Spanned<Number>>,
    bandwidth_bytes_per_second: Option<Spanned<Number>>,
}

/// A place only serves the drawing, so one in another form is no error.
#[derive(Deserialize)]
#[serde(untagged)]
enum Place {
    At([Number; 2]),
    Other(IgnoredAny),
}

/// A map in the order of its file, with the place of each key.
struct Entries<T>(Vec<(Spanned<String>, T)>);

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

/// A number in any spelling. Whole ones are kept exactly, since stakes exceed what a float holds.
#[derive(Clone, Copy)]
enum Number {
    Whole(u64),
    Other(f64),
}

impl Number {
    fn float(self) -> f64 {
        match self {
            Self::Whole(whole) => whole as f64,
            Self::Other(other) => other,
        }
    }

    fn whole(self) -> Option<u64> {
        match self {
            Self::Whole(whole) => Some(whole),
            Self::Other(other) => {
                (other >= 0.0 && other.fract() == 0.0 && other < u64::MAX as f64).then_some(other as u64)
            }
        }
    }
}

impl<'de> Deserialize<'de> for Number {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Any;

        impl Visitor<'_> for Any {
            type Value = Number;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a number")
            }

            fn visit_u64<E>(self, whole: u64) -> Result<Number, E> {
                Ok(Number::Whole(whole))
            }

            fn visit_i64<E>(self, signed: i64) -> Result<Number, E> {
                Ok(u64::try_from(signed).map_or(Number::Other(signed as f64), Number::Whole))
            }

            fn visit_f64<E>(self, other: f64) -> Result<Number, E> {
                Ok(Number::Other(other))
            }

            /// Quoted numbers, and the spellings that only YAML 1.1 has.
            fn visit_str<E: de::Error>(self, text: &str) -> Result<Number, E> {
                let digits = text.trim().trim_start_matches('+').replace('_', "").to_lowercase();
                let radix = |prefix, radix| u64::from_str_radix(digits.strip_prefix(prefix)?, radix).ok();
                let whole = radix("0x", 16)
                    .or_else(|| radix("0o", 8))
                    .or_else(|| radix("0b", 2))
                    .or_else(|| radix("", 10));
                let other =
                    || digits.replace(".inf", "inf").replace(".nan", "nan").parse().ok().map(Number::Other);
                whole
                    .map(Number::Whole)
                    .or_else(other)
                    .ok_or_else(|| E::custom(format_args!("`{text}` is not a number")))
            }
        }

        deserializer.deserialize_any(Any)
    }
}

fn error(at: Location, cause: impl fmt::Display) -> InputError {
    InputError::new(cause).at(at.line(), at.column())
}

fn read(text: &str) -> Result<File, InputError> {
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

pub(super) fn parse(text: &str) -> Result<Topology, InputError> {
    if text.lines().all(|line| line.trim().is_empty() || line.trim_start().starts_with('#')) {
        return Err(InputError::new("the file is empty: a topology is a map with the key `nodes`"));
    }
    let file = read(text).map_err(|error| error.with_hint(text))?;
    let mut entries = file.nodes.value.map(|entries| entries.0).unwrap_or_default();
    // The order of keys in a map means nothing, so it must not change the run.
    entries.sort_by(|(a, _), (b, _)| (a.value.len(), &a.value).cmp(&(b.value.len(), &b.value)));
    let mut index: FxHashMap<String, u32> = FxHashMap::default();
    for (at, (name, _)) in (0..).zip(&entries) {
        if index.insert(name.value.clone(), at).is_some() {
            return Err(error(name.referenced, format_args!("duplicate node `{}`", name.value)));
        }
    }

    let mut topology = Topology::default();
    for (follower, (name, node)) in (0..).zip(entries) {
        let Node { stake, cpu_core_count, location, producers } = node.unwrap_or_default();
        let whole = |number: Option<Spanned<Number>>, key: &str, least: u64| {
            let checked = number.map(|number| {
                number.value.whole().filter(|&whole| whole >= least).ok_or_else(|| {
                    let found = number.value.float();
                    error(
                        number.referenced,
                        format_args!(
                            "`{key}` of `{}` is {found}, but must be a whole number from {least} to 2⁶⁴ − 1",
                            name.value
                        ),
                    )
                })
            });
            checked.transpose()
        };
        let first_edge = topology.edges.len();
        for (peer, link) in producers.map(|entries| entries.0).unwrap_or_default() {
            let Some(&producer) = index.get(&peer.value) else {
                return Err(error(
                    peer.referenced,
                    format_args!(
                        "unknown peer: `{}` follows `{}`, which is not among the nodes",
                        name.value, peer.value
                    ),
                ));
            };
            let edge = edge(follower, producer, &name.value, &peer, link.unwrap_or_default())?;
            topology.edges.extend((follower != producer).then_some(edge));
        }
        topology.edges[first_edge..].sort_by_key(|edge| edge.producer);
        topology.nodes.push(TopologyNode {
            stake: whole(stake, "stake", 0)?.unwrap_or(0),
            cores: whole(cpu_core_count, "cpu-core-count", 1)?
                .and_then(|cores| NonZeroUsize::new(cores as usize)),
            location: match location {
                Some(Place::At(at)) => {
                    Some(at.map(Number::float)).filter(|at| at.iter().all(|x| x.is_finite()))
                }
                _ => None,
            },
            name: name.value,
        });
    }
    if topology.nodes.is_empty() {
        return Err(error(file.nodes.referenced, "there are no nodes"));
    }
    topology.validate().map_err(|cause| error(file.nodes.referenced, cause))?;
    Ok(topology)
}

fn edge(
    follower: u32,
    producer: u32,
    name: &str,
    peer: &Spanned<String>,
    link: Link,
) -> Result<Edge, InputError> {
    let complain = |at: Location, cause: fmt::Arguments<'_>| {
        error(at, format_args!("the link of `{name}` to `{}` {cause}", peer.value))
    };
    let Some(latency) = link.latency_ms else {
        return Err(complain(peer.referenced, format_args!("has no `latency-ms`")));
    };
    let milliseconds = latency.value.float();
    if milliseconds < 0.0 {
        return Err(complain(latency.referenced, format_args!("has a negative latency, {milliseconds} ms")));
    } else if !(..=LONGEST_LATENCY_MS).contains(&milliseconds) {
        return Err(complain(
            latency.referenced,
            format_args!("has a latency of {milliseconds:e} ms, but the limit is a day"),
        ));
    }
    let bandwidth = match link.bandwidth_bytes_per_second.map(|rate| (rate.value.float(), rate.referenced)) {
        None | Some((f64::INFINITY, _)) => None,
        Some((rate, _)) if rate >= 1.0 => NonZeroU64::new(rate.round() as u64),
        Some((rate, at)) => {
            return Err(complain(
                at,
                format_args!(
                    "has a bandwidth of {rate}: give at least 1 byte per second, or null for no limit"
                ),
            ));
        }
    };
    Ok(Edge {
        follower,
        producer,
        latency: Duration::from_nanos((milliseconds * 1e6).round() as u64),
        bandwidth,
    })
}
