//! Verdicts on random terms, held against the paper's rules.

use std::collections::{BTreeMap, BTreeSet};

use natcalc::calculus::equivalence::{Lts, Side, Test};
use natcalc::calculus::notation::Literal;
use natcalc::calculus::theory::System;
use natcalc::{Comparison, Script, Verdict, program};

use crate::support::scripts::{Observed, Writer};
use crate::support::terms::{Any, Term};

const INPUTS: u32 = 2;

fn comparison(basic: bool, weak: bool) -> Comparison {
    let system = if basic { System::Basic } else { System::Proper };
    Comparison::new()
        .system(system)
        .weak(weak)
        .literals(&Literal::parse_list("", "0, chan").unwrap())
        .inputs(INPUTS)
        .max_states(2000)
}

fn pairs(count: u64, largest: u64, infinite: bool) -> impl Iterator<Item = [Script; 2]> {
    (0..count).map(move |seed| {
        [0, 1].map(|variant| Writer::script(seed, variant, (2 + seed % (largest - 1)) as u32, infinite))
    })
}

/// The tree of transitions down to `depth`, with equal subtrees shared.
fn tree(observed: &Observed, depth: u32) -> Lts {
    fn visit(observed: &Observed, depth: u32, nodes: &mut BTreeMap<BTreeSet<(String, u32)>, u32>) -> u32 {
        let moves = if depth == 0 { Vec::new() } else { observed.moves() };
        let node = moves.into_iter().map(|(label, next)| (label, visit(&next, depth - 1, nodes))).collect();
        let next = nodes.len() as u32;
        *nodes.entry(node).or_insert(next)
    }
    let mut nodes = BTreeMap::new();
    let root = visit(observed, depth, &mut nodes);
    Lts::new(
        nodes
            .iter()
            .flat_map(|(node, from)| node.iter().map(move |(label, to)| (root - from, label, root - to))),
    )
}

/// Silent steps must come to an end.
fn passes(observed: &Observed, test: Test<'_>, weak: bool) -> bool {
    let close = |mut all: Vec<Observed>| {
        let mut done = 0;
        while weak && done < all.len() {
            all.extend(all[done].after("tau"));
            done += 1;
        }
        all
    };
    let start = close(vec![observed.clone()]);
    let ends = if weak && test.label() == "tau" {
        start
    } else {
        close(start.iter().flat_map(|state| state.after(test.label())).collect())
    };
    ends.iter().any(|end| test.then().all(|(must, test)| passes(end, test, weak) == must))
}

/// The verdict, after checking that its experiment separates the pair by the rules.
fn judged(pair: &[Script; 2], basic: bool, weak: bool, most: usize) -> Option<bool> {
    match comparison(basic, weak).max_states(most).compare(pair[0].clone(), pair[1].clone()) {
        Verdict::Equivalent => Some(true),
        Verdict::Undecided(_) => None,
        Verdict::Different(experiment) => {
            let passed = pair
                .each_ref()
                .map(|script| passes(&Observed::new(script, basic, INPUTS), experiment.test(), weak));
            let left = experiment.side() == Side::Left;
            assert_eq!(passed, [left, !left], "{pair:#?} basic={basic} weak={weak}\n{experiment}");
            Some(false)
        }
    }
}

#[test]
fn verdicts_on_finite_terms_are_those_of_the_rules_and_imply_one_another() {
    let mut counts = BTreeMap::new();
    for pair in pairs(160, 4, false) {
        let [basic_strong, basic_weak, strong, weak] =
            [(true, false), (true, true), (false, false), (false, true)].map(|(basic, weak)| {
                let verdict = judged(&pair, basic, weak, 100_000).unwrap();
                // Many scopes can be opened in too many orders for the rules.
                if pair
                    .iter()
                    .all(|script| script.to_string().matches("new").count() <= if basic { 1 } else { 9 })
                {
                    let [left, right] =
                        pair.each_ref().map(|script| tree(&Observed::new(script, basic, INPUTS), u32::MAX));
                    assert_eq!(
                        verdict,
                        comparison(basic, weak).compare(left, right) == Verdict::Equivalent,
                        "{pair:#?} {basic} {weak}"
                    );
                }
                verdict
            });
        assert!(strong <= weak && basic_strong <= basic_weak, "strong implies weak: {pair:#?}");
        assert!(basic_strong <= strong && basic_weak <= weak, "basic implies proper: {pair:#?}");
        *counts.entry((basic_strong, strong, weak)).or_insert(0) += 1;
    }
    assert!(
        counts.len() == 4 && counts.values().all(|&count| count >= 5),
        "the terms are too tame: {counts:?}"
    );
}

#[test]
fn the_game_agrees_with_refinement_when_the_states_cannot_all_be_listed() {
    let mut decided = 0;
    for (pair, weak) in pairs(200, 6, false).flat_map(|pair| [(pair.clone(), false), (pair, true)]) {
        let whole = judged(&pair, false, weak, 100_000);
        let states = pair
            .iter()
            .filter_map(|script| comparison(false, weak).lts(script.clone()).ok())
            .map(|lts| lts.state_count())
            .max();
        let played = judged(&pair, false, weak, states.unwrap_or(2000) - 1);
        assert!(played.is_none() || played == whole, "{pair:#?}");
        decided += usize::from(played.is_some() && pair[0] != pair[1]);
    }
    assert!(decided > 150, "{decided}");
}

#[test]
fn strong_verdicts_on_infinite_terms_hold_by_the_rules() {
    let mut counts = BTreeMap::new();
    for (pair, basic) in pairs(250, 5, true).flat_map(|pair| [(pair.clone(), false), (pair, true)]) {
        let verdict = judged(&pair, basic, false, 300);
        if verdict == Some(true) {
            let [left, right] = pair.each_ref().map(|script| tree(&Observed::new(script, basic, INPUTS), 2));
            comparison(basic, false).assert(left, right);
        }
        *counts.entry(verdict).or_insert(0) += 1;
    }
    assert!(counts[&Some(true)] > 100 && counts[&Some(false)] > 50, "{counts:?}");
}

/// This covers the structural laws that the search relies on, such as that `a ▷∞` absorbs its copies.
#[test]
fn the_system_of_an_infinite_term_has_the_transitions_of_the_rules() {
    fn unrolled(lts: &Lts, depth: u32) -> Lts {
        let states = lts.state_count() as u32;
        Lts::new((0..depth).flat_map(|at| {
            lts.iter().map(move |(from, label, to)| (at * states + from, label, (at + 1) * states + to))
        }))
    }
    let mut compared = 0;
    for [script, _] in pairs(500, 5, true) {
        // Without inputs and publications, both sides name channels alike.
        let lts = comparison(false, false).inputs(0).max_states(100).lts(script.clone());
        if let Some(lts) = lts.ok().filter(|lts| lts.iter().all(|(_, label, _)| !label.contains("new"))) {
            assert_eq!(
                Comparison::new().compare(unrolled(&lts, 3), tree(&Observed::new(&script, false, 0), 3)),
                Verdict::Equivalent,
                "{script}"
            );
            compared += usize::from(lts.transition_count() > 0 && script.to_string().contains("repeat"));
        }
    }
    assert!(compared > 10, "{compared}");
}

#[test]
fn rust_closures_are_weakly_bisimilar_to_themselves_behind_a_private_hop() {
    let comparison = Comparison::new()
        .weak(true)
        .values([Any::Number(7)])
        .unwrap()
        .inputs(2)
        .max_states(400)
        .max_components(30);
    let mut decided = 0;
    for seed in 0..100 {
        let term = Term::random(seed, 3 + seed as u32 % 6, false);
        let delayed = term.clone();
        let delayed = program(move |free| {
            let process =
                delayed.process(&[Any::Channel(free.output("out")), Any::Channel(free.channel("a"))]);
            natcalc::new(|hop: natcalc::Chan<()>| hop.send(()) | hop.receive(|()| process))
        });
        let verdict = comparison.compare(term.clone().program(), delayed);
        assert!(!matches!(verdict, Verdict::Different(_)), "{term:?}: {verdict}");
        decided += usize::from(verdict == Verdict::Equivalent);
    }
    assert!(decided > 75, "{decided}");
}
