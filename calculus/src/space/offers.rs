//! What the environment may send.

use std::fmt;
use std::sync::Arc;

use indexmap::IndexSet;
use serde::Serialize;

use crate::Chan;
use crate::channel::{ChannelId, name};
use crate::theory::Bound;
use crate::value::{Data, Value, ValueError};

/// The identity of the channel that stands for any.
const ANY: ChannelId = u32::MAX as ChannelId;
const ANY_NAME: &str = "chan";
/// How many ways of filling in its channels one value may have.
const MAX_INSTANCES: usize = 10_000;

/// In the [values](crate::equivalence::Comparison::values) of a comparison, this stands for every channel that
/// the environment knows, and for a fresh one.
pub fn any_channel<T>() -> Chan<T> {
    Chan::from_name(name(ANY))
}

#[derive(Clone)]
pub(crate) struct Values {
    /// A channel in them is `ANY`, or a place in `named`.
    data: Vec<Data>,
    named: IndexSet<String>,
}

/// A value with its channels numbered by occurrence.
#[derive(Clone)]
pub(crate) struct Offer {
    pub(crate) shape: Data,
    channels: Vec<ChannelId>,
}

impl Default for Values {
    fn default() -> Self {
        Self { data: vec![Data::Natural(0), Data::Natural(1), Data::Channel(ANY)], named: IndexSet::new() }
    }
}

impl Values {
    pub(crate) fn of(values: impl IntoIterator<Item = impl Serialize>) -> Result<Self, ValueError> {
        let data = values.into_iter().map(|value| Ok(Data::of(&value)?.rename(&mut |_| ANY)));
        Ok(Self { data: data.collect::<Result<_, ValueError>>()?, named: IndexSet::new() })
    }

    /// Each value comes with a list of names, and its channels are places in that.
    pub(crate) fn with_names<'a>(values: impl Iterator<Item = (&'a Data, &'a [Arc<str>])>) -> Self {
        let mut named: IndexSet<String> = IndexSet::new();
        let mut id = |text: &str| {
            if text == ANY_NAME { ANY } else { named.insert_full(text.to_owned()).0 as ChannelId }
        };
        let data = values.map(|(data, names)| {
            let ids: Vec<ChannelId> = names.iter().map(|name| id(name)).collect();
            data.rename(&mut |at| ids[at as usize])
        });
        Self { data: data.collect(), named }
    }

    /// The table of free channels, by identity, with those that the values name.
    pub(crate) fn channels(&self) -> IndexSet<String> {
        self.named.clone()
    }

    pub(crate) fn offers(&self) -> Vec<Offer> {
        let offer = |data: &Data| {
            let mut channels = Vec::new();
            let shape = data.rename(&mut |id| {
                channels.push(id);
                channels.len() as ChannelId - 1
            });
            Offer { shape, channels }
        };
        self.data.iter().map(offer).collect()
    }

    /// The most fresh channels that one value can hold.
    pub(crate) fn most_channels(&self) -> usize {
        self.offers().iter().map(Offer::open).max().unwrap_or(0)
    }
}

impl Offer {
    fn open(&self) -> usize {
        self.channels.iter().filter(|&&id| id == ANY).count()
    }

    /// How many channels occur in it.
    pub(crate) fn arity(&self) -> usize {
        self.channels.len()
    }

    /// The value with these channels, if it is a `T`.
    pub(crate) fn value<T: Value>(&self, ids: &[ChannelId]) -> Option<T> {
        let names = ids.iter().map(|&id| name(id)).collect();
        self.shape.rename(&mut |at| ids[at as usize]).decode_with(names).ok()
    }

    /// Each way to fill in the channels: with `known` ones, and with `fresh` ones taken in order.
    pub(crate) fn instances(
        &self,
        known: &[ChannelId],
        fresh: &[ChannelId],
    ) -> Result<Vec<Vec<ChannelId>>, Bound> {
        let too_many = || {
            Bound::Values(format!(
                "there are more than {MAX_INSTANCES} ways to choose the channels in a value"
            ))
        };
        // Each with the number of fresh channels that it has used.
        let mut ways: Vec<(Vec<ChannelId>, usize)> = vec![(Vec::new(), 0)];
        for &channel in &self.channels {
            let mut longer = Vec::new();
            for (way, used) in ways {
                let with = |id: ChannelId, used: usize| ([&way[..], &[id]].concat(), used);
                if channel != ANY {
                    longer.push(with(channel, used));
                    continue;
                }
                longer.extend(known.iter().chain(&fresh[..used]).map(|&id| with(id, used)));
                longer.push(with(*fresh.get(used).ok_or(Bound::Channels(u64::BITS as usize))?, used + 1));
                if longer.len() > MAX_INSTANCES {
                    return Err(too_many());
                }
            }
            ways = longer;
        }
        Ok(ways.into_iter().map(|(way, _)| way).collect())
    }
}

impl fmt::Display for Values {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name =
            |id: ChannelId| self.named.get_index(id as usize).map_or(ANY_NAME, String::as_str).to_owned();
        let texts: Vec<String> = self.data.iter().map(|data| data.named(&name).to_string()).collect();
        write!(f, "{{{}}}", texts.join(", "))
    }
}
