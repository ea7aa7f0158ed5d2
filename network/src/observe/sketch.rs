//! What a protocol wants a viewer to show.

use std::fmt::Display;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher, Hash};
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use crate::input::NodeId;

/// The labels and colours of the nodes, and a tree of blocks, as they change over a run.
///
/// A colour is named by any key. The viewer picks one for each, with a shape, so that keys which come up
/// one after another look different.
///
/// # Examples
///
/// ```
/// # use natcalc_network::{Network, Node};
/// fn by_term<N: Node<Event = u64>>(network: Network<N>) -> Network<N> {
///     network.sketch(|seen, sketch| sketch.node(format!("term {}", seen.event), seen.event))
/// }
/// ```
pub struct Sketch {
    /// Those of the event in hand.
    node: NodeId,
    step: u64,
    /// For each node, how it looks from each step on.
    looks: Vec<Vec<(u64, Option<Arc<Look>>)>>,
    known: FxHashSet<Arc<Look>>,
    /// By the hashes of their keys.
    colours: FxHashMap<u64, usize>,
    places: FxHashMap<u64, usize>,
    blocks: Vec<Block>,
}

/// How a node is [shown](Sketch::node).
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Look {
    /// Its label.
    pub label: String,
    /// The number of its key. They count from 0, as they come up.
    pub colour: usize,
}

/// A [block](Sketch::block) of the tree.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Block {
    /// Its label and its colour.
    pub look: Look,
    /// The step of the event that added it.
    pub step: u64,
    /// The node of that event.
    pub node: NodeId,
    /// The place of its parent among the blocks, if that is one.
    pub parent: Option<usize>,
    /// Its badges, each with the step that added it.
    pub badges: Vec<(u64, String)>,
}

fn hash(key: impl Hash) -> u64 {
    BuildHasherDefault::<DefaultHasher>::default().hash_one(key)
}

impl Sketch {
    pub(crate) fn new(nodes: usize) -> Self {
        let (known, colours, places, blocks) = Default::default();
        Self { node: 0, step: 0, looks: vec![Vec::new(); nodes], known, colours, places, blocks }
    }

    /// Gives the event's node `label`, and the colour of `key`, until it gets others or restarts.
    pub fn node(&mut self, label: impl Display, key: impl Hash) {
        let look = self.look(label, hash(key));
        let look = self.known.get(&look).cloned().unwrap_or_else(|| Arc::new(look));
        self.known.insert(look.clone());
        self.show(Some(look));
    }

    /// Adds a block in the colour of `key` to the tree, unless it is there. A `parent` that is no
    /// block's key makes it a root.
    pub fn block<K: Hash>(&mut self, label: impl Display, key: K, parent: K) {
        let (key, parent) = (hash(key), self.places.get(&hash(parent)).copied());
        if *self.places.entry(key).or_insert(self.blocks.len()) == self.blocks.len() {
            let look = self.look(label, key);
            self.blocks.push(Block { look, step: self.step, node: self.node, parent, badges: Vec::new() });
        }
    }

    /// Puts a few words on the block of `key`, if there is one and it does not have them.
    pub fn badge(&mut self, key: impl Hash, text: impl Display) {
        let Some(&place) = self.places.get(&hash(key)) else { return };
        let (badges, text) = (&mut self.blocks[place].badges, text.to_string());
        if badges.iter().all(|(_, known)| *known != text) {
            badges.push((self.step, text));
        }
    }

    fn look(&mut self, label: impl Display, key: u64) -> Look {
        let next = self.colours.len();
        Look { label: label.to_string(), colour: *self.colours.entry(key).or_insert(next) }
    }

    /// What follows is drawn for `node`, which must be a member, at `step`.
    pub(crate) fn turn_to(&mut self, node: NodeId, step: u64) {
        (self.node, self.step) = (node, step);
    }

    pub(crate) fn show(&mut self, look: Option<Arc<Look>>) {
        let looks = &mut self.looks[self.node];
        if looks.last().and_then(|(_, last)| last.as_ref()) != look.as_ref() {
            looks.push((self.step, look));
        }
    }

    pub(crate) fn look_at(&self, node: NodeId, step: u64) -> Option<&Look> {
        let looks = self.looks.get(node)?;
        looks[..looks.partition_point(|&(from, _)| from <= step)].last()?.1.as_deref()
    }

    pub(crate) fn blocks_by(&self, step: u64) -> &[Block] {
        &self.blocks[..self.blocks.partition_point(|block| block.step <= step)]
    }
}
