//! The components of a configuration, by origin.
//!
//! Most are used within a few steps. They stay in a small table that needs no hashing or probing,
//! until a newer one takes their place and they move to the large one.

use rustc_hash::FxHashMap;

use crate::event::Origin;
use crate::term::Node;

const RECENT: usize = 256;

pub(super) struct Components {
    /// The origin of each is in its mark.
    recent: Box<[Option<Node>; RECENT]>,
    older: FxHashMap<Origin, Node>,
    count: usize,
}

#[inline]
fn place(origin: Origin) -> usize {
    (origin.step as usize).wrapping_mul(13).wrapping_add(origin.position as usize) % RECENT
}

#[inline]
pub(super) fn origin_of(node: &Node) -> Origin {
    Origin { step: node.mark().step, position: node.mark().position }
}

impl Components {
    #[inline]
    pub(super) fn len(&self) -> usize {
        self.count
    }

    /// `origin` must be new, or just have been removed.
    #[inline]
    pub(super) fn insert(&mut self, origin: Origin, mut node: Node) {
        (node.mark_mut().step, node.mark_mut().position) = (origin.step, origin.position);
        self.count += 1;
        if let Some(displaced) = self.recent[place(origin)].replace(node) {
            self.older.insert(origin_of(&displaced), displaced);
        }
    }

    #[inline]
    pub(super) fn get(&self, origin: Origin) -> Option<&Node> {
        self.recent[place(origin)]
            .as_ref()
            .filter(|node| origin_of(node) == origin)
            .or_else(|| self.older.get(&origin))
    }

    #[inline]
    pub(super) fn get_mut(&mut self, origin: Origin) -> Option<&mut Node> {
        self.recent[place(origin)]
            .as_mut()
            .filter(|node| origin_of(node) == origin)
            .or_else(|| self.older.get_mut(&origin))
    }

    #[inline]
    pub(super) fn remove(&mut self, origin: Origin) -> Option<Node> {
        let node = self.recent[place(origin)]
            .take_if(|node| origin_of(node) == origin)
            .or_else(|| self.older.remove(&origin))?;
        self.count -= 1;
        Some(node)
    }

    /// In no particular order.
    pub(super) fn iter(&self) -> impl Iterator<Item = (Origin, &Node)> {
        self.recent.iter().flatten().chain(self.older.values()).map(|node| (origin_of(node), node))
    }
}

impl Default for Components {
    fn default() -> Self {
        Self { recent: Box::new([const { None }; RECENT]), older: FxHashMap::default(), count: 0 }
    }
}

impl FromIterator<Node> for Components {
    fn from_iter<I: IntoIterator<Item = Node>>(nodes: I) -> Self {
        let (nodes, mut all) = (nodes.into_iter(), Self::default());
        all.older.reserve(nodes.size_hint().0.saturating_sub(RECENT));
        nodes.for_each(|node| all.insert(origin_of(&node), node));
        all
    }
}

impl Clone for Components {
    fn clone(&self) -> Self {
        self.iter().map(|(_, node)| node.marked_clone()).collect()
    }
}
