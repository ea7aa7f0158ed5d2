//! A property of block fetch: one good peer is enough.

use std::sync::Arc;
use std::time::Duration;

use natcalc::network::{Breach, Layout, Notes, Observer, Seen};
use natcalc::ouroboros::{Event, Ouroboros, Praos};

pub(crate) const PROPERTY: &str = "a node keeps up with a good peer";

/// Time enough to give up on each other peer in turn.
const GRACE: Duration = Duration::from_secs(60);

pub(crate) struct Following {
    layout: Arc<Layout>,
    /// For each node, the heights that it has had since it booted, and from when.
    heights: Vec<Vec<(Duration, u64)>>,
}

impl Following {
    pub(crate) fn new(_: &Ouroboros<Praos>, layout: &Arc<Layout>) -> Self {
        Self { layout: layout.clone(), heights: vec![Vec::new(); layout.topology().nodes.len()] }
    }

    fn height(&self, node: usize, time: Duration) -> u64 {
        self.heights[node].iter().rfind(|&&(since, _)| since <= time).map_or(0, |&(_, height)| height)
    }
}

impl Observer<Event> for Following {
    fn see(&mut self, seen: &Seen<'_, Event>, notes: &mut Notes) {
        let (Event::Booted(tip) | Event::Selected(tip)) = seen.event else { return };
        self.heights[seen.node].push((seen.time, tip.number));
        let Some(then) = seen.time.checked_sub(GRACE) else { return };
        for edge in &self.layout.topology().edges {
            let (follower, producer) = (edge.follower as usize, edge.producer as usize);
            let (own, theirs) = (self.height(follower, seen.time), self.height(producer, then));
            if own < theirs && self.layout.is_calm(follower, producer, then..=seen.time) {
                let detail = format!("the first has {own} blocks, and the second had {theirs} a minute ago");
                notes.violate(PROPERTY, Breach::new(detail).by([follower, producer]));
            }
        }
    }
}
