//! Removes every process under a label.

use std::sync::{Arc, Weak};

use natcalc_calculus::event::Event;
use natcalc_calculus::term::{Form, LabelId, Message};

use super::mailbox::Entry;
use super::{Handler, Item, Lane, Mailbox, Scheduler, Tag};

/// Collects components without letting them meet.
struct Hold(Vec<Item>);

impl Scheduler for Hold {
    const EAGER: bool = false;

    fn ready(&mut self, item: Item) {
        self.0.push(item);
    }

    fn pick(&mut self, _: usize) -> usize {
        0
    }

    fn deliver(&mut self, _: Arc<Handler>, _: Message) {
        unreachable!("nothing reaches a mailbox while it is held");
    }
}

/// Crashes `label`. `lanes` and `ready` must be all of the run's. Returns what is ready afterwards.
pub(crate) fn crash(lanes: &mut [&mut Lane], ready: Vec<Item>, label: LabelId) -> Vec<Item> {
    // Held to the end, so that no victim is freed by another's removal and counted as left waiting.
    let mailboxes: Vec<Arc<Mailbox>> =
        lanes.iter().flat_map(|lane| &lane.channels).filter_map(Weak::upgrade).collect();
    let lane = &mut *lanes[0];

    // By the trace, continuations of recorded communications have already run.
    let mut held = Hold(Vec::new());
    for item in ready {
        match item {
            Item::Component(..) => held.ready(item),
            _ => lane.step(item, &mut held),
        }
    }
    lane.common.record(&Event::Crash(label));

    let common = lane.common.clone();
    let labels = common.labels.read();
    let dies = |tag: &Tag| !tag.is_outside() && labels.is_within(tag.label, label);
    let mut victims: Vec<Tag> = Vec::new();
    let mut survivors: Vec<Item> = Vec::new();
    for item in held.0 {
        match item {
            Item::Component(_, tag) if dies(&tag) => victims.push(tag),
            Item::Component(_, ref tag) => {
                disown(tag, &dies);
                survivors.push(item);
            }
            _ => survivors.push(item),
        }
    }
    for mailbox in &mailboxes {
        let mut queue = mailbox.queue.lock();
        let removed = queue.extract(|entry| entry.tag().is_some_and(dies));
        queue.iter().filter_map(Entry::tag).for_each(|tag| disown(tag, &dies));
        drop(queue);
        for entry in removed {
            match entry {
                Entry::Send(_, tag) => {
                    lane.sends -= 1;
                    victims.push(tag);
                }
                Entry::Receive(_, tag) => {
                    lane.receives -= 1;
                    victims.push(tag);
                }
                Entry::Taker(_) => {}
            }
        }
    }

    // A replication that outlives its unused copy needs a new one.
    while let Some(victim) = victims.pop() {
        match victim.spare.and_then(|spare| spare.lock().take()) {
            Some((_, tag)) if dies(&tag) => victims.push(tag),
            Some((body, tag)) => survivors.push(Item::Component(Form::Replicate(body), tag)),
            None => {}
        }
    }
    survivors
}

/// Keeps a surviving copy from waking a replication that has died.
fn disown(tag: &Tag, dies: &impl Fn(&Tag) -> bool) {
    if let Some(spare) = &tag.spare {
        let dead = spare.lock().take_if(|(_, tag)| dies(tag));
        drop(dead);
    }
}
