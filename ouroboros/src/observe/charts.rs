//! The drawings of the chain.

use std::collections::BTreeMap;

use natcalc_network::report::{Axis, Plot, Section, escape, legend, svg};

use super::{BlockRecord, Statistics};
use crate::consensus::Hash;

/// Browsers slow down beyond this.
const MOST_HEIGHTS: u64 = 5000;

const COLUMNS: u64 = 50;
const COLUMN: f64 = 20.5;
const LANE: f64 = 15.0;

impl Statistics {
    /// Blocks by height, in rows like lines of text. The best chain is on top and forks hang below.
    pub(super) fn block_tree(&self) -> Section {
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
        let mut caption = legend("best", "best chain") + &legend("orphan", "orphaned");
        if self.records.iter().any(|block| block.adversarial) {
            caption += &legend("adversary", "adversary");
        }
        caption += "· By height, with forks below. Point at a block for more.";
        if self.height > MOST_HEIGHTS {
            caption += &format!(" Only the last {MOST_HEIGHTS} heights are drawn.");
        }
        let drawing = format!(r#"<path class="edge" d="{edges}"/>{dots}"#);
        Section::new("Block tree", caption, svg([1090.0, tops[rows.len()]], "the block tree", &drawing))
            .wide()
    }

    pub(super) fn growth_chart(&self) -> Section {
        let expected = self.slots as f64 * self.active_slot_coefficient;
        let mut plot = Plot::new(
            Axis::new("slot", 0.0..self.slots as f64, 1.0),
            Axis::new("blocks", 0.0..expected.max(self.blocks as f64), 1.0),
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
        let caption =
            legend("best", "best chain") + &legend("orphan", "all forged") + "· Dashed: f blocks a slot.";
        Section::new("Chain growth", caption, plot.finish("chain growth"))
    }
}
