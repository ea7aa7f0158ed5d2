//! What became of a run's rounds.

use natcalc_network::report::{Axis, Details, Plot, Section};
use serde::Serialize;

#[derive(Serialize)]
pub(super) struct Figures {
    pub(super) rounds: u64,
    pub(super) voting_rounds: usize,
    pub(super) certificates: usize,
    pub(super) cooldowns: usize,
    /// For each round from the first, the most that one block has got.
    #[serde(skip)]
    pub(super) seats: Vec<u64>,
    #[serde(skip)]
    pub(super) quorum: f64,
}

impl Details for Figures {
    fn figures(&self) -> serde_json::Map<String, serde_json::Value> {
        serde_json::to_value(self).into_iter().map(|figures| ("peras".to_owned(), figures)).collect()
    }

    fn rows(&self) -> Vec<(String, String)> {
        let Self { rounds, voting_rounds, certificates, cooldowns, .. } = self;
        let text = format!(
            "{rounds}: {voting_rounds} with votes, {certificates} certified; cool-downs: {cooldowns}"
        );
        vec![("rounds".to_owned(), text)]
    }

    fn sections(&self) -> Vec<Section> {
        let (end, most) = (
            self.rounds as f64 + 1.0,
            self.seats.iter().fold(self.quorum, |most, &seats| most.max(seats as f64)),
        );
        let mut plot = Plot::new(Axis::new("round", 0.0..end, 1.0), Axis::new("seats", 0.0..most, 1.0));
        plot.line("guide", [(0.0, self.quorum), (end, self.quorum)]);
        let step =
            |(round, &seats): (u32, &u64)| [0.0, 1.0].map(|later| (f64::from(round) + later, seats as f64));
        plot.line("curve", (1..).zip(&self.seats).flat_map(step));
        let caption = "The seats that voted for each round's leading block, against the quorum. None vote in a cool-down.";
        vec![Section::new("Peras rounds", caption, plot.finish("the votes of each round"))]
    }
}
