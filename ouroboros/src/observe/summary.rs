//! The figures of a run, for people and for the report.

use std::fmt;
use std::io::{self, Write};

use natcalc_network::Report;
use natcalc_network::report::{Details, Section};

use super::Statistics;

impl Details for Statistics {
    fn figures(&self) -> serde_json::Map<String, serde_json::Value> {
        serde_json::to_value(self).and_then(serde_json::from_value).unwrap_or_default()
    }

    fn rows(&self) -> Vec<(String, String)> {
        let honest = (0..self.nodes).filter(|&node| self.layout.role(node).is_none()).count();
        let mut rows = vec![
            (
                "blocks",
                format!("{} forged in {} slots, {} orphaned", self.blocks, self.active_slots, self.orphans),
            ),
            (
                "best chain",
                format!("height {}, held by {} of {honest} nodes", self.height, self.nodes_on_best_chain),
            ),
        ];
        if honest < self.nodes {
            rows.push(("adversary", format!("{} blocks on the best chain", self.adversary_blocks)));
        }
        let adoption = match self.adoption_s.all() {
            [Some(a), Some(b), Some(c), Some(d)] => {
                format!("50% in {a:.3} s, 80% in {b:.3} s, 90% in {c:.3} s, 100% in {d:.3} s")
            }
            _ => "no block reached every node".to_owned(),
        };
        rows.push(("adoption", adoption));
        if let Some((deepest, _)) = self.rollbacks.last_key_value() {
            rows.push((
                "rollbacks",
                format!("{}, at most {deepest} deep", self.rollbacks.values().sum::<u64>()),
            ));
        }
        let dropped = self.disconnections.iter();
        rows.extend(dropped.map(|(reason, count)| ("dropped", format!("a peer {count} times: {reason}"))));
        rows.into_iter().map(|(heading, text)| (heading.to_owned(), text)).collect()
    }

    fn sections(&self) -> Vec<Section> {
        vec![self.block_tree(), self.growth_chart()]
    }

    fn table(&self) -> Option<Vec<Vec<String>>> {
        Some(self.block_table())
    }
}

impl Statistics {
    /// One self-contained HTML page: the summary, the network, the block tree, chain growth and the
    /// distribution of adoption times.
    pub fn html(&self) -> String {
        self.report.as_ref().map(Report::html).unwrap_or_default()
    }

    /// Writes CSV with a row for each block, in the order of forging.
    ///
    /// # Errors
    ///
    /// Fails if `out` does.
    pub fn write_csv(&self, out: impl Write) -> io::Result<()> {
        natcalc_network::report::write_table(self.block_table(), out)
    }
}

impl fmt::Display for Statistics {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.report.iter().try_for_each(|report| write!(f, "{report}"))
    }
}

impl fmt::Debug for Statistics {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
