//! Shares machines out among threads, so that no short link joins two threads.

use std::cmp::Reverse;

/// A link, by its latency and its ends.
pub(super) type Edge = (u64, u32, u32);

/// Disjoint sets, each named by its least member, and with its weight there.
struct Sets {
    parents: Vec<u32>,
    weights: Vec<u64>,
}

impl Sets {
    fn find(&mut self, mut member: u32) -> u32 {
        while self.parents[member as usize] != member {
            let grandparent = self.parents[self.parents[member as usize] as usize];
            self.parents[member as usize] = grandparent;
            member = grandparent;
        }
        member
    }

    /// Joins the sets of both ends, unless that would weigh more than `most`. Says whether they are one.
    fn join(&mut self, &(_, a, b): &Edge, most: u64) -> bool {
        let (a, b) = (self.find(a), self.find(b));
        let (first, last) = (a.min(b) as usize, a.max(b) as usize);
        if first != last && self.weights[first] + self.weights[last] <= most {
            self.weights[first] += self.weights[last];
            self.parents[last] = first as u32;
        }
        self.parents[last] as usize == first
    }

    fn names(&mut self) -> Vec<u32> {
        (0..self.parents.len() as u32).map(|member| self.find(member)).collect()
    }
}

/// No set of close machines may weigh more than this part of a thread's share. News spreads from
/// place to place, so a thread with a whole region would be busy while the others wait.
const FINENESS: u64 = 2;

pub(super) struct Partition {
    /// For each machine, the first of those that links without latency join it to.
    pub(super) clusters: Vec<u32>,
    /// For each machine, its group from 0.
    pub(super) groups: Vec<u32>,
    /// The least latency between two groups.
    pub(super) lookahead: u64,
}

impl Partition {
    /// Into at most `threads` groups. A machine counts by its links.
    pub(super) fn new(machines: usize, edges: impl Iterator<Item = Edge> + Clone, threads: usize) -> Self {
        let mut sets = Sets { parents: (0..machines as u32).collect(), weights: vec![1; machines] };
        edges.clone().flat_map(|(_, from, to)| [from, to]).for_each(|end| sets.weights[end as usize] += 1);
        let total: u64 = sets.weights.iter().sum();
        edges.clone().filter(|edge| edge.0 == 0).for_each(|edge| _ = sets.join(&edge, total));
        let clusters = sets.names();
        if threads <= 1 {
            return Self { clusters, groups: vec![0; machines], lookahead: u64::MAX };
        }

        let mut sorted: Vec<Edge> = edges.clone().collect();
        sorted.sort_unstable_by_key(|edge| edge.0);
        let most = total / (FINENESS * threads as u64);
        sorted.into_iter().all(|edge| sets.join(&edge, most));

        let names = sets.names();
        let mut heaviest: Vec<usize> = (0..machines).filter(|&at| names[at] as usize == at).collect();
        heaviest.sort_by_key(|&set| Reverse(sets.weights[set]));
        let (mut loads, mut of_set) = (vec![0; threads], vec![0; machines]);
        for set in heaviest {
            let lightest = (0..threads).min_by_key(|&group| loads[group]).unwrap_or(0);
            loads[lightest] += sets.weights[set];
            of_set[set] = lightest as u32;
        }
        let groups: Vec<u32> = names.iter().map(|&set| of_set[set as usize]).collect();
        let across = edges.filter(|&(_, from, to)| groups[from as usize] != groups[to as usize]);
        Self { lookahead: across.map(|edge| edge.0).min().unwrap_or(u64::MAX), clusters, groups }
    }
}
