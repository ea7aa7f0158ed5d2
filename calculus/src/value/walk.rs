//! The serialiser: reduces serde's data model to leaves and groups, and feeds them to a sink.

use std::any::type_name;

use serde::ser::{self, Serialize, Serializer};

use super::ValueError;
use super::context::{CHANNEL, SHARED};
use crate::deep::descend;

pub(super) enum Leaf<'a> {
    Unit,
    None,
    Bool(bool),
    Natural(u128),
    Negative(i128),
    Float(f64),
    Text(&'a str),
    Bytes(&'a [u8]),
}

#[derive(Clone, Copy)]
pub(super) enum Group {
    Some,
    List,
    Tuple,
    /// Holds one `Tuple` of key and value for each entry.
    Map,
    Record,
    Variant(&'static str),
    /// Holds the channel's identity.
    Channel,
    /// Holds the digest of the contents.
    Shared,
}

pub(super) trait Sink: Sized {
    fn leaf(&mut self, leaf: Leaf<'_>);
    fn open(&mut self, group: Group) -> Result<(), ValueError>;
    fn field(&mut self, name: &'static str);
    fn close(&mut self) -> Result<(), ValueError>;
    /// Writes `items` into the open group in such a way that their order does not matter.
    fn unordered<T: Serialize>(
        walk: &mut Walk<Self>,
        items: impl Iterator<Item = T>,
    ) -> Result<(), ValueError>;
}

pub(super) struct Walk<S> {
    pub(super) sink: S,
    depth: u32,
}

type Done = Result<(), ValueError>;

impl<S: Sink> Walk<S> {
    #[inline]
    pub(super) fn new(sink: S) -> Self {
        Self { sink, depth: 0 }
    }

    #[inline]
    pub(super) fn child<T: Serialize + ?Sized>(&mut self, value: &T) -> Done {
        self.depth += 1;
        // Looking at the stack costs as much as a small digest, so flat values never do.
        let done = match self.depth % 16 {
            0 => descend(|| value.serialize(&mut *self)),
            _ => value.serialize(&mut *self),
        };
        self.depth -= 1;
        done
    }

    #[inline(always)]
    fn leaf(&mut self, leaf: Leaf<'_>) -> Done {
        self.sink.leaf(leaf);
        Ok(())
    }

    #[inline(always)]
    fn wrap<T: Serialize + ?Sized>(&mut self, group: Group, value: &T) -> Done {
        self.sink.open(group)?;
        self.child(value)?;
        self.sink.close()
    }

    #[inline(always)]
    fn begin(&mut self, group: Group) -> Result<&mut Self, ValueError> {
        self.sink.open(group)?;
        Ok(self)
    }

    fn collection<I: IntoIterator<Item: Serialize>>(&mut self, group: Group, items: I) -> Done {
        self.sink.open(group)?;
        // A hash table's order differs from run to run, and only its type gives it away.
        let name = type_name::<I>().trim_start_matches('&');
        if name.starts_with("std::collections::hash::") || name.starts_with("hashbrown::") {
            S::unordered(self, items.into_iter())?;
        } else {
            items.into_iter().try_for_each(|item| self.child(&item))?;
        }
        self.sink.close()
    }
}

macro_rules! widen {
    ($($method:ident($from:ty) => $wide:ident),*) => {$(
        #[inline]
        fn $method(self, value: $from) -> Done {
            self.$wide(value.into())
        }
    )*};
}

impl<S: Sink> Serializer for &mut Walk<S> {
    type Ok = ();
    type Error = ValueError;
    type SerializeSeq = Self;
    type SerializeTuple = Self;
    type SerializeTupleStruct = Self;
    type SerializeTupleVariant = Self;
    type SerializeMap = Self;
    type SerializeStruct = Self;
    type SerializeStructVariant = Self;

    widen!(
        serialize_i8(i8) => serialize_i128, serialize_i16(i16) => serialize_i128,
        serialize_i32(i32) => serialize_i128, serialize_i64(i64) => serialize_i128,
        serialize_u8(u8) => serialize_u128, serialize_u16(u16) => serialize_u128,
        serialize_u32(u32) => serialize_u128, serialize_u64(u64) => serialize_u128,
        serialize_f32(f32) => serialize_f64
    );

    #[inline]
    fn serialize_i128(self, value: i128) -> Done {
        self.leaf(u128::try_from(value).map_or(Leaf::Negative(value), Leaf::Natural))
    }

    #[inline]
    fn serialize_u128(self, value: u128) -> Done {
        self.leaf(Leaf::Natural(value))
    }

    fn serialize_f64(self, value: f64) -> Done {
        self.leaf(Leaf::Float(value))
    }

    #[inline]
    fn serialize_bool(self, value: bool) -> Done {
        self.leaf(Leaf::Bool(value))
    }

    fn serialize_char(self, value: char) -> Done {
        self.leaf(Leaf::Text(value.encode_utf8(&mut [0; 4])))
    }

    fn serialize_str(self, value: &str) -> Done {
        self.leaf(Leaf::Text(value))
    }

    fn serialize_bytes(self, value: &[u8]) -> Done {
        self.leaf(Leaf::Bytes(value))
    }

    fn serialize_none(self) -> Done {
        self.leaf(Leaf::None)
    }

    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Done {
        self.wrap(Group::Some, value)
    }

    #[inline]
    fn serialize_unit(self) -> Done {
        self.leaf(Leaf::Unit)
    }

    fn serialize_unit_struct(self, _: &'static str) -> Done {
        self.leaf(Leaf::Unit)
    }

    #[inline]
    fn serialize_unit_variant(self, _: &'static str, _: u32, variant: &'static str) -> Done {
        self.wrap(Group::Variant(variant), &())
    }

    #[inline]
    fn serialize_newtype_struct<T: Serialize + ?Sized>(self, name: &'static str, value: &T) -> Done {
        match name {
            CHANNEL => self.wrap(Group::Channel, value),
            SHARED => self.wrap(Group::Shared, value),
            _ => self.child(value),
        }
    }

    #[inline]
    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        _: &'static str,
        _: u32,
        variant: &'static str,
        value: &T,
    ) -> Done {
        self.wrap(Group::Variant(variant), value)
    }

    fn serialize_seq(self, _: Option<usize>) -> Result<Self, ValueError> {
        self.begin(Group::List)
    }

    #[inline]
    fn serialize_tuple(self, _: usize) -> Result<Self, ValueError> {
        self.begin(Group::Tuple)
    }

    #[inline]
    fn serialize_tuple_struct(self, _: &'static str, _: usize) -> Result<Self, ValueError> {
        self.begin(Group::Tuple)
    }

    #[inline]
    fn serialize_tuple_variant(
        self,
        _: &'static str,
        _: u32,
        variant: &'static str,
        _: usize,
    ) -> Result<Self, ValueError> {
        self.begin(Group::Variant(variant))?.begin(Group::Tuple)
    }

    fn serialize_map(self, _: Option<usize>) -> Result<Self, ValueError> {
        self.begin(Group::Map)
    }

    #[inline]
    fn serialize_struct(self, _: &'static str, _: usize) -> Result<Self, ValueError> {
        self.begin(Group::Record)
    }

    #[inline]
    fn serialize_struct_variant(
        self,
        _: &'static str,
        _: u32,
        variant: &'static str,
        _: usize,
    ) -> Result<Self, ValueError> {
        self.begin(Group::Variant(variant))?.begin(Group::Record)
    }

    fn collect_seq<I: IntoIterator<Item: Serialize>>(self, items: I) -> Done {
        self.collection(Group::List, items)
    }

    fn collect_map<K: Serialize, V: Serialize, I: IntoIterator<Item = (K, V)>>(self, entries: I) -> Done {
        self.collection(Group::Map, entries)
    }
}

macro_rules! compound {
    ($($kind:ident::$method:ident($($name:ident)?) closes $groups:literal),*) => {$(
        impl<S: Sink> ser::$kind for &mut Walk<S> {
            type Ok = ();
            type Error = ValueError;

            #[inline]
            fn $method<T: Serialize + ?Sized>(&mut self, $($name: &'static str,)? value: &T) -> Done {
                $(self.sink.field($name);)?
                self.child(value)
            }

            #[inline]
            fn end(self) -> Done {
                (0..$groups).try_for_each(|_| self.sink.close())
            }
        }
    )*};
}

compound!(
    SerializeSeq::serialize_element() closes 1,
    SerializeTuple::serialize_element() closes 1,
    SerializeTupleStruct::serialize_field() closes 1,
    SerializeTupleVariant::serialize_field() closes 2,
    SerializeStruct::serialize_field(name) closes 1,
    SerializeStructVariant::serialize_field(name) closes 2
);

impl<S: Sink> ser::SerializeMap for &mut Walk<S> {
    type Ok = ();
    type Error = ValueError;

    fn serialize_key<T: Serialize + ?Sized>(&mut self, key: &T) -> Done {
        self.begin(Group::Tuple)?.child(key)
    }

    fn serialize_value<T: Serialize + ?Sized>(&mut self, value: &T) -> Done {
        self.child(value)?;
        self.sink.close()
    }

    fn end(self) -> Done {
        self.sink.close()
    }
}
