//! Peras: `voter ∥ tally ∥ courier`. Votes make certificates, and certificates boost blocks.

mod courier;
mod figures;
mod monitor;
mod parameters;
mod roles;
mod tally;
mod voter;

use std::sync::Arc;
use std::time::Duration;

use natcalc_calculus::{Chan, Clock, Process, stop, with};
use natcalc_network::{
    Cores, InputError, Io, Lanes, Network, Node, NodeId, Peers, Seen, Setup, Sketch, milliseconds,
};
use natcalc_ouroboros::{Attach, Base, Event, Ouroboros, Part, Point, Ports, PraosNode, Protocol};
use serde::{Deserialize, Serialize};

use crate::conduct::Conduct;
use courier::ToCourier;
use tally::ToTally;
use voter::ToVoter;

pub use parameters::PerasParameters;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Vote {
    round: u64,
    block: Point,
    voter: u32,
    seats: u64,
}

/// The default is that of the genesis.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
struct Certificate {
    round: u64,
    block: Point,
    seats: u64,
}

impl Attach for Certificate {
    const KEY: &'static str = "peras-certificate";
}

/// What a node tells the observers.
#[derive(Clone, Debug, Serialize, Deserialize)]
enum Report {
    /// It has seats in a round, and has voted for this block or not at all, at this time by its clock.
    Seated {
        round: u64,
        seats: u64,
        vote: Option<Point>,
        at: Duration,
    },
    Certified(Certificate),
    /// It decides what its block of this slot records.
    Forging(u64),
}

impl Attach for Report {
    const KEY: &'static str = "peras";
}

/// Shows a boost from when the first node has its certificate.
fn sketch(seen: &Seen<'_, Event>, sketch: &mut Sketch) {
    if let Some(Report::Certified(Certificate { round, block, .. })) = seen.event.get() {
        sketch.badge(block.hash, format_args!("boosted in round {round}"));
    }
}

/// Peras, as CIP-0140 has it.
#[derive(Clone, Serialize, Deserialize)]
pub struct Peras {
    parameters: Arc<PerasParameters>,
    #[serde(skip)]
    conduct: Conduct,
}

impl Peras {
    /// The same with other parameters, as for a role.
    #[must_use]
    pub fn with(&self, change: impl FnOnce(&mut PerasParameters)) -> Self {
        let mut other = self.clone();
        change(Arc::make_mut(&mut other.parameters));
        other
    }
}

/// What the processes of one node share.
struct Context {
    keys: Arc<PerasParameters>,
    conduct: Conduct,
    me: NodeId,
    praos: PraosNode,
    clock: Clock,
    cores: Cores,
    peers: Peers,
    voter: Chan<ToVoter>,
    tally: Chan<ToTally>,
    courier: Chan<ToCourier>,
}

impl Context {
    fn new<N: Node>(peras: &Peras, io: &Io<N>, ports: &Ports) -> Option<Self> {
        Some(Self {
            keys: peras.parameters.clone(),
            conduct: peras.conduct,
            me: io.me(),
            praos: ports.praos().clone(),
            clock: io.clock().clone(),
            cores: io.cores().clone(),
            peers: io.peers().clone(),
            voter: io.inbox_for()?,
            tally: io.inbox_for()?,
            courier: io.inbox_for()?,
        })
    }

    fn is_quorum(&self, seats: u64) -> bool {
        seats as f64 + 1e-6 >= self.keys.quorum * self.keys.seats
    }

    /// Checks a certificate from a peer, takes it if it is one, and goes on with `then`.
    fn check(&self, certificate: Certificate, then: impl FnOnce(bool) -> Process) -> Process {
        let is_valid = self.is_quorum(certificate.seats);
        let take = if is_valid { self.courier.send(ToCourier::Valid(certificate)) } else { stop() };
        let then = take | then(is_valid);
        self.cores.spend(milliseconds(self.keys.peras_certificate_check_ms), || then)
    }
}

impl Part for Peras {
    fn boot<N: Node>(&self, io: &Io<N>, ports: &mut Ports) -> Process {
        let Some(node) = Context::new(self, io, ports).map(Arc::new) else { return stop() };
        ports.add_check(with!(node, move |chain, verdict| {
            match chain.contents().and_then(|body| body.get::<Certificate>()) {
                Some(&certificate) => node.check(certificate, |is_valid| verdict.send(is_valid)),
                None => verdict.send(true),
            }
        }));
        voter::boot(&node, io.booted_at(), ports).label("peras-voter")
            | tally::boot(&node, io.lane()).label("peras-tally")
            | courier::boot(&node, io.lane(), ports).label("peras-courier")
    }

    fn lanes(&self, lanes: &mut Lanes) {
        lanes.inbox::<ToVoter>("peras-voter");
        tally::open(lanes, self.parameters.peras_vote_bytes);
        courier::open(lanes, self.parameters.peras_certificate_bytes);
    }

    fn configure(setup: &mut Setup, base: &mut Base) -> Result<Self, InputError> {
        let parameters: PerasParameters = setup.protocol()?;
        parameters.validate()?;
        if parameters.peras_certificate_bytes > base.genesis.parameters().max_body_bytes {
            let bytes = parameters.peras_certificate_bytes;
            let cause = format!("`peras-certificate-bytes` is {bytes}, which is more than `body-bytes`");
            return Err(InputError::new(cause).under(&["protocol", "peras-certificate-bytes"]));
        }
        if parameters.round_slots >= base.slots {
            setup.warn(
                &["protocol", "round-slots"],
                "the run ends before the first round of votes, at `round-slots`",
            );
        }
        Ok(Self { parameters: Arc::new(parameters), conduct: Conduct::Honest })
    }

    fn equip<P: Protocol, X: Part>(network: Network<Ouroboros<P, X>>) -> Network<Ouroboros<P, X>> {
        roles::all(network).sketch(sketch).observer(|node, _| {
            let parameters = node.parts().clone().find::<Self>().map(|this| this.parameters.clone());
            monitor::Monitor::new(parameters.unwrap_or_default(), node.genesis().clone())
        })
    }
}
