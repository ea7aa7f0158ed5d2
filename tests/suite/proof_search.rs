//! Laws with unbounded state get their verdicts, and no proof or witness contradicts another method.

use natcalc::calculus::equivalence::{Bound, Side};
use natcalc::calculus::notation::Literal;
use natcalc::calculus::proof::certify;
use natcalc::calculus::theory::System;
use natcalc::{Comparison, Script, Verdict, program};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::support::relays::{all_links, broadcast, network, unreliable};
use crate::support::scripts::Writer;
use crate::support::{Folder, project};

fn script(text: &str) -> Script {
    text.parse().unwrap_or_else(|error| panic!("{error}"))
}

fn weak(values: &str) -> Comparison {
    Comparison::new().weak(true).literals(&Literal::parse_list("", values).unwrap())
}

fn laws() -> Vec<[String; 4]> {
    let table = std::fs::read_to_string(project("tests/laws/laws-unbounded.tsv")).unwrap();
    table
        .lines()
        .skip(1)
        .map(|line| Vec::from_iter(line.split('\t').map(String::from)).try_into().unwrap())
        .collect()
}

/// The verdict of lists and of the game alone, which is all that a closure gets.
fn by_states(comparison: &Comparison, pair: &[Script; 2]) -> Verdict {
    let [left, right] =
        pair.clone().map(|script| program(move |free| natcalc::Program::process(&script, free)));
    comparison.compare(left, right)
}

#[test]
fn the_table_of_unbounded_laws_gets_its_verdicts() {
    let (laws, folder) = (laws(), Folder::new());
    assert_eq!(laws.len(), 22);
    for (row, [name, verdict, left, right]) in laws.into_iter().enumerate() {
        let ran =
            folder.run(&format!("natcalc equiv '{left}' '{right}' --weak --values 0,1 --certificate {row}"));
        let ran = ran.gave(i32::from(verdict == "different"), &format!("{verdict}: "));
        assert!(ran.out.contains("with the values {0, 1}"), "{name}");
        match verdict.as_str() {
            "equivalent" => drop(folder.run(&format!("natcalc certify {row}")).gave(0, "certified: weak")),
            _ => assert!(
                ran.err.contains("is not written") && !folder.path(&row.to_string()).exists(),
                "{name}"
            ),
        }
    }
}

#[test]
fn a_relay_network_is_a_broadcast_just_if_each_node_reaches_all() {
    let mut counts = [0; 2];
    for seed in 0..25 {
        let (nodes, random) = (2 + seed as usize % 5, &mut Xoshiro256PlusPlus::seed_from_u64(seed));
        let mut links = all_links(nodes);
        links.retain(|_| seed < 5 || random.random_ratio(2, nodes as u32 + 1));
        let mut reach = links.clone();
        for via in 0..nodes {
            let through =
                |&(from, to): &(usize, usize)| reach.contains(&(from, via)) && reach.contains(&(via, to));
            let more = Vec::from_iter((0..nodes * nodes).map(|at| (at / nodes, at % nodes)).filter(through));
            reach.extend(more);
        }
        let is_connected = all_links(nodes).iter().all(|link| reach.contains(link));
        match weak("0, 1").compare(script(&network(nodes, &links)), script(&broadcast(nodes))) {
            Verdict::Equivalent => assert!(is_connected, "{links:?}"),
            Verdict::Different(experiment) => {
                let (_, delivery) = experiment.test().then().next().unwrap();
                let node = |label: &str| label[1..2].parse::<usize>().unwrap();
                assert!(!is_connected && experiment.side() == Side::Right, "{links:?}");
                assert!(
                    !reach.contains(&(node(experiment.test().label()), node(delivery.label()))),
                    "{experiment}"
                );
            }
            Verdict::Undecided(bound) => panic!("{links:?}: {bound}"),
        }
        counts[usize::from(is_connected)] += 1;
    }
    assert!(counts.iter().all(|&count| count >= 6), "{counts:?}");
}

#[test]
fn each_technique_proves_what_needs_it() {
    let (m, p, q) = (unreliable("m"), unreliable("p"), unreliable("q"));
    let link = format!("new m.({m} | a?*x.m!x | m?*x.b!x)");
    let cases = [
        ("thins", format!("new p q.({p} | {q} | a?*x.p!x | p?*x.q!x | q?*x.b!x)"), link.as_str()),
        ("passes a copy of", format!("new p q.({p} | {q} | a?*x.(p!x | q!x) | p?*x.b!x | q?*x.b!x)"), &link),
        ("rewrites", "a?*x.new n m.(b!n | n?*y.m!y | m?*y.c!y)".into(), "a?*x.new n.(b!n | n?*y.c!y)"),
        ("channel s also", "new s.(s?*(n, r). r!n | a?*x. new r.(s!(x, r) | r?y. b!y))".into(), "a?*x.b!x"),
        ("channel m also", "new m.(a?*x.m!x+1 | m?*x.b!x*2)".into(), "a?*x.b!2*x+2"),
        ("def f'", "def f() = a?x.(b!x | f())  f()".into(), "def f() = a?x.new t.(t!0 | t?_.b!x | f())  f()"),
        ("drops", "a?*x.new t.(t!x | b!x)".into(), "a?*x.b!x"),
        ("renames", link.replace("(m!x | m!x)", "(m!x | m!x | m!x)").replace('m', "k"), &link),
    ];
    for (step, left, right) in cases {
        let certificate = weak("0, 1").prove(&script(&left), &script(right));
        assert!(certificate.as_ref().is_ok_and(|text| text.contains(step)), "{step}: {certificate:?}");
    }
}

#[test]
fn a_proof_may_be_strong_basic_or_about_channels() {
    let (unfolded, repeated) = (script("def f() = a?x.(b!x | f())  f()"), script("a?*x.b!x"));
    let basic = Comparison::new().system(System::Basic).decide(unfolded, repeated.clone());
    let claim = certify("", &basic.certificate.unwrap()).unwrap();
    assert_eq!(claim.question, "strong bisimilarity in the basic system, with the values {0, 1, chan}");
    let hidden = script("new m.(a?*x.m!x | m?*x.b!x)");
    assert!(Comparison::new().prove(&hidden, &repeated).is_err());
    assert!(
        weak("0").system(System::Basic).prove(&hidden, &repeated).unwrap_err().to_string().contains("basic")
    );
    assert!(weak("(0, chan)").prove(&hidden, &repeated).unwrap().contains("takes a ◁ (0, e1)"));
}

#[test]
fn on_finite_pairs_no_proof_contradicts_the_exact_decision() {
    // For each exact verdict: how many pairs have it, and how many of those are proved.
    let mut counts = [[0; 2]; 2];
    for seed in 0..4000 {
        let pair = [0, 1].map(|variant| Writer::script(seed, variant, 2 + seed as u32 % 6, false));
        let system = if seed % 8 == 0 { System::Basic } else { System::Proper };
        let comparison = weak(["0, 1", "0, chan"][seed as usize % 7 / 4])
            .weak(seed % 3 > 0)
            .system(system)
            .max_states(500)
            .max_silent(100);
        let proof = comparison.prove(&pair[0], &pair[1]);
        assert!(
            !proof.as_ref().is_err_and(|unproved| unproved.to_string().contains("kernel")),
            "{pair:?} {proof:?}"
        );
        let is_equivalent = match by_states(&comparison, &pair) {
            Verdict::Undecided(_) => continue,
            verdict => verdict == Verdict::Equivalent,
        };
        assert!(is_equivalent || proof.is_err(), "{pair:?}\n{}", proof.unwrap());
        counts[usize::from(is_equivalent)][0] += 1;
        counts[usize::from(is_equivalent)][1] += usize::from(proof.is_ok());
    }
    let [[different, _], [equivalent, proved]] = counts;
    assert!(different > 500 && equivalent > 2500 && proved * 10 > equivalent * 8, "{counts:?}");
}

#[test]
fn beside_endless_silent_steps_a_finite_pair_keeps_its_verdict() {
    let (comparison, mut refuted) = (weak("0, 1").max_states(200).max_silent(40), 0);
    for seed in 0..500 {
        let pair = [0, 1].map(|variant| Writer::script(seed, variant, 2 + seed as u32 % 5, false));
        let exact = by_states(&weak("0, 1").max_states(20_000), &pair);
        let [left, right] =
            pair.each_ref().map(|own| script(&format!("{own} | new z.(z!0 | {})", unreliable("z"))));
        match comparison.compare(left, right) {
            Verdict::Equivalent => assert_eq!(exact, Verdict::Equivalent, "{pair:?}"),
            Verdict::Different(experiment) => {
                assert_ne!(exact, Verdict::Equivalent, "{pair:?}\n{experiment}");
                refuted += 1;
            }
            Verdict::Undecided(_) => {}
        }
    }
    assert!(refuted > 25, "{refuted}");
}

/// `text` with another channel in one place, one send or receive less, or a receive that does not repeat.
fn mutated(text: &str, random: &mut Xoshiro256PlusPlus) -> String {
    let places = Vec::from_iter(text.match_indices(['!', '?']).map(|(at, _)| at));
    let start = |end: usize| text[..end].trim_end_matches(char::is_alphanumeric).len();
    let [at, other] = [(); 2].map(|()| places[random.random_range(0..places.len())]);
    let (before, name, after) = (&text[..start(at)], &text[start(at)..at], &text[at..]);
    match random.random_range(0..4) {
        0 if after.starts_with('!') => format!("{before}0{}", &after[2..]),
        0 => format!("{before}{name}{}", after.replacen("?*", "?", 1)),
        1 => format!("{text} | {name}!0"),
        _ => format!("{before}{}{after}", &text[start(other)..other]),
    }
}

#[test]
fn no_mutated_law_is_both_proved_and_refuted() {
    let (laws, mut counts) = (Vec::from_iter(laws().into_iter().filter(|law| law[2].len() < 200)), [0; 2]);
    let comparison = weak("0, 1").max_states(300).max_silent(40);
    for seed in 0..600 {
        let ([_, _, left, right], random) =
            (&laws[seed % laws.len()], &mut Xoshiro256PlusPlus::seed_from_u64(seed as u64));
        let texts = match seed / laws.len() % 3 {
            0 => [mutated(left, random), right.clone()],
            1 => [left.clone(), mutated(right, random)],
            _ => [mutated(left, &mut random.clone()), mutated(right, random)],
        };
        let [Ok(left), Ok(right)] = texts.each_ref().map(|text| text.parse::<Script>()) else { continue };
        let proof = comparison.prove(&left, &right);
        assert!(
            !proof.as_ref().is_err_and(|unproved| unproved.to_string().contains("kernel")),
            "{texts:?} {proof:?}"
        );
        let pair = [left, right];
        let bounded = (1..=3).map(|inputs| by_states(&comparison.clone().inputs(inputs), &pair));
        let is_refuted = bounded.into_iter().any(|verdict| matches!(verdict, Verdict::Different(_)));
        assert!(!is_refuted || proof.is_err(), "{texts:?}\n{}", proof.unwrap());
        counts[0] += usize::from(proof.is_ok());
        counts[1] += usize::from(is_refuted);
    }
    assert!(counts.iter().all(|&count| count > 40), "{counts:?}");
}

#[test]
fn a_witness_keeps_to_the_question() {
    let copies = |count: usize| script(&format!("a?*x.(a!x | a!x){}", " | a!0".repeat(count)));
    assert!(matches!(weak("0").compare(copies(2), copies(1)), Verdict::Different(_)));
    assert!(!matches!(
        weak("0").similar(true).max_states(300).compare(copies(1), copies(2)),
        Verdict::Different(_)
    ));
    let late = |end: &str| script(&format!("new z.(z!0 | {} | z?_.y!0) | a?_.a?_.{end}", unreliable("z")));
    assert!(matches!(weak("0").inputs(2).compare(late("b!0"), late("0")), Verdict::Different(_)));
    assert!(!matches!(
        weak("0").inputs(1).max_states(300).compare(late("b!0"), late("0")),
        Verdict::Different(_)
    ));
}

#[test]
fn no_verdict_says_what_was_tried_and_keeps_to_the_bounds() {
    let (cell, folder) = ("new s.(s!0 | a?*x. s?v. (s!x | b!x))", Folder::new());
    let command = format!("natcalc equiv '{cell}' 'a?*x.b!x' --weak --values 0,1 --max-states 500");
    folder
        .run(&command)
        .gave(3, "tried a proof up to techniques: none was found among relations of up to 50 pairs");
    assert_eq!(folder.run(&format!("{command} --json")).json()["tried"].as_array().unwrap().len(), 4);
    let [large, medium] = [network(6, &all_links(6)), broadcast(6)].map(|text| script(&text));
    let unproved = weak("0, 1").max_memory(0).prove(&large, &medium).unwrap_err();
    assert_eq!(unproved.to_string(), Bound::Memory(0).to_string());
}

#[test]
fn a_certificate_is_written_for_a_finite_pair_too_and_over_no_other_file() {
    let folder = Folder::new();
    let finite = "natcalc equiv 'new t.(t!0 | t?_.a!0)' 'a!0' --weak --json --certificate";
    for _ in 0..2 {
        assert_eq!(folder.run(&format!("{finite} proof")).gave(0, "").json()["certificate"], "proof");
    }
    assert_eq!(folder.run("natcalc certify proof --json").gave(0, "").json()["right"], "a ! 0");
    folder.write("mine.nat", "a!0");
    folder.run(&format!("{finite} mine.nat")).gave(2, "holds something other than a certificate");
    folder.run(&format!("{finite} no/such")).gave(2, "cannot write no/such");
    folder.run("natcalc equiv 'a?x.a?y.b!0' 'a?x.0' --inputs 1 --certificate p").gave(0, "p is not written");
}
