//! Numbers in YAML.

use std::fmt;

use serde::Deserialize;
use serde::de::{self, Deserializer, Visitor};

/// A number in any spelling. Whole ones are kept exactly, since stakes exceed what a float holds.
#[derive(Clone, Copy)]
pub(super) enum Number {
    Whole(u64),
    Other(f64),
}

impl Number {
    pub(super) fn float(self) -> f64 {
        match self {
            Self::Whole(whole) => whole as f64,
            Self::Other(other) => other,
        }
    }

    pub(super) fn whole(self) -> Option<u64> {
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
