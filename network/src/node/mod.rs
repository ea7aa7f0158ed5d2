//! A node as its author sees it.

pub(crate) mod cbor;
mod io;
mod lane;
mod lanes;
mod peers;
mod services;
mod setup;

use natcalc_calculus::{Process, Value};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::input::InputError;

pub(crate) use io::Boot;
pub use io::{Io, Member};
pub use lane::{Lane, To};
pub(crate) use lanes::{Gateway, Router, Target};
pub use lanes::{LaneSettings, Lanes, PerConnection};
pub use peers::{Connection, ConnectionId, Peer, PeerChange, Peers, Side};
pub(crate) use services::ToDisk;
pub use services::{Chance, Cores, Disk};
pub(crate) use setup::Casting;
pub use setup::Setup;

/// A protocol, as the processes of one of its nodes. The implementing type holds the parameters,
/// which come from the scenario's `[protocol]` table.
///
/// The [crate's front page](crate) has a whole one.
pub trait Node: Serialize + DeserializeOwned + Send + Sync + Sized + 'static {
    /// What traces and the command line call the protocol.
    const NAME: &'static str;

    /// Raise this whenever the processes change, so that old traces are not held against them.
    const REVISION: u32;

    /// What goes to peers. It can hold no channel, since nodes share none.
    type Message: Value;

    /// What survives a crash.
    type Stored: Value;

    /// What observers are told.
    type Event: Value;

    /// The node's processes, at the start and after each crash. `stored` is what its disk holds.
    ///
    /// This must be pure, since the checker calls it again. All that is not comes through `io`.
    fn boot(&self, io: Io<Self>, stored: Option<Self::Stored>) -> Process;

    /// Changes the lane of [`Message`](Self::Message), or opens further ones.
    fn lanes(&self, _lanes: &mut Lanes) {}

    /// What a write does to the disk. By default it replaces what is there. A protocol with a large
    /// state writes only changes, and applies them here.
    fn merge(stored: &mut Self::Stored, write: Self::Stored) {
        *stored = write;
    }

    /// Makes the parameters of a run. By default they are the `[protocol]` table. Override this to
    /// check them, to derive some from the topology or the seed, or to count time in slots.
    ///
    /// # Errors
    ///
    /// An error that is [under](InputError::under) a key is given that key's place.
    fn configure(setup: &mut Setup) -> Result<Self, InputError> {
        setup.protocol()
    }
}

/// Another node with the messages of `N`, such as an adversary. A scenario gives it to some members:
///
/// ```toml
/// [[roles]]
/// role = "mute"
/// nodes = ["node-1"]
/// # Any further keys are the fields of the implementing type.
/// ```
///
/// # Examples
///
/// ```
/// # use natcalc_calculus::{Process, loss};
/// # use natcalc_network::{Io, Node, Role};
/// #[derive(serde::Serialize, serde::Deserialize)]
/// struct Mute;
///
/// impl<N: Node> Role<N> for Mute {
///     const NAME: &str = "mute";
///
///     fn boot(&self, io: Io<N>, _: Option<N::Stored>) -> Process {
///         loss(io.inbox())
///     }
/// }
/// ```
pub trait Role<N: Node>: Serialize + DeserializeOwned + Send + Sync + 'static {
    /// What scenarios call it.
    const NAME: &'static str;

    /// Whether observers hold it to the protocol, as they should another implementation. To them it
    /// then has no role.
    const IS_HONEST: bool = false;

    /// Takes the place of [`Node::boot`], which it can call on [`Io::protocol`].
    fn boot(&self, io: Io<N>, stored: Option<N::Stored>) -> Process;
}
