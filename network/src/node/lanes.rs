//! The lanes that a protocol opens, and how a message gets on its way.

use std::any::{Any, TypeId, type_name};
use std::marker::PhantomData;
use std::sync::Arc;
use std::time::Duration;

use natcalc_calculus::value::Data;
use natcalc_calculus::{Chan, Value};
use natcalc_runtime::{LinkId, MachineId, Parcel, World};
use serde::{Deserialize, Deserializer, Serialize};

use super::{Lane, Peer, Side, To, cbor};

/// The lanes of a protocol, one for each type of message. All share the links between two nodes.
///
/// # Examples
///
/// ```
/// # use natcalc_network::Lanes;
/// # #[derive(Clone, serde::Serialize, serde::Deserialize)] struct Vote;
/// # #[derive(Clone, serde::Serialize, serde::Deserialize)] struct Block { bytes: u64 }
/// fn lanes(lanes: &mut Lanes) {
///     lanes.of::<Vote>().unordered();
///     lanes.of::<Block>().priority(1).bytes(|block| block.bytes);
/// }
/// ```
pub struct Lanes(Vec<Box<dyn Declared>>);

/// A message that arrives on a channel of its connection, for a protocol that has a process for
/// each peer. That process may take its node's own messages there too.
pub trait PerConnection: Value {
    /// What the channel carries.
    type Inbox: Value;

    /// The end that receives it. The other sends it.
    const RECEIVER: Side;

    /// The message as it is put on the channel, at `time` by the receiver's clock.
    fn arrive(self, time: Duration) -> Self::Inbox;

    /// What is put there when the connection closes, if anything.
    fn closed() -> Option<Self::Inbox> {
        None
    }
}

/// How the messages of a lane travel. By default they keep their order, have the first priority,
/// and are as long as their CBOR.
pub struct LaneSettings<T> {
    name: String,
    parcel: Parcel,
    bytes: Option<Arc<Length<T>>>,
    receiver: Option<Side>,
    priority: Option<fn(&T) -> u8>,
    /// The lane whose inbox it uses in place of its own.
    sink: Option<usize>,
    deliver: Arc<Deliver<T>>,
    /// What `deliver` puts in the inbox, for a message that comes by another way.
    wrap: Arc<Wrap<T>>,
    closed: fn() -> Option<Box<dyn Arrival>>,
}

type Wrap<T> = dyn Fn(Peer, Duration, T) -> Box<dyn Arrival> + Send + Sync;

type Deliver<T> = dyn Fn(&mut World, Target, Parcel, T) + Send + Sync;

/// Stands for a lane that is only there for its inbox, which carries `I`.
#[derive(Clone, Serialize)]
#[serde(bound = "")]
pub(super) struct Sink<I>(PhantomData<fn() -> I>);

impl<'de, I> Deserialize<'de> for Sink<I> {
    fn deserialize<D: Deserializer<'de>>(_: D) -> Result<Self, D::Error> {
        Err(serde::de::Error::custom("it is only an inbox"))
    }
}

type Length<T> = dyn Fn(&T) -> u64 + Send + Sync;

impl<T: Value> LaneSettings<T> {
    /// Names it in traces and results. By default it has the name of its type.
    pub fn name(&mut self, name: &str) -> &mut Self {
        name.clone_into(&mut self.name);
        self
    }

    /// Lets its messages be lost, doubled and reordered. On an ordered lane they arrive once each
    /// and in order for as long as the connection lasts, and a lost one is sent again.
    pub fn unordered(&mut self) -> &mut Self {
        self.parcel.ordered = false;
        self
    }

    /// On a busy link, lanes with lower numbers go first.
    pub fn priority(&mut self, priority: u8) -> &mut Self {
        self.parcel.priority = priority;
        self
    }

    /// The same for each message by itself. Messages keep their order only within a priority.
    pub fn priority_of(&mut self, priority: fn(&T) -> u8) -> &mut Self {
        self.priority = Some(priority);
        self
    }

    /// Gives the length of each message.
    pub fn bytes(&mut self, bytes: impl Fn(&T) -> u64 + Send + Sync + 'static) -> &mut Self {
        self.bytes = Some(Arc::new(bytes));
        self
    }

    /// Gives each connection an [inbox](Lane::inbox_of) of its own.
    pub fn per_connection(&mut self) -> &mut Self
    where
        T: PerConnection,
    {
        self.receiver = Some(T::RECEIVER);
        self.sink = None;
        self.deliver = Arc::new(|world, Target { link, socket, .. }, parcel, message| {
            world.dispatch(link, parcel, socket, |time| message.arrive(time));
        });
        self.wrap = Arc::new(|_, time, message| Box::new(message.arrive(time)));
        self.closed = || Some(Box::new(T::closed()?));
        self
    }
}

impl Lanes {
    /// With the lane of `M` as the first.
    pub(crate) fn new<M: Value>() -> Self {
        let mut lanes = Self(Vec::new());
        lanes.of::<M>().name("messages");
        lanes
    }

    fn find<T: Value>(&self) -> Option<usize> {
        self.0.iter().position(|lane| (&**lane as &dyn Any).type_id() == TypeId::of::<LaneSettings<T>>())
    }

    /// The lane for messages of type `T`, which is opened if there is none.
    pub fn of<T: Value>(&mut self) -> &mut LaneSettings<T> {
        let at = self.find::<T>().unwrap_or_else(|| {
            let path = type_name::<T>().split('<').next().unwrap_or_default();
            self.0.push(Box::new(LaneSettings::<T> {
                name: path.rsplit("::").next().unwrap_or_default().to_owned(),
                parcel: Parcel::new(0),
                bytes: None,
                receiver: None,
                priority: None,
                sink: None,
                deliver: Arc::new(|world, Target { link, socket, from }, parcel, message| {
                    world.dispatch(link, parcel, socket, move |_| (from.node, message));
                }),
                wrap: Arc::new(|from, _, message| Box::new((from.node, message))),
                closed: || None,
            }));
            self.0.len() - 1
        });
        (&mut *self.0[at] as &mut dyn Any).downcast_mut().expect("it was found by its type")
    }

    /// Gives each node an [inbox](super::Io::inbox_for) for values of type `I`. It is a queue, for a
    /// server that takes messages from several lanes and from its own node.
    pub fn inbox<I: Value>(&mut self, name: &str) {
        self.of::<Sink<I>>().name(name);
    }

    /// The lane for `T`, whose messages go to that inbox in place of their own. `wrap` is given the
    /// sender, and the time of arrival by the receiver's clock.
    pub fn into_inbox<T: Value, I: Value>(
        &mut self,
        wrap: fn(Peer, Duration, T) -> I,
    ) -> &mut LaneSettings<T> {
        self.of::<Sink<I>>();
        let sink = self.find::<Sink<I>>();
        let lane = self.of::<T>();
        (lane.sink, lane.receiver) = (sink, None);
        lane.deliver = Arc::new(move |world, Target { link, socket, from }, parcel, message| {
            world.dispatch(link, parcel, socket, move |time| wrap(from, time, message));
        });
        lane.wrap = Arc::new(move |from, time, message| Box::new(wrap(from, time, message)));
        lane
    }

    /// What traces call the channels on which the messages of `lane` arrive.
    pub(crate) fn inbox_name(&self, lane: usize) -> String {
        format!("{}-in", self.0[self.0[lane].sink().unwrap_or(lane)].name())
    }

    pub(crate) fn all(&self) -> &[Box<dyn Declared>] {
        &self.0
    }

    /// A node's end of the lane for `T`, from its channels for all lanes.
    pub(super) fn open<T: Value>(&self, channels: &[(Chan<()>, Chan<()>)]) -> Option<Lane<T>> {
        let at = self.find::<T>()?;
        let (out, inbox) = channels.get(at)?.clone();
        let before = |side| self.0[..at].iter().filter(|lane| lane.receiver() == Some(side)).count();
        Some(Lane { out: out.cast(), inbox: inbox.cast(), position: self.0[at].receiver().map(before) })
    }
}

/// A link that a message is to take, the socket at its end, and the sender as seen from there.
pub(crate) struct Target {
    pub(crate) link: LinkId,
    pub(crate) socket: u32,
    pub(crate) from: Peer,
}

pub(crate) trait Router: Send + Sync {
    /// Calls `send` for each way that a message of `bytes` takes, with `true` if no other follows.
    fn route(&self, world: &mut World, to: To, bytes: u64, send: &mut dyn FnMut(&mut World, Target, bool));
}

/// Takes a message as bytes, in place of its link.
pub(crate) type Gateway = Box<dyn Fn(&mut World, Target, Parcel, &[u8]) + Send + Sync>;

/// A value for an inbox, without its type.
pub(crate) trait Arrival {
    fn deliver(self: Box<Self>, world: &mut World, machine: MachineId, inbox: Chan<()>);
    fn data(&self) -> Option<Data>;
}

impl<I: Value> Arrival for I {
    fn deliver(self: Box<Self>, world: &mut World, machine: MachineId, inbox: Chan<()>) {
        world.deliver(machine, Duration::ZERO, &inbox.cast(), *self);
    }

    fn data(&self) -> Option<Data> {
        Data::of(self).ok()
    }
}

/// A lane without its type.
pub(crate) trait Declared: Any + Send + Sync {
    fn name(&self) -> &str;

    fn is_ordered(&self) -> bool;

    /// The end at which each connection has an inbox for it, if any does.
    fn receiver(&self) -> Option<Side>;

    /// The lane whose inbox it uses in place of its own, if any.
    fn sink(&self) -> Option<usize>;

    /// A new channel for a node to send on.
    fn serve(&self, world: &mut World, router: Box<dyn Router>, gateway: Option<Gateway>) -> Chan<()>;

    /// What tells a connection's inbox that it is over.
    fn closed(&self) -> Option<Box<dyn Arrival>>;

    /// What arrives of a message that a gateway was given.
    fn decode(&self, from: Peer, time: Duration, bytes: &[u8]) -> Result<Box<dyn Arrival>, String>;

    /// The same for a message as a trace has it.
    fn arrival(&self, from: Peer, time: Duration, message: &Data) -> Option<Data>;
}

impl<T: Value> Declared for LaneSettings<T> {
    fn name(&self) -> &str {
        &self.name
    }

    fn is_ordered(&self) -> bool {
        self.parcel.ordered
    }

    fn receiver(&self) -> Option<Side> {
        self.receiver
    }

    fn sink(&self) -> Option<usize> {
        self.sink
    }

    fn serve(&self, world: &mut World, router: Box<dyn Router>, gateway: Option<Gateway>) -> Chan<()> {
        let out: Chan<(To, T)> = world.new_named(&self.name);
        let (parcel, priority) = (self.parcel, self.priority);
        let refuse = |world: &mut World, cause| {
            world.abort(format!("a {} cannot go to a peer: {cause}", type_name::<T>()))
        };
        let (bytes, mut deliver) = (self.bytes.clone(), self.deliver.clone());
        if let Some(gateway) = gateway {
            deliver = Arc::new(move |world, target, parcel, message| match cbor::encode(&message) {
                Ok(bytes) => gateway(world, target, parcel, &bytes),
                Err(cause) => refuse(world, cause),
            });
        }
        world.serve_in_order(&out, move |(to, message), world| {
            let mut parcel = parcel;
            parcel.bytes =
                match bytes.as_ref().map_or_else(|| cbor::length(&message), |bytes| Ok(bytes(&message))) {
                    Ok(bytes) => bytes,
                    Err(cause) => return refuse(world, cause),
                };
            parcel.priority = priority.map_or(parcel.priority, |priority| priority(&message));
            let mut message = Some(message);
            router.route(world, to, parcel.bytes, &mut |world, target, is_last| {
                if let Some(message) = if is_last { message.take() } else { message.clone() } {
                    deliver(world, target, parcel, message);
                }
            });
        });
        out.cast()
    }

    fn closed(&self) -> Option<Box<dyn Arrival>> {
        (self.closed)()
    }

    fn decode(&self, from: Peer, time: Duration, bytes: &[u8]) -> Result<Box<dyn Arrival>, String> {
        Ok((self.wrap)(from, time, cbor::decode(bytes)?))
    }

    fn arrival(&self, from: Peer, time: Duration, message: &Data) -> Option<Data> {
        (self.wrap)(from, time, message.decode().ok()?).data()
    }
}
