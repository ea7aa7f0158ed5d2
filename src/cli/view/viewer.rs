//! The recorded run, and those that what-ifs make of it.

use std::sync::Arc;
use std::time::Duration;

use axum::body::Bytes;
use natcalc_network::debug::WhatIf;
use natcalc_runtime::trace::{Index, TraceError, TraceReader, parting};
use tokio::sync::Mutex;

use super::run::{Parting, Run};

/// How many changed runs are kept. Each takes as much memory as the recorded one.
const KEPT: usize = 2;

pub(super) struct Viewer {
    recorded: Arc<Run>,
    /// Oldest first.
    changed: Mutex<Vec<(String, Arc<Run>)>>,
}

/// `drop-570`, or `delay-570-250` for so many milliseconds.
fn parse(change: &str) -> Option<(u64, WhatIf)> {
    match *Vec::from_iter(change.splitn(3, '-')) {
        ["drop", step] => step.parse().ok().map(|step| (step, WhatIf::Drop(step))),
        ["delay", step, ms] => {
            let (step, delay) =
                (step.parse().ok()?, Duration::try_from_secs_f64(ms.parse::<f64>().ok()? / 1e3));
            Some((step, WhatIf::Delay(step, delay.ok()?)))
        }
        _ => None,
    }
}

fn compare(old: &[u8], new: Vec<u8>) -> Result<(Bytes, Index<Bytes>, Option<u64>), TraceError> {
    let [before, after] = [old, &new].map(|trace| TraceReader::new(trace).map(|it| it.map_while(Result::ok)));
    let parting = parting(before?, after?);
    let trace: Bytes = new.into();
    Ok((trace.clone(), Index::new(trace)?, parting))
}

impl Viewer {
    pub(super) fn new(recorded: Arc<Run>) -> Self {
        Self { recorded, changed: Mutex::default() }
    }

    /// The run with `change`, which is made if it is not at hand. The empty one gives the recorded run.
    pub(super) async fn run(&self, change: &str) -> Result<Arc<Run>, String> {
        if change.is_empty() {
            return Ok(self.recorded.clone());
        }
        let mut changed = self.changed.lock().await;
        if let Some((_, run)) = changed.iter().find(|(known, _)| known == change) {
            return Ok(run.clone());
        }
        let (step, what_if) = parse(change).ok_or_else(|| format!("`{change}` is no what-if"))?;
        let old = self.recorded.trace.clone();
        let made = self.recorded.engine.ask(move |desk| {
            desk.reach(step)?;
            let new = desk.recording.as_ref()?.rerun(&mut desk.replay, &what_if, &desk.control);
            compare(&old, new.map_err(|error| error.to_string())?).map_err(|error| error.to_string())
        });
        let (trace, index, step) = made.await?;
        let parting =
            Parting { step, recorded: step.and_then(|step| self.recorded.chart.read().time_of(step)) };
        let run = Run::start(trace, index, self.recorded.source.clone(), Some(parting))?;
        if changed.len() == KEPT {
            changed.remove(0);
        }
        changed.push((change.to_owned(), run.clone()));
        Ok(run)
    }
}
