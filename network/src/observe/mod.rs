//! Observers: plain Rust over the events of all nodes.

mod notes;
mod properties;
mod samples;
mod sketch;
mod watch;

use std::sync::Arc;
use std::time::Duration;

use crate::input::NodeId;
use crate::report::Details;

pub use notes::{Breach, Notes};
pub(crate) use properties::{Always, Eventually, Measure, Sometimes, agreement};
pub use sketch::{Block, Look, Sketch};
pub use watch::Watch;
pub(crate) use watch::{Audience, Tally, guarded};

/// An event, with where and when it happened.
#[derive(Debug)]
#[non_exhaustive]
pub struct Seen<'a, E> {
    /// The event.
    pub event: &'a E,
    /// The node that reported it.
    pub node: NodeId,
    /// That node's name.
    pub name: &'a str,
    /// That node's role, or `None` if it follows the protocol.
    pub role: Option<&'a str>,
    /// The true time since the start of the run, whatever the node's clock shows.
    pub time: Duration,
    /// Whether the last fault has begun, and the last that heals has healed.
    pub settled: bool,
    /// The number of its step in the trace, for [`Breach::after`]. It is 0 in a run that has none.
    pub step: u64,
}

/// What the environment does to the nodes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Change {
    /// A node starts, for the first time or after a crash.
    Booted(NodeId),
    /// A node crashes.
    Crashed(NodeId),
    /// A node is paused.
    Paused(NodeId),
    /// A node goes on after a pause.
    Resumed(NodeId),
    /// The duration of the run is over. A run that fails or is interrupted never gets here.
    Ended,
}

/// Watches one run. The properties and metrics of a [`Network`](crate::Network) are observers of a
/// few lines each. Implement this for one that needs to know of crashes, or has figures of its own.
///
/// # Examples
///
/// ```
/// # use std::{collections::BTreeMap, time::Duration};
/// # use natcalc_network::{Change, Network, Node, NodeId, Notes, Observer, Seen};
/// /// Measures the time from each boot to that node's first event.
/// #[derive(Default)]
/// struct Recovery(BTreeMap<NodeId, Duration>);
///
/// impl<E> Observer<E> for Recovery {
///     fn see(&mut self, seen: &Seen<'_, E>, notes: &mut Notes) {
///         let booted = self.0.remove(&seen.node);
///         notes.sample("recovery_s", booted.map(|booted| (seen.time - booted).as_secs_f64()));
///     }
///
///     fn change(&mut self, change: Change, notes: &mut Notes) {
///         if let Change::Booted(node) = change {
///             self.0.insert(node, notes.now());
///         }
///     }
/// }
///
/// fn watched<N: Node>(network: Network<N>) -> Network<N> {
///     network.observer(|_, _| Recovery::default())
/// }
/// ```
pub trait Observer<E>: Send + 'static {
    /// Is told each event, in the order of time.
    fn see(&mut self, seen: &Seen<'_, E>, notes: &mut Notes);

    /// Is told each change, among the events.
    fn change(&mut self, _change: Change, _notes: &mut Notes) {}

    /// Adds what holds of the run as a whole. It is called for each report, on a copy of the notes.
    fn conclude(&self, _notes: &mut Notes) -> Option<Arc<dyn Details>> {
        None
    }

    /// The names of the properties that it watches, for a search to [pick](crate::chaos::Chaos::property) from.
    fn properties(&self) -> Vec<&str> {
        Vec::new()
    }

    /// A few words on how far the run has got.
    fn progress(&self) -> Option<String> {
        None
    }
}
