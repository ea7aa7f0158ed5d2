//! Finds the steps whose value holds a text, as `show --value` does.

use std::sync::{Arc, Weak};

use axum::body::Bytes;
use natcalc_calculus::AnyProgram;
use natcalc_runtime::trace::{Filter, Listing, System, TraceReader};
use parking_lot::RwLock;

use super::chart::Number;
use super::engine::spawn;

/// How many events are read between two reports.
const STRIDE: usize = 1 << 12;

pub(super) struct Search {
    pub(super) text: String,
    pub(super) found: RwLock<Found>,
}

#[derive(Default)]
pub(super) struct Found {
    /// In order.
    pub(super) steps: Vec<Number>,
    /// How many steps have been looked at.
    pub(super) passed: u64,
    pub(super) is_done: bool,
}

impl Search {
    /// It goes on for as long as it is held. Without the `program`, communications have no values.
    pub(super) fn start(text: &str, trace: Bytes, program: Option<AnyProgram>) -> Result<Arc<Self>, String> {
        let search = Arc::new(Self { text: text.to_owned(), found: RwLock::default() });
        let (weak, filter) = (Arc::downgrade(&search), Filter::new().value(text));
        spawn("natcalc-search", move || {
            let listing = Listing::new(System::Basic).filter(filter);
            look(&weak, &trace, program.into_iter().fold(listing, Listing::with_values));
        })?;
        Ok(search)
    }
}

fn look(search: &Weak<Search>, trace: &[u8], mut listing: Listing) {
    let mut events = TraceReader::new(trace).into_iter().flatten().map_while(Result::ok).peekable();
    let (mut passed, mut steps) = (0, Vec::new());
    while let Some(search) = search.upgrade() {
        for event in events.by_ref().take(STRIDE) {
            passed += u64::from(event.is_step());
            steps.extend(listing.step(&event).and_then(|step| Number::try_from(step.number).ok()));
        }
        let is_done = events.peek().is_none();
        let mut found = search.found.write();
        found.steps.append(&mut steps);
        (found.passed, found.is_done) = (passed, is_done);
        if is_done {
            return;
        }
    }
}
