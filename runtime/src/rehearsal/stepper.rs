//! Takes steps in the reference semantics, and writes them down as a runtime would.

use std::sync::Arc;

use natcalc_calculus::event::{Event, Origin, Party};
use natcalc_calculus::interpreter::{ChannelId, Configuration, FreeChannel, LabelId, Labels, Refusal};
use natcalc_calculus::value::Data;
use rustc_hash::FxHashMap;

/// The events of the steps taken.
#[derive(Clone, Default)]
pub(crate) struct Scribe {
    pub(crate) events: Vec<Event>,
    /// The step that used each component up, and for a send the receive that it met.
    pub(crate) used: FxHashMap<Origin, (u64, Option<Origin>)>,
    /// The labels defined here. They are numbered on from those that the trace had `before`.
    defined: Labels,
    before: u32,
    /// From the configuration's labels to those.
    own: FxHashMap<LabelId, LabelId>,
}

impl Scribe {
    /// Goes on with a trace that has defined this many labels.
    pub(crate) fn after(labels: u32) -> Self {
        Self { before: labels, ..Self::default() }
    }

    fn in_trace(&self, own: LabelId) -> LabelId {
        if own == LabelId::ROOT { own } else { LabelId(own.0 + self.before) }
    }

    fn define(&mut self, parent: LabelId, segment: &str) -> LabelId {
        self.defined.find(parent, segment).unwrap_or_else(|| {
            self.events.push(Event::Label { parent: self.in_trace(parent), segment: segment.to_owned() });
            self.defined.enter(parent, segment)
        })
    }

    fn name(&mut self, name: Option<&str>) -> LabelId {
        let own = name.map_or(LabelId::ROOT, |name| self.define(LabelId::ROOT, name));
        self.in_trace(own)
    }

    fn label(&mut self, labels: &Labels, label: LabelId) -> LabelId {
        let (mut missing, mut known) = (Vec::new(), label);
        while known != LabelId::ROOT && !self.own.contains_key(&known) {
            missing.push(known);
            known = labels.parent(known);
        }
        let mut own = self.own.get(&known).copied().unwrap_or_default();
        for label in missing.into_iter().rev() {
            own = self.define(own, labels.segment(label));
            self.own.insert(label, own);
        }
        self.in_trace(own)
    }
}

#[derive(Clone)]
pub(crate) struct Stepper {
    pub(crate) configuration: Configuration,
    pub(crate) free: Arc<[FreeChannel]>,
    pub(crate) scribe: Option<Scribe>,
    /// In nanoseconds.
    pub(crate) time: u64,
}

impl Stepper {
    /// The party as the trace has it, if there is a trace.
    fn party(&mut self, origin: Origin) -> Result<Party, Refusal> {
        let Some(scribe) = &mut self.scribe else { return Ok(Party::default()) };
        let label = self.configuration.component(origin)?.mark().label;
        Ok(Party { origin, label: scribe.label(self.configuration.labels(), label) })
    }

    fn write(&mut self, event: impl FnOnce() -> Event) {
        let Some(scribe) = &mut self.scribe else { return };
        let event = event();
        let used = match event {
            Event::Communicate { send, receive, .. } => Some((send, Some(receive.origin))),
            Event::Unfold(party) | Event::Open { scope: party, .. } | Event::Output { send: party, .. } => {
                Some((party, None))
            }
            _ => None,
        };
        scribe
            .used
            .extend(used.map(|(party, partner)| (party.origin, (self.configuration.steps(), partner))));
        scribe.events.push(event);
    }

    pub(crate) fn admit(&mut self, name: Option<&str>) {
        let name = self.scribe.as_mut().map(|scribe| scribe.name(name)).unwrap_or_default();
        self.configuration.admit();
        self.write(|| Event::Free { name });
    }

    pub(crate) fn set_time(&mut self, time: u64) {
        if time > self.time {
            self.time = time;
            self.write(|| Event::Time(time));
        }
    }

    pub(crate) fn unfold(&mut self, origin: Origin) -> Result<(), Refusal> {
        let party = self.party(origin)?;
        self.configuration.unfold(origin).map(|()| self.write(|| Event::Unfold(party)))
    }

    pub(crate) fn open(&mut self, origin: Origin) -> Result<(), Refusal> {
        let (scope, hint) = (self.party(origin)?, self.configuration.component(origin)?.text());
        let name = self.scribe.as_mut().map(|scribe| scribe.name(hint)).unwrap_or_default();
        self.configuration.open(origin).map(|_| self.write(|| Event::Open { scope, name }))
    }

    pub(crate) fn communicate(&mut self, from: Origin, to: Origin) -> Result<(), Refusal> {
        let (send, receive) = (self.party(from)?, self.party(to)?);
        let (channel, node) = self.configuration.send(from)?;
        let digest = if self.scribe.is_some() { node.digest() } else { 0 };
        self.configuration.communicate(from, to)?;
        self.write(|| Event::Communicate { send, receive, channel, digest });
        Ok(())
    }

    pub(crate) fn output(&mut self, origin: Origin) -> Result<(ChannelId, Data), Refusal> {
        let (send, output) = (self.party(origin)?, self.configuration.output(origin)?);
        self.write(|| Event::Output { send, channel: output.channel, value: output.value.clone() });
        Ok((output.channel, output.value))
    }

    pub(crate) fn input(&mut self, origin: Origin, value: &Data) -> Result<(), Refusal> {
        let (receive, (channel, _)) = (self.party(origin)?, self.configuration.receive(origin)?);
        self.configuration.input(origin, value)?;
        self.write(|| Event::Input { receive, channel, value: value.clone() });
        Ok(())
    }

    /// `path` is the segments of a label, which no process need have had yet.
    pub(crate) fn crash(&mut self, path: &[String]) {
        let label =
            path.iter().fold(LabelId::ROOT, |parent, segment| self.configuration.label(parent, segment));
        let named = self.scribe.as_mut().map(|scribe| scribe.label(self.configuration.labels(), label));
        self.configuration.crash(label);
        self.write(|| Event::Crash(named.unwrap_or_default()));
    }
}
