//! Values in a form that needs no type to be read.

use std::any::Any;
use std::borrow::Cow;
use std::cmp::Ordering;
use std::hash::{Hash, Hasher};
use std::sync::{Arc, OnceLock};

use rustc_hash::{FxHashSet, FxHasher};
use serde::Serialize;
use serde::de::{DeserializeOwned, Error};

use super::{ValueError, context, tree};
use crate::channel::{ChannelId, Name};

/// How deeply a value that crosses to or from the environment may nest.
pub const MAX_DEPTH: usize = 256;

/// How large the shared values in such a value may be, if each is written out wherever it occurs.
/// A part counts 16 bytes, and its text. Else a few bytes could stand for more than can be printed.
pub const MAX_SHARED_BYTES: u64 = 1 << 30;

/// The name of a field or a variant.
pub type Word = Cow<'static, str>;

/// A value as a tree, as traces hold inputs and outputs. It prints in the paper's notation.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Data {
    /// `()`, or a struct without fields.
    Unit,
    /// An absent option.
    None,
    /// A boolean.
    Bool(bool),
    /// An integer that is not negative.
    Natural(u128),
    /// An integer below zero.
    Negative(i128),
    /// The bits of an `f64`.
    Float(u64),
    /// A string or a character.
    Text(String),
    /// A byte string.
    Bytes(Vec<u8>),
    /// A channel.
    Channel(ChannelId),
    /// A present option.
    Some(Box<Data>),
    /// A sequence. The items of a hash set are sorted.
    List(Vec<Data>),
    /// A tuple, an array or a tuple struct.
    Tuple(Vec<Data>),
    /// A map. The entries of a hash map are sorted.
    Map(Vec<(Data, Data)>),
    /// A struct.
    Record(Vec<(Word, Data)>),
    /// A variant of an enum, with its contents.
    Variant(Word, Box<Data>),
    /// A [`Shared`](crate::Shared) value.
    Shared(Arc<Blob>),
}

impl Data {
    /// The tree for `value`.
    ///
    /// # Errors
    ///
    /// Fails if `value` refuses to be serialised, or passes [`MAX_DEPTH`] or [`MAX_SHARED_BYTES`].
    pub fn of<T: Serialize + ?Sized>(value: &T) -> Result<Self, ValueError> {
        let data = tree::tree(value)?;
        if data.shares_too_much() {
            return Err(ValueError::custom("its shared values come to more than 1 GiB when written out"));
        }
        Ok(data)
    }

    /// Reads the tree as a `T` that holds no channels.
    ///
    /// # Errors
    ///
    /// Fails if it is no value of that type.
    pub fn decode<T: DeserializeOwned>(&self) -> Result<T, ValueError> {
        self.decode_with(Vec::new())
    }

    pub(crate) fn decode_with<T: DeserializeOwned>(&self, names: Vec<Name>) -> Result<T, ValueError> {
        context::with_names(names, || T::deserialize(self))
    }

    /// The channels in the value, each once, in order of first occurrence.
    pub fn channels(&self) -> Vec<ChannelId> {
        let mut found = Vec::new();
        self.find_channels(&mut found);
        keep_first(&mut found);
        found
    }

    /// The value with each occurrence of a channel replaced, from left to right.
    pub(crate) fn rename(&self, rename: &mut dyn FnMut(ChannelId) -> ChannelId) -> Self {
        let mut inner = |child: &Self| child.rename(rename);
        match self {
            Self::Channel(id) => Self::Channel(rename(*id)),
            Self::Some(child) => Self::Some(Box::new(inner(child))),
            Self::Variant(name, child) => Self::Variant(name.clone(), Box::new(inner(child))),
            Self::List(items) => Self::List(items.iter().map(inner).collect()),
            Self::Tuple(items) => Self::Tuple(items.iter().map(inner).collect()),
            Self::Map(entries) => {
                Self::Map(entries.iter().map(|(key, value)| (inner(key), inner(value))).collect())
            }
            Self::Record(fields) => {
                Self::Record(fields.iter().map(|(name, value)| (name.clone(), inner(value))).collect())
            }
            Self::Shared(blob) if blob.holds_channels() => Self::Shared(Blob::new(inner(&blob.data))),
            _ => self.clone(),
        }
    }

    /// About how much memory it takes, without what it shares.
    pub(crate) fn bytes(&self) -> usize {
        let mut bytes = size_of::<Self>();
        self.for_each_child(|child| bytes += child.bytes());
        match self {
            Self::Text(text) => bytes + text.len(),
            Self::Bytes(data) => bytes + data.len(),
            _ => bytes,
        }
    }

    /// Whether it passes [`MAX_SHARED_BYTES`].
    pub(crate) fn shares_too_much(&self) -> bool {
        self.written_out(false) > MAX_SHARED_BYTES
    }

    /// The size of the shared values in it, and of its `own` parts if those count.
    fn written_out(&self, own: bool) -> u64 {
        let mut size = match self {
            Self::Shared(blob) => blob.size,
            _ if !own => 0,
            Self::Text(text) => 16 + text.len() as u64,
            Self::Bytes(bytes) => 16 + bytes.len() as u64,
            Self::Variant(name, _) => 16 + name.len() as u64,
            Self::Record(fields) => 16 + fields.iter().map(|(name, _)| name.len() as u64).sum::<u64>(),
            _ => 16,
        };
        self.for_each_child(|child| size = size.saturating_add(child.written_out(own)));
        size
    }

    fn find_channels(&self, found: &mut Vec<ChannelId>) {
        match self {
            Self::Channel(id) => found.push(*id),
            Self::Shared(blob) => found.extend(&blob.channels),
            _ => self.for_each_child(|child| child.find_channels(found)),
        }
    }

    fn depth(&self) -> usize {
        let mut deepest = 0;
        self.for_each_child(|child| deepest = deepest.max(child.depth() + 1));
        match self {
            Self::Shared(blob) => blob.depth + 1,
            _ => deepest,
        }
    }

    fn for_each_child(&self, mut visit: impl FnMut(&Self)) {
        match self {
            Self::Some(inner) | Self::Variant(_, inner) => visit(inner),
            Self::List(items) | Self::Tuple(items) => items.iter().for_each(visit),
            Self::Map(entries) => entries.iter().flat_map(|(key, value)| [key, value]).for_each(visit),
            Self::Record(fields) => fields.iter().for_each(|(_, value)| visit(value)),
            _ => {}
        }
    }
}

fn keep_first(channels: &mut Vec<ChannelId>) {
    if channels.len() > 1 {
        let mut seen = FxHashSet::default();
        channels.retain(|&id| seen.insert(id));
    }
}

/// The contents of a shared value, with what is needed to avoid walking them again.
#[derive(Debug)]
pub struct Blob {
    data: Data,
    hash: u64,
    depth: usize,
    size: u64,
    channels: Vec<ChannelId>,
    /// The typed value, once it has been read.
    pub(super) decoded: OnceLock<Box<dyn Any + Send + Sync>>,
}

impl Blob {
    /// Wraps `data`.
    pub fn new(data: Data) -> Arc<Self> {
        let mut hasher = FxHasher::default();
        data.hash(&mut hasher);
        let (depth, size, channels) = (data.depth(), data.written_out(true), data.channels());
        Arc::new(Self { data, hash: hasher.finish(), depth, size, channels, decoded: OnceLock::new() })
    }

    /// The contents.
    pub fn data(&self) -> &Data {
        &self.data
    }

    /// How deeply the contents nest.
    pub(crate) fn depth(&self) -> usize {
        self.depth
    }

    /// Its size when it is written out.
    pub(super) fn size(&self) -> u64 {
        self.size
    }

    pub(super) fn holds_channels(&self) -> bool {
        !self.channels.is_empty()
    }
}

impl PartialEq for Blob {
    fn eq(&self, other: &Self) -> bool {
        self.hash == other.hash && self.data == other.data
    }
}

impl Eq for Blob {}

impl PartialOrd for Blob {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Ord for Blob {
    fn cmp(&self, other: &Self) -> Ordering {
        self.data.cmp(&other.data)
    }
}

impl Hash for Blob {
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_u64(self.hash);
    }
}
