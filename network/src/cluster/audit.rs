//! Checks each trace of a cluster, and that every message which one received is one that another sent.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::path::PathBuf;
use std::time::Duration;

use natcalc_calculus::check::Checker;
use natcalc_calculus::event::{ChannelId, Event, LabelId};
use natcalc_calculus::value::{Data, plain};
use natcalc_runtime::trace::{Header, TraceError, TraceReader};
use rustc_hash::FxHashMap;

use super::error::about;
use super::folder::Folder;
use super::history::Life;
use super::receipt::{AFAR, Passage, Receipt, Sending};
use crate::input::{FaultKind, InputError, NodeId};
use crate::layout::Layout;
use crate::network::Trial;
use crate::node::{ConnectionId, Lanes, Node, Peer, Side, To};

/// How the check of a cluster came out.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Audit {
    /// The traces, and those of their transitions that were accepted.
    pub traces: u64,
    /// See `traces`.
    pub transitions: u64,
    /// The messages that were received, and that their sender's trace bears out.
    pub messages: u64,
    /// Those that were sent after the place at which their sender's trace is cut.
    pub unconfirmed: u64,
    /// The traces that are cut short because their node was killed.
    pub cut: Vec<PathBuf>,
    /// What is missing for no known cause, so that there is no verdict.
    pub missing: Vec<String>,
    /// What the semantics does not allow, and the first wrong message from each node to each other.
    pub findings: Vec<String>,
}

/// A receipt, and the input that takes its message, if there is one.
#[derive(Clone, Copy)]
struct Claim {
    /// The receiver, its life, and its last step before the receipt.
    by: Sending,
    receipt: Receipt,
    /// Its step, and the hash of its value and of its channel's name.
    input: Option<(u64, u64)>,
}

fn hash(value: &Data, inbox: &str) -> u64 {
    BuildHasherDefault::<DefaultHasher>::default().hash_one((value, inbox))
}

/// The events of a trace, with their step numbers and the names of the environment's channels.
#[derive(Default)]
struct Reading {
    steps: u64,
    labels: Vec<String>,
    channels: FxHashMap<ChannelId, LabelId>,
}

impl Reading {
    fn take(&mut self, event: &Event) {
        self.steps += u64::from(event.is_step());
        match event {
            Event::Label { segment, .. } => self.labels.push(segment.clone()),
            Event::Free { name } => _ = self.channels.insert(self.steps, *name),
            _ => {}
        }
    }

    fn name(&self, channel: ChannelId) -> &str {
        let label =
            self.channels.get(&channel).and_then(|label| self.labels.get((label.0 as usize).checked_sub(1)?));
        label.map_or("", String::as_str)
    }
}

struct Auditor<'a> {
    layout: &'a Layout,
    lanes: &'a Lanes,
    audit: Audit,
    /// The pairs of sender and receiver that have a finding.
    blamed: BTreeSet<[NodeId; 2]>,
    /// By the output that they name.
    claims: BTreeMap<Sending, Vec<Claim>>,
    /// For each life, the receipts that no input takes, and whether a later one of that inbox is taken.
    untaken: BTreeMap<(NodeId, u32), Vec<(Claim, bool)>>,
}

pub(super) fn audit<N: Node>(
    trial: &Trial<N>,
    folders: &[Folder],
    lives: &BTreeMap<(NodeId, u32), Life>,
) -> Result<Audit, InputError> {
    let (audit, blamed, claims, untaken) = Default::default();
    let mut auditor = Auditor { layout: trial.layout(), lanes: &trial.lanes, audit, blamed, claims, untaken };
    let program = trial.program();
    let expected = Header::new(&program, false, 0).map_err(InputError::new)?;
    let of = |folder: &Folder| {
        let own = lives.range((folder.node, 0)..=(folder.node, u32::MAX));
        Vec::from_iter(own.map(|(&life, known)| (life, *known, folder.trace(life.1))))
    };
    let traces = Vec::from_iter(folders.iter().flat_map(of));
    for (life, _, path) in &traces {
        auditor.collect(*life, TraceReader::open(path).into_iter().flatten().map_while(Result::ok));
    }
    for (life, known, path) in traces {
        let (name, exists) = (auditor.life(life), path.exists());
        let error = match TraceReader::open(&path) {
            Ok(reader)
                if (&reader.header().program, &reader.header().parameters)
                    != (&expected.program, &expected.parameters) =>
            {
                return Err(about(&path, "this is the trace of another run"));
            }
            Ok(reader) => auditor.check(life, reader, Checker::new(&program)),
            Err(error) => Some(error),
        };
        let is_empty = path.metadata().is_ok_and(|metadata| metadata.len() == 0);
        match error {
            None => {}
            Some(_) if !exists && !known.has_booted => {}
            Some(_) if !exists => auditor.audit.missing.push(format!("the trace of {name} is missing")),
            Some(error) if is_empty || matches!(error, TraceError::CutShort { .. }) => {
                let later = auditor
                    .claims
                    .extract_if(Sending(life.0, life.1, 0)..=Sending(life.0, life.1, u64::MAX), |_, _| true);
                auditor.audit.unconfirmed += later.map(|(_, claims)| claims.len() as u64).sum::<u64>();
                match known.killed {
                    Some(_) => auditor.audit.cut.push(path),
                    None => auditor.audit.missing.push(format!(
                        "the trace of {name} is cut short: it was killed, or is still running"
                    )),
                }
            }
            Some(error) => return Err(about(&path, error)),
        }
    }
    for claim in std::mem::take(&mut auditor.claims).into_values().flatten() {
        let Receipt(Sending(node, life, _), _) = claim.receipt;
        let is_there = folders.iter().any(|folder| folder.node == node && folder.trace(life).exists());
        auditor.blame(&claim, if is_there { "that trace ends before it" } else { "that trace is missing" });
    }
    for node in
        (0..trial.layout().topology.nodes.len()).filter(|&node| folders.iter().all(|it| it.node != node))
    {
        auditor.audit.missing.push(format!("the folder of `{}` is missing", auditor.name(node)));
    }
    if auditor.audit.traces == 0 {
        auditor.audit.missing.push("no node has run".to_owned());
    }
    Ok(auditor.audit)
}

impl Auditor<'_> {
    fn name(&self, node: NodeId) -> String {
        self.layout
            .topology
            .nodes
            .get(node)
            .map_or(format!("number {node}"), |node| plain(&node.name).into_owned())
    }

    fn life(&self, (node, life): (NodeId, u32)) -> String {
        format!("`{}` in life {life}", self.name(node))
    }

    fn blame(&mut self, claim: &Claim, cause: &str) {
        let (Sending(to, life, after), Receipt(Sending(from, own, sent), _)) = (claim.by, claim.receipt);
        if self.blamed.insert([from, to]) {
            let (receiver, sender, step) =
                (self.life((to, life)), self.life((from, own)), claim.input.map_or(after, |it| it.0));
            self.audit.findings.push(format!(
                "at step {step}, {receiver} has a message from step {sent} of {sender}, but {cause}"
            ));
        }
    }

    /// Notes what a trace claims to have received.
    fn collect(&mut self, (node, life): (NodeId, u32), events: impl Iterator<Item = Event>) {
        let (mut reading, mut claims, mut answers) = (Reading::default(), Vec::<Claim>::new(), None);
        let (notices, mut strays) =
            (Vec::from_iter(self.lanes.all().iter().filter_map(|it| it.closed()?.data())), Vec::new());
        let inboxes = Vec::from_iter((0..self.lanes.all().len()).map(|lane| self.lanes.inbox_name(lane)));
        for event in events {
            reading.take(&event);
            let by = Sending(node, life, reading.steps);
            claims.extend(Receipt::of(&event).map(|receipt| Claim { by, receipt, input: None }));
            let answer = if event.is_step() { answers.take() } else { None };
            match event {
                Event::Answer(output) => {
                    answers = output.checked_sub(AFAR).and_then(|at| usize::try_from(at).ok())
                }
                Event::Input { channel, value, .. } => {
                    let name = reading.name(channel);
                    match answer
                        .and_then(|at: usize| claims.get_mut(at))
                        .filter(|claim| claim.input.is_none())
                    {
                        Some(claim) => claim.input = Some((reading.steps, hash(&value, name))),
                        None if inboxes.iter().any(|it| it == name) && !notices.contains(&value) => {
                            strays.push(reading.steps)
                        }
                        None => {}
                    }
                }
                _ => {}
            }
        }
        let stray = strays.first().map(|step| {
            format!("at step {step}, {} takes a message that no node sent", self.life((node, life)))
        });
        self.audit.findings.extend(stray);
        let mut taken: BTreeSet<(usize, ConnectionId)> = BTreeSet::new();
        for claim in claims.into_iter().rev() {
            let Receipt(sending, Passage(lane, connection, _)) = claim.receipt;
            match claim.input {
                Some(_) => _ = taken.insert((lane, connection)),
                None => self
                    .untaken
                    .entry((node, life))
                    .or_default()
                    .push((claim, taken.contains(&(lane, connection)))),
            }
            self.claims.entry(sending).or_default().push(claim);
        }
    }

    /// Holds a trace against the semantics, and against what others claim of it. Says what ended it early.
    fn check(
        &mut self,
        life: (NodeId, u32),
        events: impl Iterator<Item = Result<Event, TraceError>>,
        mut checker: Checker,
    ) -> Option<TraceError> {
        let (mut reading, mut rejection, mut failure) = (Reading::default(), None, None);
        for event in events {
            let Ok(event) = event.map_err(|error| failure = Some(error)) else { break };
            reading.take(&event);
            rejection = rejection.or_else(|| checker.accept(&event).err());
            let claims = event
                .is_step()
                .then(|| self.claims.remove(&Sending(life.0, life.1, reading.steps)))
                .flatten();
            let mut seen = BTreeSet::new();
            for claim in claims.into_iter().flatten() {
                let is_again = !seen.insert(claim.by.0);
                match self.confirm(&claim, &event, &reading, is_again) {
                    Ok(()) => self.audit.messages += 1,
                    Err(cause) => self.blame(&claim, cause),
                }
            }
        }
        // An inbox is a queue. And a step that is rejected may lack a message that came before it.
        let untaken = self.untaken.remove(&life).unwrap_or_default();
        let is_lacking = |(claim, is_passed): &&(Claim, bool)| match &rejection {
            Some(rejection) => claim.by.2 <= rejection.step,
            None => *is_passed && failure.is_none(),
        };
        if let Some((claim, _)) =
            untaken.iter().filter(is_lacking).max_by_key(|(claim, is_passed)| (*is_passed, claim.by))
        {
            self.blame(claim, "the step that takes it is missing");
        }
        self.audit.findings.extend(rejection.map(|it| format!("in the trace of {}, {it}", self.life(life))));
        (self.audit.traces, self.audit.transitions) =
            (self.audit.traces + 1, self.audit.transitions + checker.transitions());
        failure
    }

    /// Whether `event`, the step that `claim` names, sends that message to its receiver.
    fn confirm(
        &self,
        claim: &Claim,
        event: &Event,
        reading: &Reading,
        is_again: bool,
    ) -> Result<(), &'static str> {
        let (to, Receipt(Sending(from, ..), Passage(lane, connection, time))) = (claim.by.0, claim.receipt);
        let declared = self.lanes.all().get(lane).ok_or("there is no such lane")?;
        let (address, message) = match event {
            Event::Output { channel, value: Data::Tuple(pair), .. }
                if reading.name(*channel) == declared.name() =>
            {
                pair.first().and_then(|it| it.decode::<To>().ok()).zip(pair.get(1))
            }
            _ => None,
        }
        .ok_or("that step sends no such message")?;
        let edge = self.layout.topology.edges.get(connection.0 as u32 as usize);
        let side = match edge.map(|edge| [edge.producer, edge.follower].map(|end| end as NodeId)) {
            _ if connection == ConnectionId::OWN && from == to => Side::Producer,
            Some(ends) if ends == [from, to] => Side::Producer,
            Some(ends) if ends == [to, from] => Side::Follower,
            _ => return Err("their connection is of other nodes"),
        };
        let is_meant = match address {
            To::Node(node) => node == to,
            To::Connection(own) => own == connection,
            To::Followers => side == Side::Producer && from != to,
        };
        let doubles = || self.layout.faults().iter().any(|fault| fault.kind == FaultKind::Duplication);
        let arrival =
            declared.arrival(Peer { node: from, side, connection }, Duration::from_nanos(time), message);
        if !is_meant {
            Err("that was sent to another")
        } else if is_again && (declared.is_ordered() || !doubles()) {
            Err("it has had that one already")
        } else if claim.input.is_some_and(|(_, taken)| {
            arrival.is_none_or(|it| hash(&it, &self.lanes.inbox_name(lane)) != taken)
        }) {
            Err("that step sends another value")
        } else {
            Ok(())
        }
    }
}
