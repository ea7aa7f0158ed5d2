//! Values: any serde type, with channels inside it.
//!
//! One serialiser walks a value and feeds a digest, a [`Data`] tree or the bytes of a trace, so users need no
//! derive of ours.

mod context;
mod data;
mod decode;
mod digest;
pub(crate) mod flat;
mod print;
mod shared;
mod tree;
mod walk;

use serde::Serialize;
use serde::de::DeserializeOwned;

pub(crate) use context::TUPLE;
pub use data::{Blob, Data, MAX_DEPTH, MAX_SHARED_BYTES, Word};
pub(crate) use digest::digest;
pub(crate) use flat::Flat;
pub use print::{ChannelNames, plain};
pub use shared::Shared;

/// What a channel can carry: every type that serde can write and read back.
///
/// An input is replayed from its serialised form, so that form must hold the whole value.
pub trait Value: Serialize + DeserializeOwned + Clone + Send + 'static {}

impl<T: Serialize + DeserializeOwned + Clone + Send + 'static> Value for T {}

/// A value could not be written, or is not of the type that was asked for.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct ValueError(Box<str>);

impl ValueError {
    #[cold]
    pub(crate) fn mismatch<T>() -> Self {
        Self(format!("the value is not of the type {}", std::any::type_name::<T>()).into())
    }
}

impl serde::ser::Error for ValueError {
    fn custom<T: std::fmt::Display>(reason: T) -> Self {
        Self(reason.to_string().into())
    }
}

impl serde::de::Error for ValueError {
    fn custom<T: std::fmt::Display>(reason: T) -> Self {
        Self(reason.to_string().into())
    }
}
