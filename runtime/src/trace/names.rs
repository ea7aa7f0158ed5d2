//! The labels and the names of channels that a trace has defined.

use std::collections::BTreeSet;
use std::time::Duration;

use natcalc_calculus::event::{Event, Party};
use natcalc_calculus::interpreter::{ChannelId, LabelId};
use natcalc_calculus::value::Data;

use super::{Payload, Step, StepKind};

/// Names never change, so these also serve for every earlier step.
pub(crate) struct Names {
    /// Parent and last segment of each label.
    labels: Vec<(LabelId, String)>,
    /// The named channels, sorted, and whether each is one of the program's free channels.
    channels: Vec<(ChannelId, LabelId, bool)>,
    /// The names of those, until a time or another kind of step shows that there are no more.
    free: Option<BTreeSet<LabelId>>,
}

impl Default for Names {
    fn default() -> Self {
        Self {
            labels: vec![(LabelId::ROOT, String::new())],
            channels: Vec::new(),
            free: Some(BTreeSet::new()),
        }
    }
}

impl Names {
    /// Takes each event once, in order. `number` is that of its step.
    #[inline]
    pub(crate) fn learn(&mut self, number: u64, event: &Event) {
        if !matches!(event, Event::Label { .. } | Event::Free { .. } | Event::Remark { .. }) {
            self.free = None;
        }
        match *event {
            // A parent that is not yet defined could close a cycle.
            Event::Label { parent, ref segment } if (parent.0 as usize) < self.labels.len() => {
                self.labels.push((parent, segment.clone()));
            }
            Event::Free { name } if name != LabelId::ROOT => {
                self.channels.push((number, name, self.free.as_mut().is_some_and(|free| free.insert(name))));
            }
            Event::Open { name, .. } if name != LabelId::ROOT => self.channels.push((number, name, false)),
            _ => {}
        }
    }

    pub(crate) fn path(&self, mut label: LabelId) -> String {
        let mut segments = Vec::new();
        while let Some((parent, segment)) =
            self.labels.get(label.0 as usize).filter(|_| label != LabelId::ROOT)
        {
            segments.push(segment.as_str());
            label = *parent;
        }
        segments.reverse();
        segments.join("/")
    }

    fn entry(&self, id: ChannelId) -> Option<(&str, bool)> {
        let (_, name, is_free) =
            self.channels[self.channels.binary_search_by_key(&id, |&(id, ..)| id).ok()?];
        Some((&self.labels.get(name.0 as usize)?.1, is_free))
    }

    /// The label that stands for the channel's name, or the root.
    #[inline]
    pub(crate) fn name_of(&self, id: ChannelId) -> LabelId {
        let found = self.channels.binary_search_by_key(&id, |&(id, ..)| id);
        found.map_or(LabelId::ROOT, |at| self.channels[at].1)
    }

    /// The last segment of `label`.
    pub(crate) fn segment(&self, label: LabelId) -> &str {
        self.labels.get(label.0 as usize).map_or("", |(_, segment)| segment)
    }

    /// What the program calls the channel.
    pub(crate) fn hint(&self, id: ChannelId) -> Option<&str> {
        self.entry(id).map(|(name, _)| name)
    }

    pub(crate) fn channel(&self, id: ChannelId) -> String {
        match self.entry(id) {
            Some((name, true)) => name.to_owned(),
            Some((name, false)) => format!("{name}#{id}"),
            None => format!("#{id}"),
        }
    }

    pub(crate) fn payload(&self, data: Data) -> Payload {
        Payload::new(data, |id| self.channel(id))
    }

    /// The step of `event`, but for what only a state can tell: a communication's value, and what
    /// an output opens.
    pub(crate) fn step(&self, number: u64, time: u64, event: &Event) -> Option<Step> {
        let (kind, value, digest) = match event {
            Event::Free { .. } => (StepKind::Free, None, None),
            Event::Unfold(_) => (StepKind::Unfold, None, None),
            Event::Open { .. } => (StepKind::Open, None, None),
            Event::Communicate { digest, .. } => (StepKind::Communication, None, Some(*digest)),
            Event::Output { value, .. } => (StepKind::Output, Some(value), None),
            Event::Input { value, .. } => (StepKind::Input, Some(value), None),
            Event::Crash(_) => (StepKind::Crash, None, None),
            Event::End(ending) => (StepKind::End(ending.clone()), None, None),
            _ => return None,
        };
        let Cast { channel, from, to } = Cast::of(number, event);
        Some(Step {
            number,
            time: Duration::from_nanos(time),
            channel: channel.map(|id| self.channel(id)),
            from: from.map(|party| self.path(party.label)),
            to: to.map(|party| self.path(party.label)),
            value: value.map(|value| self.payload(value.clone())),
            opened: Vec::new(),
            digest,
            origins: from
                .iter()
                .chain(&to)
                .filter(|_| kind != StepKind::Crash)
                .map(|party| party.origin)
                .collect(),
            kind,
        })
    }
}

/// The channel and the parties of an event.
pub(super) struct Cast {
    pub(super) channel: Option<ChannelId>,
    pub(super) from: Option<Party>,
    pub(super) to: Option<Party>,
}

impl Cast {
    pub(super) fn of(number: u64, event: &Event) -> Self {
        let (channel, from, to) = match *event {
            Event::Free { .. } => (Some(number), None, None),
            Event::Unfold(party) => (None, Some(party), None),
            Event::Open { scope, .. } => (Some(number), Some(scope), None),
            Event::Communicate { send, receive, channel, .. } => (Some(channel), Some(send), Some(receive)),
            Event::Output { send, channel, .. } => (Some(channel), Some(send), None),
            Event::Input { receive, channel, .. } => (Some(channel), None, Some(receive)),
            Event::Crash(label) => (None, Some(Party { label, ..Party::default() }), None),
            _ => (None, None, None),
        };
        Self { channel, from, to }
    }
}
