//! Finds a program's free channels by name and type.

use std::any::{TypeId, type_name};
use std::sync::Arc;

use natcalc_calculus::Value;
use natcalc_calculus::interpreter::FreeChannel;

/// The type of a channel's values, with its name for errors.
#[derive(Clone, Copy)]
pub(crate) struct ValueType(TypeId, &'static str);

impl ValueType {
    pub(crate) fn of<T: Value>() -> Self {
        Self(TypeId::of::<T>(), type_name::<T>())
    }
}

/// A free channel, without what would keep its mailbox alive.
#[derive(Clone)]
pub(crate) struct Declared {
    pub(crate) text: Arc<str>,
    pub(crate) is_output: bool,
    value_type: ValueType,
}

impl Declared {
    pub(crate) fn of(free: &FreeChannel) -> Self {
        let value_type = ValueType(free.value_type, free.type_name);
        Self { text: free.text.clone(), is_output: free.taken, value_type }
    }
}

/// Why no free channel is the one that was asked for.
pub(crate) enum Miss {
    Name { name: String, known: Vec<Arc<str>> },
    Type { name: String, declared: &'static str, asked: &'static str },
}

/// The place among `free` of the channel `name`, which must carry the type `asked`.
pub(crate) fn find(
    free: impl Iterator<Item = Declared> + Clone,
    name: &str,
    asked: ValueType,
) -> Result<usize, Miss> {
    match free.clone().enumerate().find(|(_, free)| &*free.text == name) {
        None => Err(Miss::Name { name: name.to_owned(), known: free.map(|free| free.text).collect() }),
        Some((_, Declared { value_type: declared, .. })) if declared.0 != asked.0 => {
            Err(Miss::Type { name: name.to_owned(), declared: declared.1, asked: asked.1 })
        }
        Some((at, _)) => Ok(at),
    }
}
