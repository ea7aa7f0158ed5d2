//! The kernel refuses certificates that are damaged, and those that rest on an unsound step.

use natcalc::calculus::notation::Literal;
use natcalc::calculus::proof::{Fault, certify};
use natcalc::{Comparison, Verdict};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::support::relays::unreliable;
use crate::support::{Folder, project};

fn stored(name: &str) -> String {
    std::fs::read_to_string(
        project("tests/fixtures/certificates/format-1").with_extension(format!("{name}.proof")),
    )
    .unwrap()
}

/// A certificate for the value 0, whose claim is its pair 9.
fn about(left: &str, right: &str, lemmas: &str, cases: &str) -> String {
    let pair = format!("left is {left}\nright is {right}");
    let head = "natcalc certificate 1\nrelation weak bisimilarity in the proper system\nvalues 0";
    format!("{head}\nclaim\n{pair}\nbecause\nso pair 9\n{lemmas}\nlemma\npair 9\n{pair}\n{cases}")
        .replace("; ", "\n")
}

#[track_caller]
fn is_false(text: &str, pair: Option<usize>, cause: &str) {
    let refusal = certify("proof", text).unwrap_err();
    assert!(
        refusal.fault == Fault::False && refusal.pair == pair && refusal.cause.contains(cause),
        "{refusal}"
    );
}

#[test]
fn a_pair_that_is_removed_is_missed() {
    for text in ["detour", "links", "rests"].map(stored) {
        let starts = Vec::from_iter(text.match_indices("\npair ").map(|(at, _)| at));
        assert!(starts.len() >= 2);
        for (number, &start) in starts.iter().enumerate() {
            let end = starts
                .get(number + 1)
                .map_or(text.len(), |&end| text[..end].trim_end_matches("\nlemma").len());
            let refusal = certify("", &format!("{}{}", &text[..start], &text[end..])).unwrap_err();
            assert_eq!(refusal.fault, Fault::False, "{refusal}");
        }
    }
}

#[test]
fn a_reason_that_is_changed_or_a_term_that_is_altered_fails() {
    let (text, mut tried) = (stored("detour"), 0);
    let lines = Vec::from_iter(text.lines());
    for (at, line) in lines.iter().enumerate() {
        let changed = match Vec::from_iter(line.split_whitespace())[..] {
            ["so", "pair", _] => "so same".to_owned(),
            [_, "is", ..] => format!("{line} ∥ z ◁ 0"),
            [_, "takes" | "passes" | "contracts" | "rewrites", ..] => String::new(),
            _ => continue,
        };
        let refusal = certify("", &[&lines[..at], &[changed.as_str()], &lines[at + 1..]].concat().join("\n"));
        assert!(refusal.is_err_and(|refusal| refusal.fault == Fault::False), "line {}", at + 1);
        tried += 1;
    }
    assert!(tried > 50, "{tried}");
}

#[test]
fn the_side_that_challenges_is_not_rewritten() {
    let delayed = "new t.(t!0 | t?_.a!0)";
    let lemma = format!(
        "lemma; pair 1; left is {delayed}; right is a!0; when left passes t!0 | t?_.a!0; so same; \
         when right gives a!0; left passes t!0 | t?_.a!0; left gives a!0; so same"
    );
    let case = "when left passes t!0 | t?_.a!0; left rewrites the right of pair 1; so pair 9";
    let text = about(delayed, "0", &lemma, case);
    is_false(&text, Some(9), "the side that challenges is rewritten");
    let folder = Folder::new();
    folder.write("proof", &text);
    folder.run("natcalc certify proof").gave(1, "false: proof:23: in pair 9, when left passes");
    assert_eq!(folder.run("natcalc certify proof --json").gave(1, "").json()["pair"], 9);
}

#[test]
fn each_side_condition_is_needed() {
    let claim = |left: &str, right: &str, steps: &str, lemmas: &str| {
        about(left, right, lemmas, "")
            .split("\nlemma\npair 9")
            .next()
            .unwrap()
            .replace("values 0", if left.contains("c!t") { "values 0, chan" } else { "values 0" })
            .replace("so pair 9", &steps.replace("; ", "\n"))
    };
    let refused = |left: &str, right: &str, steps: &str, cause: &str| {
        is_false(&claim(left, right, steps, ""), None, cause)
    };
    let contracts = "left contracts t!0 | t?_.a!0; so same";
    certify("", &claim("new t.(t!0 | t?_.a!0)", "a!0", contracts, "")).unwrap();
    refused("t!0 | t?_.a!0", "a!0", contracts, "is not confluent");
    refused(
        "new t.(t!0 | t!1 | t?x.a!x)",
        "new t.(t!1 | a!0)",
        "left contracts t!0 | t?x.a!x; so same",
        "not confluent",
    );
    for rest in ["t?_.b!0", "c?_.t?_.b!0", "c!t"] {
        refused(&format!("new t.(t!0 | t?*_.a!0 | {rest})"), "0", contracts, "is not confluent");
    }
    for rest in ["t!0", "c?_.t!0", "c!t"] {
        refused(
            &format!("new t.(t?_.a!0 | {rest})"),
            &format!("new t.{rest}"),
            "left drops t?_.a!0; so same",
            "does not apply",
        );
    }
    refused("a!0 | a!0", "a!0", "left thins a!0; so same", "does not apply");
    refused("new t.(a!t | t!0)", "new t.(a!a | a!0)", "left renames t as a; so same", "does not apply");
    refused("a!0", "0", "left gives a!0; so same", "only the side that answers moves");

    // They are alike for the value 0, and the context sends a 1.
    let (plain, picky) = ("a?x.b!0", "a?x.if x == 0 then b!0 else 0");
    let lemma = format!(
        "lemma; pair 1; left is {plain}; right is {picky}; when left takes a!0 | {plain}; right takes a!0 | {picky}; so same; \
         when right takes a!0 | {picky}; left takes a!0 | {plain}; so same"
    );
    let within = |value: u8| [plain, picky].map(|term| format!("a!{value} | {term}"));
    certify("", &claim(&within(0)[0], &within(0)[1], "so pair 1", &lemma)).unwrap();
    is_false(&claim(&within(1)[0], &within(1)[1], "so pair 1", &lemma), None, "outside the stated values");
    let merged = claim(&plain.replace('b', "a"), &picky.replace('b', "a"), "so pair 1 with b as a", &lemma);
    is_false(&merged, None, "merge channels");

    let own = "when left gives a!0; right rewrites the right of pair 9; right gives a!0; so same";
    is_false(&about("a!0", "0", "", own), Some(9), "no earlier lemma has a pair 9");
    is_false(
        &about("a!0", "b!0", "", "when left gives a!0; right gives b!0; so same"),
        Some(9),
        "another label",
    );
    is_false(&about("a!0", "0", "", ""), Some(9), "has no case and so is copied");
    let later =
        "lemma; pair 1; left is a!0 | a!0; right is a!0; when left gives a!0; right gives a!0; so pair 9";
    is_false(&about("a!0", "0", later, ""), Some(1), "neither this lemma nor an earlier one");
}

/// The left can do `c!0`, but only if a copy is left when the first message is taken.
#[test]
fn thinning_hides_no_second_copy() {
    let (servers, twice) = (unreliable("m"), "m?x.m?y.c!0");
    let comparison = Comparison::new().weak(true).values([0]).unwrap();
    let [more, less] =
        [format!("{servers} | m!0 | m!0"), format!("{servers} | m!0")].map(|text| text.parse().unwrap());
    let presence = comparison.prove(&more, &less).unwrap();
    let presence = &presence[presence.find("\nlemma").unwrap()..];
    let left = format!("new m.({servers} | m!0 | {twice})");
    let (loss, copy) = ("m?x.0", "m?x.(m!x | m!x)");
    let dead = |rest: &str| format!("left drops {rest}; left drops {loss}; left drops {copy}; so same");
    let cases = format!(
        "when left passes m!0 | {loss}; {}; when left passes m!0 | {twice}; {}; \
         when left passes m!0 | {copy}; left thins m!0; so pair 9; \
         when left passes a copy of m!0 | {loss}; so pair 9; when left passes a copy of m!0 | {copy}; left thins m!0; so pair 9",
        dead(twice),
        dead("m?y.c!0")
    );
    is_false(&about(&left, "0", presence, &cases), Some(9), "passes a copy of m ◁ 0 ∥ m ▷ x. m ▷ x1. c ◁ 0");
}

#[test]
fn a_malformed_certificate_gets_its_line() {
    let (text, folder) = (stored("detour"), Folder::new());
    for (from, to, place) in [
        ("certificate 1", "certificate 2", "proof:1: the format is `2`"),
        ("weak", "faint", "proof:2: expected `weak` or `strong`"),
        ("values 0, 1", "values 0, (", "proof:3: "),
        ("left is ν b.", "left is ν .", "proof:6: "),
        ("left rewrites", "left guesses", "proof:9: expected `gives`"),
        ("\npair 2", "\npair 1", "there is a pair 1 already"),
        ("values 0, 1", "values chan\nchannel a also 2", "no free channel of the claim has an `also`"),
    ] {
        folder.write("proof", text.replacen(from, to, 1));
        folder.run("natcalc certify proof").gave(2, place);
    }
    folder.run("natcalc certify missing").gave(2, "cannot open");
}

#[test]
fn a_damaged_certificate_proves_nothing_false() {
    let texts = ["detour", "rests", "service"].map(stored);
    let mut outcomes = [0; 3];
    for seed in 0..2500 {
        let random = &mut Xoshiro256PlusPlus::seed_from_u64(seed);
        let text = &texts[seed as usize % texts.len()];
        let mut words = Vec::from_iter(text.split_inclusive([' ', '\n']));
        let [at, other] = [(); 2].map(|()| random.random_range(0..words.len()));
        let (word, substitute) = (words[at], words[other]);
        match random.random_range(0..6) {
            0 => words.truncate(at),
            1 => drop(words.remove(at)),
            2 => {
                words[at] =
                    ["(", "\n", "\u{e000} ", "99999999999999999999 ", "repeat ", "def ", "# "][other % 7]
            }
            3 => words.swap(at, other),
            // The same change everywhere is the most likely to go unnoticed.
            _ => words.iter_mut().filter(|it| **it == word).for_each(|it| *it = substitute),
        }
        match certify("", &words.concat()) {
            Err(refusal) => outcomes[usize::from(refusal.fault == Fault::False)] += 1,
            Ok(claim) => {
                let values = claim.question.split(['{', '}']).nth(1).unwrap();
                let comparison =
                    Comparison::new().weak(true).literals(&Literal::parse_list("", values).unwrap());
                if !text.contains(&words[..words.len().min(120)].concat()) {
                    let verdict = comparison.inputs(2).max_states(200).compare(claim.left, claim.right);
                    assert!(!matches!(verdict, Verdict::Different(_)), "seed {seed}");
                }
                outcomes[2] += 1;
            }
        }
    }
    assert!(outcomes.iter().all(|&count| count > 50), "{outcomes:?}");
}
