//! The end of a run: counts what is left waiting, and frees it.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak};
use std::time::Duration;

use natcalc_calculus::event::Ending;
use natcalc_calculus::interpreter::{Kind, LabelId, Labels, MessageExt, Wait, panic_text};
use natcalc_calculus::value::plain;
use parking_lot::Mutex;

use super::common::Load;
use super::crash::Collector;
use super::mailbox::Queue;
use super::{Common, Halt, Item, Mailbox, Marked, Strand};
use crate::free::Declared;
use crate::outcome::{Census, Tally};
use crate::{Error, Outcome, Output, WaitingKind};

/// Where the mailboxes of one strand report what waits in them as they are freed.
///
/// The alignment keeps `run`, which every step reads, away from the reference count.
#[repr(align(64))]
pub(super) struct Shard {
    pub(super) run: u64,
    load: Arc<Load>,
    abandoned: Mutex<Tally>,
}

impl Shard {
    pub(super) fn new(common: &Common) -> Self {
        Self { run: common.id, load: common.load.clone(), abandoned: Mutex::default() }
    }

    #[inline(never)]
    pub(super) fn abandon(&self, channel: LabelId, queue: &Queue) {
        let (sends, receives) = count(&mut self.abandoned.lock(), channel, queue);
        self.load.sends.fetch_sub(sends, Relaxed);
        self.load.receives.fetch_sub(receives, Relaxed);
    }
}

/// Adds `queue` to `tally`, and returns its numbers of sends and receives.
fn count(tally: &mut Tally, channel: LabelId, queue: &Queue) -> (i64, i64) {
    let (mut sends, mut receives) = (0, 0);
    for entry in queue.iter() {
        let kind = match entry.kind() {
            Kind::Foreign => continue,
            Kind::Send if entry.is_outside() => WaitingKind::Input,
            Kind::Send => WaitingKind::Send,
            Kind::Receive if matches!(entry.wait(), Wait::Racing(_)) => WaitingKind::Branch,
            Kind::Receive if entry.mark().spare.is_none() => WaitingKind::Receive,
            _ => WaitingKind::Server,
        };
        *(if entry.kind() == Kind::Send { &mut sends } else { &mut receives }) += 1;
        *tally.entry((entry.label(), channel, kind)).or_default() += 1;
    }
    (sends, receives)
}

fn process(labels: &Labels, label: LabelId) -> String {
    match label {
        LabelId::ROOT => "a process without a label".to_owned(),
        _ => format!("process `{}`", plain(&labels.path(label))),
    }
}

/// How a run's ending reports a failed process.
pub(crate) fn failure(labels: &Labels, label: LabelId, reason: &str) -> String {
    let verb = if reason.starts_with("panicked") { "" } else { "failed: " };
    format!("{} {verb}{reason}", process(labels, label))
}

/// What a census says of why a run ended.
impl Census {
    /// Names the largest group of the given kinds.
    fn culprit(&self, kinds: &[WaitingKind]) -> String {
        let groups = self.tally.iter().filter(|((.., kind), _)| kinds.contains(kind));
        let Some((&(label, channel, kind), count)) = groups.max_by_key(|&(_, count)| count) else {
            return String::new();
        };
        let who = if kind == WaitingKind::Input {
            "the environment".to_owned()
        } else {
            process(&self.labels, label)
        };
        match channel {
            LabelId::ROOT => {
                format!(": {count} come from {who}, on no named channel (`new_named` gives a name)")
            }
            _ => {
                format!(": {count} come from {who}, on the channel `{}`", plain(self.labels.segment(channel)))
            }
        }
    }

    /// Counts `ready` among the sends and receives that it stands for.
    fn add_ready(&mut self, ready: &[Item]) {
        for item in ready {
            let channel = item.channel().and_then(Mailbox::of).map_or(LabelId::ROOT, |mailbox| mailbox.name);
            let kind = match item.kind() {
                _ if item.is_outside() => WaitingKind::Input,
                Kind::Send => WaitingKind::Send,
                _ => WaitingKind::Receive,
            };
            *self.tally.entry((item.label(), channel, kind)).or_default() += 1;
        }
    }

    fn ending(&self, common: &Common, ready: &[Item]) -> Ending {
        let limit = |limit: Option<u64>| limit.unwrap_or_default();
        match common.reason().unwrap_or(Halt::Stopped) {
            Halt::Quiescent => Ending::Quiescent,
            Halt::Stopped => Ending::Stopped,
            Halt::Failed(label, reason) => Ending::Failed(failure(&self.labels, label, &reason)),
            Halt::Aborted(Some(label), reason) => Ending::Aborted(failure(&self.labels, label, &reason)),
            Halt::Aborted(None, reason) => Ending::Aborted(reason),
            Halt::TooManyMessages => {
                let mut all = self.clone();
                all.add_ready(ready);
                for (index, output) in common.outputs.lock().iter() {
                    let channel = Mailbox::of(&common.free()[*index].name)
                        .map_or(LabelId::ROOT, |mailbox| mailbox.name);
                    *all.tally.entry((output.node().label(), channel, WaitingKind::Send)).or_default() += 1;
                }
                let culprit = all.culprit(&[WaitingKind::Send, WaitingKind::Input]);
                Ending::Limit(format!(
                    "more than {} messages are queued{culprit}",
                    limit(common.limits.messages)
                ))
            }
            Halt::TooManyProcesses => {
                let mut all = self.clone();
                all.add_ready(ready);
                let culprit = all.culprit(&[WaitingKind::Receive, WaitingKind::Branch, WaitingKind::Server]);
                Ending::Limit(format!(
                    "more than {} processes are live{culprit}",
                    limit(common.limits.processes)
                ))
            }
            Halt::Spinning(label) => Ending::Limit(format!(
                "{} is in a loop that takes no virtual time: more than {} steps at one instant",
                process(&self.labels, label),
                limit(common.limits.steps_per_instant)
            )),
        }
    }
}

/// Ends a halted run. `strands` and `ready` must be all of the run's.
pub(crate) fn conclude(
    strands: &mut [&mut Strand],
    ready: Vec<Item>,
    time: Duration,
) -> Result<Outcome, Error> {
    let common = strands[0].common.clone();
    if common.reason() == Some(Halt::Stopped) {
        strands[0].last_call(&mut Collector(Vec::new()));
    }
    for action in std::mem::take(&mut *common.epilogue.lock()) {
        if let Err(panic) = catch_unwind(AssertUnwindSafe(|| action(&common))) {
            common.warn(format!("at the end, the environment {}", panic_text(&*panic)));
        }
    }
    strands.iter_mut().for_each(|strand| strand.let_go());
    let mut census = Census { labels: std::mem::take(&mut common.labels.write()), tally: Tally::new() };
    // Emptying every mailbox breaks every cycle. Nothing is dropped until all are counted.
    let mailboxes: Vec<Arc<Mailbox>> = strands
        .iter_mut()
        .flat_map(|strand| std::mem::take(&mut strand.channels))
        .filter_map(|weak| Weak::upgrade(&weak))
        .collect();
    mailboxes.iter().for_each(|mailbox| _ = count(&mut census.tally, mailbox.name, &mailbox.queue.lock()));
    // What has been freed is no part of a flood, so it is added afterwards.
    let ending = census.ending(&common, &ready);
    for strand in strands.iter_mut() {
        strand.report();
        for (group, count) in std::mem::take(&mut *strand.shard.abandoned.lock()) {
            *census.tally.entry(group).or_default() += count;
        }
    }

    let transitions = common.transitions.load(Relaxed);
    if ending == Ending::Quiescent && transitions == strands.iter().map(|strand| strand.openings).sum() {
        let first = census.waiting().first().map(|group| format!("; left waiting is {group}"));
        common.warn(format!("no process ever communicated{}", first.unwrap_or_default()));
    }

    let recorded = common.tape.as_ref().map(|tape| tape.finish(&ending)).transpose();
    for mailbox in &mailboxes {
        let queue = std::mem::take(&mut *mailbox.queue.lock());
        drop(queue);
    }
    strands.iter_mut().for_each(|strand| strand.pending.clear());

    let outputs = std::mem::take(&mut *common.outputs.lock());
    let outcome = Outcome {
        ending,
        transitions,
        time,
        check: recorded?.flatten(),
        outputs: outputs
            .into_iter()
            .map(|(index, message)| Output::new(common.free()[index].text.clone(), message))
            .collect(),
        warnings: std::mem::take(&mut common.warnings.lock()),
        free: common.free().iter().map(Declared::of).collect(),
        census,
    };
    outcome.into_result()
}
