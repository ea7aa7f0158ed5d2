//! A node's chance, disk and cores.

use std::time::Duration;

use natcalc_calculus::{Chan, Process, Service, Value, new};
use serde::{Deserialize, Serialize};

fn nanoseconds(duration: Duration) -> u64 {
    u64::try_from(duration.as_nanos()).unwrap_or(u64::MAX)
}

/// Random numbers. In a simulation they depend only on the seed and the node's name, so the draws
/// of one node never shift those of another.
///
/// # Examples
///
/// ```
/// # use std::time::Duration;
/// # use natcalc_calculus::{Process, with};
/// # use natcalc_network::{Io, Node};
/// fn back_off<N: Node>(io: Io<N>, message: N::Message) -> Process {
///     let later = with!(io, move |wait| io.clock().after(wait, with!(io, move |_| io.broadcast(message))));
///     io.chance().between(Duration::from_millis(150), Duration::from_millis(300), later)
/// }
/// ```
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Chance(pub(crate) Service<u64, u64>);

impl Chance {
    /// Continues with a number from `0..bound`, or with 0 if there is none.
    pub fn below(&self, bound: u64, then: impl FnOnce(u64) -> Process + Clone + Send + 'static) -> Process {
        self.0.request(bound, then)
    }

    /// Continues with a duration from `least` up to `most`.
    pub fn between(
        &self,
        least: Duration,
        most: Duration,
        then: impl FnOnce(Duration) -> Process + Clone + Send + 'static,
    ) -> Process {
        self.below(nanoseconds(most.saturating_sub(least)), move |more| {
            then(least + Duration::from_nanos(more))
        })
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum ToDisk<S> {
    Write(S),
    /// Answered once all earlier writes count.
    Sync(Chan<()>),
}

/// A disk. It takes writes in order. Each counts after the scenario's `disk-ms`, and a crash before
/// that loses it.
///
/// # Examples
///
/// ```
/// # use natcalc_calculus::{Process, with};
/// # use natcalc_network::{Io, Node, NodeId};
/// /// Promises only what a crash cannot take back.
/// fn promise<N: Node<Stored = u64, Message = u64>>(io: Io<N>, to: NodeId, ballot: u64) -> Process {
///     io.disk().write(ballot, with!(io, move || io.send(to, ballot)))
/// }
/// ```
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(transparent, bound = "")]
pub struct Disk<S>(pub(crate) Chan<ToDisk<S>>);

impl<S: Value> Disk<S> {
    /// Writes `value`, and continues once that is acknowledged.
    pub fn write(&self, value: S, then: impl FnOnce() -> Process + Clone + Send + 'static) -> Process {
        self.write_behind(value) | self.sync(then)
    }

    /// Writes `value` without asking when it counts.
    pub fn write_behind(&self, value: S) -> Process {
        self.0.send(ToDisk::Write(value))
    }

    /// Continues once every write so far is acknowledged.
    pub fn sync(&self, then: impl FnOnce() -> Process + Clone + Send + 'static) -> Process {
        let disk = self.0.clone();
        new(move |done: Chan<()>| done.receive(move |()| then()) | disk.send(ToDisk::Sync(done)))
    }
}

/// The cores of a node, as many as the topology's `cpu-core-count`.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Cores(pub(crate) Service<u64, ()>);

impl Cores {
    /// Continues once the first free core has spent `cost`.
    pub fn spend(&self, cost: Duration, then: impl FnOnce() -> Process + Clone + Send + 'static) -> Process {
        self.0.request(nanoseconds(cost), move |()| then())
    }
}
