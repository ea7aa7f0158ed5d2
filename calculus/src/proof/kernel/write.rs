//! Writes an outline as a certificate.

use std::collections::BTreeSet;
use std::fmt::Write;

use super::Kernel;
use super::moves::Move;
use super::outline::{Argument, Outline, SIDES, Step};
use super::table::Shape;
use super::term::{Part, Renaming};
use crate::theory::System;

pub(super) const HEADER: &str = "natcalc certificate";
pub(super) const FORMAT: &str = "1";
/// A term goes on in the next line after about this many characters.
const WIDTH: usize = 100;

pub(super) fn question(weak: bool, system: System) -> String {
    let system = if system == System::Basic { "basic" } else { "proper" };
    format!("{} bisimilarity in the {system} system", if weak { "weak" } else { "strong" })
}

impl Kernel {
    /// `claim` is the text of the two processes.
    pub(crate) fn write(&self, outline: &Outline, claim: &[String; 2]) -> String {
        let mut out = format!("{HEADER} {FORMAT}\nrelation {}\n", question(self.weak, self.table.system));
        _ = writeln!(out, "values {}", self.values_text(&self.domain.common));
        for (&channel, values) in &self.domain.further {
            _ = writeln!(out, "channel {} also {}", self.table.name(channel), self.values_text(values));
        }
        out += &self.table.definitions;
        out += "\nclaim\n";
        for (side, text) in SIDES.into_iter().zip(claim) {
            // A string may hold the symbol, and must stay in one line.
            wrap(
                &mut out,
                side,
                if text.contains('"') { vec![text.as_str()] } else { text.split(" ∥ ").collect() },
            );
        }
        out += "  because\n";
        self.argument(&mut out, &outline.argument);
        let mut lemma: Option<usize> = None;
        for (number, pair) in &outline.pairs {
            out += if lemma.replace(pair.lemma) == Some(pair.lemma) { "" } else { "\nlemma\n" };
            _ = writeln!(out, "pair {number}");
            for (side, term) in SIDES.into_iter().zip(&pair.terms) {
                wrap(&mut out, side, self.table.pieces(term).iter().map(String::as_str).collect());
            }
            for (&(side, challenge), argument) in &pair.cases {
                _ = writeln!(out, "  when {} {}", SIDES[side], self.move_text(challenge));
                self.argument(&mut out, argument);
            }
        }
        out
    }

    pub(crate) fn values_text(&self, values: &BTreeSet<Shape>) -> String {
        let value = |&shape: &Shape| {
            let text = self.table.skeleton(shape).text(|_| "chan".to_owned(), str::to_owned);
            text.trim_start_matches("chan ◁ ").to_owned()
        };
        values.iter().map(value).collect::<Vec<String>>().join(", ")
    }

    fn argument(&self, out: &mut String, argument: &Argument) {
        for (side, step) in &argument.steps {
            _ = writeln!(out, "    {}", self.step_text(*side, step));
        }
        _ = match &argument.pair {
            None => writeln!(out, "    so same"),
            Some((pair, renaming)) if renaming.is_empty() => writeln!(out, "    so pair {pair}"),
            Some((pair, renaming)) => {
                writeln!(out, "    so pair {pair} with {}", self.renaming_text(renaming))
            }
        };
    }

    fn meeting_text(&self, message: Part, receive: Part) -> String {
        format!("{} ∥ {}", self.table.text(message, false), self.table.text(receive, false))
    }

    pub(super) fn move_text(&self, step: Move) -> String {
        match step {
            Move::Gives(message) => format!("gives {}", self.table.text(message, false)),
            Move::GivesCopy(message) => format!("gives a copy of {}", self.table.text(message, false)),
            Move::PassesCopy(message, receive) => {
                format!("passes a copy of {}", self.meeting_text(message, receive))
            }
            Move::Takes(message, receive) => format!("takes {}", self.meeting_text(message, receive)),
            Move::Passes(message, receive) => format!("passes {}", self.meeting_text(message, receive)),
        }
    }

    pub(super) fn step_text(&self, side: usize, step: &Step) -> String {
        let text = match *step {
            Step::Moves(step) => self.move_text(step),
            Step::Contracts(message, receive) => format!("contracts {}", self.meeting_text(message, receive)),
            Step::Drops(part) => format!("drops {}", self.table.text(part, false)),
            Step::Thins(message) => format!("thins {}", self.table.text(message, false)),
            Step::Renames(ref renaming) => format!("renames {}", self.renaming_text(renaming)),
            Step::Rewrites { pair, from } => format!("rewrites the {} of pair {pair}", SIDES[from]),
        };
        format!("{} {text}", SIDES[side])
    }

    fn renaming_text(&self, renaming: &Renaming) -> String {
        let each = renaming
            .iter()
            .map(|(&from, &to)| format!("{} as {}", self.table.name(from), self.table.name(to)));
        each.collect::<Vec<String>>().join(", ")
    }
}

fn wrap(out: &mut String, side: &str, pieces: Vec<&str>) {
    let mut line = format!("  {side} is");
    for (at, piece) in pieces.into_iter().enumerate() {
        if at > 0 && line.chars().count() + piece.chars().count() > WIDTH {
            _ = writeln!(out, "{}", std::mem::replace(&mut line, "   ".to_owned()));
        }
        _ = write!(line, "{} {piece}", if at > 0 { " ∥" } else { "" });
    }
    _ = writeln!(out, "{line}");
}
