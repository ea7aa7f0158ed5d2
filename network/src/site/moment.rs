//! The moments that a fault can be aimed at.

use std::hash::{Hash, Hasher};

use natcalc_calculus::value::Data;
use rustc_hash::FxHasher;
use serde::{Deserialize, Serialize};

/// What a node has just done.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) enum Moment {
    Boot,
    Write,
    /// It has told of an event, of the kind that this hash stands for.
    Event(u64),
}

impl Moment {
    /// Two events are of one kind if they differ only in numbers, texts and collections.
    pub(super) fn of_event(event: &impl Serialize) -> Self {
        let mut hasher = FxHasher::default();
        Data::of(event).iter().for_each(|event| shape(event, &mut hasher));
        Self::Event(hasher.finish())
    }
}

fn shape(data: &Data, hasher: &mut FxHasher) {
    match data {
        Data::Variant(name, contents) => {
            name.hash(hasher);
            shape(contents, hasher);
        }
        Data::Record(fields) => fields.iter().for_each(|(name, field)| {
            name.hash(hasher);
            shape(field, hasher);
        }),
        Data::Tuple(items) => items.iter().for_each(|item| shape(item, hasher)),
        Data::Some(contents) => shape(contents, hasher),
        Data::Shared(blob) => shape(blob.data(), hasher),
        Data::None => hasher.write_u8(2),
        Data::Bool(truth) => hasher.write_u8(3 + u8::from(*truth)),
        _ => {}
    }
}
