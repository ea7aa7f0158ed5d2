//! What became of a run's endorser blocks.

use std::collections::BTreeMap;

use natcalc_network::report::{Details, Section};
use serde::Serialize;

use super::Reason;

#[derive(Serialize)]
pub(super) struct Figures {
    pub(super) announced: usize,
    pub(super) with_quorum: usize,
    pub(super) certified: usize,
    pub(super) votes: usize,
    pub(super) withheld_votes: BTreeMap<Reason, u64>,
}

impl Reason {
    fn words(self) -> &'static str {
        match self {
            Self::LateHeader => "late header",
            Self::Equivocation => "equivocation",
            Self::LateBlock => "late endorser block",
            Self::OtherTip => "another tip",
            Self::LateValidation => "late validation",
            Self::Invalid => "invalid",
        }
    }
}

impl Details for Figures {
    fn figures(&self) -> serde_json::Map<String, serde_json::Value> {
        serde_json::to_value(self)
            .into_iter()
            .map(|figures| ("endorser_blocks".to_owned(), figures))
            .collect()
    }

    fn rows(&self) -> Vec<(String, String)> {
        let Self { announced, with_quorum, certified, votes, withheld_votes } = self;
        let reasons = Vec::from_iter(
            withheld_votes.iter().map(|(reason, count)| format!("{count} for {}", reason.words())),
        );
        let withheld = if reasons.is_empty() { "none".to_owned() } else { reasons.join(", ") };
        vec![
            (
                "endorsement".to_owned(),
                format!("{announced} blocks announced, {with_quorum} with a quorum, {certified} certified"),
            ),
            ("votes".to_owned(), format!("{votes} cast; withheld: {withheld}")),
        ]
    }

    fn sections(&self) -> Vec<Section> {
        let withheld = self.withheld_votes.iter().map(|(reason, &count)| (reason.words(), count));
        let rows = Vec::from_iter([("cast", self.votes as u64)].into_iter().chain(withheld));
        let total = rows.iter().map(|row| row.1).sum::<u64>().max(1) as f64;
        let row = |&(what, count): &(&str, u64)| {
            format!("<tr><th>{what}</th><td>{count}</td><td>{:.1}%</td></tr>", 100.0 * count as f64 / total)
        };
        let table = format!("<table>{}</table>", String::from_iter(rows.iter().map(row)));
        vec![Section::new(
            "Why votes were withheld",
            "For each honest member and each endorser block that it heard of.",
            table,
        )]
    }
}
