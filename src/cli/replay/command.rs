//! The commands of the replay prompt.

use std::time::Duration;

use natcalc_calculus::value::plain;
use natcalc_network::debug::WhatIf;
use natcalc_runtime::trace::Filter;

/// Each command's usage, and what it does. Where several begin alike, a short form means the first.
const COMMANDS: [(&str, &str); 19] = [
    ("step [N]", "take the next transition, or N of them"),
    ("back [N]", "go back one transition, or N"),
    ("goto N|TIME|start|end", "go to step N, to a time such as 1.5s or 20ms, or to the next `violation`"),
    ("continue [CONDITION]", "go on to the condition, or else to a breakpoint or the end"),
    ("reverse [CONDITION]", "the same, backwards"),
    ("break [CONDITION]", "set a breakpoint, or list them"),
    ("delete [K]", "remove breakpoint K, or all"),
    (
        "state [all] [CONDITION]",
        "what waits, servers' states and disks; a node's name will do for a condition",
    ),
    ("enabled [all]", "what could happen next"),
    ("why [all] [N] [COUNT]", "what led to this step, step N or the `violation`; `all` adds internal steps"),
    ("print", "this step, with its whole value"),
    ("take K", "take the Kth of `enabled` instead, and go on from there"),
    ("save FILE", "write the run, as you have changed it"),
    ("watch LABEL [FIELD]", "a breakpoint for a change of a server's state, or of a field such as log.0"),
    ("drop [N]", "run the network again without the message of this step, or of step N"),
    ("delay [N] TIME", "the same, with that message later"),
    ("fault [CHANGE]", "list the faults, or run again with a change from here on"),
    ("help", "this list"),
    ("quit", "leave; so does Ctrl-D"),
];

const CONDITION: &str = "a condition is one or more of: channel NAME, label SEGMENTS, value TEXT";

const CHANGE: &str = "a change is one of: add KIND [NODE…] [KEY=VALUE…] [for TIME], end K, remove K";

pub(super) enum Command {
    Step(u64),
    Back(u64),
    Goto(u64),
    GotoTime(Duration),
    GotoViolation,
    Continue(Option<Condition>),
    Reverse(Option<Condition>),
    Break(Option<Condition>),
    Delete(Option<u64>),
    State(bool, Option<Condition>),
    Enabled(bool),
    Why {
        all: bool,
        subject: Subject,
        count: Option<u64>,
    },
    /// The step of a message, and its delay unless it is dropped.
    Meddle(Option<u64>, Option<Duration>),
    Fault(Option<WhatIf>),
    Print,
    Take(u64),
    Save(String),
    Help,
    Quit,
}

/// What `why` is asked about.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Subject {
    Here,
    Step(u64),
    Violation,
}

pub(super) struct Condition {
    pub(super) filter: Filter,
    /// How it was written.
    pub(super) text: String,
    pub(super) labels: Vec<String>,
    /// The field that it watches.
    pub(super) field: Option<String>,
}

pub(super) fn help() -> String {
    let lines = COMMANDS.map(|(usage, purpose)| format!("{usage:<25}{purpose}\n"));
    format!(
        "{}{CONDITION}\n{CHANGE}\nput text with spaces in quotes; the first letters of a command will do",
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

fn time(word: &str) -> Result<Duration, String> {
    let units =
        [("ns", 1e0), ("us", 1e3), ("µs", 1e3), ("ms", 1e6), ("s", 1e9), ("min", 6e10), ("h", 3.6e12)];
    let time = units
        .into_iter()
        .find_map(|(unit, nanoseconds)| Some(word.strip_suffix(unit)?.parse::<f64>().ok()? * nanoseconds));
    let time = time.filter(|&time| time >= 0.0).map(|time| Duration::from_nanos(time.round() as u64));
    time.ok_or_else(|| format!("`{}` is not a time such as 1.5s or 20ms", plain(word)))
}

fn place(word: &str) -> Result<Command, String> {
    match (word, time(word)) {
        ("violation", _) => Ok(Command::GotoViolation),
        ("start", _) => Ok(Command::Goto(0)),
        ("end", _) => Ok(Command::Goto(u64::MAX)),
        (_, Ok(time)) => Ok(Command::GotoTime(time)),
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
    let labels = words.chunks(2).filter(|pair| pair[0] == "label").map(|pair| pair[1].to_owned()).collect();
    let text = plain(&words.join(" ")).into_owned();
    Ok((!words.is_empty()).then_some(Condition { filter, text, labels, field: None }))
}

/// The same, but a label may stand alone.
fn scope(words: &[&str]) -> Result<Option<Condition>, String> {
    match *words {
        [label] if !["channel", "label", "value"].contains(&label) => condition(&["label", label]),
        _ => condition(words),
    }
}

fn watchpoint(label: &str, field: &str) -> Condition {
    let what = if field.is_empty() { "the state".to_owned() } else { format!("`{field}`") };
    Condition {
        filter: Filter::new().label(label).watch(field),
        text: plain(&format!("{what} of {label} changes")).into_owned(),
        labels: vec![label.to_owned()],
        field: Some(field.to_owned()),
    }
}

fn why(words: &[&str]) -> Result<Command, String> {
    let (all, rest) = words.strip_prefix(&["all"]).map_or((false, words), |rest| (true, rest));
    let subject = match *rest {
        [] => Subject::Here,
        [_, _, _, ..] => return Err("the arguments do not fit".to_owned()),
        ["violation", ..] => Subject::Violation,
        [step, ..] => Subject::Step(number(step)?),
    };
    Ok(Command::Why { all, subject, count: rest.get(1).map(|count| number(count)).transpose()? })
}

fn change(words: &[&str]) -> Result<WhatIf, String> {
    let index = |word: &str| number(word)?.checked_sub(1).ok_or("faults count from 1".to_owned());
    let (kind, rest, length) = match *words {
        ["end", fault] => return Ok(WhatIf::EndFault(index(fault)? as usize)),
        ["remove", fault] => return Ok(WhatIf::RemoveFault(index(fault)? as usize)),
        ["add", kind, ref rest @ .., "for", length] => (kind, rest, Some(time(length)?)),
        ["add", kind, ref rest @ ..] => (kind, rest, None),
        _ => return Err(CHANGE.to_owned()),
    };
    let quoted = |text: &str| serde_json::Value::from(text).to_string();
    let (mut keys, mut nodes) = (vec![format!("kind = {}", quoted(kind))], Vec::new());
    for word in rest {
        match word.split_once('=') {
            Some(("from" | "until", _)) => return Err("a fault begins here, and lasts `for TIME`".to_owned()),
            Some((key, value)) if value.parse::<f64>().is_ok() => {
                keys.push(format!("{} = {value}", quoted(key)))
            }
            Some((key, value)) => keys.push(format!("{} = {}", quoted(key), quoted(value))),
            None => nodes.push(quoted(word)),
        }
    }
    keys.extend((!nodes.is_empty()).then(|| format!("nodes = [{}]", nodes.join(", "))));
    Ok(WhatIf::AddFault { keys: keys.join(", "), length })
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
            ("state", ["all", rest @ ..]) => Command::State(true, scope(rest)?),
            ("state", _) => Command::State(false, scope(rest)?),
            ("enabled", [] | ["all"]) => Command::Enabled(!rest.is_empty()),
            ("why", _) => why(rest)?,
            ("watch", [label]) => Command::Break(Some(watchpoint(label, ""))),
            ("watch", [label, field]) => Command::Break(Some(watchpoint(label, field))),
            ("drop", [] | [_]) => Command::Meddle(at(0)?, None),
            ("delay", [delay]) => Command::Meddle(None, Some(time(delay)?)),
            ("delay", [step, delay]) => Command::Meddle(Some(number(step)?), Some(time(delay)?)),
            ("fault", []) => Command::Fault(None),
            ("fault", _) => Command::Fault(Some(change(rest)?)),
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
