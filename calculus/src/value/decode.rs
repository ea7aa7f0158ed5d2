//! Reads a typed value back from a [`Data`] tree.

use serde::de::value::{MapDeserializer, SeqDeserializer};
use serde::de::{self, DeserializeSeed, Deserializer, Error, IntoDeserializer, Visitor};

use super::context::{BLOB, CHANNEL, SHARED, TUPLE};
use super::{Data, ValueError};

impl<'de> IntoDeserializer<'de, ValueError> for &'de Data {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}

impl<'de> Deserializer<'de> for &'de Data {
    type Error = ValueError;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, ValueError> {
        match self {
            Data::Unit => visitor.visit_unit(),
            Data::None => visitor.visit_none(),
            Data::Bool(value) => visitor.visit_bool(*value),
            Data::Natural(value) => match u64::try_from(*value) {
                Ok(small) => visitor.visit_u64(small),
                Err(_) => visitor.visit_u128(*value),
            },
            Data::Negative(value) => match i64::try_from(*value) {
                Ok(small) => visitor.visit_i64(small),
                Err(_) => visitor.visit_i128(*value),
            },
            Data::Float(bits) => visitor.visit_f64(f64::from_bits(*bits)),
            Data::Text(text) => visitor.visit_borrowed_str(text),
            Data::Bytes(bytes) => visitor.visit_borrowed_bytes(bytes),
            Data::Channel(id) => MapDeserializer::new([(CHANNEL, *id)].into_iter()).deserialize_any(visitor),
            Data::Some(inner) => visitor.visit_some(&**inner),
            Data::List(items) | Data::Tuple(items) => {
                SeqDeserializer::new(items.iter()).deserialize_any(visitor)
            }
            Data::Map(entries) => {
                MapDeserializer::new(entries.iter().map(|(key, value)| (key, value))).deserialize_any(visitor)
            }
            Data::Record(fields) => MapDeserializer::new(fields.iter().map(|(name, value)| (&**name, value)))
                .deserialize_any(visitor),
            Data::Variant(name, inner) if **inner == Data::Unit => visitor.visit_borrowed_str(name),
            Data::Variant(name, inner) => {
                MapDeserializer::new([(&**name, &**inner)].into_iter()).deserialize_any(visitor)
            }
            Data::Shared(blob) => blob.data().deserialize_any(visitor),
        }
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        name: &'static str,
        visitor: V,
    ) -> Result<V::Value, ValueError> {
        match self {
            Data::Shared(blob) if name == SHARED => {
                BLOB.set(Some(blob.clone()));
                visitor.visit_newtype_struct(blob.data())
            }
            Data::Tuple(_) if name == TUPLE => self.deserialize_any(visitor),
            _ => visitor.visit_newtype_struct(self),
        }
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &'static str,
        _: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, ValueError> {
        match self {
            Data::Variant(name, inner) => visitor.visit_enum(Variant(name, inner)),
            Data::Text(name) => visitor.visit_enum(Variant(name, &Data::Unit)),
            _ => self.deserialize_any(visitor),
        }
    }

    serde::forward_to_deserialize_any! {
        bool i8 i16 i32 i64 i128 u8 u16 u32 u64 u128 f32 f64 char str string bytes byte_buf option
        unit unit_struct seq tuple tuple_struct map struct identifier ignored_any
    }
}

struct Variant<'de>(&'de str, &'de Data);

impl<'de> de::EnumAccess<'de> for Variant<'de> {
    type Error = ValueError;
    type Variant = Self;

    fn variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<(S::Value, Self), ValueError> {
        Ok((seed.deserialize(IntoDeserializer::<ValueError>::into_deserializer(self.0))?, self))
    }
}

impl<'de> de::VariantAccess<'de> for Variant<'de> {
    type Error = ValueError;

    fn unit_variant(self) -> Result<(), ValueError> {
        match self.1 {
            Data::Unit => Ok(()),
            _ => Err(ValueError::custom(format_args!("the variant `{}` takes no contents", self.0))),
        }
    }

    fn newtype_variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<S::Value, ValueError> {
        seed.deserialize(self.1)
    }

    fn tuple_variant<V: Visitor<'de>>(self, _: usize, visitor: V) -> Result<V::Value, ValueError> {
        self.1.deserialize_any(visitor)
    }

    fn struct_variant<V: Visitor<'de>>(
        self,
        _: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, ValueError> {
        self.1.deserialize_any(visitor)
    }
}
