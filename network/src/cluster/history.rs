//! What the journals of a cluster say, in one order, and what the observers make of it.

use std::collections::BTreeMap;
use std::path::Path;
use std::time::Duration;

use natcalc_calculus::event::Ending;
use natcalc_calculus::value::plain;

use super::disk::Written;
use super::error::about;
use super::folder::Folder;
use super::journal::{self, Deed, End, Entry, LAUNCHER};
use super::receipt::Sending;
use crate::input::{InputError, NodeId};
use crate::network::Trial;
use crate::node::Node;
use crate::observe::{Change, Watch};
use crate::remark::Broken;
use crate::report::Report;

/// What the run of a cluster came to.
#[derive(Clone)]
#[non_exhaustive]
pub struct Results {
    /// What its observers have found.
    pub report: Report,
    /// The first bad end of a node, or else that it was stopped.
    pub ending: Ending,
    /// Those of all nodes. The last of a node that was killed are missing.
    pub transitions: u64,
    /// When the last node ended.
    pub time: Duration,
}

/// What is known of one life without its trace.
#[derive(Clone, Copy, Default)]
pub(super) struct Life {
    pub(super) has_booted: bool,
    /// The last write that its disk held then.
    pub(super) written: Option<Written>,
    /// When it was ended from outside, if it is known to have been.
    pub(super) killed: Option<Duration>,
    /// Whether that, or its own end, counts as a crash.
    pub(super) has_crashed: bool,
}

enum Happening<E> {
    Change(Change),
    Event(Sending, E),
}

pub(super) struct History<E> {
    pub(super) lives: BTreeMap<(NodeId, u32), Life>,
    happenings: Vec<(Duration, Happening<E>)>,
    /// For each life, its node and what it has sent on each lane.
    traffic: Vec<(NodeId, Vec<[u64; 2]>)>,
    bad_ends: Vec<(Duration, Ending)>,
    warnings: Vec<String>,
    transitions: u64,
    time: Duration,
}

/// A violation, with the events that show it, unless it was found only at the end.
pub(super) struct Shown {
    pub(super) broken: Broken,
    pub(super) events: Vec<Sending>,
    pub(super) is_concluded: bool,
}

impl<E: natcalc_calculus::Value> History<E> {
    pub(super) fn read<N: Node<Event = E>>(
        trial: &Trial<N>,
        path: &Path,
        folders: &[Folder],
    ) -> Result<Self, InputError> {
        let (lives, happenings, traffic, bad_ends, warnings, transitions, time) = Default::default();
        let mut history = Self { lives, happenings, traffic, bad_ends, warnings, transitions, time };
        let (launcher, nodes) = (path.join(LAUNCHER), &trial.layout().topology.nodes);
        let (deeds, is_launched) =
            (journal::read::<Deed>(&launcher, &folders[0].charter.id)?, launcher.exists());
        let mut finishers = 0;
        for folder in folders {
            let name = plain(&nodes[folder.node].name);
            finishers += usize::from(history.read_node(folder, &name, &deeds, is_launched)?);
        }
        for (_, node) in
            nodes.iter().enumerate().filter(|&(node, _)| folders.iter().all(|it| it.node != node))
        {
            history
                .warnings
                .push(format!("the folder of `{}` is missing, and so are its events", plain(&node.name)));
        }
        for &(time, deed) in &deeds {
            let change = match deed {
                Deed::Paused(node) if node < nodes.len() => Change::Paused(node),
                Deed::Resumed(node) if node < nodes.len() => Change::Resumed(node),
                Deed::Lost(node) if node < nodes.len() => {
                    let (name, seconds) = (plain(&nodes[node].name), time.as_secs_f64());
                    history.warnings.push(format!(
                        "`{name}` was killed from outside at {seconds:.3} s, which counts as a crash"
                    ));
                    continue;
                }
                _ => continue,
            };
            history.happenings.push((time, Happening::Change(change)));
        }
        // Without a launcher, a node that is down at the end cannot say that the run was whole.
        let is_whole =
            if is_launched { deeds.iter().any(|(_, it)| matches!(it, Deed::Over)) } else { finishers > 0 };
        if is_whole && history.bad_ends.is_empty() {
            history.time = history.time.max(trial.layout().duration);
            history.happenings.push((trial.layout().duration, Happening::Change(Change::Ended)));
        } else if history.bad_ends.is_empty() {
            history.warnings.push(
                "the run has not lasted for its duration, so what is judged at its end is not".to_owned(),
            );
        }
        history.happenings.sort_by_key(|&(time, _)| time);
        Ok(history)
    }

    /// Says whether the node has seen the end of the duration.
    fn read_node(
        &mut self,
        folder: &Folder,
        name: &str,
        deeds: &[(Duration, Deed)],
        is_launched: bool,
    ) -> Result<bool, InputError> {
        let (node, numbers) = (folder.node, Vec::from_iter(folder.lives()?));
        let ends = deeds.iter().filter(
            |(_, deed)| matches!(*deed, Deed::Killed(it) | Deed::Lost(it) | Deed::Removed(it) if it == node),
        );
        let (mut last, mut has_finished) = (Duration::ZERO, false);
        for (at, &number) in numbers.iter().enumerate() {
            let (mut life, mut counts, mut has_ended, mut born) =
                (Life::default(), (0, Vec::new()), false, last);
            let path = folder.journal(number);
            if !path.exists() {
                return Err(about(&path, "this is missing, and with it the events of that life"));
            }
            for (time, entry) in journal::read::<Entry<E>>(&path, &folder.charter.id)? {
                last = last.max(time);
                match entry {
                    Entry::Booted(written) => {
                        (life.has_booted, life.written, born) = (true, written, last);
                        self.happenings.push((last, Happening::Change(Change::Booted(node))));
                    }
                    Entry::Event(step, event) => {
                        self.happenings.push((last, Happening::Event(Sending(node, number, step), event)))
                    }
                    Entry::Counts(transitions, sent) => counts = (transitions, sent),
                    Entry::Over => has_finished = true,
                    Entry::Ended(end, warnings) => {
                        // A node that is stopped alone is down for the others.
                        has_ended = is_launched || !matches!(end, End::Stopped);
                        self.bad_ends.extend(end.of_run(name).map(|ending| (last, ending)));
                        self.warnings.extend(
                            warnings.into_iter().filter(|it| !self.warnings.contains(it)).collect::<Vec<_>>(),
                        );
                    }
                }
            }
            let (kill, is_last) = (ends.clone().find(|&&(time, _)| time >= born), at + 1 == numbers.len());
            life.killed = kill.map(|&(time, _)| time.max(last)).or((!is_last).then_some(last));
            life.has_crashed = life.has_booted
                && kill.map_or(!is_last || !has_finished && !has_ended, |(_, it)| {
                    !matches!(it, Deed::Removed(_))
                });
            if life.has_crashed {
                last = life.killed.unwrap_or(last);
                self.happenings.push((last, Happening::Change(Change::Crashed(node))));
            }
            self.lives.insert((node, number), life);
            self.traffic.push((node, counts.1));
            (self.transitions, self.time) = (self.transitions + counts.0, self.time.max(last));
        }
        Ok(has_finished)
    }

    /// Tells the observers all.
    pub(super) fn observe<N: Node<Event = E>>(mut self, trial: &Trial<N>) -> (Results, Vec<Shown>) {
        let (audience, mut events, mut found) = (trial.audience(Duration::ZERO), Vec::new(), Vec::new());
        for (node, lanes) in &self.traffic {
            let lanes = lanes.iter().take(trial.lanes.all().len()).enumerate();
            lanes.for_each(|(lane, &[messages, bytes])| audience.tally(*node, lane).add(messages, bytes));
        }
        for (time, happening) in self.happenings {
            let (told, broken) = match happening {
                Happening::Change(change) => audience.announce(time, change),
                Happening::Event(sending, event) => {
                    // The observers know an event by its place among all, since the steps of nodes overlap.
                    events.push(sending);
                    audience.hear(time, sending.0, events.len() as u64, &event)
                }
            };
            found.extend(broken.into_iter().map(|broken| (broken, false)));
            if let Err(panic) = told {
                self.bad_ends.push((time, Ending::Aborted(panic)));
                break;
            }
        }
        found.extend(audience.concluded().into_iter().map(|broken| (broken, true)));
        let shown = found.into_iter().map(|(broken, is_concluded)| {
            let events = broken
                .steps
                .iter()
                .filter_map(|&it| events.get(usize::try_from(it).ok()? - 1).copied())
                .collect();
            Shown { broken, events, is_concluded }
        });
        let mut report = Watch::new(audience).report();
        report.warnings.append(&mut self.warnings);
        let ending =
            self.bad_ends.into_iter().min_by_key(|&(time, _)| time).map_or(Ending::Stopped, |(_, it)| it);
        (Results { report, ending, transitions: self.transitions, time: self.time }, shown.collect())
    }
}
