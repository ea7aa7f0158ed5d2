//! The causal graph of a run, in 13 bytes for each step.

use natcalc_calculus::event::{Event, Origin};
use natcalc_calculus::interpreter::{ChannelId, Configuration, Kind, LabelId};
use rustc_hash::FxHashMap;

use super::{Replay, Role};
use crate::trace::{Names, StepKind};

/// A [`StepKind`] in one byte.
#[derive(Clone, Copy)]
enum Sort {
    Free,
    Unfold,
    Open,
    Communication,
    Output,
    Input,
    Crash,
}

/// It grows as the cursor takes each step for the first time.
#[derive(Default)]
pub(super) struct Causes {
    sorts: Vec<Sort>,
    /// How far back each of a step's direct causes lies, or 0. An output has only one, and then
    /// its channel's name and its label.
    words: Vec<[u32; 3]>,
    /// The last message to each server.
    served: FxHashMap<Origin, u64>,
    /// The output that last held each channel, for an input whose cause is not recorded.
    holders: FxHashMap<ChannelId, u64>,
}

impl Causes {
    /// Takes the step that has led to `configuration`. If it is an input, it `answers` an output or 0.
    #[inline]
    pub(super) fn note(&mut self, event: &Event, answers: u64, configuration: &Configuration, names: &Names) {
        let number = configuration.steps();
        if number <= self.sorts.len() as u64 {
            return;
        }
        let back =
            |step: u64| number.checked_sub(step).filter(|_| step > 0).and_then(|it| it.try_into().ok());
        let back = |step: u64| back(step).unwrap_or(0);
        let mut previous = |receive: Origin| {
            let is_server = configuration.component(receive).is_ok_and(|node| node.kind() == Kind::Server);
            is_server.then(|| self.served.insert(receive, number)).flatten().map_or(0, back)
        };
        let (sort, words) = match *event {
            Event::Unfold(party) => (Sort::Unfold, [back(party.origin.step), 0, 0]),
            Event::Open { scope, .. } => (Sort::Open, [back(scope.origin.step), 0, 0]),
            Event::Communicate { send, receive, .. } => (
                Sort::Communication,
                [back(send.origin.step), back(receive.origin.step), previous(receive.origin)],
            ),
            Event::Input { receive, channel, .. } => {
                let request = match answers {
                    0 => self.holders.get(&channel).copied().unwrap_or(0),
                    output => self.holders.remove(&channel).map_or(output, |_| output),
                };
                (Sort::Input, [back(request), back(receive.origin.step), previous(receive.origin)])
            }
            Event::Output { send, channel, ref value } => {
                self.holders.extend(value.channels().into_iter().map(|held| (held, number)));
                (Sort::Output, [back(send.origin.step), names.name_of(channel).0, send.label.0])
            }
            Event::Crash(_) => (Sort::Crash, [0; 3]),
            _ => (Sort::Free, [0; 3]),
        };
        self.sorts.push(sort);
        self.words.push(words);
    }
}

/// A step as a vertex of the causal graph. It is at hand at once, where a [`Step`](crate::trace::Step)
/// has to be read.
#[derive(Clone, Copy)]
pub struct Outline<'a> {
    number: u64,
    sort: Sort,
    words: &'a [u32; 3],
    names: &'a Names,
}

impl<'a> Outline<'a> {
    /// What happened.
    pub fn kind(self) -> StepKind {
        match self.sort {
            Sort::Free => StepKind::Free,
            Sort::Unfold => StepKind::Unfold,
            Sort::Open => StepKind::Open,
            Sort::Communication => StepKind::Communication,
            Sort::Output => StepKind::Output,
            Sort::Input => StepKind::Input,
            Sort::Crash => StepKind::Crash,
        }
    }

    /// If it is an output, the name of its channel.
    #[inline]
    pub fn output(self) -> Option<&'a str> {
        matches!(self.sort, Sort::Output).then(|| self.names.segment(LabelId(self.words[1])))
    }

    /// If it is an output, the label of its process.
    pub fn sender(self) -> Option<String> {
        matches!(self.sort, Sort::Output).then(|| self.names.path(LabelId(self.words[2])))
    }

    /// The earlier steps that it depends on directly, each with what that did for it.
    pub fn causes(self) -> impl Iterator<Item = (Role, u64)> + use<'a> {
        let roles: &[Role] = match self.sort {
            Sort::Unfold | Sort::Open => &[Role::Process],
            Sort::Communication => &[Role::Send, Role::Receive, Role::State],
            Sort::Output => &[Role::Send],
            Sort::Input => &[Role::Request, Role::Receive, Role::State],
            Sort::Free | Sort::Crash => &[],
        };
        let causes = roles.iter().zip(self.words).filter(|&(_, &back)| back > 0);
        causes.map(move |(&role, &back)| (role, self.number - u64::from(back)))
    }
}

impl Replay {
    /// The outline of the step with this number, if the cursor has ever been past it.
    #[inline]
    pub fn outline(&self, number: u64) -> Option<Outline<'_>> {
        let (Causes { sorts, words, .. }, at) =
            (&self.cursor.causes, usize::try_from(number).ok()?.checked_sub(1)?);
        Some(Outline { number, sort: *sorts.get(at)?, words: words.get(at)?, names: &self.cursor.lore.names })
    }
}
