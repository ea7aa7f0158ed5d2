//! Values that the parts of a node add to blocks, events and the disk.

use std::any::Any;
use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::OnceLock;

use natcalc_calculus::{Shared, Value};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser};

use super::Hash;

/// A type whose values can be [`Attachment`]s. They can hold no channel and no chain.
pub trait Attach: Value + Sync {
    /// Tells it from the types of other parts.
    const KEY: &'static str;
}

/// A value of any such type, with the length that it is taken to have. It is cheap to clone, and
/// all clones share the value.
#[derive(Clone, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Attachment(Shared<Inner>);

// Only its caches can change, and a panic leaves those whole.
impl UnwindSafe for Attachment {}
impl RefUnwindSafe for Attachment {}

#[derive(Serialize, Deserialize)]
struct Inner {
    key: String,
    bytes: u64,
    value: Cbor,
    #[serde(skip)]
    read: OnceLock<Box<dyn Any + Send + Sync>>,
    #[serde(skip)]
    hash: OnceLock<Hash>,
}

/// Compact in memory, and a tree in a trace, where it is to be read.
struct Cbor(Vec<u8>);

impl Cbor {
    fn of(value: &impl Serialize) -> Result<Self, ciborium::ser::Error<std::io::Error>> {
        let mut bytes = Vec::new();
        ciborium::into_writer(value, &mut bytes).map(|()| Self(bytes))
    }
}

impl Serialize for Cbor {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let tree: ciborium::Value = ciborium::from_reader(&self.0[..]).map_err(ser::Error::custom)?;
        tree.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Cbor {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::of(&ciborium::Value::deserialize(deserializer)?).map_err(de::Error::custom)
    }
}

impl Attachment {
    /// `value`, as if it took `bytes` on a link.
    ///
    /// # Panics
    ///
    /// If it cannot be serialised, as when it holds a channel.
    pub fn new<T: Attach>(value: T, bytes: u64) -> Self {
        let encoded =
            Cbor::of(&value).unwrap_or_else(|error| panic!("cannot attach a `{}`: {error}", T::KEY));
        let read = OnceLock::from(Box::new(value) as Box<dyn Any + Send + Sync>);
        Self(Shared::new(Inner {
            key: T::KEY.to_owned(),
            bytes,
            value: encoded,
            read,
            hash: OnceLock::new(),
        }))
    }

    /// The value, if it is a `T`.
    pub fn get<T: Attach>(&self) -> Option<&T> {
        if self.0.key != T::KEY {
            return None;
        }
        let read = self.0.read.get_or_init(|| match ciborium::from_reader::<T, _>(&self.0.value.0[..]) {
            Ok(value) => Box::new(value),
            Err(_) => Box::new(()),
        });
        read.downcast_ref()
    }

    /// Its length.
    pub fn bytes(&self) -> u64 {
        self.0.bytes
    }

    /// The hash of its type, length and value.
    pub fn hash(&self) -> Hash {
        let Inner { key, bytes, value, hash, .. } = &*self.0;
        *hash.get_or_init(|| Hash::of(&[key.as_bytes(), &[0], &bytes.to_be_bytes(), &value.0]))
    }

    pub(crate) fn key(&self) -> &str {
        &self.0.key
    }
}

impl fmt::Debug for Attachment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {:?}", self.0.key, self.hash())
    }
}

/// What has been added to a header or a body: at most one value of each type.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Attachments(Vec<Attachment>);

impl Attachments {
    /// The value of type `T`.
    pub fn get<T: Attach>(&self) -> Option<&T> {
        self.0.iter().find_map(Attachment::get)
    }

    /// Adds one, in place of any of its type.
    pub fn insert(&mut self, attachment: Attachment) {
        self.0.retain(|other| other.key() != attachment.key());
        self.0.push(attachment);
    }

    /// Takes out the value of type `T`, as a part does to overrule an earlier one.
    pub fn remove<T: Attach>(&mut self) {
        self.0.retain(|other| other.key() != T::KEY);
    }

    /// Their length together.
    pub fn bytes(&self) -> u64 {
        self.0.iter().map(Attachment::bytes).fold(0, u64::saturating_add)
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The hash of each, one after the other.
    pub(super) fn hashes(&self) -> Vec<u8> {
        self.0.iter().flat_map(|attachment| attachment.hash().0).collect()
    }

    /// What [`Body::contents`](super::Body::contents) is for a body that holds them, but for its last bit.
    pub(crate) fn digest(&self) -> u64 {
        let word = || Hash::of(&[&self.hashes()]).0.first_chunk().map_or(0, |&word| u64::from_be_bytes(word));
        if self.is_empty() { 0 } else { word() & !1 }
    }
}
