//! Builds a [`Data`] tree from a value.

use serde::Serialize;
use serde::ser::Error;

use super::context::{BLOB, Mode, with_mode};
use super::walk::{Group, Leaf, Sink, Walk};
use super::{Data, MAX_DEPTH, ValueError, Word};

pub(super) fn tree<T: Serialize + ?Sized>(value: &T) -> Result<Data, ValueError> {
    let mut walk = Walk::new(Tree::default());
    with_mode(Mode::Tree, || value.serialize(&mut walk))?;
    walk.sink.done.pop().ok_or_else(unbalanced)
}

#[derive(Default)]
struct Tree {
    /// The open groups, each with where its children and their names begin.
    open: Vec<(Group, usize, usize)>,
    done: Vec<Data>,
    fields: Vec<Word>,
}

fn unbalanced() -> ValueError {
    ValueError::custom("the value's `Serialize` implementation breaks serde's rules")
}

fn too_deep() -> ValueError {
    ValueError::custom(format_args!("the value is nested more than {MAX_DEPTH} levels deep"))
}

impl Sink for Tree {
    fn leaf(&mut self, leaf: Leaf<'_>) {
        self.done.push(match leaf {
            Leaf::Unit => Data::Unit,
            Leaf::None => Data::None,
            Leaf::Bool(value) => Data::Bool(value),
            Leaf::Natural(value) => Data::Natural(value),
            Leaf::Negative(value) => Data::Negative(value),
            Leaf::Float(value) => Data::Float(value.to_bits()),
            Leaf::Text(text) => Data::Text(text.to_owned()),
            Leaf::Bytes(bytes) => Data::Bytes(bytes.to_vec()),
        });
    }

    fn open(&mut self, group: Group) -> Result<(), ValueError> {
        if self.open.len() >= MAX_DEPTH {
            return Err(too_deep());
        }
        self.open.push((group, self.done.len(), self.fields.len()));
        Ok(())
    }

    fn field(&mut self, name: &'static str) {
        self.fields.push(name.into());
    }

    fn close(&mut self) -> Result<(), ValueError> {
        let (group, first, first_field) = self.open.pop().ok_or_else(unbalanced)?;
        let mut children = self.done.drain(first..);
        let data = match group {
            Group::List => Some(Data::List(children.collect())),
            Group::Tuple => Some(Data::Tuple(children.collect())),
            Group::Record => Some(Data::Record(self.fields.drain(first_field..).zip(children).collect())),
            Group::Map => children.map(entry).collect::<Option<_>>().map(Data::Map),
            _ => {
                let child = children.next();
                drop(children);
                match (group, child) {
                    (Group::Some, Some(child)) => Some(Data::Some(Box::new(child))),
                    (Group::Variant(name), Some(child)) => Some(Data::Variant(name.into(), Box::new(child))),
                    (Group::Channel, Some(Data::Natural(id))) => Some(Data::Channel(id as u64)),
                    (Group::Shared, _) => BLOB.take().map(Data::Shared),
                    _ => None,
                }
            }
        };
        match data.ok_or_else(unbalanced)? {
            Data::Shared(blob) if self.open.len() + 1 + blob.depth() > MAX_DEPTH => return Err(too_deep()),
            data => self.done.push(data),
        }
        Ok(())
    }

    fn unordered<T: Serialize>(
        walk: &mut Walk<Self>,
        mut items: impl Iterator<Item = T>,
    ) -> Result<(), ValueError> {
        let first = walk.sink.done.len();
        items.try_for_each(|item| walk.child(&item))?;
        walk.sink.done[first..].sort();
        Ok(())
    }
}

fn entry(pair: Data) -> Option<(Data, Data)> {
    let Data::Tuple(pair) = pair else { return None };
    <[Data; 2]>::try_from(pair).ok().map(Into::into)
}
