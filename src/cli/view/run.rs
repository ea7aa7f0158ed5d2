//! One trace, with the threads that work on it.

use std::sync::Arc;

use axum::body::Bytes;
use natcalc_calculus::AnyProgram;
use natcalc_runtime::trace::Index;
use parking_lot::{Mutex, RwLock, RwLockWriteGuard};

use super::chart::Chart;
use super::engine::{Engine, spawn};
use super::search::Search;
use crate::cli::network::AnyNetwork;

/// How many events are read before a question gets its turn.
const STRIDE: usize = 1 << 14;
/// How many searches are remembered, so that two tabs do not undo each other's.
const SEARCHES: usize = 3;

/// What this binary knows of a trace.
#[derive(Clone)]
pub(super) struct Source {
    pub(super) name: String,
    /// Its program, or why that is not here.
    pub(super) program: Result<AnyProgram, String>,
    pub(super) network: Option<Arc<dyn AnyNetwork>>,
}

/// The first step in which a changed run differs from the recorded one, if any, and its time in that.
#[derive(Clone, Copy)]
pub(super) struct Parting {
    pub(super) step: Option<u64>,
    pub(super) recorded: Option<u64>,
}

pub(super) struct Run {
    pub(super) trace: Bytes,
    pub(super) source: Source,
    pub(super) parting: Option<Parting>,
    pub(super) chart: RwLock<Chart>,
    pub(super) engine: Engine,
    searches: Mutex<Vec<Arc<Search>>>,
}

impl Run {
    /// Begins to read `trace`. The threads end when the run is dropped.
    pub(super) fn start(
        trace: Bytes,
        index: Index<Bytes>,
        source: Source,
        parting: Option<Parting>,
    ) -> Result<Arc<Self>, String> {
        let chart = RwLock::new(Chart::new(index, source.network.clone()));
        let engine = Engine::start(trace.clone(), source.program.clone(), source.network.clone())?;
        let run = Arc::new(Self { trace, source, parting, chart, engine, searches: Mutex::default() });
        let weak = Arc::downgrade(&run);
        spawn("natcalc-index", move || while weak.upgrade().is_some_and(|run| run.read_on()) {})?;
        Ok(run)
    }

    /// Says whether there is more to read.
    fn read_on(&self) -> bool {
        let mut chart = self.chart.write();
        let has_more = chart.read(STRIDE);
        RwLockWriteGuard::unlock_fair(chart);
        has_more
    }

    /// The search for `text`, unless that is empty.
    pub(super) fn search(&self, text: &str) -> Result<Option<Arc<Search>>, String> {
        let mut searches = self.searches.lock();
        if !text.is_empty() && searches.iter().all(|search| search.text != text) {
            // One that is under way would take a core from the new one.
            searches.retain(|search| search.found.read().is_done);
            if searches.len() == SEARCHES {
                searches.remove(0);
            }
            searches.push(Search::start(text, self.trace.clone(), self.source.program.clone().ok())?);
        }
        Ok(searches.iter().find(|search| search.text == text).cloned())
    }
}
