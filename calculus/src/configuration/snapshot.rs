//! A frozen configuration, which shares its unchanged components with an earlier one.

use std::rc::Rc;
use std::sync::Arc;

use super::components::origin_of;
use super::{Configuration, Scopes};
use crate::event::Origin;
use crate::term::{Kind, Labels, Node};

pub(crate) struct Snapshot {
    /// Oldest first.
    components: Vec<Rc<Node>>,
    scopes: Scopes,
    labels: Arc<Labels>,
    steps: u64,
}

impl Configuration {
    /// This configuration must descend from `earlier`, and `received` must hold for every
    /// component that has received since. Of those that stay, only a server changes.
    pub(crate) fn snapshot(&self, earlier: Option<&Snapshot>, received: &dyn Fn(Origin) -> bool) -> Snapshot {
        let mut older = earlier.map_or(&[][..], |earlier| &earlier.components).iter().peekable();
        let freeze = |(origin, node): (Origin, &Node)| {
            while older.next_if(|old| origin_of(old) < origin).is_some() {}
            let changed = node.kind() == Kind::Server && received(origin);
            let same = older.next_if(|old| origin_of(old) == origin && !changed);
            same.cloned().unwrap_or_else(|| Rc::new(node.marked_clone()))
        };
        let mut components: Vec<Rc<Node>> = self.components().into_iter().map(freeze).collect();
        components.shrink_to_fit();
        Snapshot { components, scopes: self.scopes.clone(), labels: self.labels.clone(), steps: self.steps }
    }
}

impl Snapshot {
    /// About how much memory it takes that no other holds.
    pub(crate) fn bytes(&self) -> usize {
        const COMPONENT: usize = 280;
        let own = self.components.iter().filter(|node| Rc::strong_count(node) == 1).count();
        own * COMPONENT + self.components.len() * size_of::<Rc<Node>>() + self.scopes.len() * 24
    }

    pub(crate) fn restore(&self) -> Configuration {
        Configuration {
            components: self.components.iter().map(|node| node.marked_clone()).collect(),
            scopes: self.scopes.clone(),
            labels: self.labels.clone(),
            steps: self.steps,
            pending: Vec::new(),
        }
    }
}
