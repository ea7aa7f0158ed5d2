//! Components with their channels abstracted away.
//!
//! A send is known by its value, and a node with an identity by that. A bare closure is known only
//! by how it came about, and is taken to hold every channel that was in reach then.

use std::any::TypeId;
use std::ops::Index;
use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::closed::Unfolding;
use super::expand::Resumed;
use crate::channel::{ChannelId, Name, name};
use crate::term::{Identity, Message, Node};
use crate::theory::Bound;
use crate::value::Data;

pub(super) enum Role {
    /// The value with its channels numbered by occurrence, and one such value if a process sent it.
    Send(Rc<Data>, Option<Message>),
    Receive(Template),
    /// A `ν` or a definition. In a state it is always replicated.
    Closed(Template),
}

/// The first node of a class that was met, and the channels that it had.
pub(super) struct Template {
    pub(super) node: Node,
    pub(super) held: Vec<ChannelId>,
}

pub(super) struct Class {
    pub(super) role: Role,
    /// How many channels fill it.
    pub(super) arity: usize,
}

pub(super) struct Classes {
    all: Vec<Class>,
    sends: FxHashMap<(Option<TypeId>, Rc<Data>), u32>,
    /// By whether it receives, and by identity.
    named: FxHashMap<(bool, Identity), u32>,
    pub(super) resumed: FxHashMap<(u32, u32), Resumed>,
    pub(super) unfolded: FxHashMap<u32, Unfolding>,
    /// How many unfoldings are under way, and how many nodes the outermost may still visit.
    pub(super) depth: usize,
    pub(super) fuel: usize,
    pub(super) max_components: usize,
    next_channel: ChannelId,
    pub(super) bytes: usize,
    pub(super) failures: usize,
}

impl Index<u32> for Classes {
    type Output = Class;

    fn index(&self, class: u32) -> &Class {
        &self.all[class as usize]
    }
}

impl Classes {
    pub(super) fn new(first_unused: ChannelId, max_components: usize) -> Self {
        Self {
            all: Vec::new(),
            sends: FxHashMap::default(),
            named: FxHashMap::default(),
            resumed: FxHashMap::default(),
            unfolded: FxHashMap::default(),
            depth: 0,
            fuel: 0,
            max_components,
            next_channel: first_unused,
            bytes: 0,
            failures: 0,
        }
    }

    /// A channel that no template has.
    pub(super) fn placeholder(&mut self) -> Name {
        self.next_channel += 1;
        name(self.next_channel)
    }

    fn push(&mut self, role: Role, arity: usize, bytes: usize) -> u32 {
        self.bytes += 512 + 8 * arity + 2 * bytes;
        self.all.push(Class { role, arity });
        self.all.len() as u32 - 1
    }

    /// The class of a value from the environment, whose channels are numbered by occurrence.
    pub(super) fn offer(&mut self, shape: Data) -> u32 {
        let arity = 1 + shape.channels().len();
        self.push(Role::Send(Rc::new(shape), None), arity, 0)
    }

    /// The class of a send, and the channels in its value.
    pub(super) fn send(&mut self, node: Node) -> Result<(u32, Vec<ChannelId>), Bound> {
        let mut held = Vec::new();
        let shape = node.data()?.rename(&mut |id| {
            held.push(id);
            held.len() as ChannelId - 1
        });
        let key = (node.body().value_type(), Rc::new(shape));
        if let Some(&class) = self.sends.get(&key) {
            return Ok((class, held));
        }
        let class =
            self.push(Role::Send(key.1.clone(), Some(Message::of(node))), 1 + held.len(), key.1.bytes());
        self.sends.insert(key, class);
        Ok((class, held))
    }

    /// The class of any other node, and the channels that it holds out of those `in_reach`.
    pub(super) fn continuation(
        &mut self,
        node: Node,
        in_reach: &[ChannelId],
    ) -> Result<(u32, Vec<ChannelId>), Bound> {
        let receives = node.kind().receives();
        let (key, held) = match node.body().identity().transpose()? {
            None => (None, in_reach.to_vec()),
            Some(Identity { code, data }) => {
                let held = data.channels();
                let places: FxHashMap<ChannelId, ChannelId> = held.iter().copied().zip(0..).collect();
                (Some((receives, Identity { code, data: data.rename(&mut |id| places[&id]) })), held)
            }
        };
        if let Some(&class) = key.as_ref().and_then(|key| self.named.get(key)) {
            return Ok((class, held));
        }
        let template = Template { node, held: held.clone() };
        let role = if receives { Role::Receive(template) } else { Role::Closed(template) };
        let bytes = key.as_ref().map_or(0, |(_, identity)| identity.data.bytes());
        let class = self.push(role, usize::from(receives) + held.len(), bytes);
        self.named.extend(key.map(|key| (key, class)));
        Ok((class, held))
    }
}
