//! The Aldebaran format: `des (initial, transitions, states)`, and then `(from, "label", to)` on each line.

use std::fmt::{self, Display};

use super::{Alphabet, Graph, Lts};
use crate::value::plain;

/// So many states may be declared beyond those that the transitions could mention.
const UNMENTIONED: usize = 1_000_000;

/// What is wrong with an `.aut` file.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("line {line}: {cause}")]
#[non_exhaustive]
pub struct AutError {
    /// The line, counted from 1.
    pub line: usize,
    /// The cause.
    pub cause: String,
}

/// The three fields between the brackets. The middle one may hold commas.
fn fields(line: &str) -> Option<[&str; 3]> {
    let (first, rest) = line.strip_prefix('(')?.strip_suffix(')')?.split_once(',')?;
    let (middle, last) = rest.rsplit_once(',')?;
    Some([first, middle, last].map(str::trim_ascii))
}

fn excerpt(text: &str) -> String {
    plain(&text.chars().take(60).collect::<String>()).into_owned()
}

fn number(text: &str) -> Result<u32, String> {
    text.parse().map_err(|_| format!("`{}` is not a number from 0 to {}", excerpt(text), u32::MAX))
}

fn state(text: &str, states: u32) -> Result<u32, String> {
    Some(number(text)?)
        .filter(|&state| state < states)
        .ok_or_else(|| format!("there is no state {text}: the first line declares {states}, counted from 0"))
}

fn header(line: &str) -> Result<[u32; 3], String> {
    let [initial, transitions, states] = line
        .strip_prefix("des")
        .and_then(|rest| fields(rest.trim_start()))
        .ok_or_else(|| format!("expected `des (INITIAL, TRANSITIONS, STATES)`, not `{}`", excerpt(line)))?;
    let (transitions, states) = (number(transitions)?, number(states)?);
    if states as usize > 2 * transitions as usize + UNMENTIONED {
        return Err(format!("{states} states are far more than {transitions} transitions can reach"));
    }
    Ok([state(initial, states)?, transitions, states])
}

fn transition(line: &str, states: u32, alphabet: &mut Alphabet) -> Result<(u32, u32, u32), String> {
    let [from, label, to] =
        fields(line).ok_or_else(|| format!("expected `(FROM, \"LABEL\", TO)`, not `{}`", excerpt(line)))?;
    let label = match label.strip_prefix('"') {
        Some(quoted) => quoted.strip_suffix('"').ok_or("the label lacks its closing quote")?,
        None if label.is_empty() => return Err("the label is missing".to_owned()),
        None => label,
    };
    Ok((state(from, states)?, alphabet.number(label), state(to, states)?))
}

impl Lts {
    /// Reads the text of an `.aut` file. Labels may be unquoted, and `i` and `tau` are silent.
    ///
    /// # Errors
    ///
    /// Fails on a malformed line, and if the file does not hold what its first line declares.
    pub fn from_aut(text: &str) -> Result<Self, AutError> {
        let lines = text.trim_start_matches('\u{feff}').lines().map(str::trim_ascii);
        let mut lines = (1..).zip(lines).filter(|(_, line)| !line.is_empty());
        let (first, line) = lines.next().unwrap_or((1, ""));
        let [initial, declared, states] = header(line).map_err(|cause| AutError { line: first, cause })?;
        let mut alphabet = Alphabet::new();
        let transitions: Vec<(u32, u32, u32)> = lines
            .map(|(line, text)| {
                transition(text, states, &mut alphabet).map_err(|cause| AutError { line, cause })
            })
            .collect::<Result<_, _>>()?;
        if transitions.len() != declared as usize {
            let cause =
                format!("this declares {declared} transitions, and the file has {}", transitions.len());
            return Err(AutError { line: first, cause });
        }
        let graph = Graph::new(states as usize, transitions.iter().copied());
        Ok(Self { initial, graph, labels: alphabet.into_labels() })
    }

    /// The text of its `.aut` file.
    pub fn aut(&self) -> impl Display {
        fmt::from_fn(|f| {
            writeln!(f, "des ({}, {}, {})", self.initial, self.transition_count(), self.state_count())?;
            let labels: Vec<_> = self.labels.iter().map(|label| plain(label)).collect();
            self.graph.iter().try_for_each(|(from, label, to)| {
                writeln!(f, "({from}, \"{}\", {to})", labels[label as usize])
            })
        })
    }
}
