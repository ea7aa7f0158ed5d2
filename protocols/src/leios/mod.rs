//! Linear Leios: `announcer ∥ library ∥ voter ∥ tally`, and what they add to ranking blocks.

mod announcer;
mod figures;
mod library;
mod monitor;
mod parameters;
mod ranking;
mod roles;
mod tally;
mod voter;

use std::sync::Arc;
use std::time::Duration;

use natcalc_calculus::{Chan, Clock, Process, stop, with};
use natcalc_network::{Cores, InputError, Io, Lanes, Network, Node, NodeId, Peers, Seen, Setup, Sketch};
use natcalc_ouroboros::{Attach, Base, Event, Hash, Mempool, Ouroboros, Part, Ports, PraosNode, Protocol};
use serde::{Deserialize, Serialize};

use crate::conduct::Conduct;
use announcer::ToAnnouncer;
use library::ToLibrary;
use tally::ToTally;
use voter::ToVoter;

pub use parameters::{Announcements, LeiosParameters};

/// Shares of stake are rounded, and a quorum may be met exactly.
const ROUNDING: f64 = 1e-9;

/// In a header: the endorser block that it announces.
///
/// # Examples
///
/// ```
/// fn announces(header: &natcalc_ouroboros::Header) -> bool {
///     header.attachments.get::<natcalc_protocols::Announced>().is_some()
/// }
/// ```
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Announced {
    /// The hash of the endorser block.
    pub block: Hash,
    /// Its length, without the transactions that it refers to.
    pub bytes: u64,
}

impl Attach for Announced {
    const KEY: &'static str = "leios-announcement";
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Vote {
    slot: u64,
    block: Hash,
    voter: u32,
}

/// In a body: the members, in rising order, that have voted for the parent's endorser block.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Certificate {
    slot: u64,
    block: Hash,
    voters: Vec<u32>,
}

impl Attach for Certificate {
    const KEY: &'static str = "leios-certificate";
}

/// Why a member has not voted on an endorser block.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Reason {
    LateHeader,
    Equivocation,
    LateBlock,
    OtherTip,
    LateValidation,
    Invalid,
}

/// What a node tells the observers. Times are by its own clock.
#[derive(Clone, Debug, Serialize, Deserialize)]
enum Report {
    Heard { header: Hash, at: Duration },
    Validated { header: Hash, at: Duration },
    Voted { slot: u64, block: Hash, at: Duration },
    Withheld { slot: u64, reason: Reason },
}

impl Attach for Report {
    const KEY: &'static str = "leios";
}

/// Shows each endorser block on the block that announces it.
fn sketch(seen: &Seen<'_, Event>, sketch: &mut Sketch) {
    let Event::Forged(block, body) = seen.event else { return };
    if let Some(Announced { bytes, .. }) = block.header.attachments.get() {
        sketch.badge(block.header.hash, format_args!("EB of {:.1} kB", *bytes as f64 / 1e3));
    }
    if body.get::<Certificate>().is_some() {
        sketch.badge(block.header.parent, "EB certified");
    }
}

/// Linear Leios, as CIP-0164 has it. It needs [`Transactions`](natcalc_ouroboros::Transactions) with
/// a load after it, and is `𝟎` without.
#[derive(Clone, Serialize, Deserialize)]
pub struct Leios {
    parameters: Arc<LeiosParameters>,
    /// What each pool's vote weighs. That is nothing outside the committee.
    weights: Arc<[f64]>,
    header_bytes: u64,
    certificate_bytes: u64,
    #[serde(skip)]
    conduct: Conduct,
}

impl Leios {
    /// The same with other parameters, as for a role. The committee stays.
    #[must_use]
    pub fn with(&self, change: impl FnOnce(&mut LeiosParameters)) -> Self {
        let mut other = self.clone();
        change(Arc::make_mut(&mut other.parameters));
        other
    }

    fn weight(&self, pool: u32) -> f64 {
        self.weights.get(pool as usize).copied().unwrap_or(0.0)
    }

    fn is_quorum(&self, voters: &[u32]) -> bool {
        voters.iter().map(|&voter| self.weight(voter)).sum::<f64>() + ROUNDING >= self.parameters.quorum
    }
}

/// What the processes of one node share.
struct Context {
    leios: Leios,
    me: NodeId,
    praos: PraosNode,
    mempool: Mempool,
    clock: Clock,
    cores: Cores,
    peers: Peers,
    library: Chan<ToLibrary>,
    voter: Chan<ToVoter>,
    tally: Chan<ToTally>,
}

/// The times that count for an endorser block.
struct Stages {
    header_due: Duration,
    voting: std::ops::Range<Duration>,
    certifiable: Duration,
}

impl Context {
    fn new<N: Node>(leios: &Leios, io: &Io<N>, ports: &Ports) -> Option<Self> {
        Some(Self {
            leios: leios.clone(),
            me: io.me(),
            praos: ports.praos().clone(),
            mempool: Mempool::of(io)?,
            clock: io.clock().clone(),
            cores: io.cores().clone(),
            peers: io.peers().clone(),
            library: io.inbox_for()?,
            voter: io.inbox_for()?,
            tally: io.inbox_for()?,
        })
    }

    fn keys(&self) -> &LeiosParameters {
        &self.leios.parameters
    }

    fn slots(&self, count: f64) -> Duration {
        let length = self.praos.genesis().parameters().slot_length;
        Duration::from_nanos((length.as_nanos() as f64 * count).round() as u64)
    }

    fn start_of(&self, slot: u64) -> Duration {
        self.praos.genesis().parameters().slot_start(slot)
    }

    fn stages(&self, slot: u64) -> Stages {
        let (keys, after) = (self.keys(), |count| self.start_of(slot) + self.slots(count));
        let (opens, closes) = (3.0 * keys.header_slots, 3.0 * keys.header_slots + keys.vote_slots);
        Stages {
            header_due: after(keys.header_slots),
            voting: after(opens)..after(closes),
            certifiable: after(closes + keys.diffusion_slots),
        }
    }
}

impl Part for Leios {
    fn boot<N: Node>(&self, io: &Io<N>, ports: &mut Ports) -> Process {
        let (Some(node), Some(announcer)) = (Context::new(self, io, ports), io.inbox_for::<ToAnnouncer>())
        else {
            return stop();
        };
        let node = Arc::new(node);
        ports.add_to_blocks(with!(node, move |forging, next| ranking::fill(node.clone(), forging, next)));
        ports.add_check(with!(node, move |chain, verdict| ranking::check(node.clone(), &chain, verdict)));
        announcer::boot(&node, announcer, io.lane(), ports).label("leios-announcer")
            | library::boot(&node, io.lane(), ports).label("leios-library")
            | voter::boot(&node, ports).label("leios-voter")
            | tally::boot(&node, io.lane()).label("leios-tally")
    }

    fn lanes(&self, lanes: &mut Lanes) {
        announcer::open(lanes, self.header_bytes);
        library::open(lanes);
        lanes.inbox::<ToVoter>("leios-voter");
        tally::open(lanes, self.parameters.vote_bytes);
    }

    fn prepare(setup: &mut Setup) -> Result<(), InputError> {
        // Transactions are timed one by one here, and Praos's window of 10 cannot carry this load.
        ["forge-ms=71.02", "header-check-ms=0.4438", "body-check-ms=0.3539", "protocol.tx-window=1000"]
            .into_iter()
            .try_for_each(|assignment| setup.default(assignment))
    }

    fn configure(setup: &mut Setup, base: &mut Base) -> Result<Self, InputError> {
        #[derive(Deserialize)]
        #[serde(rename_all = "kebab-case")]
        struct Load {
            tx_bytes_per_second: Option<f64>,
        }

        let parameters: LeiosParameters = setup.protocol()?;
        parameters.validate()?;
        if setup.protocol::<Load>()?.tx_bytes_per_second.unwrap_or(0.0) == 0.0 {
            setup.warn(
                &["tx-bytes-per-second"],
                "without `tx-bytes-per-second`, Leios has nothing to endorse",
            );
        }
        let (genesis, mut pools) = (&base.genesis, base.genesis.staked().to_vec());
        pools.sort_by_key(|&pool| std::cmp::Reverse(genesis.pools()[pool as usize].stake));
        let (mut weights, mut covered, mut members) = (vec![0.0; genesis.pools().len()], 0.0, 0_u64);
        for pool in pools {
            if covered + ROUNDING < parameters.committee_stake {
                weights[pool as usize] = genesis.share(pool);
                (covered, members) = (covered + genesis.share(pool), members + 1);
            }
        }
        if covered + ROUNDING < parameters.quorum {
            let cause = format!(
                "`quorum` is {}, and the whole committee has {covered:.4} of the stake",
                parameters.quorum
            );
            return Err(InputError::new(cause).under(&["protocol", "quorum"]));
        }
        let certificate_bytes = parameters.certificate_bytes.unwrap_or(88 + members.div_ceil(8));
        if certificate_bytes > genesis.parameters().max_body_bytes {
            let cause =
                format!("`certificate-bytes` is {certificate_bytes}, which is more than `body-bytes`");
            return Err(InputError::new(cause).under(&["protocol", "certificate-bytes"]));
        }
        base.carriers.push(parameters.eb_tx_bytes);
        Ok(Self {
            parameters: Arc::new(parameters),
            weights: weights.into(),
            header_bytes: base.header_bytes,
            certificate_bytes,
            conduct: Conduct::Honest,
        })
    }

    fn equip<P: Protocol, X: Part>(network: Network<Ouroboros<P, X>>) -> Network<Ouroboros<P, X>> {
        roles::all(network).sketch(sketch).observer(|node, _| {
            let parameters = node.parts().clone().find::<Self>().map(|this| this.parameters.clone());
            monitor::Monitor::new(parameters.unwrap_or_default(), node.genesis().clone())
        })
    }
}
