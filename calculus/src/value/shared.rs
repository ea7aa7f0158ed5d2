//! Large values that many messages hold.

use std::fmt;
use std::marker::PhantomData;
use std::ops::Deref;
use std::sync::{Arc, OnceLock};

use serde::de::{Deserialize, Deserializer, Visitor};
use serde::ser::{Error, Serialize, Serializer};

use super::context::{self, BLOB, Mode, SHARED};
use super::{Blob, Data, ValueError, digest};
use crate::deep::descend;

/// An immutable value that is cheap to clone, digested once, and stored once in a trace.
///
/// Use it for what is large and travels far, such as a block.
pub struct Shared<T>(Arc<Inner<T>>);

struct Inner<T> {
    /// `None` only while it is dropped.
    value: Option<T>,
    digest: OnceLock<u64>,
    blob: OnceLock<Result<Arc<Blob>, ValueError>>,
}

/// Shared values may form a long chain.
impl<T> Drop for Inner<T> {
    fn drop(&mut self) {
        descend(|| drop(self.value.take()));
    }
}

impl<T> Shared<T> {
    /// Wraps `value`.
    pub fn new(value: T) -> Self {
        Self(Arc::new(Inner { value: Some(value), digest: OnceLock::new(), blob: OnceLock::new() }))
    }
}

impl<T> Clone for Shared<T> {
    #[inline]
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T> Deref for Shared<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        self.0.value.as_ref().expect("a value is there until it is dropped")
    }
}

impl<T: PartialEq> PartialEq for Shared<T> {
    fn eq(&self, other: &Self) -> bool {
        **self == **other
    }
}

impl<T: Eq> Eq for Shared<T> {}

impl<T: fmt::Debug> fmt::Debug for Shared<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (**self).fmt(f)
    }
}

impl<T: Serialize> Serialize for Shared<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match context::mode() {
            Mode::Foreign => serializer.serialize_newtype_struct("Shared", &**self),
            Mode::Digest => {
                let digest = self.0.digest.get_or_init(|| descend(|| digest(&**self)));
                serializer.serialize_newtype_struct(SHARED, digest)
            }
            Mode::Tree => {
                let blob = self.0.blob.get_or_init(|| descend(|| Data::of(&**self).map(Blob::new)));
                BLOB.set(Some(blob.clone().map_err(S::Error::custom)?));
                let done = serializer.serialize_newtype_struct(SHARED, &());
                BLOB.set(None);
                done
            }
        }
    }
}

impl<'de, T: Deserialize<'de> + Send + Sync + 'static> Deserialize<'de> for Shared<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_newtype_struct(SHARED, Contents(PhantomData))
    }
}

struct Contents<T>(PhantomData<T>);

impl<'de, T: Deserialize<'de> + Send + Sync + 'static> Visitor<'de> for Contents<T> {
    type Value = Shared<T>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a shared value")
    }

    fn visit_newtype_struct<D: Deserializer<'de>>(self, deserializer: D) -> Result<Shared<T>, D::Error> {
        // Channels belong to whoever reads the value, so a value with channels is read each time.
        let blob = BLOB.take().filter(|blob| !blob.holds_channels());
        if let Some(known) = blob.as_ref().and_then(|blob| blob.decoded.get()?.downcast_ref::<Shared<T>>()) {
            return Ok(known.clone());
        }
        let shared = Shared::new(T::deserialize(deserializer)?);
        if let Some(blob) = blob {
            blob.decoded.get_or_init(|| Box::new(shared.clone()));
        }
        Ok(shared)
    }
}
