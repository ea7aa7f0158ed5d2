//! The targets that `step` prints read back, and mean what they stand for.

use natcalc::calculus::notation::Literal;
use natcalc::calculus::theory::System;
use natcalc::{Comparison, Runtime, Script, Verdict};
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

const VALUES: [&str; 16] = [
    "0",
    "7",
    "-1",
    "-9223372036854775808",
    "9223372036854775807",
    "true",
    r#""""#,
    r#""q\"\\\n\r\t\0'\u{1}\u{301}\u{feff}é# ∥""#,
    "()",
    "(-1, n)",
    "[]",
    "[a, [x']]",
    "a",
    "n",
    "x'",
    "head",
];

/// Its free channel is called as the printer would call a private one.
const DEFINITIONS: &str = "def f(x, y) = x ? z. n1 ! (y, z)\n";

fn script(text: &str) -> Script {
    text.parse().unwrap_or_else(|error| panic!("{text}\n{error}"))
}

fn targets(text: &str, comparison: &Comparison) -> Vec<(String, String)> {
    let found = script(text).transitions(comparison).unwrap().transitions;
    found.into_iter().map(|transition| (transition.label, transition.target)).collect()
}

/// Writes terms whose binders clash with each other, and with the names in [`VALUES`].
struct Clashing {
    dice: Xoshiro256PlusPlus,
    scope: Vec<&'static str>,
}

impl Clashing {
    fn pick(&mut self, choices: &[&'static str]) -> &'static str {
        choices.choose(&mut self.dice).unwrap()
    }

    /// `N` is a name in scope, `E` an expression and `P` a term. `B` is a binder, for the next `P`.
    fn fill(&mut self, form: &str, depth: u32) -> String {
        let (mut text, mut bound) = (String::new(), None);
        for c in form.chars() {
            match c {
                'N' => text += self.scope.choose(&mut self.dice).unwrap(),
                'E' => text += &self.expression(depth.min(2)),
                'B' => text += *bound.insert(self.pick(&["x", "x'", "y", "n", "fresh", "head"])),
                'P' => {
                    let outer = self.scope.len();
                    self.scope.extend(bound.take());
                    text += &self.term(depth - 1);
                    self.scope.truncate(outer);
                }
                _ => text.push(c),
            }
        }
        text
    }

    fn term(&mut self, depth: u32) -> String {
        let forms = [
            "N ! E",
            "b ! E",
            "f(N, E)",
            "b ? B. P",
            "N ? B. P",
            "N ?* B. P",
            "new B. P",
            "(P | P)",
            "(N ! E | N ? B. P)",
            "repeat N ? B. P",
            "let B = E in P",
            "if E == E then P else P",
        ];
        let form = self.pick(if depth == 0 { &forms[..3] } else { &forms[2..] });
        self.fill(form, depth)
    }

    fn expression(&mut self, depth: u32) -> String {
        let forms = ["-E", "(1 - E)", "(E * -1)", "(not E)", "(E :: [])", "(E ++ E)", "len(E)", "(E, E)"];
        let form = if depth == 0 || self.dice.random() { "N" } else { self.pick(&forms) };
        self.fill(form, depth.saturating_sub(1))
    }
}

#[test]
fn data_in_place_of_a_channel_is_given_a_name() {
    let found = targets("new c. (c!0 | c?x. a?y. x!y)", &Comparison::new());
    assert_eq!(found, [("τ".to_owned(), "ν n. a ▷ y. let x = 0 in x ◁ y".to_owned())]);
    let error = Runtime::new().simulate(script(&format!("new a. (a!1 | {})", found[0].1))).unwrap_err();
    assert!(error.to_string().contains("this is the number 0, not a channel"), "{error}");
}

#[test]
fn the_name_that_data_is_given_captures_nothing() {
    let comparison = Comparison::new().literals(&["(x, 1)".parse().unwrap()]);
    let found = targets("a?x. b?x'. x?y. x'!(x, y)", &comparison);
    assert_eq!(found[0].1, "b ▷ x'. let x'' = (x, 1) in x'' ▷ y. x' ◁ ((x, 1), y)");
}

#[test]
fn a_printed_target_reads_back_as_the_continuation_with_its_value() {
    let mut decided = 0;
    for seed in 0..400 {
        let mut writer = Clashing { dice: Xoshiro256PlusPlus::seed_from_u64(seed), scope: vec!["x"] };
        let (value, body) = (VALUES[seed as usize % VALUES.len()], writer.term(1 + seed as u32 / 16 % 3));
        let offered = Comparison::new().literals(&[value.parse::<Literal>().unwrap()]);
        let [(_, target)] = &targets(&format!("{DEFINITIONS}a ? x. {body}"), &offered)[..] else {
            panic!("a receive has one transition for one value: {body}");
        };

        // The value goes through a definition of its own, where no binder can clash with it.
        let meant = script(&format!("{DEFINITIONS}def meant(x) = {body}\nmeant({value})"));
        let printed = format!("{DEFINITIONS}{target}");
        let probe = Comparison::new().literals(&Literal::parse_list("values", "1, b").unwrap());
        let verdict = probe.inputs(3).max_states(200).compare(script(&printed), meant);
        assert!(!matches!(verdict, Verdict::Different(_)), "{body}\n{value}\n{target}\n{verdict}");
        decided += u32::from(verdict == Verdict::Equivalent);

        for system in [System::Basic, System::Proper] {
            for (_, next) in targets(&printed, &Comparison::new().system(system)) {
                script(&format!("{DEFINITIONS}{next}"));
            }
        }
    }
    assert!(decided > 350, "{decided}");
}
