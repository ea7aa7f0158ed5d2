//! The labels that take steps. Those under one node, or one first segment, are a *group*.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

pub(super) type TrackId = u32;

pub(super) struct Track {
    pub(super) name: String,
    /// The track that heads its group, which may be itself.
    pub(super) group: TrackId,
    /// The other tracks of the group that it heads.
    pub(super) members: Vec<TrackId>,
    /// If not, it stands for the processes without a label that use some channel.
    pub(super) is_label: bool,
}

/// The nodes of a network come first, so their tracks have their numbers.
#[derive(Default)]
pub(super) struct Tracks {
    pub(super) all: Vec<Track>,
    pub(super) nodes: usize,
    by_name: FxHashMap<String, TrackId>,
    /// The other groups, in the order in which they are shown.
    others: BTreeMap<(bool, String, TrackId), TrackId>,
}

/// Sorts `node-2` before `node-10`.
pub(super) fn natural(name: &str) -> String {
    let stem = name.trim_end_matches(|c: char| c.is_ascii_digit());
    format!("{stem}{:0>20}", &name[stem.len()..])
}

impl Tracks {
    pub(super) fn of_nodes<'a>(names: impl Iterator<Item = &'a str>) -> Self {
        let mut tracks = Self::default();
        names.for_each(|name| _ = tracks.add(name, None, true));
        Self { nodes: tracks.all.len(), others: BTreeMap::new(), ..tracks }
    }

    fn add(&mut self, name: &str, group: Option<TrackId>, is_label: bool) -> TrackId {
        let id = self.all.len() as TrackId;
        match group {
            Some(group) => self.all[group as usize].members.push(id),
            None => _ = self.others.insert((!is_label, natural(name), id), id),
        }
        self.all.push(Track {
            name: name.to_owned(),
            group: group.unwrap_or(id),
            members: Vec::new(),
            is_label,
        });
        self.by_name.insert(name.to_owned(), id);
        id
    }

    /// The track of a label, which is made if it is new.
    pub(super) fn labelled(&mut self, label: &str) -> TrackId {
        if let Some(known) = self.find(label) {
            return known;
        }
        // The name of a node may hold a slash.
        let heads = || label.match_indices('/').map(|(at, _)| &label[..at]);
        let node = heads().filter_map(|head| self.find(head)).rfind(|&id| self.is_node(id));
        let group = node.or_else(|| heads().next().map(|head| self.labelled(head)));
        self.add(label, group, true)
    }

    /// The track of the processes without a label that use the channel `name`.
    pub(super) fn unlabelled(&mut self, channel: &str) -> TrackId {
        let name = if channel.is_empty() { "(no label)".to_owned() } else { format!("(on {channel})") };
        self.find(&name).unwrap_or_else(|| self.add(&name, None, false))
    }

    pub(super) fn find(&self, name: &str) -> Option<TrackId> {
        self.by_name.get(name).copied()
    }

    pub(super) fn is_node(&self, track: TrackId) -> bool {
        (track as usize) < self.nodes
    }

    pub(super) fn name(&self, track: TrackId) -> &str {
        &self.all[track as usize].name
    }

    #[inline]
    pub(super) fn group(&self, track: TrackId) -> TrackId {
        self.all[track as usize].group
    }

    /// In the order in which they are shown.
    pub(super) fn groups(&self) -> impl Iterator<Item = TrackId> {
        (0..self.nodes as TrackId).chain(self.others.values().copied())
    }
}
