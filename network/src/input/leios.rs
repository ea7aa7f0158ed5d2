//! The topology format of Ouroboros Leios: what a file means, and what in it means nothing.

use std::collections::BTreeMap;
use std::fmt;
use std::num::{NonZeroU64, NonZeroUsize};

use rustc_hash::FxHashMap;
use serde_saphyr::{Location, Spanned};

use super::number::Number;
use super::spelling::nearest;
use super::topology::Origin;
use super::yaml::{Fields, Given, Lenient, Link, Map, Node, error, read};
use super::{DAY_MS, Edge, InputError, Topology, TopologyNode, milliseconds, suggestion};

/// Keys of the format that are there for other simulators.
const FOREIGN_KEYS: [&str; 3] = ["tx-conflict-fraction", "adversarial", "behaviours"];

pub(super) fn parse(text: &str) -> Result<Topology, InputError> {
    if text.lines().all(|line| line.trim().is_empty() || line.trim_start().starts_with('#')) {
        return Err(InputError::new("the file is empty: a topology is a map with the key `nodes`"));
    }
    // A file that is good without its oddly spelt keys stays good, whatever they hold.
    interpret::<true>(text).or_else(|fault| {
        let mut topology = interpret::<false>(text).map_err(|_| fault.clone())?;
        let warning =
            fault.reworded(|cause| format!("{cause}; so only keys in their clean spelling are read"));
        topology.source.0.warnings.insert(0, warning);
        Ok(topology)
    })
}

/// Each kind of thing without effect, with its first place and its count.
#[derive(Default)]
struct Idle(BTreeMap<String, ((u64, u64), u64)>);

impl Idle {
    fn note(&mut self, at: Location, cause: String) {
        let place = (at.line(), at.column());
        let (first, count) = self.0.entry(cause).or_insert((place, 0));
        (*first, *count) = (place.min(*first), *count + 1);
    }

    fn note_keys<F: Fields>(&mut self, unread: Vec<Spanned<String>>) {
        for key in unread.into_iter().filter(|key| !FOREIGN_KEYS.contains(&&*key.value)) {
            let hint = suggestion(&key.value, F::KEYS);
            self.note(key.referenced, format!("the key `{}` is unknown and has no effect{hint}", key.value));
        }
    }

    fn warnings(self) -> Vec<InputError> {
        let mut all = Vec::from_iter(self.0);
        all.sort_by_key(|&(_, (place, _))| place);
        let warning = |(cause, ((line, column), count)): (String, ((u64, u64), u64))| {
            let more = if count > 1 { format!(" (in {count} places)") } else { String::new() };
            InputError::new(cause + &more).at(line, column)
        };
        all.into_iter().map(warning).collect()
    }
}

fn interpret<const TOLERANT: bool>(text: &str) -> Result<Topology, InputError> {
    let Map { fields: file, unread } = read::<TOLERANT>(text).map_err(|error| error.with_hint(text))?;
    let Some(nodes) = file.nodes else {
        let near = unread.iter().find(|key| nearest(&key.value, &["nodes"]).is_some()).or(unread.first());
        let cause = "the key `nodes` is missing: a topology is a map with that key";
        return Err(near.map_or_else(|| InputError::new(cause), |key| error(key.referenced, cause)));
    };
    let mut idle = Idle::default();
    // Other keys at the top may hold anchors, unless they belong further down.
    for key in unread {
        if [Node::<TOLERANT>::KEYS, Link::KEYS, &["nodes"]]
            .iter()
            .any(|keys| nearest(&key.value, keys).is_some())
        {
            idle.note(
                key.referenced,
                format!("the key `{}` has no effect at the top of a topology", key.value),
            );
        }
    }
    let mut entries = nodes.value.map(|entries| entries.0).unwrap_or_default();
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
        let Map { fields: mut node, unread } = node.unwrap_or_default();
        idle.note_keys::<Node<TOLERANT>>(unread);
        let first_edge = topology.edges.len();
        for (peer, link) in node.producers.take().map(|entries| entries.0).unwrap_or_default() {
            let Some(&producer) = index.get(&peer.value) else {
                let (name, unknown) = (&name.value, &peer.value);
                let cause =
                    format!("unknown peer: `{name}` follows `{unknown}`, which is not among the nodes");
                return Err(error(peer.referenced, cause));
            };
            let Map { fields: link, unread } = link.unwrap_or_default();
            idle.note_keys::<Link>(unread);
            let edge = edge(follower, producer, &name.value, &peer, link)?;
            if follower == producer {
                idle.note(peer.referenced, "a node's link to itself has no effect".to_owned());
            } else {
                topology.edges.push(edge);
            }
        }
        topology.edges[first_edge..].sort_by_key(|edge| edge.producer);
        let load_weight = node.load_weight.take().and_then(|given| match given.value {
            Lenient::Read(weight) if (0.0..f64::INFINITY).contains(&weight.float()) => Some(weight.float()),
            _ => {
                idle.note(
                    given.referenced,
                    "`tx-generation-weight` has no effect unless it is a number from 0 on".to_owned(),
                );
                None
            }
        });
        let uplink = node.uplink.take().and_then(|given| match given.value {
            Lenient::Read(rate) if rate.float() >= 1.0 => limit(rate.float()),
            _ => {
                let cause = "`uplink-bytes-per-second` has no effect unless it is a number from 1 on";
                idle.note(given.referenced, cause.to_owned());
                None
            }
        });
        topology.nodes.push(TopologyNode { load_weight, uplink, ..member(name, node)? });
    }
    topology.validate().map_err(|cause| error(nodes.referenced, cause))?;
    topology.source.0.place = (nodes.referenced.line(), nodes.referenced.column());
    topology.source.0.warnings = idle.warnings();
    Ok(topology)
}

fn member<const TOLERANT: bool>(
    name: Spanned<String>,
    node: Node<TOLERANT>,
) -> Result<TopologyNode, InputError> {
    let (Spanned { value: name, referenced: at, .. }, Node { stake, cores, location, .. }) = (name, node);
    let whole = |number: Given, key: &str, least: u64| {
        let checked = number.map(|number| {
            number.value.whole().filter(|&whole| whole >= least).ok_or_else(|| {
                let found = number.value.float();
                let range = format!("a whole number from {least} to 2⁶⁴ − 1");
                error(number.referenced, format_args!("`{key}` of `{name}` is {found}, but must be {range}"))
            })
        });
        checked.transpose()
    };
    Ok(TopologyNode {
        stake: whole(stake, "stake", 0)?.unwrap_or(0),
        cores: whole(cores, "cpu-core-count", 1)?.and_then(|cores| NonZeroUsize::new(cores as usize)),
        uplink: None,
        location: match location {
            Some(Lenient::Read(at)) => {
                Some(at.map(Number::float)).filter(|at| at.iter().all(|x| x.is_finite()))
            }
            _ => None,
        },
        load_weight: None,
        place: Origin((at.line(), at.column())),
        name,
    })
}

fn limit(rate: f64) -> Option<NonZeroU64> {
    NonZeroU64::new(rate.round() as u64).filter(|_| rate.is_finite())
}

fn rate(given: Given, subject: fmt::Arguments<'_>) -> Result<Option<NonZeroU64>, InputError> {
    match given.map(|rate| (rate.value.float(), rate.referenced)) {
        None => Ok(None),
        Some((rate, _)) if rate >= 1.0 => Ok(limit(rate)),
        Some((rate, at)) => Err(error(
            at,
            format_args!("{subject} of {rate}: give at least 1 byte per second, or null for no limit"),
        )),
    }
}

fn edge(
    follower: u32,
    producer: u32,
    name: &str,
    peer: &Spanned<String>,
    link: Link,
) -> Result<Edge, InputError> {
    let subject = fmt::from_fn(|f| write!(f, "the link of `{name}` to `{}`", peer.value));
    let Some(Spanned { value, referenced: at, .. }) = link.latency_ms else {
        return Err(error(peer.referenced, format_args!("{subject} has no `latency-ms`")));
    };
    let latency = value.float();
    if latency < 0.0 {
        return Err(error(at, format_args!("{subject} has a negative latency, {latency} ms")));
    } else if !(..=DAY_MS).contains(&latency) {
        return Err(error(
            at,
            format_args!("{subject} has a latency of {latency:e} ms, but the limit is a day"),
        ));
    }
    let bandwidth = rate(link.bandwidth, format_args!("{subject} has a bandwidth"))?;
    Ok(Edge { follower, producer, latency: milliseconds(latency), bandwidth })
}
