//! The search finds each planted bug with no hint, and nothing where there is none.

use natcalc::Control;
use natcalc::network::chaos::Chaos;
use natcalc_planted::{Bug, bugs};

/// `runs` is the budget of each search.
fn is_found(bug: usize, runs: u64) {
    let Bug { name, breaks, broken: (protocol, scenario), sound } = &bugs()[bug];
    let finding = protocol.search(&Chaos::new().runs(runs), scenario).finding.expect(name);
    assert!(finding.is_shrunk && (1..=4).contains(&finding.faults.len()), "{name}: {finding:?}");
    let again = protocol.run(&finding.scenario, finding.violation.seed);
    assert!(again.violations.contains(&finding.violation) && breaks.contains(&&*finding.violation.property));

    let finds = |&seed: &u64| {
        let control = Control::new();
        let chaos = Chaos::new().seed(seed).runs(runs).control(&control);
        let chaos = chaos.progress(move |progress| progress.found.iter().for_each(|_| control.stop()));
        protocol.search(&chaos, scenario).finding.is_some_and(|it| breaks.contains(&&*it.violation.property))
    };
    assert!((1..10).filter(finds).count() >= 8, "{name}");

    let search = sound.0.search(&Chaos::new().runs(1500), &sound.1);
    assert!(search.finding.is_none() && search.warnings.is_empty(), "{name}: {search}");
}

#[test]
fn a_vote_that_is_not_stored() {
    is_found(0, 10_000);
}

#[test]
fn an_old_entry_committed_by_counting() {
    is_found(1, 10_000);
}

#[test]
fn a_stale_reply_taken_as_current() {
    is_found(2, 2000);
}

#[test]
fn a_mempool_that_is_not_refilled() {
    is_found(3, 500);
}

#[test]
fn a_fetch_that_never_leaves_a_stalled_peer() {
    is_found(4, 10_000);
}

#[test]
fn a_peras_vote_that_ignores_cool_down() {
    is_found(5, 500);
}
