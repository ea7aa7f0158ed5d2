//! `state`, and what a watchpoint has seen.

use std::collections::BTreeSet;

use natcalc_calculus::value::plain;
use natcalc_network::NodeId;
use natcalc_runtime::replay::{Component, ComponentKind, StateChange, Stop};
use natcalc_runtime::trace::{Filter, Payload};

use super::command::Condition;
use super::debugger::{Debugger, LISTED, WIDTH};

/// Each disk is worked out from the start of the run, so a list of many nodes has none.
const DISKS: usize = 8;
const HIDDEN: &str = "a server shows its state if it is made with `serve_visible`";

impl Debugger {
    pub(super) fn state(&mut self, all: bool, condition: Option<Condition>) -> Result<(), String> {
        let (with_servers, is_filtered) = (all || condition.is_some(), condition.is_some());
        let (filter, labels) = condition.map(|it| (it.filter, it.labels)).unwrap_or_default();
        let components = self.replay.state(&filter);
        // In a small state the servers belong to the picture. In a large one they hide the rest.
        let is_shown = |component: &&Component| {
            let is_bare = component.kind == ComponentKind::Server && component.state.is_none();
            with_servers || components.len() <= LISTED || !is_bare
        };
        let mut shown: Vec<&Component> = components.iter().filter(is_shown).collect();
        if !all {
            shown.sort_by_key(|component| component.state.is_none());
            shown.truncate(LISTED);
            shown.sort_by_key(|component| &component.label);
        }
        for group in shown.chunk_by(|a, b| a.label == b.label) {
            self.say(if group[0].label.is_empty() { "(no label)".into() } else { plain(&group[0].label) });
            group.iter().for_each(|component| self.component(component));
        }
        let owners = shown.iter().map(|component| &component.label).filter(|_| !is_filtered).chain(&labels);
        let nodes =
            BTreeSet::from_iter(owners.filter_map(|label| self.recording.as_ref().ok()?.node_of(label)));
        nodes.iter().filter(|_| nodes.len() <= DISKS).try_for_each(|&node| self.disk(node))?;
        if is_filtered
            && !nodes.is_empty()
            && !shown.is_empty()
            && components.iter().all(|it| it.state.is_none())
        {
            self.say(HIDDEN);
        }
        match components.len() - shown.len() {
            0 if shown.is_empty() && is_filtered => Err("nothing that is waiting matches".to_owned()),
            0 if shown.is_empty() => Err("nothing is waiting".to_owned()),
            0 => Ok(()),
            more => Err(format!("and {more} more; add a condition, or `all`")),
        }
    }

    fn component(&mut self, component: &Component) {
        let since = match component.origin.step {
            0 => "the start".to_owned(),
            step => format!("step {step}"),
        };
        self.say(format_args!("  {component:.WIDTH$}  since {since}"));
        let Some(state) = &component.state else { return };
        let fields = Some(state.fields()).filter(|fields| !fields.is_empty());
        for (name, value) in fields.unwrap_or_else(|| vec![("state", state.clone())]) {
            self.say(format_args!("    {}: {value:.WIDTH$}", plain(name)));
        }
    }

    fn disk(&mut self, node: NodeId) -> Result<(), String> {
        let recording = self.recording.as_ref()?;
        let disk = recording.disk(&mut self.replay, node).map_err(|error| error.to_string())?;
        let name = plain(&recording.layout().topology().nodes[node].name).into_owned();
        match disk.stored {
            Some(stored) => self.say(format_args!("the disk of {name} holds {stored:.WIDTH$}")),
            None => self.say(format_args!("the disk of {name} is empty")),
        }
        for (step, write) in disk.pending {
            self.say(format_args!("  a crash would lose the write of step {step}: {write:.WIDTH$}"));
        }
        Ok(())
    }

    /// Says so if a watchpoint has nothing to watch among the processes that there are.
    pub(super) fn warn_if_blind(&mut self, condition: &Condition) {
        let Some((field, label)) = condition.field.as_ref().zip(condition.labels.first()) else { return };
        let components = self.replay.state(&Filter::new().label(label));
        let states = Vec::from_iter(components.iter().filter_map(|component| component.state.as_ref()));
        let (label, known) =
            (plain(label), states.iter().flat_map(|state| state.fields()).map(|(name, _)| name));
        if components.is_empty() && self.replay.current().is_some() {
            self.say(format_args!("note: no process has the label `{label}` here"));
        } else if states.is_empty() && !components.is_empty() {
            self.say(format_args!("note: no state of `{label}` can be seen here; {HIDDEN}"));
        } else if !states.is_empty() && states.iter().all(|state| state.field(field).is_none()) {
            let known = plain(&Vec::from_iter(BTreeSet::from_iter(known)).join(", ")).into_owned();
            self.say(format_args!("note: `{label}` has no `{}` here; its fields are: {known}", plain(field)));
        }
    }

    /// Says what this step has done to the `field` that `filter` watches.
    pub(super) fn changes(&mut self, filter: &Filter, field: &str) -> Result<(), Stop> {
        for StateChange { label, before, after, .. } in self.replay.changes(filter)? {
            self.differences(&label, field, before, after);
        }
        Ok(())
    }

    fn differences(&mut self, label: &str, path: &str, before: Option<Payload>, after: Option<Payload>) {
        let name = plain(format!("{label} {path}").trim_end()).into_owned();
        match (&before, &after) {
            _ if before == after => {}
            (Some(before), Some(after)) if !before.fields().is_empty() && !after.fields().is_empty() => {
                let names = [before.fields(), after.fields()].concat().into_iter().map(|(name, _)| name);
                for name in BTreeSet::from_iter(names) {
                    let path = format!("{path}{}{name}", if path.is_empty() { "" } else { "." });
                    self.differences(label, &path, before.field(name), after.field(name));
                }
            }
            (Some(before), Some(after)) => {
                self.say(format_args!("{name}: {before:.WIDTH$} → {after:.WIDTH$}"))
            }
            (None, Some(after)) => self.say(format_args!("{name}: begins as {after:.WIDTH$}")),
            (Some(before), _) => self.say(format_args!("{name}: is gone, and was {before:.WIDTH$}")),
            (None, None) => {}
        }
    }
}
