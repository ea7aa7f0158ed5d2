//! A row for each block.

use natcalc_network::report::as_text;

use super::{BlockRecord, Statistics};

const COLUMNS: [&str; 13] = [
    "slot",
    "height",
    "hash",
    "parent",
    "issuer",
    "adversarial",
    "on_best_chain",
    "adopters",
    "undone_at",
    "p50_s",
    "p80_s",
    "p90_s",
    "p100_s",
];

impl Statistics {
    pub(super) fn block_table(&self) -> Vec<Vec<String>> {
        let row = |block: &BlockRecord| {
            let cells = [
                block.slot.to_string(),
                block.number.to_string(),
                block.hash.to_string(),
                if block.number > 1 { block.parent.to_string() } else { String::new() },
                as_text(&self.topology().nodes[block.issuer as usize].name),
                block.adversarial.to_string(),
                block.on_best_chain.to_string(),
                block.adopters.to_string(),
                block.undone_at.to_string(),
            ];
            let times = block
                .adoption_s
                .all()
                .map(|time| time.map_or_else(String::new, |seconds| format!("{seconds:.9}")));
            cells.into_iter().chain(times).collect()
        };
        [COLUMNS.map(str::to_owned).to_vec()].into_iter().chain(self.records.iter().map(row)).collect()
    }
}
