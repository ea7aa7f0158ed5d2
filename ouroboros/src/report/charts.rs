//! The report's four drawings.

use std::collections::BTreeMap;

use super::svg::{Axis, HEIGHT, Plot, WIDTH, escape, open};
use crate::{BlockRecord, Hash, Statistics};

/// Browsers slow down beyond these.
pub(super) const MOST_HEIGHTS: u64 = 5000;
pub(super) const MOST_LINKS: usize = 4000;

const COLUMNS: u64 = 50;
const COLUMN: f64 = 20.5;
const LANE: f64 = 15.0;

impl Statistics {
    /// Blocks by height, in rows like lines of text. The best chain is on top and forks hang below.
    pub(super) fn block_tree(&self) -> String {
        let lowest = self.height.saturating_sub(MOST_HEIGHTS) / COLUMNS * COLUMNS;
        let mut blocks: Vec<&BlockRecord> =
            self.records.iter().filter(|block| block.number > lowest).collect();
        blocks.sort_by_key(|block| (block.number, !block.on_best_chain));

        let mut lanes: BTreeMap<Hash, u32> = BTreeMap::new();
        let mut rows: Vec<u32> = Vec::new();
        for level in blocks.chunk_by(|a, b| a.number == b.number) {
            let mut taken: Vec<u32> = Vec::new();
            for block in level {
                let highest = if block.on_best_chain {
                    0
                } else {
                    lanes.get(&block.parent).copied().unwrap_or(0).max(1)
                };
                let lane = (highest..).find(|lane| !taken.contains(lane)).unwrap_or(highest);
                taken.push(lane);
                lanes.insert(block.hash, lane);
                let row = ((block.number - lowest - 1) / COLUMNS) as usize;
                rows.resize(rows.len().max(row + 1), 0);
                rows[row] = rows[row].max(lane);
            }
        }
        let mut tops = vec![12.0];
        for &deepest in &rows {
            tops.push(tops[tops.len() - 1] + LANE * f64::from(deepest) + 28.0);
        }

        let (mut edges, mut dots) = (String::new(), String::new());
        for block in blocks {
            let (row, column) =
                ((block.number - lowest - 1) / COLUMNS, (block.number - lowest - 1) % COLUMNS);
            let y_of = |hash: &Hash| {
                tops[row as usize]
                    + LANE * f64::from(lanes.get(hash).copied().unwrap_or(0).min(rows[row as usize]))
            };
            let (x, y) = (68.0 + COLUMN * column as f64, y_of(&block.hash));
            edges += &format!("M{:.1} {}L{x:.1} {y}", x - COLUMN, y_of(&block.parent));
            let class = if block.adversarial {
                "adversary"
            } else if block.on_best_chain {
                "best"
            } else {
                "orphan"
            };
            let issuer = escape(&self.topology().nodes[block.issuer as usize].name);
            let BlockRecord { number, slot, hash, adopters, .. } = block;
            dots += &format!(
                r#"<circle class="{class}" cx="{x:.1}" cy="{y}" r="5"><title>block {number}, slot {slot}, {hash:.8}, by {issuer}, adopted by {adopters}</title></circle>"#
            );
        }
        for (row, top) in (0..).zip(&tops[..rows.len()]) {
            dots += &format!(
                r#"<text x="42" y="{}" text-anchor="end">{}</text>"#,
                top + 4.0,
                lowest + row * COLUMNS + 1
            );
        }
        open(1090.0, tops[rows.len()], "the block tree")
            + &format!(r#"<path class="edge" d="{edges}"/>{dots}</svg>"#)
    }

    pub(super) fn adoption_chart(&self) -> String {
        let total = self.delays.last().map_or(1, |&(_, count)| count) as f64;
        // A few late catch-ups would squeeze all the rest against the axis.
        let shown = self
            .delays
            .iter()
            .find(|&&(_, count)| count as f64 >= 0.99 * total)
            .map_or(1.0, |&(seconds, _)| 1.15 * seconds);
        let mut plot = Plot::new(
            Axis::new("seconds from the start of the block's slot", shown, 0.001),
            Axis::new("% of adoptions", 100.0, 1.0),
        );
        plot.line(
            "curve",
            self.delays
                .iter()
                .filter(|&&(seconds, _)| seconds <= shown)
                .map(|&(seconds, count)| (seconds, 100.0 * count as f64 / total)),
        );
        plot.finish("the distribution of adoption times")
    }

    pub(super) fn growth_chart(&self) -> String {
        let expected = self.slots as f64 * self.layout.rules.parameters().active_slot_coefficient;
        let mut plot = Plot::new(
            Axis::new("slot", self.slots as f64, 1.0),
            Axis::new("blocks", expected.max(self.blocks as f64), 1.0),
        );
        plot.line("guide", [(0.0, 0.0), (self.slots as f64, expected)]);
        for (class, best_only) in [("curve all", false), ("curve", true)] {
            let mut slots: Vec<u64> = self
                .records
                .iter()
                .filter(|block| block.on_best_chain || !best_only)
                .map(|block| block.slot)
                .collect();
            slots.sort_unstable();
            let steps = (0..).zip(&slots).flat_map(|(count, &slot)| {
                [(slot as f64, f64::from(count)), (slot as f64, f64::from(count + 1))]
            });
            plot.line(
                class,
                [(0.0, 0.0)].into_iter().chain(steps).chain([(self.slots as f64, slots.len() as f64)]),
            );
        }
        plot.finish("chain growth")
    }

    pub(super) fn network_map(&self) -> String {
        let topology = self.topology();
        let honest = &topology.nodes[..self.nodes - usize::from(self.layout.adversary.is_some())];
        let on_circle = |index: usize| {
            let angle = std::f64::consts::TAU * index as f64 / honest.len() as f64;
            [libm::cos(angle), libm::sin(angle)]
        };
        let places: Vec<[f64; 2]> = honest
            .iter()
            .map(|node| node.location)
            .collect::<Option<_>>()
            .unwrap_or_else(|| (0..honest.len()).map(on_circle).collect());
        let fraction = |axis: usize| {
            let (low, high) = places.iter().fold((f64::MAX, f64::MIN), |(low, high), place| {
                (low.min(place[axis]), high.max(place[axis]))
            });
            move |place: &[f64; 2]| {
                Some((place[axis] - low) / (high - low))
                    .filter(|fraction| fraction.is_finite())
                    .unwrap_or(0.5)
            }
        };
        let (across, up) = (fraction(0), fraction(1));
        let mut points: Vec<(f64, f64)> = places
            .iter()
            .map(|place| (15.0 + (WIDTH - 30.0) * across(place), HEIGHT - 15.0 - (HEIGHT - 30.0) * up(place)))
            .collect();
        points.resize(self.nodes, (WIDTH / 2.0, HEIGHT / 2.0));

        let stride = topology.edges.len().div_ceil(MOST_LINKS).max(1);
        let opacity = (6.0 / (topology.edges.len().min(MOST_LINKS) as f64).sqrt()).min(0.6);
        let mut svg = open(WIDTH, HEIGHT, "the network")
            + &format!(r#"<g class="link" stroke-opacity="{opacity:.2}">"#);
        for edge in topology.edges.iter().step_by(stride) {
            let ((x1, y1), (x2, y2)) = (points[edge.follower as usize], points[edge.producer as usize]);
            svg += &format!(r#"<path d="M{x1:.0} {y1:.0}L{x2:.0} {y2:.0}"/>"#);
        }
        svg += "</g>";
        let mut order: Vec<u32> = (0..self.nodes as u32).collect();
        order.sort_by_key(|&index| topology.nodes[index as usize].stake > 0);
        for index in order {
            let (share, (x, y)) = (self.layout.rules.genesis().share(index), points[index as usize]);
            let class = if self.layout.adversary == Some(index) {
                "adversary"
            } else if share > 0.0 {
                "best"
            } else {
                "relay"
            };
            let (name, radius) =
                (escape(&topology.nodes[index as usize].name), (2.0 + 18.0 * share.sqrt()).min(12.0));
            svg += &format!(
                r#"<circle class="{class}" cx="{x:.0}" cy="{y:.0}" r="{radius:.1}"><title>{name}: {:.2}% of the stake</title></circle>"#,
                100.0 * share
            );
        }
        svg + "</svg>"
    }
}
