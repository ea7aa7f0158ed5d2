//! Times in a scenario.

use std::fmt;
use std::time::Duration;

use serde::de::{self, Deserialize, Deserializer, Unexpected, Visitor};
use serde::{Serialize, Serializer};

pub(crate) const DAY_MS: f64 = 86_400_000.0;

/// The duration of a key such as `jitter-ms`, to the nanosecond.
pub fn milliseconds(value: f64) -> Duration {
    Duration::from_nanos((value * 1e6).round() as u64)
}

/// Reads a time as a scenario has it, such as `7.5s`, `250ms` or `2m`.
///
/// # Errors
///
/// Says what would be right.
pub fn parse_duration(text: &str) -> Result<Duration, String> {
    // `M` would be a month, which nobody means here.
    humantime::parse_duration(&text.trim().to_lowercase()).map_err(|_| {
        format!("`{text}` is not a time; write one such as \"30s\", \"7.5s\", \"250ms\" or \"2m\"")
    })
}

/// Seconds, to the nanosecond, as a scenario has them.
pub(crate) fn spelt(time: Duration) -> String {
    let digits = format!("{}.{:09}", time.as_secs(), time.subsec_nanos());
    format!("{}s", digits.trim_end_matches('0').trim_end_matches('.'))
}

/// A moment of a run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Time {
    /// The start of a slot.
    Slot(u64),
    At(Duration),
}

impl Default for Time {
    fn default() -> Self {
        Self::Slot(0)
    }
}

impl Time {
    /// As a slot, if one of that length begins then.
    pub(crate) fn of(time: Duration, slot: Option<Duration>) -> Self {
        match slot.map(|slot| slot.as_nanos()) {
            Some(slot) if time.as_nanos().is_multiple_of(slot) => Self::Slot((time.as_nanos() / slot) as u64),
            _ => Self::At(time),
        }
    }

    /// `None` if it counts slots, and there are none.
    pub(crate) fn resolve(self, slot: Option<Duration>) -> Option<Duration> {
        match self {
            Self::At(time) => Some(time),
            Self::Slot(0) => Some(Duration::ZERO),
            Self::Slot(number) => {
                Some(Duration::from_nanos((slot?.as_nanos() as u64).saturating_mul(number)))
            }
        }
    }
}

impl Serialize for Time {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match *self {
            Self::Slot(number) => serializer.serialize_u64(number),
            Self::At(time) => serializer.serialize_str(&spelt(time)),
        }
    }
}

impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Slot(number) => number.fmt(f),
            Self::At(time) => write!(f, "{} s", time.as_secs_f64()),
        }
    }
}

impl<'de> Deserialize<'de> for Time {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Either;

        impl Visitor<'_> for Either {
            type Value = Time;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a time such as \"7.5s\", or the number of a slot")
            }

            fn visit_u64<E>(self, slot: u64) -> Result<Time, E> {
                Ok(Time::Slot(slot))
            }

            fn visit_i64<E: de::Error>(self, slot: i64) -> Result<Time, E> {
                slot.try_into().map(Time::Slot).map_err(|_| E::invalid_value(Unexpected::Signed(slot), &self))
            }

            fn visit_str<E: de::Error>(self, text: &str) -> Result<Time, E> {
                parse_duration(text).map(Time::At).map_err(E::custom)
            }
        }

        deserializer.deserialize_any(Either)
    }
}
