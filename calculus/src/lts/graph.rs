//! A transition system as numbers.

/// The number of the silent label.
pub(crate) const SILENT: u32 = 0;

/// A label and a target.
pub(crate) type Edge = (u32, u32);

/// The edges of each state, sorted and without repeats.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Graph {
    starts: Vec<usize>,
    edges: Vec<Edge>,
}

impl Default for Graph {
    fn default() -> Self {
        Self { starts: vec![0], edges: Vec::new() }
    }
}

impl Graph {
    /// From source, label and target, in any order.
    pub(crate) fn new(states: usize, transitions: impl Iterator<Item = (u32, u32, u32)> + Clone) -> Self {
        let (starts, mut edges) = grouped(states, transitions.map(|(from, label, to)| (from, (label, to))));
        let mut graph = Self { starts: vec![0], edges: Vec::with_capacity(edges.len()) };
        starts.windows(2).for_each(|range| graph.push(&mut edges[range[0]..range[1]]));
        graph
    }

    /// Adds the next state.
    pub(crate) fn push(&mut self, edges: &mut [Edge]) {
        edges.sort_unstable();
        self.edges.extend(edges.chunk_by(PartialEq::eq).map(|same| same[0]));
        self.starts.push(self.edges.len());
    }

    pub(crate) fn states(&self) -> usize {
        self.starts.len() - 1
    }

    pub(crate) fn len(&self) -> usize {
        self.edges.len()
    }

    pub(crate) fn bytes(&self) -> usize {
        8 * (self.starts.capacity() + self.edges.capacity())
    }

    pub(crate) fn from(&self, state: u32) -> &[Edge] {
        &self.edges[self.starts[state as usize]..self.starts[state as usize + 1]]
    }

    /// The edges of `state` that have `label`.
    pub(crate) fn after(&self, state: u32, label: u32) -> &[Edge] {
        let edges = self.from(state);
        &edges[edges.partition_point(|edge| edge.0 < label)..edges.partition_point(|edge| edge.0 <= label)]
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (u32, u32, u32)> + Clone {
        (0..self.states() as u32)
            .flat_map(|from| self.from(from).iter().map(move |&(label, to)| (from, label, to)))
    }

    /// What `root` reaches, numbered breadth first.
    pub(crate) fn reachable(&self, root: u32) -> Self {
        let mut numbers = vec![u32::MAX; self.states()];
        numbers[root as usize] = 0;
        let (mut order, mut graph, mut edges) = (vec![root], Self::default(), Vec::new());
        while let Some(&state) = order.get(graph.states()) {
            edges.clear();
            for &(label, to) in self.from(state) {
                if numbers[to as usize] == u32::MAX {
                    numbers[to as usize] = order.len() as u32;
                    order.push(to);
                }
                edges.push((label, numbers[to as usize]));
            }
            graph.push(&mut edges);
        }
        graph
    }

    /// Merges the states of each class, and renumbers `classes` in order of first occurrence.
    /// Under `weak`, silent steps within a class are dropped.
    pub(crate) fn quotient(&self, classes: &mut [u32], weak: bool) -> Self {
        let mut numbers = vec![u32::MAX; classes.iter().max().map_or(0, |&last| last as usize + 1)];
        let mut count = 0;
        for class in classes.iter_mut() {
            if numbers[*class as usize] == u32::MAX {
                numbers[*class as usize] = count;
                count += 1;
            }
            *class = numbers[*class as usize];
        }
        let merged =
            self.iter().map(|(from, label, to)| (classes[from as usize], label, classes[to as usize]));
        Self::new(
            count as usize,
            merged.filter(|&(from, label, to)| !(weak && label == SILENT && from == to)),
        )
    }
}

/// A counting sort: where each key's items start, and the items.
pub(super) fn grouped<T: Copy + Default>(
    keys: usize,
    items: impl Iterator<Item = (u32, T)> + Clone,
) -> (Vec<usize>, Vec<T>) {
    let mut starts = vec![0; keys + 2];
    items.clone().for_each(|(key, _)| starts[key as usize + 2] += 1);
    (2..starts.len()).for_each(|at| starts[at] += starts[at - 1]);
    let mut sorted = vec![T::default(); starts[keys + 1]];
    items.for_each(|(key, item)| {
        sorted[starts[key as usize + 1]] = item;
        starts[key as usize + 1] += 1;
    });
    starts.pop();
    (starts, sorted)
}
