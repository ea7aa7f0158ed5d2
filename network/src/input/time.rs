//! Times in a scenario.

use std::fmt;
use std::time::Duration;

use serde::de::{self, Deserialize, Deserializer, Unexpected, Visitor};

pub(crate) const DAY_MS: f64 = 86_400_000.0;

/// The duration of a key such as `jitter-ms`, to the nanosecond.
pub fn milliseconds(value: f64) -> Duration {
    Duration::from_nanos((value * 1e6).round() as u64)
}

pub(super) fn parse_duration(text: &str) -> Result<Duration, String> {
    // `M` would be a month, which nobody means here.
    humantime::parse_duration(&text.trim().to_lowercase()).map_err(|_| {
        format!("`{text}` is not a time; write one such as \"30s\", \"7.5s\", \"250ms\" or \"2m\"")
    })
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
