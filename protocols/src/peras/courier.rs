//! Keeps the certificates, boosts their blocks, and passes them to the followers that lack them.

use std::collections::BTreeMap;
use std::sync::Arc;

use natcalc_calculus::{Process, parallel, stop, with};
use natcalc_network::{ConnectionId, Lane, Lanes, PeerChange, Side, To};
use natcalc_ouroboros::{Attachment, Hash, Ports};
use serde::{Deserialize, Serialize};

use super::voter::ToVoter;
use super::{Certificate, Context};

#[derive(Clone, Serialize, Deserialize)]
pub(super) enum Message {
    Offer(Vec<u64>),
    Request(u64),
    Certificate(Certificate),
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) enum ToCourier {
    From(ConnectionId, Message),
    Peers(PeerChange),
    Valid(Certificate),
    /// This peer has had a slot to send the certificate of this round.
    Overdue(u64, ConnectionId),
}

#[derive(Clone)]
struct Courier {
    node: Arc<Context>,
    lane: Lane<Message>,
    known: BTreeMap<u64, Certificate>,
    /// The peers that have offered one that it lacks. The first has been asked.
    offers: BTreeMap<u64, Vec<ConnectionId>>,
}

pub(super) fn open(lanes: &mut Lanes, certificate_bytes: u64) {
    lanes.inbox::<ToCourier>("peras-courier");
    let lane = lanes.into_inbox(|peer, _, message| ToCourier::From(peer.connection, message));
    lane.name("peras-certificates").priority(1).bytes(move |message| match message {
        Message::Offer(rounds) => 8 * rounds.len() as u64,
        Message::Request(_) => 8,
        Message::Certificate(_) => certificate_bytes,
    });
}

pub(super) fn boot(node: &Arc<Context>, lane: Lane<Message>, ports: &mut Ports) -> Process {
    ports.follow_peers(with!(node, move |change| node.courier.send(ToCourier::Peers(change))));
    let mut courier = Courier { node: node.clone(), lane, known: BTreeMap::new(), offers: BTreeMap::new() };
    let stored = ports.stored::<Certificate>().filter_map(Attachment::get);
    parallel(stored.map(|&certificate| courier.apply(certificate)))
        | node.courier.serve(courier, Courier::handle)
}

impl Courier {
    fn handle(&mut self, message: ToCourier) -> Process {
        match message {
            ToCourier::From(peer, Message::Offer(rounds)) => parallel(rounds.into_iter().map(|round| {
                if self.known.contains_key(&round) {
                    return stop();
                }
                let offers = self.offers.entry(round).or_default();
                offers.push(peer);
                if offers.len() == 1 { self.request(round, peer) } else { stop() }
            })),
            ToCourier::From(peer, Message::Request(round)) => self
                .known
                .get(&round)
                .map_or_else(stop, |&known| self.lane.send(peer, Message::Certificate(known))),
            ToCourier::From(_, Message::Certificate(certificate))
                if !self.known.contains_key(&certificate.round) =>
            {
                self.node.check(certificate, |_| stop())
            }
            ToCourier::Peers(PeerChange::Up(new))
                if new.peer.side == Side::Follower && !self.known.is_empty() =>
            {
                self.lane.send(new.peer, Message::Offer(self.known.keys().copied().collect()))
            }
            ToCourier::Valid(certificate) if !self.known.contains_key(&certificate.round) => {
                self.offers.remove(&certificate.round);
                let key = Hash::of(&[&certificate.round.to_be_bytes()]);
                self.node
                    .praos
                    .store(key, Attachment::new(certificate, self.node.keys.peras_certificate_bytes))
                    | self.apply(certificate)
                    | self.lane.send(To::Followers, Message::Offer(vec![certificate.round]))
            }
            ToCourier::Overdue(round, peer) => {
                let next = self.offers.get_mut(&round).and_then(|offers| {
                    offers.retain(|&other| other != peer);
                    offers.first().copied()
                });
                next.map_or_else(stop, |next| self.request(round, next))
            }
            ToCourier::From(..) | ToCourier::Peers(_) | ToCourier::Valid(_) => stop(),
        }
    }

    fn request(&self, round: u64, peer: ConnectionId) -> Process {
        let overdue = self.node.courier.send(ToCourier::Overdue(round, peer));
        self.lane.send(peer, Message::Request(round))
            | self.node.clock.after(self.node.praos.genesis().parameters().slot_length, |_| overdue)
    }

    fn apply(&mut self, certificate: Certificate) -> Process {
        self.known.insert(certificate.round, certificate);
        self.node.voter.send(ToVoter::Certified(certificate))
            | self.node.praos.boost(certificate.block, self.node.keys.boost)
    }
}
