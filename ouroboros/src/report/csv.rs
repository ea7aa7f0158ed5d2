//! A row for each block.

use std::io::{self, Write};

use crate::Statistics;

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

/// A spreadsheet would run a cell that begins like a formula. An apostrophe makes it text.
fn as_text(name: &str) -> String {
    let formula = name.starts_with(['\t', '\r', '\n']) || name.trim_start().starts_with(['=', '+', '-', '@']);
    if formula { format!("'{name}") } else { name.to_owned() }
}

impl Statistics {
    /// Writes CSV with a row for each block, in the order of forging.
    ///
    /// # Errors
    ///
    /// Fails if `out` does.
    pub fn write_csv(&self, out: impl Write) -> io::Result<()> {
        let mut table = csv::Writer::from_writer(out);
        table.write_record(COLUMNS)?;
        for block in &self.records {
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
            table.write_record(cells.iter().chain(&times))?;
        }
        table.flush()
    }
}
