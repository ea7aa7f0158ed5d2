//! The text of one send or receive, apart from the spelling of its names.

use super::Val;
use super::print::{Printer, Spelling, VARIABLE};
use super::suspended::Suspended;
use crate::channel::ChannelId;
use crate::term::{Kind, Node};

/// It stands for one occurrence of a channel. No name holds it, and a string escapes it.
const HOLE: char = '\u{e000}';

/// Two nodes with the same skeleton and channels are the same term, under the same definitions.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct Skeleton(String);

impl Skeleton {
    /// That of a send or a receive of a script, and its channels by occurrence, the subject first.
    /// A repeated receive gives that of one copy.
    pub(crate) fn of(node: &Node) -> Option<(Self, Vec<ChannelId>)> {
        let marked = |id: ChannelId| format!("{HOLE}{id}{HOLE}");
        let mut text = marked(node.subject()?);
        if node.kind() == Kind::Send {
            text += &format!(" ◁ {}", node.data().ok()?.named(&marked));
        } else {
            let Suspended { closure, frame, .. } = node.body_as()?;
            let mut printer = Printer::new(true, None);
            printer.numbered = Some(0);
            printer.captured =
                frame.captured.iter().map(|value: &Val| Spelling::of(value, &marked)).collect();
            printer.receive(false, closure);
            text += &printer.out;
        }
        let channels =
            text.split(HOLE).skip(1).step_by(2).map(|id| id.parse().ok()).collect::<Option<_>>()?;
        let between: Vec<&str> = text.split(HOLE).step_by(2).collect();
        Some((Self(between.join(&HOLE.to_string())), channels))
    }

    pub(crate) fn receives(&self) -> bool {
        self.0[HOLE.len_utf8()..].starts_with(" ▷")
    }

    /// How many occurrences of channels it has.
    pub(crate) fn holes(&self) -> usize {
        self.0.matches(HOLE).count()
    }

    /// In the paper's symbols, with a name for each occurrence of a channel and for each binder.
    pub(crate) fn text(
        &self,
        channel: impl Fn(usize) -> String,
        variable: impl Fn(&str) -> String,
    ) -> String {
        let mut text = String::new();
        for (at, between) in self.0.split(HOLE).skip(1).enumerate() {
            text += &channel(at);
            for (at, piece) in between.split(VARIABLE).enumerate() {
                text += &if at % 2 == 0 { piece.to_owned() } else { variable(piece) };
            }
        }
        text
    }

    pub(crate) fn bytes(&self) -> usize {
        self.0.len()
    }
}
