//! The bag of outputs that a run ends with.

use std::fmt;
use std::sync::Arc;

use natcalc_calculus::Value;
use natcalc_calculus::interpreter::ChannelId;
use natcalc_calculus::value::{Data, plain};
use serde::{Serialize, Serializer};

use super::canonical::canonical;
use crate::Error;
use crate::trace::Payload;

/// What a run has sent to the environment, sorted by channel and value. Private channels in the
/// values are numbered from `#1`. It serialises as a list of maps with `channel` and `value`.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Outputs {
    sent: Vec<(ChannelId, Data)>,
    free: Arc<[Arc<str>]>,
}

/// An output as one value.
pub(super) fn item((channel, value): &(ChannelId, Data)) -> Data {
    Data::Tuple(vec![Data::Channel(*channel), value.clone()])
}

impl Outputs {
    pub(super) fn new(outputs: &[(ChannelId, Data)], free: &Arc<[Arc<str>]>) -> Self {
        let items = canonical(outputs.iter().map(item).collect(), free.len() as u64);
        let pair = |item: Data| match item {
            Data::Tuple(pair) => match <[Data; 2]>::try_from(pair) {
                Ok([Data::Channel(channel), value]) => Some((channel, value)),
                _ => None,
            },
            _ => None,
        };
        let mut outputs = Self { sent: items.into_iter().filter_map(pair).collect(), free: free.clone() };
        outputs.sent.sort();
        outputs
    }

    fn name(&self, id: ChannelId) -> String {
        let free = id.checked_sub(1).and_then(|at| self.free.get(usize::try_from(at).ok()?));
        free.map_or_else(
            || format!("#{}", id.saturating_sub(self.free.len() as u64)),
            |name| name.to_string(),
        )
    }

    /// Each output's channel and value.
    pub fn iter(&self) -> impl Iterator<Item = (&str, Payload)> {
        self.sent.iter().map(|(channel, value)| {
            (&*self.free[*channel as usize - 1], Payload::new(value.clone(), |id| self.name(id)))
        })
    }

    /// The values that were sent on `channel`, sorted. Runs that differ only in the order of their
    /// outputs are one run to the search, so a process has to test any order that matters.
    ///
    /// # Errors
    ///
    /// Fails if the program has no such channel, or a value is no `T` or holds a channel.
    pub fn sorted_values<T: Value>(&self, channel: &str) -> Result<Vec<T>, Error> {
        if !self.free.iter().any(|free| &**free == channel) {
            return Err(Error::unknown_channel(channel, self.free.iter().map(|free| &**free)));
        }
        self.iter().filter(|&(on, _)| on == channel).map(|(_, value)| Ok(value.data().decode()?)).collect()
    }
}

impl fmt::Display for Outputs {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.sent.is_empty() {
            return f.write_str("no output");
        }
        self.iter().enumerate().try_for_each(|(at, (channel, value))| {
            write!(f, "{}{} ◁ {value}", if at == 0 { "" } else { " ∥ " }, plain(channel))
        })
    }
}

impl fmt::Debug for Outputs {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl Serialize for Outputs {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        #[derive(Serialize)]
        struct Sent<'a> {
            channel: &'a str,
            value: Payload,
        }
        serializer.collect_seq(self.iter().map(|(channel, value)| Sent { channel, value }))
    }
}
