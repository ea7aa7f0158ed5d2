//! Removes every process under a label.

use std::sync::{Arc, Weak};

use natcalc_calculus::event::Event;
use natcalc_calculus::interpreter::{Kind, LabelId, Labels, Message, Node};
use natcalc_calculus::value::plain;

use super::item::claim;
use super::{Handler, Item, Mailbox, Marked, Scheduler, Strand};

/// Collects components without letting them meet.
pub(super) struct Collector(pub(super) Vec<Item>);

impl Scheduler for Collector {
    type World = ();

    const POSTS_SENDS: bool = false;
    const POSTS_RECEIVES: bool = false;

    fn ready(&mut self, item: Item) {
        self.0.push(item);
    }

    fn pick(&mut self, _: usize) -> usize {
        0
    }

    fn deliver(&mut self, _: Handler<()>, _: Message) {
        unreachable!("nothing reaches the world while it is held");
    }
}

/// The label that `text` names under `parent`. A slash may stand in a segment, or between two.
fn resolve(labels: &Labels, parent: LabelId, text: &str) -> Option<LabelId> {
    labels.find(parent, text).or_else(|| {
        let mut splits = text.rmatch_indices('/').map(|(at, _)| (&text[..at], &text[at + 1..]));
        splits.find_map(|(first, rest)| resolve(labels, labels.find(parent, first)?, rest))
    })
}

/// Crashes the label `path`. `strands` and `ready` must be all of the run's. Returns what is ready
/// afterwards.
pub(crate) fn crash(strands: &mut [&mut Strand], ready: Vec<Item>, path: &[String]) -> Vec<Item> {
    strands.iter_mut().for_each(|strand| strand.let_go());
    // Held to the end, so that no victim is freed by another's removal and counted as left waiting.
    let mailboxes: Vec<Arc<Mailbox>> =
        strands.iter().flat_map(|strand| &strand.channels).filter_map(Weak::upgrade).collect();
    let strand = &mut *strands[0];

    // By the trace, continuations of recorded communications have already run.
    let mut held = Collector(Vec::new());
    for item in ready {
        if item.has_met() { strand.step(item, &mut held) } else { held.ready(item) }
    }

    strand.let_go();
    let common = strand.common.clone();
    let labels = common.labels.read();
    let missed = || {
        let path = path.join("/");
        common.warn(format!("the crash of `{}` struck nothing: no process has that label", plain(&path)));
    };
    let Some(label) = path.iter().try_fold(LabelId::ROOT, |parent, text| resolve(&labels, parent, text))
    else {
        missed();
        return held.0;
    };
    common.record(Event::Crash(label));
    let dies = |node: &Node| {
        node.kind() != Kind::Foreign && !node.is_outside() && labels.is_within(node.label(), label)
    };
    // A surviving copy must not wake a replication that has died.
    let disown = |survivor: &Node| drop(survivor.mark().spare.as_ref().and_then(|spare| claim(spare, dies)));
    let (mut victims, mut survivors): (Vec<Node>, Vec<Node>) = held.0.into_iter().partition(dies);
    survivors.iter().for_each(disown);
    for mailbox in &mailboxes {
        let mut queue = mailbox.queue.lock();
        let removed = queue.extract(dies);
        queue.iter().for_each(disown);
        drop(queue);
        for victim in removed {
            *(if victim.kind() == Kind::Send { &mut strand.sends } else { &mut strand.receives }) -= 1;
            victims.push(victim);
        }
    }

    // Any other label has had a process, which may have ended by itself.
    if victims.is_empty() && common.channel_names.lock().contains(&label) {
        missed();
    }

    // A replication that outlives its unused copy needs a new one.
    while let Some(victim) = victims.pop() {
        match victim.mark().spare.as_ref().and_then(|spare| claim(spare, |_| true)) {
            Some(replication) if dies(&replication) => victims.push(replication),
            replication => survivors.extend(replication),
        }
    }
    survivors
}
