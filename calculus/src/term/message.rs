//! A value in transit, with its type erased.

use std::any::Any;
use std::fmt;

use super::body::Carried;
use super::{Kind, Node};
use crate::value::{Data, Value, ValueError};

/// A value of any type: a send without regard to its channel.
#[derive(Clone)]
pub struct Message(Node);

impl Message {
    /// Wraps `value`.
    #[inline(always)]
    pub fn new<T: Value>(value: T) -> Self {
        Self(Node::new(Kind::Send, None, Carried(Some(value))))
    }

    /// The value of `send`.
    #[inline]
    pub(crate) fn of(send: Node) -> Self {
        Self(send)
    }

    /// The send.
    #[inline]
    pub(crate) fn node(&self) -> &Node {
        &self.0
    }

    /// The send.
    #[inline]
    pub(crate) fn into_node(self) -> Node {
        self.0
    }

    /// Unwraps the value.
    ///
    /// # Errors
    ///
    /// Fails if the value is of another type.
    #[inline]
    pub fn into_value<T: Value>(mut self) -> Result<T, ValueError> {
        self.take().ok_or_else(ValueError::mismatch::<T>)
    }

    #[inline(always)]
    pub(super) fn take<T: Value>(&mut self) -> Option<T> {
        (self.0.body_mut() as &mut dyn Any).downcast_mut::<Carried<T>>()?.0.take()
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

impl fmt::Debug for Message {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.data() {
            Ok(data) => write!(f, "{data}"),
            Err(error) => write!(f, "({error})"),
        }
    }
}
