//! LeiosAnnounce: headers travel ahead of their blocks, and two of one election prove an equivocation.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use natcalc_calculus::{Chan, Process, Shared, parallel, stop, with};
use natcalc_network::{Lane, Lanes, Peer, To, milliseconds};
use natcalc_ouroboros::{Hash, Header, Ports};
use serde::{Deserialize, Serialize};

use super::voter::ToVoter;
use super::{Announcements, Context};
use crate::conduct::{Conduct, half};

#[derive(Clone, Serialize, Deserialize)]
pub(super) enum Message {
    Offer(u64, Hash),
    Request(u64, Hash),
    Header(Shared<Header>),
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) enum ToAnnouncer {
    From(Peer, Duration, Message),
    /// A header that is known to be valid, with the time at which it came.
    Valid(Shared<Header>, Duration),
}

#[derive(Clone, Default)]
struct Slot {
    asked: BTreeSet<Hash>,
    received: BTreeSet<Hash>,
    /// At most two of each issuer.
    headers: Vec<Shared<Header>>,
}

#[derive(Clone)]
struct Announcer {
    node: Arc<Context>,
    inbox: Chan<ToAnnouncer>,
    lane: Lane<Message>,
    slots: BTreeMap<u64, Slot>,
}

pub(super) fn open(lanes: &mut Lanes, header_bytes: u64) {
    lanes.inbox::<ToAnnouncer>("leios-announcer");
    lanes.into_inbox(ToAnnouncer::From).name("leios-announce").bytes(move |message| match message {
        Message::Header(header) => header_bytes + header.attachments.bytes(),
        Message::Offer(..) | Message::Request(..) => 40,
    });
}

pub(super) fn boot(
    node: &Arc<Context>,
    inbox: Chan<ToAnnouncer>,
    lane: Lane<Message>,
    ports: &mut Ports,
) -> Process {
    ports.follow_headers(with!(node, inbox, move |header| {
        if node.keys().announcements == Announcements::Pull && header.issuer as usize != node.me {
            return stop();
        }
        node.clock.now(with!(inbox, move |now| inbox.send(ToAnnouncer::Valid(header, now))))
    }));
    let announcer = Announcer { node: node.clone(), inbox: inbox.clone(), lane, slots: BTreeMap::new() };
    inbox.serve(announcer, |this, message| match message {
        ToAnnouncer::From(peer, now, message) => this.hear(peer, now, message),
        ToAnnouncer::Valid(header, at) => this.take(header, at),
    })
}

impl Announcer {
    /// What is known of `slot`, unless it is too long ago to matter.
    fn slot(&mut self, slot: u64, now: Duration) -> Option<&mut Slot> {
        let is_live = |slot: u64| now <= self.node.stages(slot).certifiable;
        self.slots.retain(|&slot, _| is_live(slot));
        is_live(slot).then(|| self.slots.entry(slot).or_default())
    }

    fn hear(&mut self, peer: Peer, now: Duration, message: Message) -> Process {
        let answer = match message {
            Message::Offer(slot, hash) => self
                .slot(slot, now)
                .is_some_and(|slot| !slot.received.contains(&hash) && slot.asked.insert(hash))
                .then_some(Message::Request(slot, hash)),
            Message::Request(slot, hash) => self
                .slot(slot, now)
                .and_then(|slot| slot.headers.iter().find(|header| header.hash == hash))
                .map(|header| Message::Header(header.clone())),
            Message::Header(header) => {
                if self.slot(header.slot, now).is_some_and(|slot| slot.received.insert(header.hash)) {
                    let valid = self.inbox.send(ToAnnouncer::Valid(header, now));
                    return self
                        .node
                        .cores
                        .spend(milliseconds(self.node.keys().announcement_check_ms), || valid);
                }
                None
            }
        };
        answer.map_or_else(stop, |answer| self.lane.send(peer, answer))
    }

    fn take(&mut self, header: Shared<Header>, at: Duration) -> Process {
        let Some(slot) = self.slot(header.slot, at) else { return stop() };
        let before = slot.headers.iter().filter(|other| other.issuer == header.issuer).count();
        if before == 2 || slot.headers.iter().any(|other| other.hash == header.hash) {
            return stop();
        }
        slot.received.insert(header.hash);
        slot.headers.push(header.clone());
        let message = match self.node.keys().announcements {
            Announcements::Pull => Message::Offer(header.slot, header.hash),
            Announcements::Push => Message::Header(header.clone()),
        };
        let relay = if self.node.leios.conduct == Conduct::Equivocate
            && header.issuer as usize == self.node.me
        {
            parallel(half(self.node.peers.followers(), before).map(|to| self.lane.send(to, message.clone())))
        } else {
            self.lane.send(To::Followers, message)
        };
        relay | self.node.voter.send(ToVoter::Header { header, at, is_second: before > 0 })
    }
}
