//! Strong bisimilarity by Paige and Tarjan's partition refinement, in time O(m log n).
//!
//! Blocks are grouped into constellations, and every block is stable against every constellation.
//! A round takes the smaller end block out of one, and looks only at the transitions into it. A
//! count for each source, label and constellation tells whether any lead to the rest.

use std::ops::Range;

use super::graph::{Graph, grouped};
use super::partition::Partition;

const NONE: u32 = u32::MAX;

#[derive(Clone, Copy, Default)]
struct Incoming {
    source: u32,
    label: u32,
    counter: u32,
}

#[derive(Clone, Copy)]
struct Counter {
    count: u32,
    /// During a round, the counter that takes over the transitions into the splitter.
    successor: u32,
}

struct Refinement {
    partition: Partition,
    /// The positions of each constellation, and the constellation of each block.
    constellations: Vec<Range<u32>>,
    homes: Vec<u32>,
    /// The constellations that may have several blocks.
    pending: Vec<u32>,
    incoming: Vec<Incoming>,
    counters: Vec<Counter>,
    spare: Vec<u32>,
    /// The sources of the transitions at hand, with their old counters.
    sources: Vec<(u32, u32)>,
}

/// About how much memory [`refine`] takes.
pub(super) fn bytes_to_refine(graph: &Graph) -> usize {
    32 * graph.len() + 64 * graph.states()
}

pub(super) fn refine(graph: &Graph) -> Partition {
    let labels = graph.iter().map(|(_, label, _)| label as usize + 1).max().unwrap_or(0);
    let numbered = graph.iter().scan(((NONE, NONE), NONE), |(last, counter), (source, label, target)| {
        *counter =
            counter.wrapping_add(u32::from(std::mem::replace(last, (source, label)) != (source, label)));
        Some((target, Incoming { source, label, counter: *counter }))
    });
    let mut counters: Vec<Counter> = Vec::new();
    for (_, Incoming { counter, .. }) in numbered.clone() {
        counters.resize(counter as usize + 1, Counter { count: 0, successor: NONE });
        counters[counter as usize].count += 1;
    }
    let (starts, incoming) = grouped(graph.states(), numbered);
    let mut refinement = Refinement {
        partition: Partition::new(graph.states()),
        constellations: Vec::from_iter(Some(0..graph.states() as u32)),
        homes: vec![0],
        pending: Vec::new(),
        incoming,
        counters,
        spare: Vec::new(),
        sources: Vec::new(),
    };

    let (by_label, sources) = grouped(labels, graph.iter().map(|(source, label, _)| (label, source)));
    for range in by_label.windows(2) {
        sources[range[0]..range[1]].iter().for_each(|&source| refinement.partition.mark(source));
        refinement.split();
    }
    drop(sources);

    let (mut buckets, mut used): (Vec<Vec<u32>>, Vec<u32>) = (vec![Vec::new(); labels], Vec::new());
    while let Some(splitter) = refinement.next_splitter() {
        for &target in refinement.partition.states(splitter) {
            for at in starts[target as usize]..starts[target as usize + 1] {
                let Incoming { source, label, .. } = refinement.incoming[at];
                // A block of one cannot split, so its counts no longer matter.
                if !refinement.partition.is_alone(source) {
                    used.extend(buckets[label as usize].is_empty().then_some(label));
                    buckets[label as usize].push(at as u32);
                }
            }
        }
        for label in used.drain(..) {
            refinement.stabilise(&buckets[label as usize]);
            buckets[label as usize].clear();
        }
    }
    refinement.partition
}

impl Refinement {
    fn split(&mut self) {
        self.partition.split(|parent, _| {
            let home = self.homes[parent as usize];
            self.homes.push(home);
            self.pending.push(home);
        });
    }

    /// Makes a constellation of a block that is at most half of its old one.
    fn next_splitter(&mut self) -> Option<Range<u32>> {
        loop {
            // Each split adds an entry, and each entry takes one block away.
            let home = self.pending.pop()? as usize;
            let whole = self.constellations[home].clone();
            let (first, last) = (self.partition.around(whole.start), self.partition.around(whole.end - 1));
            if first == last {
                continue;
            }
            let (splitter, rest) = if first.len() <= last.len() {
                (first.clone(), first.end..whole.end)
            } else {
                (last.clone(), whole.start..last.start)
            };
            let block = self.partition.block(self.partition.states(splitter.clone())[0]);
            self.homes[block as usize] = self.constellations.len() as u32;
            self.constellations[home] = rest;
            self.constellations.push(splitter.clone());
            return Some(splitter);
        }
    }

    /// Splits by the transitions with one label into the splitter.
    fn stabilise(&mut self, transitions: &[u32]) {
        for &at in transitions {
            let Incoming { source, counter: old, .. } = self.incoming[at as usize];
            if self.counters[old as usize].successor == NONE {
                self.counters[old as usize].successor = self.spare.pop().unwrap_or_else(|| {
                    self.counters.push(Counter { count: 0, successor: NONE });
                    self.counters.len() as u32 - 1
                });
                self.sources.push((source, old));
                self.partition.mark(source);
            }
            let new = self.counters[old as usize].successor;
            self.counters[old as usize].count -= 1;
            self.counters[new as usize].count += 1;
            self.incoming[at as usize].counter = new;
        }
        self.split();
        for (source, old) in self.sources.drain(..) {
            self.counters[old as usize].successor = NONE;
            if self.counters[old as usize].count == 0 {
                self.spare.push(old);
                self.partition.mark(source);
            }
        }
        self.split();
    }
}
