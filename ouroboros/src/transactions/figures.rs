//! What became of a run's transactions.

use natcalc_network::report::{Axis, Details, Plot, Section, legend};
use serde::Serialize;

#[derive(Default, Serialize)]
pub(super) struct Figures {
    pub(super) submitted: u64,
    pub(super) in_ledger: u64,
    pub(super) bytes_in_ledger: u64,
    pub(super) to_ledger_s: Option<f64>,
    #[serde(skip)]
    pub(super) has_load: bool,
    #[serde(skip)]
    pub(super) seconds: f64,
    /// Times, with the bytes that were submitted, and in the ledger, by then.
    #[serde(skip)]
    pub(super) offered: Vec<(f64, f64)>,
    #[serde(skip)]
    pub(super) ledger: Vec<(f64, f64)>,
    /// Times, with the mean and the most bytes in a mempool.
    #[serde(skip)]
    pub(super) mempools: Vec<(f64, f64, f64)>,
}

impl Figures {
    fn plot(&self, title: &str, bytes: f64, lines: [Vec<(f64, f64)>; 2]) -> String {
        let mut plot =
            Plot::new(Axis::new("seconds", 0.0..self.seconds, 1.0), Axis::new("MB", 0.0..bytes / 1e6, 1e-3));
        for (class, line) in ["curve all", "curve"].into_iter().zip(lines) {
            plot.line(class, line.into_iter().map(|(time, bytes)| (time, bytes / 1e6)));
        }
        plot.finish(title)
    }
}

impl Details for Figures {
    fn figures(&self) -> serde_json::Map<String, serde_json::Value> {
        serde_json::to_value(self).into_iter().map(|figures| ("transactions".to_owned(), figures)).collect()
    }

    fn rows(&self) -> Vec<(String, String)> {
        let wait =
            self.to_ledger_s.map(|seconds| format!(", after {seconds:.1} s on average")).unwrap_or_default();
        let rate = self.bytes_in_ledger as f64 / self.seconds.max(1e-9) / 1e3;
        let text =
            format!("{} submitted, {} in the ledger{wait}; {rate:.1} kB/s", self.submitted, self.in_ledger);
        Vec::from_iter(self.has_load.then(|| ("transactions".to_owned(), text)))
    }

    fn sections(&self) -> Vec<Section> {
        if !self.has_load {
            return Vec::new();
        }
        let mut before = 0.0;
        let steps = self
            .ledger
            .iter()
            .flat_map(|&(time, bytes)| [(time, std::mem::replace(&mut before, bytes)), (time, bytes)]);
        let ledger = steps.chain([(self.seconds, self.bytes_in_ledger as f64)]).collect();
        let offered = self.offered.last().map_or(0.0, |&(_, bytes)| bytes);
        let (most, mean) =
            self.mempools.iter().map(|&(time, mean, most)| ((time, most), (time, mean))).unzip();
        let fullest = self.mempools.iter().map(|&(.., most)| most).fold(0.0, f64::max);
        vec![
            Section::new(
                "Throughput",
                legend("best", "in the ledger") + &legend("orphan", "submitted"),
                self.plot("throughput", offered, [self.offered.clone(), ledger]),
            ),
            Section::new(
                "Mempool size",
                legend("best", "mean")
                    + &legend("orphan", "fullest")
                    + "· Just after a node has selected a chain.",
                self.plot("the size of mempools", fullest, [most, mean]),
            ),
        ]
    }
}
