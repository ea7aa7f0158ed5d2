//! Makes one trace of those of a cluster, in an order in which every message is sent before it arrives.
//!
//! A node's steps keep their times, until it receives what was sent later by another's clock. From then on
//! its clock is taken to be that far behind.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::BufReader;
use std::path::PathBuf;
use std::time::Duration;

use natcalc_calculus::AnyProgram;
use natcalc_calculus::event::{ChannelId, Ending, Event, LabelId};
use natcalc_calculus::value::Data;
use natcalc_runtime::trace::{Numbering, Splice, SpliceError, TraceError, TraceReader};

use super::disk::Written;
use super::error::about;
use super::folder::Folder;
use super::history::{Life, Shown};
use super::receipt::{AFAR, Receipt, Sending};
use crate::input::{InputError, NodeId};
use crate::layout::Layout;
use crate::remark::{Broken, Crash, RESTART, Topic};

/// One trace, as far as it has been taken.
struct Source {
    node: NodeId,
    number: u32,
    life: Life,
    path: PathBuf,
    /// It is opened when its turn comes.
    events: Option<TraceReader<BufReader<File>>>,
    is_spent: bool,
    numbering: Numbering,
    /// The output that its next message waits for.
    awaited: Option<Sending>,
    /// For each receipt, the new number of its output.
    receipts: Vec<Option<u64>>,
    clock: Duration,
    disk: Option<ChannelId>,
    writes: Vec<u64>,
}

struct Joiner<'a> {
    layout: &'a Layout,
    splice: Splice,
    /// By node and life.
    sources: Vec<Source>,
    /// For each node, how far its clock is behind.
    lags: Vec<Duration>,
    violations: Vec<Shown>,
}

fn remark<T: Topic>(value: &T, about: u64) -> Result<Event, SpliceError> {
    let value = Data::of(value).map_err(std::io::Error::other)?.into();
    Ok(Event::Remark { topic: T::TOPIC.to_owned(), about, value })
}

pub(super) fn join(
    (program, layout): (&AnyProgram, &Layout),
    folders: &[Folder],
    lives: &BTreeMap<(NodeId, u32), Life>,
    (ending, violations): (Ending, Vec<Shown>),
) -> Result<Vec<u8>, InputError> {
    let source = |(&(node, number), &life): (&(NodeId, u32), &Life)| {
        let path = folders.iter().find(|folder| folder.node == node)?.trace(number);
        let (events, is_spent, numbering, awaited, receipts, clock, disk, writes) = Default::default();
        Some(Source {
            node,
            number,
            life,
            path,
            events,
            is_spent,
            numbering,
            awaited,
            receipts,
            clock,
            disk,
            writes,
        })
    };
    let mut splice = Splice::new(program, layout.seed).map_err(InputError::new)?;
    for folder in folders.iter().take(1) {
        remark(&folder.charter.setting, 0)
            .and_then(|setting| splice.add(&setting))
            .map_err(InputError::new)?;
    }
    let (sources, lags) =
        (lives.iter().filter_map(source).collect(), vec![Duration::ZERO; layout.topology.nodes.len()]);
    let mut joiner = Joiner { layout, splice, sources, lags, violations };
    while let Some(at) = joiner.next() {
        let wrong = |cause: String| format!("{cause}\nthe traces cannot be joined; `check` says more");
        joiner.take_turn(at).map_err(|cause| about(&joiner.sources[at].path, wrong(cause.to_string())))?;
    }
    joiner.tell_violations(true).and_then(|()| joiner.splice.finish(ending)).map_err(InputError::new)
}

impl Joiner<'_> {
    fn source(&self, node: NodeId, life: u32) -> Option<&Source> {
        self.sources
            .binary_search_by_key(&(node, life), |it| (it.node, it.number))
            .ok()
            .map(|at| &self.sources[at])
    }

    fn step(&self, Sending(node, life, step): Sending) -> Option<u64> {
        self.source(node, life)?.numbering.step(step)
    }

    /// Whether a step has been taken, or never will be.
    fn is_settled(&self, sending: Sending) -> bool {
        self.step(sending).is_some() || self.source(sending.0, sending.1).is_none_or(|source| source.is_spent)
    }

    /// The earliest source that can go on. If all wait, which no true run makes them do, it is the earliest of all.
    fn next(&self) -> Option<usize> {
        let lives = self.sources.iter().enumerate().filter(|&(at, source)| {
            !source.is_spent
                && self.sources[..at].last().is_none_or(|it| it.node != source.node || it.is_spent)
        });
        let waits = |source: &Source| source.awaited.is_some_and(|it| !self.is_settled(it));
        lives
            .min_by_key(|(_, source)| (waits(source), source.clock.saturating_add(self.lags[source.node])))
            .map(|(at, _)| at)
    }

    fn read(&mut self, at: usize) -> Result<Option<Event>, TraceError> {
        let source = &mut self.sources[at];
        let is_blank = || source.path.metadata().ok().is_none_or(|metadata| metadata.len() == 0);
        let events = match &mut source.events {
            Some(events) => Ok(events),
            None if is_blank() => return Ok(None),
            unopened => TraceReader::open(&source.path).map(|events| unopened.insert(events)),
        };
        match events.and_then(|events| events.next().transpose()) {
            Err(TraceError::CutShort { .. }) => Ok(None),
            read => read,
        }
    }

    /// Takes a source's events up to its next time, or to a message that is yet to be sent.
    fn take_turn(&mut self, at: usize) -> Result<(), Box<dyn std::error::Error>> {
        let Source { node, clock, .. } = self.sources[at];
        if let Some(sending) = self.sources[at].awaited.take() {
            self.lags[node] = self.lags[node].max(self.splice.time().saturating_sub(clock));
            let step = self.step(sending);
            self.sources[at].receipts.push(step);
        }
        self.splice.advance(clock.saturating_add(self.lags[node]))?;
        while let Some(event) = self.read(at)? {
            if let Some(Receipt(sending, _)) = Receipt::of(&event) {
                if !self.is_settled(sending) {
                    self.sources[at].awaited = Some(sending);
                    return Ok(());
                }
                let step = self.step(sending);
                self.sources[at].receipts.push(step);
            } else if let Event::Time(time) = event {
                self.sources[at].clock = Duration::from_nanos(time);
                return Ok(());
            } else {
                self.take(at, event)?;
            }
        }
        let source = &mut self.sources[at];
        if let Some(killed) =
            source.life.killed.filter(|&killed| killed > source.clock.saturating_add(self.lags[node]))
        {
            source.clock = killed - self.lags[node];
            return Ok(());
        }
        (source.is_spent, source.events) = (true, None);
        Ok(self.crash(at)?)
    }

    fn take(&mut self, at: usize, event: Event) -> Result<(), SpliceError> {
        match &event {
            Event::Answer(output) if *output >= AFAR => {
                let sent = self.sources[at].receipts.get((output - AFAR) as usize).copied().flatten();
                return sent.into_iter().try_for_each(|step| self.splice.add(&Event::Answer(step)));
            }
            Event::Input { channel: 1, value: Data::Record(fields), .. } => {
                let field = |name: &str| fields.iter().find(|(own, _)| own == name).cloned();
                self.sources[at].disk = field("disk").and_then(|(_, disk)| disk.channels().first().copied());
                let Source { node, life, .. } = self.sources[at];
                if self.sources[..at].iter().any(|before| before.node == node && before.life.has_booted) {
                    let about = life
                        .written
                        .and_then(|(life, step)| self.step(Sending(node, life, step)))
                        .unwrap_or(0);
                    let value =
                        Data::Record(["node", "stored"].into_iter().filter_map(field).collect()).into();
                    self.splice.add(&Event::Remark { topic: RESTART.to_owned(), about, value })?;
                    (about > 0)
                        .then_some(Event::Answer(about))
                        .iter()
                        .try_for_each(|answer| self.splice.add(answer))?;
                }
            }
            _ => {}
        }
        let source = &mut self.sources[at];
        let output = match &event {
            Event::Output { channel, value, .. } => Some(
                Some(*channel) == source.disk && matches!(value, Data::Variant(name, _) if name == "Write"),
            ),
            _ => None,
        };
        self.splice.take(&mut source.numbering, event)?;
        source.writes.extend((output == Some(true)).then(|| source.numbering.steps()));
        output.into_iter().try_for_each(|_| self.tell_violations(false))
    }

    fn crash(&mut self, at: usize) -> Result<(), SpliceError> {
        let source = &self.sources[at];
        let node = source.node;
        if !source.life.has_crashed {
            return Ok(());
        }
        // What the next life finds on its disk tells which writes were lost.
        let next =
            self.sources[at + 1..].iter().take_while(|it| it.node == node).find(|it| it.life.has_booted);
        let is_lost = |&&step: &&u64| {
            next.is_some_and(|next| next.life.written < Some::<Written>((source.number, step)))
        };
        let unwritten =
            source.writes.iter().filter(is_lost).filter_map(|&step| source.numbering.step(step)).collect();
        self.splice.add(&remark(&Crash { node, unwritten }, 0)?)?;
        let label = self.splice.label(LabelId::ROOT, self.layout.topology.nodes[node].name.clone())?;
        self.splice.add(&Event::Crash(label))
    }

    /// Those whose events are all there, or at the end the rest.
    fn tell_violations(&mut self, is_end: bool) -> Result<(), SpliceError> {
        let is_due = |this: &Self, it: &Shown| {
            is_end
                || (!it.is_concluded
                    && !it.events.is_empty()
                    && it.events.iter().all(|&event| this.is_settled(event)))
        };
        while let Some(at) = self.violations.iter().position(|shown| is_due(self, shown)) {
            let Shown { broken, events, .. } = self.violations.remove(at);
            let mut steps = Vec::from_iter(events.into_iter().filter_map(|event| self.step(event)));
            steps.sort_unstable();
            let about = steps.last().copied().unwrap_or(0);
            self.splice.add(&remark(&Broken { steps, ..broken }, about)?)?;
        }
        Ok(())
    }
}
