//! A process as one of the paper's five forms.

use crate::Process;
use crate::channel::Name;
use crate::term::{Kind, Message, Node};

pub(super) enum Form {
    Stop,
    Send(Name, Message),
    Receive(Name, Node),
    Parallel(Process, Process),
    New(Node),
    /// Not yet one of the five: a lazy term, a replication, a label or brackets.
    Defined(Node),
}

/// How many definitions in a row may give nothing but another.
const EMPTY_UNFOLDINGS: usize = 100_000;

impl Form {
    /// The outermost form of `process`, with no definition unfolded.
    pub(super) fn of(mut process: Process) -> Self {
        let Some(mut node) = process.take_node() else { return Self::Stop };
        if let Some(right) = node.next_mut().take_node() {
            return Self::Parallel(node.into(), right.into());
        }
        match (node.kind(), node.channel().cloned()) {
            (Kind::Send, Some(a)) => Self::Send(a, Message::of(node)),
            (_, Some(a)) => Self::Receive(a, node),
            (Kind::New, _) => Self::New(node),
            (Kind::Fail | Kind::Foreign, _) => Self::Stop,
            _ => Self::Defined(node),
        }
    }

    /// The same, by the equations that define the other forms. A term that never reaches one of
    /// the five has no transitions.
    pub(super) fn head(mut process: Process) -> Self {
        for _ in 0..EMPTY_UNFOLDINGS {
            process = match Self::of(process) {
                Self::Defined(mut p) if p.kind() == Kind::Replicate => p.unfold().beside(p.into()),
                Self::Defined(mut p) => p.unfold(),
                form => return form,
            };
        }
        Self::Stop
    }
}
