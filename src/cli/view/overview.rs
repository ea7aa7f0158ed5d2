//! What holds of a run as a whole, and how far the work on it has got.

use std::collections::BTreeSet;

use natcalc_calculus::event::Ending;
use serde_json::{Value, json};

use super::axis::Axis;
use super::chart::{Chart, Kind, Number};
use super::map;
use super::run::{Parting, Run};
use super::steps::place_of;
use crate::cli::show::describe;

/// How many names of channels the filter offers.
const LANES: usize = 300;
/// In steps.
const LONG: Number = 1_000_000;

fn notices(run: &Run, chart: &Chart) -> Vec<String> {
    let (header, mut notices) = (chart.index.header(), chart.problems.clone());
    notices.extend(chart.survey.iter().flat_map(|survey| survey.warnings()).cloned());
    match &run.source.program {
        Err(cause) => notices.push(format!("{cause}; states, why and what-if need the binary that has it")),
        Ok(program) if program.revision() != header.revision => notices.push(format!(
            "the program is at revision {} now, so states are known only until it differs from the trace",
            program.revision()
        )),
        Ok(_) => {}
    }
    if chart.is_done && run.source.network.is_some() && chart.survey.is_none() && chart.problems.is_empty() {
        let lacks = "a trace of format 1 does not say which message arrives where, nor what the network was";
        notices.push(format!("{lacks}; open a node's row to see its own communications"));
    }
    notices
}

/// Where the page opens: at the first violation, and else at the end. A long run without a finding opens at
/// its start, since its end takes a while to replay.
fn opening(run: &Run, chart: &Chart) -> Option<Number> {
    if let Some(first) = chart.survey.as_ref().and_then(|survey| survey.violations().first()) {
        return place_of(chart, first);
    }
    let may_have_failed = match chart.ending {
        Some(Ending::Failed(_) | Ending::Aborted(_)) => true,
        Some(Ending::Quiescent) => run.source.network.is_none(),
        _ => false,
    };
    chart.shown_by(if may_have_failed || (chart.is_done && chart.last() < LONG) { Number::MAX } else { 0 })
}

/// The page asks for this again and again while work is under way.
pub(super) fn status(run: &Run, chart: &Chart, search: &str) -> Result<Value, String> {
    let violations = chart.survey.iter().flat_map(|survey| survey.violations()).map(|witnessed| {
        let violation = &witnessed.violation;
        json!({ "property": violation.property, "text": violation.to_string(), "step": place_of(chart, witnessed) })
    });
    let search = run.search(search)?.map(|search| {
        let found = search.found.read();
        json!({ "found": found.steps.len(), "passed": found.passed, "done": found.is_done })
    });
    let end = chart.instants.time(chart.last());
    let parting = run.parting.map(|Parting { step, recorded }| {
        let own = step.and_then(|step| chart.time_of(step));
        json!({ "step": step, "time": step.map(|_| own.into_iter().chain(recorded).min().unwrap_or(end)) })
    });
    Ok(json!({
        "done": chart.is_done,
        "share": chart.index.share(),
        "steps": chart.last(),
        "transitions": chart.transitions,
        "time": end,
        "extent": chart.instants.position(Axis::Time, chart.last()),
        "ending": chart.ending.as_ref().map(|it| json!({ "kind": it.kind(), "text": it.to_string() })),
        "notices": notices(run, chart),
        "violations": Vec::from_iter(violations),
        "opening": opening(run, chart),
        "last": chart.shown_by(Number::MAX),
        "replayed": run.engine.reached(),
        "search": search,
        "parting": parting,
    }))
}

pub(super) fn overview(run: &Run, chart: &Chart) -> Value {
    let used = chart.classes.iter().filter(|class| class.kind != Kind::Hidden).map(|class| class.lane);
    let lanes =
        BTreeSet::from_iter(used).into_iter().map(|it| (!chart.links.contains(&it), chart.index.label(it)));
    let lanes = BTreeSet::from_iter(lanes.filter(|(_, name)| !name.is_empty()));
    let lanes =
        lanes.into_iter().take(LANES).map(|(is_local, name)| json!({ "name": name, "local": is_local }));
    let (header, has_program) = (chart.index.header(), run.source.program.is_ok());
    json!({
        "name": run.source.name,
        "about": describe(header),
        "program": has_program,
        "network": chart.survey.is_some(),
        "changeable": has_program && header.simulated && chart.survey.is_some(),
        "blocks": chart.survey.as_ref().is_some_and(|survey| !survey.blocks(u64::MAX).is_empty()),
        "lanes": Vec::from_iter(lanes),
        "nodes": map::nodes(chart),
        "links": map::links(chart),
    })
}
