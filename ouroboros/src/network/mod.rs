//! Ouroboros as a node of a network.

mod configure;
mod program;
mod roles;
mod typed;

use std::marker::PhantomData;
use std::sync::{Arc, OnceLock};

use natcalc_calculus::Process;
use natcalc_network::{InputError, Io, Lanes, Node, Setup};
use serde::{Deserialize, Serialize};

use crate::adversary::{self, Plan};
use crate::consensus::{Genesis, Hash, Protocol, Rules};
use crate::node::{self, Costs, Event, Settings, Stored, Wired};
use crate::observe::Chronicle;
use crate::scenario::Monitors;

pub use program::NetworkProgram;
pub use typed::{Network, Observation};

/// A node that runs the protocol `P`, with the genesis and the settings of its network.
#[derive(Serialize, Deserialize)]
#[serde(bound = "")]
pub struct Ouroboros<P> {
    genesis: Arc<Genesis>,
    settings: Settings,
    costs: Costs,
    monitors: Monitors,
    /// Fixes the keys of the pools, and so who leads when.
    seed: u64,
    #[serde(skip)]
    rules: OnceLock<Arc<Rules>>,
    #[serde(skip)]
    protocol: PhantomData<fn() -> P>,
}

fn secret(seed: u64, pool: u32) -> [u8; 32] {
    Hash::of(&[b"secret", &seed.to_be_bytes(), &pool.to_be_bytes()]).0
}

impl<P: Protocol> Ouroboros<P> {
    /// The network of such nodes, with the monitors and the figures of a blockchain, and a role for
    /// each [`Strategy`](crate::Strategy).
    pub fn network() -> natcalc_network::Network<Self> {
        roles::all(natcalc_network::Network::new())
            .observer(|this: &Self, layout| {
                Chronicle::new(P::NAME, layout.clone(), this.rules(), this.monitors)
            })
            .succeeding::<NetworkProgram<P>>()
    }

    fn rules(&self) -> Arc<Rules> {
        self.rules.get_or_init(|| Arc::new(Rules::new::<P>(self.genesis.clone()))).clone()
    }

    fn start(&self, io: &Io<Self>, stored: Option<Stored>, plan: Option<Plan>) -> Process {
        let own = (self.genesis.parameters(), secret(self.seed, io.me() as u32), self.costs);
        let (inheritance, booted) = Wired::inherit(io, stored.unwrap_or_default(), own);
        booted | adversary::boot(self.rules(), self.settings, inheritance, plan)
    }
}

impl<P: Protocol> Node for Ouroboros<P> {
    const NAME: &'static str = P::NAME;
    const REVISION: u32 = node::REVISION << 16 | P::REVISION;

    /// Each direction of each mini-protocol has a lane of its own.
    type Message = ();
    type Stored = Stored;
    type Event = Event;

    fn boot(&self, io: Io<Self>, stored: Option<Stored>) -> Process {
        self.start(&io, stored, None)
    }

    fn lanes(&self, lanes: &mut Lanes) {
        Wired::open_lanes(lanes, self.costs);
    }

    fn merge(stored: &mut Stored, write: Stored) {
        stored.merge(write);
    }

    fn configure(setup: &mut Setup<'_>) -> Result<Self, InputError> {
        configure::configure(setup)
    }
}
