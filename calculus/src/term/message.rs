//! A value in transit, with its type erased.

use std::any::{Any, TypeId, type_name};
use std::fmt;

use crate::value::{self, Data, Value, ValueError};

/// A value of any type, as it waits in a send.
pub struct Message(Box<dyn Payload>);

trait Payload: Any + Send {
    fn duplicate(&self) -> Box<dyn Payload>;
    fn digest(&self) -> u32;
    fn data(&self) -> Result<Data, ValueError>;
    fn type_name(&self) -> &'static str;
}

impl<T: Value> Payload for T {
    fn duplicate(&self) -> Box<dyn Payload> {
        Box::new(self.clone())
    }

    fn digest(&self) -> u32 {
        value::digest(self) as u32
    }

    fn data(&self) -> Result<Data, ValueError> {
        Data::of(self)
    }

    fn type_name(&self) -> &'static str {
        type_name::<T>()
    }
}

impl Message {
    /// Wraps `value`.
    #[inline]
    pub fn new<T: Value>(value: T) -> Self {
        Self(Box::new(value))
    }

    /// Unwraps the value.
    ///
    /// # Errors
    ///
    /// Fails if the value is of another type.
    #[inline]
    pub fn into_value<T: Value>(self) -> Result<T, ValueError> {
        let found = self.0.type_name();
        match (self.0 as Box<dyn Any>).downcast() {
            Ok(value) => Ok(*value),
            Err(_) => Err(ValueError::mismatch(type_name::<T>(), found)),
        }
    }

    pub(super) fn value_type(&self) -> TypeId {
        (&*self.0 as &dyn Any).type_id()
    }

    /// A digest that is the same on every machine and in every run.
    #[inline]
    pub fn digest(&self) -> u32 {
        self.0.digest()
    }

    /// The value in a form that describes itself.
    ///
    /// # Errors
    ///
    /// As for [`Data::of`].
    pub fn data(&self) -> Result<Data, ValueError> {
        self.0.data()
    }
}

impl Clone for Message {
    fn clone(&self) -> Self {
        Self(self.0.duplicate())
    }
}

impl fmt::Debug for Message {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.data() {
            Ok(data) => write!(f, "{data}"),
            Err(_) => write!(f, "a value of type {}", self.0.type_name()),
        }
    }
}
