//! Picks steps by label, channel, value and number.

use std::ops::{Bound, RangeBounds};

use natcalc_calculus::event::Event;
use natcalc_calculus::interpreter::{ChannelId, LabelId};
use rustc_hash::FxHashMap;

use super::names::Cast;
use super::{Names, Payload};

/// A condition on steps: what a listing shows, or where a replay stops.
///
/// A step must meet each kind of condition that is given, and any one of several of a kind.
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use]
pub struct Filter {
    labels: Vec<String>,
    channels: Vec<String>,
    values: Vec<String>,
    fields: Vec<String>,
    steps: (Bound<u64>, Bound<u64>),
}

impl Default for Filter {
    fn default() -> Self {
        let steps = (Bound::Unbounded, Bound::Unbounded);
        Self { labels: Vec::new(), channels: Vec::new(), values: Vec::new(), fields: Vec::new(), steps }
    }
}

impl Filter {
    /// The filter that every step passes.
    pub fn new() -> Self {
        Self::default()
    }

    /// A party's label holds these whole segments in a row: `node-3`, `forge` and `node-3/forge`
    /// all match `node-3/forge/timer`.
    pub fn label(mut self, segments: &str) -> Self {
        self.labels.push(segments.trim_matches('/').to_owned());
        self
    }

    /// The channel is `name#12` or `#12`, or any that is called `name`.
    pub fn channel(mut self, name: &str) -> Self {
        self.channels.push(name.to_owned());
        self
    }

    /// The value, as it is displayed, holds `text`.
    pub fn value(mut self, text: &str) -> Self {
        self.values.push(text.to_owned());
        self
    }

    /// The step's number is in `range`, which replaces any earlier one.
    pub fn steps(self, range: impl RangeBounds<u64>) -> Self {
        Self { steps: (range.start_bound().cloned(), range.end_bound().cloned()), ..self }
    }

    /// Makes it a watchpoint: the step changes this [field](Payload::field) of a
    /// [visible](natcalc_calculus::Chan::serve_visible) server's state, or with `""` any part of it.
    /// A server's start and its crash are changes too.
    ///
    /// Label and channel are then the server's, and value and number are not looked at. Only a
    /// replay knows states, so a listing passes no step.
    pub fn watch(mut self, field: &str) -> Self {
        self.fields.push(field.to_owned());
        self
    }

    pub(crate) fn fields(&self) -> &[String] {
        &self.fields
    }

    pub(crate) fn is_watching(&self) -> bool {
        !self.fields.is_empty()
    }

    pub(crate) fn needs_values(&self) -> bool {
        !self.values.is_empty()
    }

    /// Whether no step after `number` can pass.
    pub(crate) fn ends_by(&self, number: u64) -> bool {
        !(Bound::Unbounded, self.steps.1).contains(&number)
    }

    pub(crate) fn admits_label(&self, path: &str) -> bool {
        self.labels.is_empty() || self.labels.iter().any(|segments| lies_under(path, segments))
    }

    pub(crate) fn admits_channel(&self, names: &Names, channel: Option<ChannelId>) -> bool {
        let Some(id) = channel.filter(|_| !self.channels.is_empty()) else { return self.channels.is_empty() };
        let hint = names.hint(id);
        self.channels.iter().any(|wanted| {
            let numbered = |(name, number): (&str, &str)| {
                number.parse() == Ok(id) && (name.is_empty() || Some(name) == hint)
            };
            Some(wanted.as_str()) == hint || wanted.rsplit_once('#').is_some_and(numbered)
        })
    }

    pub(crate) fn admits_value(&self, value: Option<&Payload>) -> bool {
        let holds = |text: String| self.values.iter().any(|wanted| text.contains(wanted));
        self.values.is_empty() || value.map(Payload::to_string).is_some_and(holds)
    }
}

/// Whether `path` holds `segments`, whole and in a row.
pub(crate) fn lies_under(path: &str, segments: &str) -> bool {
    format!("/{path}/").contains(&format!("/{segments}/"))
}

/// A filter at work on one trace. It tests events without spelling out their names.
#[derive(Default)]
pub(crate) struct Sieve {
    pub(crate) filter: Filter,
    labels: FxHashMap<LabelId, bool>,
}

impl Sieve {
    pub(crate) fn new(filter: Filter) -> Self {
        Self { filter, labels: FxHashMap::default() }
    }

    /// Tests all but the value.
    pub(crate) fn admits(&mut self, names: &Names, number: u64, event: &Event) -> bool {
        let (Cast { channel, from, to }, filter) = (Cast::of(number, event), &self.filter);
        let mut admits = |label: LabelId| {
            *self.labels.entry(label).or_insert_with(|| filter.admits_label(&names.path(label)))
        };
        filter.steps.contains(&number)
            && !filter.is_watching()
            && (filter.labels.is_empty() || from.iter().chain(&to).any(|party| admits(party.label)))
            && filter.admits_channel(names, channel)
    }
}
