//! Transactions, as a part beside a Praos node: a load, TxSubmission, a mempool and a ledger.

mod figures;
mod home;
mod id_set;
mod inbound;
mod ledger;
mod load;
mod mempool;
mod monitor;
mod outbound;
mod queue;
mod server;
mod submission;

use std::marker::PhantomData;
use std::sync::Arc;
use std::time::Duration;

use natcalc_calculus::{Process, stop};
use natcalc_network::{InputError, Io, Lanes, Network, Node, Setup, milliseconds};
use serde::{Deserialize, Serialize};

use crate::consensus::Protocol;
use crate::node::Ports;
use crate::variant::{Base, Ouroboros, Part};
use id_set::IdSet;
use load::Load;
use monitor::Monitor;

pub use ledger::{Batch, Endorsed, Inputs, Ledger, Transaction};
pub use mempool::Mempool;
pub(crate) use mempool::ToMempool;
pub(crate) use submission::Message;
pub(crate) use {home::Posted, mempool::Visit, server::hosted};

/// Every other lane goes first.
const PRIORITY: u8 = 200;

/// The part that carries transactions under the ledger `L`. Without a load it is `𝟎`.
///
/// It fills what the other parts leave of a body, so it comes last among them.
#[derive(Clone, Serialize, Deserialize)]
#[serde(transparent, bound = "")]
pub struct Transactions<L = Inputs> {
    settings: Option<Arc<Settings>>,
    #[serde(skip)]
    ledger: PhantomData<fn() -> L>,
}

#[derive(Serialize, Deserialize)]
struct Settings {
    load: Load,
    capacity: u64,
    window: u32,
    check: Duration,
    reapply_ms_per_kb: f64,
}

impl Settings {
    fn unloaded(capacity: u64) -> Self {
        let (start, window) = (Duration::ZERO, Keys::default().tx_window);
        let load = Load { start, gap_ns: 0.0, count: 0, bytes: 0, conflicts: 0.0, shares: vec![0.0] };
        Self { load, capacity, window, check: Duration::ZERO, reapply_ms_per_kb: 0.0 }
    }

    fn reapplying(&self, bytes: u64) -> Duration {
        milliseconds(self.reapply_ms_per_kb * bytes as f64 / 1e3)
    }
}

#[derive(Deserialize)]
#[serde(default, rename_all = "kebab-case")]
struct Keys {
    tx_bytes_per_second: f64,
    tx_bytes: u32,
    tx_max_bytes: u32,
    tx_from_slot: u64,
    tx_until_slot: Option<u64>,
    tx_conflicts: f64,
    tx_window: u32,
    tx_check_ms: f64,
    reapply_ms_per_kb: f64,
    mempool_bytes: Option<u64>,
}

impl Default for Keys {
    fn default() -> Self {
        Self {
            tx_bytes_per_second: 0.0,
            tx_bytes: 1500,
            tx_max_bytes: 16_384,
            tx_from_slot: 0,
            tx_until_slot: None,
            tx_conflicts: 0.0,
            tx_window: 10,
            tx_check_ms: 0.6201,
            reapply_ms_per_kb: 0.02151,
            mempool_bytes: None,
        }
    }
}

impl Keys {
    /// `None` without a load.
    fn settings(&self, setup: &mut Setup, base: &Base) -> Result<Option<Settings>, InputError> {
        let within = |key: &str, value: f64, range| InputError::within(&["protocol", key], value, range);
        within("tx-bytes-per-second", self.tx_bytes_per_second, 0.0..=1e12)?;
        within("tx-bytes", self.tx_bytes.into(), 1.0..=u32::MAX.into())?;
        within("tx-conflicts", self.tx_conflicts, 0.0..=0.99)?;
        within("tx-window", self.tx_window.into(), 1.0..=1e6)?;
        within("tx-check-ms", self.tx_check_ms, 0.0..=1e6)?;
        within("reapply-ms-per-kb", self.reapply_ms_per_kb, 0.0..=1e3)?;
        if self.tx_bytes_per_second == 0.0 {
            if self.tx_bytes != Self::default().tx_bytes {
                setup.warn(
                    &["protocol", "tx-bytes"],
                    "`tx-bytes` has no effect without `tx-bytes-per-second`",
                );
            }
            return Ok(None);
        }
        let capacity = self.mempool_bytes.unwrap_or(2 * base.carriers.iter().sum::<u64>());
        let largest_block = base.carriers.iter().copied().max().unwrap_or(0);
        let limits = [
            (largest_block, "any block can hold"),
            (self.tx_max_bytes.into(), "`tx-max-bytes`"),
            (capacity, "`mempool-bytes`"),
        ];
        if let Some((limit, what)) = limits.into_iter().find(|&(limit, _)| u64::from(self.tx_bytes) > limit) {
            let cause = format!("`tx-bytes` is {}, which is more than {what}, {limit}", self.tx_bytes);
            return Err(InputError::new(cause).under(&["protocol", "tx-bytes"]));
        }
        let start_of = |slot: u64| base.genesis.parameters().slot_start(slot.min(base.slots));
        let (start, end) = (start_of(self.tx_from_slot), start_of(self.tx_until_slot.unwrap_or(u64::MAX)));
        if end <= start {
            setup.warn(
                &["protocol", "tx-from-slot"],
                "no transaction is submitted: the load ends before `tx-from-slot`",
            );
        }
        let gap_ns = 1e9 * f64::from(self.tx_bytes) / self.tx_bytes_per_second;
        let count = (end.saturating_sub(start).as_nanos() as f64 / gap_ns).ceil();
        if count > 1e9 {
            let cause =
                format!("`tx-bytes-per-second` makes {count:e} transactions, and the limit is a billion");
            return Err(InputError::new(cause).under(&["protocol", "tx-bytes-per-second"]));
        }
        let shares = load::shares(setup.topology()).ok_or_else(|| {
            InputError::new("there is a load, but every `tx-generation-weight` of the topology is 0")
        })?;
        Ok(Some(Settings {
            load: Load {
                start,
                gap_ns,
                count: count as u32,
                bytes: self.tx_bytes,
                conflicts: self.tx_conflicts,
                shares,
            },
            capacity,
            window: self.tx_window,
            check: milliseconds(self.tx_check_ms),
            reapply_ms_per_kb: self.reapply_ms_per_kb,
        }))
    }
}

impl<L> Transactions<L> {
    /// The same under another ledger, as for a role.
    pub fn with_ledger<M: Ledger>(&self) -> Transactions<M> {
        Transactions { settings: self.settings.clone(), ledger: PhantomData }
    }
}

impl<L: Ledger> Part for Transactions<L> {
    fn boot<N: Node>(&self, io: &Io<N>, ports: &mut Ports) -> Process {
        self.settings.clone().map_or_else(stop, |settings| server::mempool::<L, N>(settings, io, ports))
    }

    fn lanes(&self, lanes: &mut Lanes) {
        if self.settings.is_some() {
            lanes.inbox::<ToMempool>("mempool");
            let lane = lanes.into_inbox(|peer, _, message| ToMempool::From(peer, message));
            lane.name("tx-submission").priority(PRIORITY).bytes(Message::bytes);
        }
    }

    fn prepare(setup: &mut Setup) -> Result<(), InputError> {
        ["tx-bytes-per-second", "tx-bytes"].into_iter().for_each(|key| setup.allow_at_top(key));
        Ok(())
    }

    fn configure(setup: &mut Setup, base: &mut Base) -> Result<Self, InputError> {
        let settings = setup.protocol::<Keys>()?.settings(setup, base)?;
        Ok(Self { settings: settings.map(Arc::new), ledger: PhantomData })
    }

    fn equip<P: Protocol, X: Part>(network: Network<Ouroboros<P, X>>) -> Network<Ouroboros<P, X>> {
        network.observer(|node, _| {
            let has_load = node.parts().clone().find::<Self>().is_some_and(|this| this.settings.is_some());
            Monitor::new(node.genesis().parameters().clone(), has_load, L::SPENDS_INPUTS)
        })
    }
}
