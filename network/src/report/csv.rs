//! The results as a table.

use std::io::{self, Write};

use super::{Metric, Report};

/// A user's text as a cell. A spreadsheet would run one that begins like a formula, and an
/// apostrophe makes it text.
pub fn as_text(text: &str) -> String {
    let formula = text.starts_with(['\t', '\r', '\n']) || text.trim_start().starts_with(['=', '+', '-', '@']);
    if formula { format!("'{text}") } else { text.to_owned() }
}

impl Report {
    /// Writes CSV with a row for each metric, unless an observer has a [table](super::Details::table).
    ///
    /// # Errors
    ///
    /// Fails if `out` does.
    pub fn write_csv(&self, out: impl Write) -> io::Result<()> {
        let own = || {
            let headings = ["metric", "count", "mean", "min", "p50", "p90", "p95", "p99", "max"];
            let rows = self.metrics.iter().map(
                |(name, &Metric { count, mean, min, p50, p90, p95, p99, max, .. })| {
                    let figures = [mean, min, p50, p90, p95, p99, max];
                    let cells = figures.map(|value| value.map(|value| value.to_string()).unwrap_or_default());
                    [as_text(name), count.to_string()].into_iter().chain(cells).collect()
                },
            );
            [headings.map(str::to_owned).to_vec()].into_iter().chain(rows).collect()
        };
        write_table(self.details.iter().find_map(|details| details.table()).unwrap_or_else(own), out)
    }
}

/// Writes `rows` as CSV.
///
/// # Errors
///
/// Fails if `out` does, or the rows differ in length.
pub fn write_table(rows: Vec<Vec<String>>, out: impl Write) -> io::Result<()> {
    let mut table = csv::Writer::from_writer(out);
    rows.into_iter().try_for_each(|row| table.write_record(row))?;
    table.flush()
}
