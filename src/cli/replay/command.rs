//! The commands of the replay prompt.

use std::time::Duration;

use natcalc_calculus::value::plain;
use natcalc_runtime::trace::Filter;

/// Each command's usage, and what it does. Where several begin alike, a short form means the first.
const COMMANDS: [(&str, &str); 15] = [
    ("step [N]", "take the next transition, or N of them"),
    ("back [N]", "go back one transition, or N"),
    ("goto N|TIME|start|end", "go to step N, or to a time such as 1.5s or 20ms"),
    ("continue [CONDITION]", "go on to the condition, or else to a breakpoint or the end"),
    ("reverse [CONDITION]", "the same, backwards"),
    ("break [CONDITION]", "set a breakpoint, or list them"),
    ("delete [K]", "remove breakpoint K, or all"),
    ("state [all] [CONDITION]", "the waiting sends and receives, by label; `all` adds the servers"),
    ("enabled [all]", "what could happen next"),
    ("why [N] [COUNT]", "the latest causes of this step, or of step N, and its derivation"),
    ("print", "this step, with its whole value"),
    ("take K", "take the Kth of `enabled` instead, and go on from there"),
    ("save FILE", "write the run, as `take` has changed it"),
    ("help", "this list"),
    ("quit", "leave; so does Ctrl-D"),
];

const CONDITION: &str = "a condition is one or more of: channel NAME, label SEGMENTS, value TEXT";

pub(super) enum Command {
    Step(u64),
    Back(u64),
    Goto(u64),
    GotoTime(Duration),
    Continue(Option<Condition>),
    Reverse(Option<Condition>),
    Break(Option<Condition>),
    Delete(Option<u64>),
    State(bool, Option<Condition>),
    Enabled(bool),
    Why(Option<u64>, Option<u64>),
    Print,
    Take(u64),
    Save(String),
    Help,
    Quit,
}

/// A filter, and how it was written.
pub(super) struct Condition(pub(super) Filter, pub(super) String);

pub(super) fn help() -> String {
    let lines = COMMANDS.map(|(usage, purpose)| format!("{usage:<25}{purpose}\n"));
    format!(
        "{}{CONDITION}\nput text with spaces in quotes; the first letters of a command will do",
        lines.concat()
    )
}

/// Words between spaces. Quotes hold one together, and `#` is a letter like any other.
fn words(line: &str) -> Result<Vec<&str>, String> {
    let (mut words, mut rest) = (Vec::new(), line.trim());
    while let Some(first) = rest.chars().next() {
        let (word, after) = match first {
            '"' | '\'' => rest[1..].split_once(first).ok_or(format!("a {first} is not closed"))?,
            _ => rest.split_once(char::is_whitespace).unwrap_or((rest, "")),
        };
        words.push(word);
        rest = after.trim_start();
    }
    Ok(words)
}

fn name(usage: &'static str) -> &'static str {
    usage.split(' ').next().unwrap_or_default()
}

/// The usage of the command that `word` stands for.
fn usage(word: &str) -> Result<&'static str, String> {
    let typed = word.to_lowercase();
    let meant = match typed.as_str() {
        "exit" => "quit",
        "next" => "step",
        "?" => "help",
        typed => typed,
    };
    let usages = COMMANDS.map(|(usage, _)| usage);
    usages.into_iter().find(|&usage| !meant.is_empty() && name(usage).starts_with(meant)).ok_or_else(|| {
        let nearest =
            usages.into_iter().map(|usage| (strsim::osa_distance(meant, name(usage)), name(usage))).min();
        let guess = nearest
            .filter(|&(distance, _)| distance <= 2)
            .map(|(_, name)| format!("did you mean `{name}`? "));
        format!("there is no command `{}`; {}`help` lists them", plain(word), guess.unwrap_or_default())
    })
}

fn number(word: &str) -> Result<u64, String> {
    word.replace(['_', ','], "")
        .parse()
        .map_err(|_| format!("`{}` is not a number from 0 to {}", plain(word), u64::MAX))
}

fn place(word: &str) -> Result<Command, String> {
    let units =
        [("ns", 1e0), ("us", 1e3), ("µs", 1e3), ("ms", 1e6), ("s", 1e9), ("min", 6e10), ("h", 3.6e12)];
    let time = units
        .into_iter()
        .find_map(|(unit, nanoseconds)| Some(word.strip_suffix(unit)?.parse::<f64>().ok()? * nanoseconds));
    match (word, time) {
        ("start", _) => Ok(Command::Goto(0)),
        ("end", _) => Ok(Command::Goto(u64::MAX)),
        (_, Some(time)) if time >= 0.0 => Ok(Command::GotoTime(Duration::from_nanos(time.round() as u64))),
        _ => number(word)
            .map(Command::Goto)
            .map_err(|_| format!("`{}` is neither a step nor a time such as 1.5s", plain(word))),
    }
}

fn condition(words: &[&str]) -> Result<Option<Condition>, String> {
    let filter = words.chunks(2).try_fold(Filter::new(), |filter, pair| match *pair {
        ["channel", name] => Ok(filter.channel(name)),
        ["label", segments] => Ok(filter.label(segments)),
        ["value", text] => Ok(filter.value(text)),
        _ => Err(format!("`{}` is no condition; {CONDITION}", plain(&pair.join(" ")))),
    })?;
    Ok((!words.is_empty()).then(|| Condition(filter, plain(&words.join(" ")).into_owned())))
}

/// Nothing for an empty line or a comment. The error is a hint.
pub(super) fn parse(line: &str) -> Result<Option<Command>, String> {
    let line = line.trim_start_matches('\u{feff}').trim();
    let words = words(if line.starts_with('#') { "" } else { line })?;
    let Some((first, rest)) = words.split_first() else { return Ok(None) };
    let usage = usage(first)?;
    let at = |index: usize| rest.get(index).map(|word| number(word)).transpose();
    let command = || {
        Ok(match (name(usage), rest) {
            ("step", [] | [_]) => Command::Step(at(0)?.unwrap_or(1)),
            ("back", [] | [_]) => Command::Back(at(0)?.unwrap_or(1)),
            ("goto", [_] | [_, "ns" | "us" | "µs" | "ms" | "s" | "min" | "h"]) => place(&rest.concat())?,
            ("continue", _) => Command::Continue(condition(rest)?),
            ("reverse", _) => Command::Reverse(condition(rest)?),
            ("break", _) => Command::Break(condition(rest)?),
            ("delete", [] | [_]) => Command::Delete(at(0)?),
            ("state", ["all", rest @ ..]) => Command::State(true, condition(rest)?),
            ("state", _) => Command::State(false, condition(rest)?),
            ("enabled", [] | ["all"]) => Command::Enabled(!rest.is_empty()),
            ("why", [] | [_] | [_, _]) => Command::Why(at(0)?, at(1)?),
            ("print", []) => Command::Print,
            ("take", [choice]) => Command::Take(number(choice)?),
            ("save", [file]) => Command::Save((*file).to_owned()),
            ("help", _) => Command::Help,
            ("quit", _) => Command::Quit,
            _ => return Err("the arguments do not fit".to_owned()),
        })
    };
    command().map(Some).map_err(|cause: String| format!("{cause}; usage: {usage}"))
}
