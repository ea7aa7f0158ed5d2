//! What a step does to the states of servers.

use natcalc_calculus::event::{Event, Origin};
use natcalc_calculus::interpreter::{CheckerExt, Kind, LabelId, Node};
use natcalc_calculus::value::Data;

use super::{Replay, Stop};
use crate::trace::{Filter, Payload};

/// A step's change to the state of a [visible](natcalc_calculus::Chan::serve_visible) server, or to
/// the field of it that is watched.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct StateChange {
    /// The server's label.
    pub label: String,
    /// What it was, unless the server has only just started.
    pub before: Option<Payload>,
    /// What it is, unless the server is gone.
    pub after: Option<Payload>,
}

pub(super) fn state_of(node: &Node) -> Option<Data> {
    Some(node.state()?.unwrap_or_else(|error| Data::Text(format!("this state cannot be shown: {error}"))))
}

impl Replay {
    /// What the current step has changed of all that `filter` [watches](Filter::watch). The cursor stays.
    ///
    /// # Errors
    ///
    /// Fails if the trace cannot be read again.
    pub fn changes(&mut self, filter: &Filter) -> Result<Vec<StateChange>, Stop> {
        if self.position() <= self.cursor.start() {
            return Ok(Vec::new());
        }
        self.excursion(|replay| {
            replay.reach(replay.position() - 1)?;
            replay.advance_watching(&[filter], true)
        })
    }

    /// Takes the next step, and gives its changes.
    pub(super) fn advance_watching(
        &mut self,
        filters: &[&Filter],
        describe: bool,
    ) -> Result<Vec<StateChange>, Stop> {
        let touched = match *self.cursor.peek()?.0 {
            Event::Communicate { receive, .. } | Event::Input { receive, .. } => vec![receive.origin],
            Event::Crash(_) => self
                .cursor
                .checker
                .configuration()
                .components()
                .into_iter()
                .map(|(origin, _)| origin)
                .collect(),
            _ => Vec::new(),
        };
        let mut servers = Vec::from_iter(touched.into_iter().filter_map(|origin| {
            self.watched(origin, filters).map(|(label, state)| (origin, label, Some(state)))
        }));
        self.advance(describe)?;
        let (configuration, step) = (self.cursor.checker.configuration(), self.position());
        let new = (0..).map(|position| Origin { step, position });
        let new = new.take_while(|&origin| configuration.component(origin).is_ok());
        servers.extend(new.filter_map(|origin| Some((origin, self.watched(origin, filters)?.0, None))));

        let mut changes = Vec::new();
        for (origin, label, before) in servers {
            let (label, after) = (configuration.labels().path(label), self.watched(origin, filters));
            let states = [before, after.map(|(_, state)| state)];
            let admitting = filters.iter().filter(|filter| filter.admits_label(&label));
            for field in admitting.flat_map(|filter| filter.fields()) {
                let [before, after] = states.each_ref().map(|state| state.as_ref()?.field(field));
                changes.extend((before != after).then(|| StateChange {
                    label: label.clone(),
                    before,
                    after,
                }));
            }
        }
        Ok(changes)
    }

    /// The label and the state of a server that one of `filters` watches.
    fn watched(&self, origin: Origin, filters: &[&Filter]) -> Option<(LabelId, Payload)> {
        let (configuration, names) = (self.cursor.checker.configuration(), &self.cursor.lore.names);
        let server = configuration.component(origin).ok().filter(|node| node.kind() == Kind::Server)?;
        let label = configuration.labels().path(server.mark().label);
        filters.iter().find(|it| it.admits_label(&label) && it.admits_channel(names, server.subject()))?;
        Some((server.mark().label, names.payload(state_of(server)?)))
    }
}
