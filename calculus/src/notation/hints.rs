//! Turns what the parser expected into advice.

use peg::error::ParseError;
use peg::str::LineCol;

use super::error::Fault;
use super::grammar::{KEYWORDS, continues_name};
use crate::value::plain;

pub(super) fn explain(text: &str, error: &ParseError<LineCol>) -> Fault {
    let (before, after) = text.split_at(error.location.offset);
    let word = after.find(|c| !continues_name(c)).unwrap_or(after.len());
    let found = &after[..word.max(after.chars().next().map_or(0, char::len_utf8))];
    let expected: Vec<String> = error.expected.tokens().filter_map(spell).collect();
    let choices = match expected.split_last() {
        Some((last, others)) if !others.is_empty() => format!("{} or {last}", others.join(", ")),
        _ => expected.concat(),
    };
    let (span, what) = match found {
        "" => (before.trim_end().len()..before.trim_end().len(), "the end".to_owned()),
        "\n" => (before.len()..before.len(), "the end of the line".to_owned()),
        _ => {
            let shown: String = found.chars().take(40).collect();
            (before.len()..before.len() + found.len(), format!("`{}`", plain(&shown)))
        }
    };
    let fault = Fault::new(span, format!("expected {choices}, and found {what}"));
    fault.hint(hint(&expected, before.trim_end(), found))
}

fn spell(token: &str) -> Option<String> {
    match token {
        "" | "\"\\\"\"" | "def" => None,
        "EOF" => Some("the end".to_owned()),
        _ if token.contains(' ') => Some(token.to_owned()),
        _ => Some(format!("`{}`", token.trim_matches('"'))),
    }
}

fn hint(expected: &[String], before: &str, found: &str) -> &'static str {
    let expects = |token: &str| expected.iter().any(|each| each == token);
    let after_part = expects("`|`") || expects("`else`");
    match found {
        _ if expects("an escape") => r#"the escapes are \" \\ \n \t \r \0 and \u{1f600}"#,
        _ if expects("the end of the string") => {
            r#"a string ends with " on its own line; write \n for a line break"#
        }
        "def" => "all definitions come before the one process of a file",
        "." if after_part => {
            "a send has no continuation, so put the rest beside it: `a ! 1 | P`; numbers are whole"
        }
        "+" | ";" | "&" if after_part => {
            "processes are joined by `|` only: the calculus has no choice and no sequence"
        }
        "|" if before.ends_with('|') => "`|` joins processes, and `or` joins conditions",
        "|" if expects("`else`") => {
            "an arm binds tighter than `|`, so bracket it: `if e then (P | Q) else R`"
        }
        "&" | "|" if expects("`then`") => "conditions are joined by `and` and `or`",
        "=" if expects("`then`") => "equality is written `==`",
        "<" | ">" | "=" | "!" if expects("`then`") => "comparisons do not chain: write `a < b and b < c`",
        "/" if expects("a process") => "a comment begins with `#`",
        "'" | "“" | "‘" => "a string stands between plain double quotes",
        "(" if after_part => "the functions on values are `head`, `tail` and `len`; join processes with `|`",
        "," if expects("a name") => "new channels are separated by spaces: `new a b. P`",
        _ if expects("`else`") => "`if` needs both arms; `else 0` does nothing",
        _ if expects("`then`") => "a branch is `if e then P else Q`",
        _ if expects("`in`") => "a local value is `let x = e in P`",
        _ if expects("`.`") => {
            "a binder ends with a dot and a process: `a ? x. P`, `new a. P`; `0` does nothing"
        }
        _ if KEYWORDS.contains(&found)
            && (expects("a name") || expects("a pattern") || expects("a value")) =>
        {
            "this word is reserved, so it cannot be a name"
        }
        _ if expects("`!`") => "a name begins a send `a ! e`, a receive `a ? x. P` or a call `f(e)`",
        "" if expects("`)`") || expects("`]`") => "a bracket is still open",
        ")" | "]" if expects("the end") => "no bracket is open here",
        "" if expects("a process") => {
            "a process is missing, as the last thing in a file must be; `0` does nothing"
        }
        _ if expects("a process") => {
            "a process is `0`, `a ! e`, `a ? x. P`, `new a. P`, `repeat P`, an `if`, a `let` or a call"
        }
        _ if expects("a pattern") => {
            "a pattern is a name, `_`, a constant, `(p, q)`, `[p, q]` or `p :: rest`"
        }
        _ if expects("a value") => {
            "a value is a number, `true`, `false`, a string, a name, `(a, b)` or `[a, b]`; `()` is empty"
        }
        _ if after_part => "put `|` between processes that run in parallel",
        _ if expects("`=`") || expects("`(`") || expects("a name") => {
            "the binding forms are `def f(x, y) = P`, `let x = e in P` and `new a b. P`"
        }
        _ => "items are separated by commas",
    }
}
