//! Generated networks.

use std::num::{NonZeroU64, NonZeroUsize};
use std::time::Duration;

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use serde::{Deserialize, Serialize};

use super::{Edge, Topology, TopologyNode};

/// The kind of network to generate.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Shape {
    /// Each node and its two neighbours follow each other over 20 ms. Stake is equal.
    Ring,
    /// Nodes on a square, 150 ms across. Each follows the next and five at random. Stake is equal.
    #[default]
    Random,
    /// Pools with unequal stake, each behind two relays in Europe, North America or Asia. A relay
    /// follows the next relay, and ten near and ten far ones.
    #[serde(alias = "mainnet-like")]
    Mainnet,
    /// Every node follows every other over 20 ms. Stake is equal.
    Full,
}

/// One gigabit per second.
const BANDWIDTH: Option<NonZeroU64> = NonZeroU64::new(125_000_000);

/// Longitude, latitude, and the share of pools up to and including this region.
const REGIONS: [(f64, f64, f64); 3] = [(10.0, 50.0, 0.45), (-95.0, 39.0, 0.8), (125.0, 28.0, 1.0)];

struct Builder {
    topology: Topology,
    random: Xoshiro256PlusPlus,
}

impl Topology {
    /// A connected network of `nodes` nodes, which depends only on the arguments.
    pub fn generate(shape: Shape, nodes: u32, seed: u64) -> Self {
        let mut builder =
            Builder { topology: Self::default(), random: Xoshiro256PlusPlus::seed_from_u64(!seed) };
        match shape {
            Shape::Ring => builder.ring(nodes),
            Shape::Random => builder.random(nodes),
            Shape::Full => builder.full(nodes),
            Shape::Mainnet => builder.mainnet(nodes),
        }
        let mut topology = builder.topology;
        topology.edges.sort_by_key(|edge| (edge.follower, edge.producer));
        topology.edges.dedup_by_key(|edge| (edge.follower, edge.producer));
        topology
    }
}

impl Builder {
    fn fraction(&mut self) -> f64 {
        (self.random.next_u64() >> 11) as f64 / (1u64 << 53) as f64
    }

    fn choose(&mut self, among: &[u32]) -> u32 {
        among[(self.fraction() * among.len() as f64) as usize]
    }

    fn node(&mut self, stake: u64, location: [f64; 2]) -> u32 {
        let index = self.topology.nodes.len() as u32;
        let (node, cores) = (TopologyNode::new(format!("node-{index}"), stake), NonZeroUsize::new(4));
        self.topology.nodes.push(TopologyNode { cores, location: Some(location), ..node });
        index
    }

    fn follow(&mut self, follower: u32, producer: u32, milliseconds: impl Fn([f64; 2], [f64; 2]) -> f64) {
        let at = |node: u32| self.topology.nodes[node as usize].location.unwrap_or_default();
        let latency = Duration::from_nanos((milliseconds(at(follower), at(producer)) * 1e6) as u64);
        self.topology.edges.extend((follower != producer).then_some(Edge {
            follower,
            producer,
            latency,
            bandwidth: BANDWIDTH,
        }));
    }

    fn circle(&mut self, count: u32) {
        for index in 0..count {
            let angle = std::f64::consts::TAU * f64::from(index) / f64::from(count);
            self.node(1, [libm::cos(angle), libm::sin(angle)]);
        }
    }

    fn full(&mut self, count: u32) {
        self.circle(count);
        for follower in 0..count {
            (0..count).for_each(|producer| self.follow(follower, producer, |_, _| 20.0));
        }
    }

    fn ring(&mut self, count: u32) {
        self.circle(count);
        for index in 0..count {
            self.follow(index, (index + 1) % count, |_, _| 20.0);
            self.follow((index + 1) % count, index, |_, _| 20.0);
        }
    }

    fn random(&mut self, count: u32) {
        let distance = |a: [f64; 2], b: [f64; 2]| 1.0 + 150.0 * libm::hypot(a[0] - b[0], a[1] - b[1]);
        let mut all = Vec::new();
        for _ in 0..count {
            let location = [self.fraction(), self.fraction()];
            all.push(self.node(1, location));
        }
        for index in 0..count {
            self.follow(index, (index + 1) % count, distance);
            for _ in 0..5 {
                let other = self.choose(&all);
                self.follow(index, other, distance);
            }
        }
    }

    fn mainnet(&mut self, count: u32) {
        let mut regions: [Vec<u32>; 3] = Default::default();
        for first in (0..count).step_by(3) {
            let draw = self.fraction();
            let region = REGIONS.iter().position(|&(.., share)| draw < share).unwrap_or(0);
            let (longitude, latitude, _) = REGIONS[region];
            let site =
                [longitude + 40.0 * (self.fraction() - 0.5), latitude + 20.0 * (self.fraction() - 0.5)];
            // Many small pools, and the large ones at a common ceiling, as saturation makes them.
            let stake = 1e6 * libm::pow(100.0, self.fraction()).min(70.0);
            let pool = self.node(stake as u64, site);
            if count - first == 1 && first > 0 {
                self.follow(pool, pool - 1, fibre);
                self.follow(pool - 1, pool, fibre);
            }
            for _ in 1..(count - first).min(3) {
                let relay = self.node(0, site);
                regions[region].push(relay);
                self.follow(pool, relay, fibre);
                self.follow(relay, pool, fibre);
            }
        }
        let relays = regions.concat();
        for (&relay, &next) in relays.iter().zip(relays.iter().cycle().skip(1)) {
            self.follow(relay, next, fibre);
        }
        for region in &regions {
            for &relay in region {
                for among in [region, &relays].repeat(10) {
                    let other = self.choose(among);
                    self.follow(relay, other, fibre);
                }
            }
        }
    }
}

/// Milliseconds between two places on Earth, at 200 km per millisecond on a route half as long
/// again as the great circle.
fn fibre(a: [f64; 2], b: [f64; 2]) -> f64 {
    let ([x1, y1], [x2, y2]) = (a.map(f64::to_radians), b.map(f64::to_radians));
    let cosine = libm::sin(y1) * libm::sin(y2) + libm::cos(y1) * libm::cos(y2) * libm::cos(x1 - x2);
    0.25 + 1.5 * 6371.0 * libm::acos(cosine.clamp(-1.0, 1.0)) / 200.0
}
