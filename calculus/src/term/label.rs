//! Labels, interned as a tree of paths.

use std::sync::Arc;

use rustc_hash::FxHashMap;

/// A path in a [`Labels`] table. The default is the empty path.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LabelId(pub u32);

impl LabelId {
    /// The empty path.
    pub const ROOT: Self = Self(0);
}

/// The labels of a run, numbered in order of first use. Names of channels are kept here too, as
/// paths of one segment.
#[derive(Clone, Debug)]
pub struct Labels {
    paths: Vec<Path>,
    /// The same few segments recur under every node of a network, so each text is kept once.
    segments: FxHashMap<Arc<str>, u32>,
    children: FxHashMap<(LabelId, u32), LabelId>,
}

#[derive(Clone, Debug)]
struct Path {
    parent: LabelId,
    segment: Arc<str>,
}

impl Default for Labels {
    fn default() -> Self {
        Self {
            paths: vec![Path { parent: LabelId::ROOT, segment: "".into() }],
            segments: FxHashMap::default(),
            children: FxHashMap::default(),
        }
    }
}

impl Labels {
    /// The label for `segment` under `parent`, if it has been entered before.
    pub fn find(&self, parent: LabelId, segment: &str) -> Option<LabelId> {
        let child = self.children.get(&(parent, *self.segments.get(segment)?)).copied();
        child.or_else(|| self.ancestors(parent).find(|&id| self.segment(id) == segment))
    }

    /// The label for `segment` under `parent`, which is added if it is new.
    pub fn enter(&mut self, parent: LabelId, segment: &str) -> LabelId {
        if let Some(known) = self.find(parent, segment) {
            return known;
        }
        let (segment, number) = match self.segments.get_key_value(segment) {
            Some((text, &number)) => (text.clone(), number),
            None => (Arc::from(segment), self.segments.len() as u32),
        };
        let id = LabelId(self.paths.len() as u32);
        self.segments.insert(segment.clone(), number);
        self.children.insert((parent, number), id);
        self.paths.push(Path { parent, segment });
        id
    }

    /// Whether `label` is in the table.
    pub fn contains(&self, label: LabelId) -> bool {
        (label.0 as usize) < self.paths.len()
    }

    /// Whether `label` is `ancestor` or lies under it.
    pub fn is_within(&self, label: LabelId, ancestor: LabelId) -> bool {
        ancestor == LabelId::ROOT || self.ancestors(label).any(|id| id == ancestor)
    }

    /// `label` without its last segment.
    pub fn parent(&self, label: LabelId) -> LabelId {
        self.paths.get(label.0 as usize).map_or(LabelId::ROOT, |path| path.parent)
    }

    /// The last segment of `label`.
    pub fn segment(&self, label: LabelId) -> &str {
        self.paths.get(label.0 as usize).map_or("", |path| &path.segment)
    }

    /// The segments of `label`, joined by `/`.
    pub fn path(&self, label: LabelId) -> String {
        let mut segments: Vec<&str> = self.ancestors(label).map(|id| self.segment(id)).collect();
        segments.reverse();
        segments.join("/")
    }

    /// `label` and the labels above it, without the root.
    fn ancestors(&self, label: LabelId) -> impl Iterator<Item = LabelId> {
        std::iter::successors(Some(label), |id| self.paths.get(id.0 as usize).map(|path| path.parent))
            .take_while(|&id| id != LabelId::ROOT)
    }
}
