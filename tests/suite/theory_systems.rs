//! The generic definitions on finite systems, and the fast algorithms against them.

use std::collections::{BTreeSet, HashSet};

use natcalc::calculus::equivalence::{Bound, Lts, Side, Test};
use natcalc::calculus::theory::{Matching, Sited, Step, TransitionSystem, weak_transitions};
use natcalc::{Comparison, Verdict};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::support::outside_data;
use crate::support::scripts::Writer;

fn random_system(seed: u64) -> Lts {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
    let (states, labels) = (random.random_range(1..10), random.random_range(1..5));
    let count = random.random_range(0..3 * states);
    let mut state = || random.random_range(0..states * 60);
    Lts::new(
        (0..count).map(|_| {
            (state() % states, ["a", "tau", "b", "tau"][(state() % labels) as usize], state() % states)
        }),
    )
}

/// Random graphs, and the systems of random terms.
fn systems(count: u64) -> impl Iterator<Item = Lts> {
    let of_term = |seed| {
        Comparison::new()
            .inputs(1)
            .max_states(14)
            .lts(Writer::script(seed, 0, 2 + seed as u32 % 5, true))
            .ok()
    };
    (0..count).map(random_system).chain((0..count).filter_map(of_term))
}

fn states(lts: &Lts) -> Vec<u32> {
    (0..lts.state_count() as u32).collect()
}

/// The same system, started in `state`.
fn from(lts: &Lts, state: u32) -> Lts {
    let swap = |other| {
        if other == state {
            0
        } else if other == 0 {
            state
        } else {
            other
        }
    };
    Lts::new(lts.iter().map(|(source, label, target)| (swap(source), label, swap(target))))
}

/// `τ* label τ*`, or one strong step.
fn after(lts: &Lts, state: u32, label: &str, weak: bool) -> BTreeSet<u32> {
    let step = |set: &BTreeSet<u32>, wanted: &str| -> BTreeSet<u32> {
        lts.iter()
            .filter(|(source, label, _)| set.contains(source) && *label == wanted)
            .map(|edge| edge.2)
            .collect()
    };
    let close =
        |set| (0..lts.state_count() * usize::from(weak)).fold(set, |set, _| &set | &step(&set, "tau"));
    let start = close(BTreeSet::from([state]));
    if weak && label == "tau" { start } else { close(step(&start, label)) }
}

fn passes(lts: &Lts, state: u32, test: Test<'_>, weak: bool) -> bool {
    after(lts, state, test.label(), weak)
        .into_iter()
        .any(|next| test.then().all(|(must, test)| passes(lts, next, test, weak) == must))
}

#[test]
fn the_generic_weak_relation_is_silent_steps_around_one_label() {
    for lts in systems(150) {
        let numbered = states(&lts).into_iter().flat_map(|state| lts.transitions(&state).unwrap());
        let labels: HashSet<_> = numbered
            .zip(lts.iter())
            .map(|((number, _), (_, text, _))| (number, text))
            .chain([(None, "tau")])
            .collect();
        for state in states(&lts) {
            let expected: HashSet<_> = labels
                .iter()
                .flat_map(|&(number, text)| {
                    after(&lts, state, text, true).into_iter().map(move |to| (number, to))
                })
                .collect();
            assert_eq!(
                HashSet::from_iter(weak_transitions(&lts, &state, 10_000).unwrap()),
                expected,
                "{}",
                lts.aut()
            );
        }
    }
}

#[test]
fn weak_bisimilarity_is_mixed_bisimilarity_and_holds_strong_bisimilarity() {
    let mut coarser = 0;
    for lts in systems(200) {
        let [strong, weak, mixed] = [Matching::strong, Matching::weak, Matching::mixed]
            .map(|matching| matching(&lts, &states(&lts)).unwrap());
        let (strongly, weakly) = (strong.bisimilarity(), weak.bisimilarity());
        assert_eq!(weakly, mixed.bisimilarity(), "{}", lts.aut());
        assert!(strongly.is_subset(&weakly) && weakly.is_subset(&weak.similarity()));
        assert!(strong.is_bisimulation(&strongly) && weak.is_bisimulation(&weakly));
        assert_eq!(strong.is_bisimulation(&weakly), strongly == weakly);
        coarser += usize::from(strongly != weakly);
    }
    assert!(coarser > 50, "the systems are too tame: {coarser}");
}

#[test]
fn refinement_and_the_game_agree_with_the_definitions_and_their_experiments_separate() {
    let mut experiments = 0;
    for lts in systems(200) {
        let rooted: Vec<Lts> = states(&lts).into_iter().map(|state| from(&lts, state)).collect();
        for (weak, similar) in [(false, false), (true, false), (false, true), (true, true)] {
            let matching = if weak {
                Matching::weak(&lts, &states(&lts))
            } else {
                Matching::strong(&lts, &states(&lts))
            }
            .unwrap();
            let related = if similar { matching.similarity() } else { matching.bisimilarity() };
            let comparison = Comparison::new().weak(weak).similar(similar);
            for (p, q) in states(&lts).into_iter().flat_map(|p| states(&lts).into_iter().map(move |q| (p, q)))
            {
                let context = || format!("{p} and {q} by {}\n{}", comparison.relation(), lts.aut());
                match comparison.compare(rooted[p as usize].clone(), rooted[q as usize].clone()) {
                    Verdict::Different(experiment) => {
                        let left = experiment.side() == Side::Left;
                        let passed = [p, q].map(|state| passes(&lts, state, experiment.test(), weak));
                        assert!(
                            passed == [left, !left] && !related.contains(&(p, q)),
                            "{experiment}\n{}",
                            context()
                        );
                        experiments += 1;
                    }
                    verdict => assert!(
                        verdict == Verdict::Equivalent && related.contains(&(p, q)),
                        "{verdict}: {}",
                        context()
                    ),
                }
            }
        }
    }
    assert!(experiments > 5000, "{experiments}");
}

#[test]
fn a_minimal_system_is_bisimilar_and_has_no_two_bisimilar_states() {
    for (lts, weak) in systems(200).flat_map(|lts| [(lts.clone(), false), (lts, true)]) {
        let comparison = Comparison::new().weak(weak);
        let small = comparison.minimize(&lts).unwrap();
        let matching = if weak {
            Matching::weak(&small, &states(&small))
        } else {
            Matching::strong(&small, &states(&small))
        };
        assert_eq!(matching.unwrap().bisimilarity().len(), small.state_count(), "{}", lts.aut());
        comparison.assert(lts, small);
    }
}

struct TwoSites(Vec<(u8, usize, Option<char>, u8)>);

impl TransitionSystem for TwoSites {
    type Residual = Sited<char, 2>;
    type State = u8;

    fn transitions(&self, state: &u8) -> Result<Vec<Step<Self>>, Bound> {
        Ok(self
            .0
            .iter()
            .filter(|edge| edge.0 == *state)
            .map(|&(_, site, label, to)| (site, label, to))
            .collect())
    }
}

#[test]
fn with_several_silent_labels_only_a_step_at_the_same_site_vanishes() {
    let system = TwoSites(vec![(0, 0, Some('a'), 3), (1, 0, None, 0), (2, 1, None, 0)]);
    let weakly = Matching::weak(&system, &[0, 1, 2, 3]).unwrap().bisimilarity();
    assert!(weakly.contains(&(0, 1)) && !weakly.contains(&(0, 2)));
    assert_eq!(weakly, Matching::mixed(&system, &[0, 1, 2, 3]).unwrap().bisimilarity());
}

#[test]
fn a_cut_off_weak_relation_is_an_error() {
    let chain = Lts::new((0..50).map(|state| (state, "tau", state + 1)));
    assert_eq!(weak_transitions(&chain, &0, 10), Err(Bound::SilentSteps(10)));
}

#[test]
fn long_chains_are_minimised_and_told_apart() {
    let chain = |length: u32, labels: [&'static str; 2]| {
        Lts::new((0..length).map(|at| (at, labels[at as usize % 2], at + 1)))
    };
    let (strong, weak) = (Comparison::new(), Comparison::new().weak(true));
    assert_eq!(strong.minimize(&chain(100_000, ["a", "a"])).unwrap().state_count(), 100_001);
    assert_eq!(weak.minimize(&chain(100_000, ["a", "tau"])).unwrap().state_count(), 50_001);
    assert_eq!(weak.minimize(&chain(100_000, ["i", "tau"])).unwrap().state_count(), 1);
    let verdict = strong.compare(chain(100_000, ["a", "a"]), chain(100_001, ["a", "a"])).to_string();
    assert!(verdict.contains("a 10000") && verdict.len() < 200, "{verdict}");
}

#[test]
fn too_many_weak_transitions_end_at_the_memory_bound() {
    let ladder = Lts::new(
        (1..5000).flat_map(|at| [(at - 1, "tau".to_owned(), at), (at - 1, format!("exit {at}"), 5000)]),
    );
    assert_eq!(Comparison::new().weak(true).max_memory(16).minimize(&ladder), Err(Bound::Memory(16)));
}

#[test]
fn aut_files_are_read_as_tools_write_them_and_written_back() {
    let lts = Lts::from_aut(
        "\u{feff}des(1,4,3) \r\n(1,\"a(1, \"x\")\",0)  \r\n\r\n( 0 , b, c , 2 )\r\n(2,i,2)\r\n(2,\"tau\",2)",
    )
    .unwrap();
    assert_eq!(Vec::from_iter(lts.iter()), [(0, "b, c", 2), (1, "a(1, \"x\")", 0), (2, "tau", 2)]);
    assert_eq!(Lts::from_aut(&lts.aut().to_string()).unwrap().aut().to_string(), lts.aut().to_string());
    assert_eq!(lts.initial(), 1);
}

#[test]
fn a_bad_aut_file_gets_its_line_and_the_cause() {
    for (text, expected) in [
        ("", "line 1: expected `des"),
        ("des (3, 0, 3)", "line 1: there is no state 3"),
        ("des (0, 0, 4000000000)", "line 1: 4000000000 states are far more"),
        ("des (0, 2, 2)\n(0, a, 1)", "line 1: this declares 2 transitions, and the file has 1"),
        ("des (0, 2000000000, 4000000000)", "line 1: this declares 2000000000 transitions"),
        ("des (0, 1, 2)\n\n(0, a, 2)", "line 3: there is no state 2"),
        ("des (0, 1, 2)\n(0, \"a, 1)", "line 2: the label lacks its closing quote"),
        ("des (0, 1, 2)\n(-1, a, 1)", "line 2: `-1` is not a number"),
        ("des (0, 1, 2)\n(0, 1)", "line 2: expected `(FROM"),
    ] {
        let error = Lts::from_aut(text).unwrap_err().to_string();
        assert!(error.starts_with(expected), "{error}");
    }
}

#[test]
fn labels_stay_text_in_graphviz() {
    let dot = Lts::new([(0, "\"]; x [label=<b>&lt;\\N\n", 1)]).dot().to_string();
    assert!(dot.contains(r#"0 -> 1 [label="\"]; x [label=<b>&amp;lt;\\N\\n"];"#), "{dot}");
}

#[test]
#[ignore = "needs the outside data in NATCALC_DATA"]
fn published_systems_minimise_to_their_known_sizes() {
    for (name, sizes) in [
        ("abp", [74, 68, 68]),
        ("vasy_0_1", [289, 9, 9]),
        ("cwi_1_2", [1952, 1132, 67]),
        ("vasy_1_4", [1183, 28, 4]),
    ] {
        let lts = Lts::from_aut(&std::fs::read_to_string(outside_data(&format!("lts/{name}.aut"))).unwrap())
            .unwrap();
        let minimal = |weak| Comparison::new().weak(weak).minimize(&lts).unwrap().state_count();
        assert_eq!([lts.state_count(), minimal(false), minimal(true)], sizes, "{name}");
    }
}
