//! The bundle of channels that a node boots with.

use std::any::type_name;
use std::sync::Arc;
use std::time::Duration;

use natcalc_calculus::{Chan, Clock, Process, Value, new_named, with};
use serde::{Deserialize, Serialize};

use super::lanes::Sink;
use super::{Chance, Cores, Disk, Lane, Lanes, Node, Peers, To};
use crate::input::NodeId;

/// A node of the network, as all others know it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Member {
    /// Its name in the topology, which labels its processes.
    pub name: String,
    /// Its stake.
    pub stake: u64,
}

/// Starts a node, for the first time or after a crash. Its channels are new each time, so nothing
/// from before a crash can reach it.
#[derive(Clone, Serialize, Deserialize)]
#[serde(bound = "S: Value, E: Value")]
pub(crate) struct Boot<S, E> {
    pub(crate) node: NodeId,
    pub(crate) time_ns: u64,
    pub(crate) stored: Option<S>,
    /// For each lane, the channel to send on and the one to receive on.
    pub(crate) lanes: Vec<(Chan<()>, Chan<()>)>,
    pub(crate) peers: Peers,
    pub(crate) clock: Clock,
    pub(crate) chance: Chance,
    pub(crate) disk: Disk<S>,
    pub(crate) cores: Cores,
    pub(crate) events: Chan<E>,
}

/// All that a node has of the world. Each effect is a message on one of its channels, and so a
/// transition that is recorded and checked. It is cheap to clone.
///
/// Messages, writes and events leave in the order in which the node makes them: those of one step
/// from left to right.
pub struct Io<N: Node>(Arc<Bundle<N>>);

struct Bundle<N: Node> {
    protocol: Arc<N>,
    members: Arc<[Member]>,
    declared: Arc<Lanes>,
    me: NodeId,
    booted_at: Duration,
    lanes: Vec<(Chan<()>, Chan<()>)>,
    main: Lane<N::Message>,
    peers: Peers,
    clock: Clock,
    chance: Chance,
    disk: Disk<N::Stored>,
    cores: Cores,
    events: Chan<N::Event>,
}

impl<N: Node> Clone for Io<N> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<N: Node> Io<N> {
    /// `None` if `boot` is not for a member, or has other lanes.
    pub(crate) fn new(
        protocol: Arc<N>,
        members: Arc<[Member]>,
        declared: Arc<Lanes>,
        boot: Boot<N::Stored, N::Event>,
    ) -> Option<(Self, Option<N::Stored>)> {
        let Boot { node: me, time_ns, stored, lanes, peers, clock, chance, disk, cores, events } = boot;
        let fits = me < members.len() && lanes.len() == declared.all().len();
        let (main, booted_at) = (declared.open(&lanes).filter(|_| fits)?, Duration::from_nanos(time_ns));
        let bundle = Bundle {
            protocol,
            members,
            declared,
            me,
            booted_at,
            lanes,
            main,
            peers,
            clock,
            chance,
            disk,
            cores,
            events,
        };
        Some((Self(Arc::new(bundle)), stored))
    }

    /// The protocol's parameters.
    pub fn protocol(&self) -> &N {
        &self.0.protocol
    }

    /// Which of the [`members`](Self::members) this node is.
    pub fn me(&self) -> NodeId {
        self.0.me
    }

    /// This node's name.
    pub fn name(&self) -> &str {
        &self.0.members[self.0.me].name
    }

    /// All nodes of the network, whether they are up or not.
    pub fn members(&self) -> &[Member] {
        &self.0.members
    }

    /// Sends `message` to a node, over a [connection](super::ConnectionId), or [elsewhere](To).
    /// While there is no connection, it is lost.
    pub fn send(&self, to: impl Into<To>, message: N::Message) -> Process {
        self.0.main.send(to, message)
    }

    /// Sends `message` to each node that follows this one. With the shape `full`, that is every other.
    pub fn broadcast(&self, message: N::Message) -> Process {
        self.send(To::Followers, message)
    }

    /// Where messages arrive, each with its sender. [`serve_timed`](Self::serve_timed) adds the time.
    pub fn inbox(&self) -> &Chan<(NodeId, N::Message)> {
        self.0.main.inbox()
    }

    /// A server of the [`inbox`](Self::inbox) that is told the time with each message. It takes them
    /// in order, and a replay can show its state.
    ///
    /// A server cannot ask the clock itself: the answer is a later step, which no longer has its state.
    ///
    /// # Examples
    ///
    /// ```
    /// # use std::{collections::BTreeMap, time::Duration};
    /// # use natcalc_calculus::{Process, stop};
    /// # use natcalc_network::{Io, Node, NodeId};
    /// fn last_heard<N: Node>(io: Io<N>) -> Process {
    ///     io.serve_timed(BTreeMap::<NodeId, Duration>::new(), |heard, now, (from, _)| {
    ///         heard.insert(from, now);
    ///         stop()
    ///     })
    /// }
    /// ```
    pub fn serve_timed<S: Serialize + Clone + Send + 'static>(
        &self,
        state: S,
        each: impl Fn(&mut S, Duration, (NodeId, N::Message)) -> Process + Clone + Send + 'static,
    ) -> Process {
        let io = self.clone();
        new_named("timed", move |timed| {
            io.time_next(&timed)
                | timed.serve_visible(
                    state,
                    with!(timed, move |state, (now, message)| each(state, now, message)
                        | io.time_next(&timed)),
                )
        })
    }

    /// Takes only one message, since two on `timed` would have no order.
    fn time_next(&self, timed: &Chan<(Duration, (NodeId, N::Message))>) -> Process {
        let (clock, timed) = (self.clock().clone(), timed.clone());
        self.inbox().receive(move |message| clock.now(move |now| timed.send((now, message))))
    }

    /// The lane for messages of type `T`.
    ///
    /// # Panics
    ///
    /// If [`Node::lanes`] has opened none. The run then ends with an error that says so.
    #[track_caller]
    pub fn lane<T: Value>(&self) -> Lane<T> {
        match self.0.declared.open(&self.0.lanes) {
            Some(lane) => lane,
            None => panic!("`{}` has no lane for {}: open one in `Node::lanes`", N::NAME, type_name::<T>()),
        }
    }

    /// The inbox for values of type `I`, if [`Lanes::inbox`] has opened one.
    pub fn inbox_for<I: Value>(&self) -> Option<Chan<I>> {
        self.0.declared.open::<Sink<I>>(&self.0.lanes).map(|lane| lane.inbox.cast())
    }

    /// Its neighbours, and their coming and going.
    pub fn peers(&self) -> &Peers {
        &self.0.peers
    }

    /// Its clock, which may be skewed. Its timers die in a crash.
    pub fn clock(&self) -> &Clock {
        &self.0.clock
    }

    /// What that clock showed when the node was started.
    pub fn booted_at(&self) -> Duration {
        self.0.booted_at
    }

    /// Its random numbers.
    pub fn chance(&self) -> &Chance {
        &self.0.chance
    }

    /// Its disk.
    pub fn disk(&self) -> &Disk<N::Stored> {
        &self.0.disk
    }

    /// Its processor cores.
    pub fn cores(&self) -> &Cores {
        &self.0.cores
    }

    /// Where it tells the observers what it does.
    pub fn events(&self) -> &Chan<N::Event> {
        &self.0.events
    }
}
