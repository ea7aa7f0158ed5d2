//! Ouroboros as a node of a network: Praos, and any parts beside it.

mod configure;
mod part;
mod roles;

use std::marker::PhantomData;
use std::sync::{Arc, OnceLock};

use natcalc_calculus::{Process, with};
use natcalc_network::{InputError, Io, Lanes, Network, Node, Setup};
use serde::{Deserialize, Serialize};

use crate::adversary::{self, Attack};
use crate::consensus::{Genesis, Hash, Protocol, Rules};
use crate::node::{self, Costs, Event, Ports, Settings, Stored, Wired};
use crate::observe::{Chronicle, sketch};
use crate::scenario::Monitors;

pub use part::{Base, Part};

/// A node that follows the rules `P`, with the parts `X` in parallel. It holds the genesis and the
/// settings of its network.
#[derive(Serialize, Deserialize)]
#[serde(bound = "X: Part")]
pub struct Ouroboros<P, X = ()> {
    genesis: Arc<Genesis>,
    settings: Settings,
    costs: Costs,
    monitors: Monitors,
    /// Fixes the keys of the pools, and so who leads when.
    seed: u64,
    parts: X,
    #[serde(skip)]
    rules: OnceLock<Arc<Rules>>,
    #[serde(skip)]
    protocol: PhantomData<fn() -> P>,
}

fn secret(seed: u64, pool: u32) -> [u8; 32] {
    Hash::of(&[b"secret", &seed.to_be_bytes(), &pool.to_be_bytes()]).0
}

impl<P: Protocol, X: Part> Ouroboros<P, X> {
    /// The network of such nodes, with the monitors and the figures of a blockchain, a role for
    /// each [`Strategy`](crate::Strategy), and what the parts [add](Part::equip).
    pub fn network() -> Network<Self> {
        X::equip(roles::all(Network::new()).sketch(sketch).observer(|this: &Self, layout| {
            Chronicle::new(P::NAME, layout.clone(), this.rules(), this.monitors)
        }))
    }

    /// The parameters and the pools.
    pub fn genesis(&self) -> &Arc<Genesis> {
        &self.genesis
    }

    /// The parts, with their parameters.
    pub fn parts(&self) -> &X {
        &self.parts
    }

    /// For a role: boots a node with other `parts` on the same lanes, or whose Praos is dishonest.
    pub fn start(
        &self,
        io: &Io<Self>,
        stored: Option<Stored>,
        parts: impl Part,
        attack: Option<Attack>,
    ) -> Process {
        let own = (self.genesis.parameters(), secret(self.seed, io.me() as u32), self.costs);
        let (inheritance, booted) = Wired::inherit(io, stored.unwrap_or_default(), own);
        let plug = with!(io, move |ports: &mut Ports| parts.boot(&io, ports));
        booted | adversary::boot(self.rules(), self.settings, inheritance, attack, plug)
    }

    fn rules(&self) -> Arc<Rules> {
        self.rules.get_or_init(|| Arc::new(Rules::new::<P>(self.genesis.clone()))).clone()
    }
}

impl<P: Protocol, X: Part> Node for Ouroboros<P, X> {
    const NAME: &'static str = P::NAME;
    const REVISION: u32 = node::REVISION << 16 | P::REVISION;

    /// Each direction of each mini-protocol has a lane of its own.
    type Message = ();
    type Stored = Stored;
    type Event = Event;

    fn boot(&self, io: Io<Self>, stored: Option<Stored>) -> Process {
        self.start(&io, stored, self.parts.clone(), None)
    }

    fn lanes(&self, lanes: &mut Lanes) {
        Wired::open_lanes(lanes, self.costs);
        self.parts.lanes(lanes);
    }

    fn merge(stored: &mut Stored, write: Stored) {
        stored.merge(write);
    }

    fn configure(setup: &mut Setup) -> Result<Self, InputError> {
        configure::configure(setup)
    }
}
