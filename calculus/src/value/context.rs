//! The side channel between our serialiser and the types that it treats specially.
//!
//! Serde passes no context to `Serialize`, so it is kept per thread for the length of one call.
//! Outside such a call a channel refuses to be serialised, which hides its identity.

use std::cell::{Cell, RefCell};
use std::sync::Arc;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser};

use super::Blob;
use crate::Chan;
use crate::channel::{ChannelId, Name};

pub(super) const CHANNEL: &str = "$channel";
pub(super) const SHARED: &str = "$shared";
/// Serde has one visit for tuples and lists. Under this name a tuple comes as a sequence, and
/// anything else as the contents of a newtype.
pub(crate) const TUPLE: &str = "$tuple";

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Mode {
    Foreign,
    Digest,
    Tree,
}

thread_local! {
    static MODE: Cell<Mode> = const { Cell::new(Mode::Foreign) };
    /// The channels that the value being read may mention, sorted by identity.
    static NAMES: RefCell<Vec<Name>> = const { RefCell::new(Vec::new()) };
    /// The contents of the shared value that is being written or read just now.
    pub(super) static BLOB: Cell<Option<Arc<Blob>>> = const { Cell::new(None) };
}

/// Runs its closure when dropped, so that a panic leaves no context behind.
struct Restore<F: FnMut()>(F);

impl<F: FnMut()> Drop for Restore<F> {
    #[inline]
    fn drop(&mut self) {
        self.0();
    }
}

#[inline]
pub(super) fn mode() -> Mode {
    MODE.get()
}

#[inline]
pub(super) fn with_mode<R>(mode: Mode, work: impl FnOnce() -> R) -> R {
    let outer = MODE.replace(mode);
    let _restore = Restore(|| MODE.set(outer));
    work()
}

pub(super) fn with_names<R>(mut names: Vec<Name>, work: impl FnOnce() -> R) -> R {
    names.sort_by_key(|name| name.id());
    let mut outer = NAMES.replace(names);
    let _restore = Restore(|| drop(NAMES.replace(std::mem::take(&mut outer))));
    work()
}

impl<T> Serialize for Chan<T> {
    #[inline]
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if mode() == Mode::Foreign {
            return Err(ser::Error::custom("only natcalc can serialise a channel"));
        }
        serializer.serialize_newtype_struct(CHANNEL, &self.name().id())
    }
}

impl<'de, T> Deserialize<'de> for Chan<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        // A map survives the buffering that serde does for untagged enums and flattened fields.
        #[derive(Deserialize)]
        #[serde(expecting = "a channel")]
        struct Reference {
            #[serde(rename = "$channel")]
            id: ChannelId,
        }

        let Reference { id } = Reference::deserialize(deserializer)?;
        NAMES.with_borrow(|names| match names.binary_search_by_key(&id, |name| name.id()) {
            Ok(at) => Ok(Self::from_name(names[at].clone())),
            Err(_) => Err(de::Error::custom("a channel cannot be made from data")),
        })
    }
}
