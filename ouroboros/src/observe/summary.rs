//! The figures of a run, for people.

use std::fmt;

use super::Statistics;

impl Statistics {
    /// The summary as pairs of a heading and its text.
    pub(crate) fn rows(&self) -> Vec<(&'static str, String)> {
        let (layout, mut rows) = (&self.layout, Vec::new());
        let honest = self.nodes - usize::from(layout.adversary.is_some());
        let links = layout.topology.edges.len();
        rows.push((
            "network",
            format!(
                "{}, {} nodes, {links} links, {} slots, seed {}",
                self.protocol, self.nodes, self.slots, self.seed
            ),
        ));
        rows.push((
            "blocks",
            format!("{} forged in {} slots, {} orphaned", self.blocks, self.active_slots, self.orphans),
        ));
        rows.push((
            "best chain",
            format!("height {}, held by {} of {honest} nodes", self.height, self.nodes_on_best_chain),
        ));
        if layout.adversary.is_some() {
            rows.push(("adversary", format!("{} blocks on the best chain", self.adversary_blocks)));
        }
        rows.push((
            "adoption",
            match self.adoption_s.all() {
                [Some(a), Some(b), Some(c), Some(d)] => {
                    format!("50% in {a:.3} s, 80% in {b:.3} s, 90% in {c:.3} s, 100% in {d:.3} s")
                }
                _ => "no block reached every node".to_owned(),
            },
        ));
        if let Some((deepest, _)) = self.rollbacks.last_key_value() {
            rows.push((
                "rollbacks",
                format!("{}, at most {deepest} deep", self.rollbacks.values().sum::<u64>()),
            ));
        }
        rows.push(("messages", self.messages.to_string()));
        rows.extend(
            self.disconnections
                .iter()
                .map(|(reason, count)| ("dropped", format!("a peer {count} times: {reason}"))),
        );
        rows.extend(self.violations.iter().map(|violation| ("VIOLATION", violation.to_string())));
        if self.violations.is_empty() {
            rows.push(("violations", "none".to_owned()));
        }
        rows
    }
}

impl fmt::Display for Statistics {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.rows().iter().try_for_each(|(heading, text)| {
            writeln!(f, "{heading:<12} {}", natcalc_calculus::value::plain(text))
        })
    }
}

impl fmt::Debug for Statistics {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
