//! Parsing, printing and running the text notation.

use natcalc::calculus::notation::Literal;
use natcalc::{Comparison, Runtime, Script, Verdict};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::support::everywhere;
use crate::support::scripts::Writer;

fn script(text: &str) -> Script {
    text.parse().unwrap()
}

fn outputs(outcome: &natcalc::Outcome) -> Vec<String> {
    let mut all: Vec<String> = outcome.outputs.iter().map(|output| format!("{output:?}")).collect();
    all.sort();
    all
}

/// Writes any syntax, whether or not it would run, with brackets and spaces at random.
struct Babble(Xoshiro256PlusPlus);

impl Babble {
    /// Fills a template of one of `forms`: `P` is a term, `E` an expression and `M` a pattern.
    fn any(&mut self, forms: &[&str], leaves: usize, depth: u32) -> String {
        let form = forms[self.0.random_range(0..if depth == 0 { leaves } else { forms.len() })];
        let depth = depth.saturating_sub(1);
        let parts = form.chars().map(|c| match c {
            'P' => self.term(depth),
            'E' => self.expression(depth.min(3)),
            'M' => self.pattern(depth.min(2)),
            'V' => format!("v{}", self.0.random::<u32>()),
            'O' => {
                ["+", "-", "*", "/", "%", " and ", " or ", "::", "++"][self.0.random_range(0..9)].to_owned()
            }
            '~' => ["", " ", "\n", " # note\n"][self.0.random_range(0..4)].to_owned(),
            _ => c.to_string(),
        });
        parts.collect()
    }

    fn term(&mut self, depth: u32) -> String {
        let forms = [
            "0",
            "𝟎",
            "a~!~(E)",
            "b◁E",
            "f(E,~E)",
            "g()",
            "a?M.~P",
            "b~?*~M.P",
            "a▷∞M.P",
            "b?V.P",
            "b?x.x!x",
            "(P|P)",
            "(P~∥~P|P)",
            "new V V.P",
            "νV.P",
            "repeat P",
            "(P)∞",
            "if E then P else P",
            "let M~=~E in P",
        ];
        self.any(&forms, 6, depth)
    }

    fn expression(&mut self, depth: u32) -> String {
        let forms = [
            "7",
            "-9223372036854775808",
            "true",
            "head",
            "a",
            r#""q\"\\\n\u{1}é#""#,
            "()",
            "[]",
            "E OE",
            "E O(E)OE",
            "(E)",
            "((E)==(E))",
            "((E)≤(E))",
            "((E)!=(E))",
            "(not E)",
            "-(E)",
            "(E,~E)",
            "[E,E]",
            "len(E)",
            "tail (E)",
            "(if E then E else E)",
        ];
        self.any(&forms, 8, depth)
    }

    fn pattern(&mut self, depth: u32) -> String {
        self.any(
            &["_", "V", "-1", "\"s\"", "()", "[]", "(M,~M)", "[M]", "M::M", "(M::M)::M", "(M)"],
            6,
            depth,
        )
    }
}

#[test]
fn a_printed_script_parses_back_to_itself() {
    let mut previous = script("0");
    for seed in 0..1500 {
        let text = Babble(Xoshiro256PlusPlus::seed_from_u64(seed)).any(
            &["def f(M, V) = c?_.P|c!1\ndef g()~=~c?_.P\nP|P"],
            1,
            5,
        );
        let parsed = script(&text);
        for printed in [format!("{parsed}"), format!("{parsed:#}")] {
            let again = script(&printed);
            assert!(again == parsed && again.to_string() == parsed.to_string(), "{text}\n{printed}");
        }
        assert_ne!(parsed, std::mem::replace(&mut previous, parsed.clone()));
    }
}

#[test]
fn precedence_is_as_documented() {
    for (text, meant) in [
        ("a?x.b!x|c!0", "(a?y.b!y)|c!0"),
        ("repeat a!0|new n.n!1|let x=1 in b!x|0", "(repeat a!0)|(new n.n!1)|(let x=1 in b!x)|0"),
        ("if true then a!0 else a!1|b!2", "(if true then a!0 else a!1)|b!2"),
        ("a!not 1+2*3<4 and true or false", "a!((not ((1+(2*3))<4)) and true) or false"),
        ("ν n. (n ◁ 1 ∥ n ▷∞ x. 𝟎)∞", "new m. repeat (m!1 | m?*y.0)"),
        ("\u{feff}a!0 # one\r\n| b!1\r\n", "a!0|b!1"),
        ("def f(x) = a!x\n(f(1) | f(2))", "def f(y) = (a!y) f(1)|f(2)"),
    ] {
        assert_eq!(script(text), script(meant));
    }
    assert_ne!(script("a!1-(2-3)"), script("a!1-2-3"));
}

#[test]
fn expressions_have_their_values() {
    for (expression, value) in [
        ("1 + 2 * 3 - 4 - 5", "-2"),
        ("(-7 / 2, -7 % 2, -9223372036854775808 % -1, 3-1, - -1)", "(-3, -1, 0, 2, 1)"),
        (
            "[1 < 2, 2 <= 1, \"a\" >= \"b\", (1, [2]) == (1, [2]), 1 != true, [a] == []]",
            "[true, false, false, true, true, false]",
        ),
        ("(false and 1 / 0 == 1, true or 1 / 0 == 1, true and not false)", "(false, true, true)"),
        ("(1 :: 2 :: [3] ++ [4], \"a\" ++ \"é\", len(\"né\"))", "([1, 2, 3, 4], \"aé\", 2)"),
        ("(head([5, 6]), tail([5, 6]), len(tail([5])), if 1 > 2 then () else [()])", "(5, [6], 0, [()])"),
    ] {
        let outcome = Runtime::new().check(true).simulate(script(&format!("out ! {expression}"))).unwrap();
        assert_eq!(outputs(&outcome), [format!("out ◁ {value}")]);
    }
}

#[test]
fn a_script_runs_and_checks_on_both_schedulers() {
    let text = "def even(n, r) = if n == 0 then r!true else odd(n - 1, r)
        def odd(n, r) = if n == 0 then r!false else even(n - 1, r)
        def sum(xs, total) = if xs == [] then out!total else let x :: rest = xs in sum(rest, total + x)
        new s. (repeat s?(\"even\", n, r). even(n, r) | s!(\"even\", 100001, out) | sum([1, 2, 3], 0))";
    for outcome in everywhere(&script(text).into()) {
        assert_eq!(outputs(&outcome), ["out ◁ 6", "out ◁ false"]);
    }
}

#[test]
fn a_fault_in_a_run_has_its_place() {
    for (text, expected) in [
        ("a!a == a", "term:1:3: a channel cannot be compared"),
        ("a![a] != [b]", "term:1:3: a channel cannot be compared"),
        ("let x = 1 in\n x!2", "term:2:2: this is the number 1, not a channel"),
        ("new n. (n!1 | n?(x, y).0)", "term:1:17: the number 1 does not fit this pattern"),
        ("def f([x]) = a!x\nf([])", "term:1:7: a list of 0 does not fit this pattern"),
        ("a!9223372036854775807 + 1", "term:1:3: 9223372036854775807 + 1 overflows 64 bits"),
        ("a!(1, 1 % 0)", "term:1:7: division by zero"),
        ("if 1 then 0 else 0", "term:1:4: this is the number 1, not `true` or `false`"),
        ("a!head([])", "`head` needs a list that is not empty"),
        ("def f(x) = new n. (n!(x, x) | n?y. f(y))  f(0)", "more than 100000 parts"),
        ("def f(x) = new n. (n![x] | n?y. f(y))  f(0)", "nested more than 100 levels"),
        ("def f(x) = new n. (n!x ++ x | n?y. f(y))  f(\"x\")", "more than 100000 parts"),
        ("def f(n) = if n < 0 then a!0 else f(n + 1)  f(0)", "without reaching a send or a receive"),
    ] {
        let error = Runtime::new().simulate(script(text)).unwrap_err().to_string();
        assert!(error.contains(expected), "{text}: {error}");
    }
}

#[test]
fn an_error_has_its_line_a_caret_and_a_hint() {
    let error = Script::parse("p.nat", "# first\na ? x. b ! x | c ! x").unwrap_err();
    assert_eq!((error.line(), error.column()), (2, 20));
    let text = error.to_string();
    assert!(
        text.contains("p.nat:2:20") && text.contains("2 | a ? x. b ! x | c ! x\n  |                    ^\n"),
        "{text}"
    );
    assert!(text.contains("hint: binders bind tighter than `|`"), "{text}");
    for (text, expected) in [
        ("a!0. b!1", "a send has no continuation"),
        ("a!0 b!1", "put `|` between"),
        ("a?x b!x", "a binder ends with a dot"),
        ("if true then a!0", "`if` needs both arms"),
        ("if true then a!0 | b!0 else 0", "an arm binds tighter"),
        ("if 1 = 1 then 0 else 0", "equality is written `==`"),
        ("(a!0 | b!1", "a bracket is still open"),
        ("a!\"abc\n", "a string ends with"),
        ("a!\"\\q\"", "the escapes are"),
        ("new if. 0", "this word is reserved"),
        ("a!99999999999999999999", "does not fit in 64 bits"),
        ("def f() = a!0", "a process is missing"),
        ("0 def f() = 0", "all definitions come before"),
        ("def server(s) = s!0  sever(a)", "there is a `server`"),
        ("def f(x) = x!0  f(a, b)", "`f` takes 1 argument, and gets 2"),
        ("def f() = a!0 def f() = a!1  0", "`f` is defined twice"),
        ("a?(x, x).0", "`x` is bound twice"),
        ("def f() = g()  def g() = new n. (0 | f())  a?x.f()", "`f` calls itself without end"),
        ("def f(n) = if n > 0 then f(1) else f(2)  0", "`f` calls itself without end"),
    ] {
        let error = text.parse::<Script>().unwrap_err().to_string();
        assert!(error.contains(expected) && error.contains('^'), "{text}\n{error}");
    }
}

#[test]
fn nesting_is_fine_up_to_the_limit_and_refused_beyond_it() {
    let nests: [fn(usize) -> String; 7] = [
        |n| format!("{}0{}", "(".repeat(n), ")".repeat(n)),
        |n| format!("{}a!x", "b?x.".repeat(n)),
        |n| format!("{}a!0", "repeat ".repeat(n)),
        |n| format!("a!{}1{}", "true or true and 1 == 1 :: 1 + 1 * (".repeat(n), ")".repeat(n)),
        |n| format!("a!{}1", "- ".repeat(n)),
        |n| format!("a!{}true", "not ".repeat(n)),
        |n| format!("a?{}x{}.0", "[".repeat(n), "]".repeat(n)),
    ];
    for nest in nests {
        let deep = script(&nest(1000));
        assert_eq!(deep, script(&deep.to_string()));
        assert!(deep.transitions(&Comparison::new()).is_ok());
        Comparison::new().assert(deep.clone(), deep);
        for depth in [1001, 20_000] {
            let error = nest(depth).parse::<Script>().unwrap_err().to_string();
            assert!(error.contains("nested more than 1000 levels") && error.len() < 1000, "{error}");
        }
    }
}

#[test]
fn what_is_long_but_flat_is_no_nesting() {
    let sum = script(&format!("out!0{}", "+1".repeat(100_000)));
    assert_eq!(outputs(&Runtime::new().simulate(sum).unwrap()), ["out ◁ 100000"]);
    let wide = script(&format!("0{}", "|out!1".repeat(50_000)));
    assert_eq!(Runtime::new().check(true).simulate(wide).unwrap().outputs.len(), 50_000);
    assert!("0|".repeat(600_000).parse::<Script>().unwrap_err().to_string().contains("limit of 1 MiB"));
}

#[test]
fn the_printed_target_of_a_silent_step_is_simulated_by_its_source() {
    let comparison = Comparison::new().literals(&["a".parse::<Literal>().unwrap()]).max_states(300);
    let mut compared = 0;
    for seed in 0..200 {
        let term = Writer::script(seed, 0, 3 + seed as u32 % 4, true);
        for transition in term
            .transitions(&comparison)
            .unwrap()
            .transitions
            .iter()
            .filter(|transition| transition.label == "τ")
        {
            let target = script(&transition.target);
            let verdict = comparison.clone().weak(true).similar(true).compare(target, term.clone());
            assert!(!matches!(verdict, Verdict::Different(_)), "{term}\n{}\n{verdict}", transition.target);
            compared += 1;
        }
    }
    assert!(compared > 40, "{compared}");
}

#[test]
fn a_received_channel_is_not_captured_in_a_printed_target() {
    let comparison = Comparison::new().literals(&["n".parse::<Literal>().unwrap()]);
    let found = script("a?x. b?n. x!n").transitions(&comparison).unwrap().transitions;
    assert_eq!((&*found[0].label, &*found[0].target), ("a ▷ n", "b ▷ n'. n ◁ n'"));
}
