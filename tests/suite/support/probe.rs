//! A node that does what its scenario tells it to, and reports all that befalls it.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use natcalc::network::{Io, Lanes, Network, Node, NodeId, PeerChange, Report, Scenario};
use natcalc::{Process, parallel, with};
use serde::{Deserialize, Serialize};

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Probe {
    /// Carried out by each life that is up at their time.
    orders: Vec<Order>,
    /// How long a node spends on a core before it takes its next ordered message.
    busy: Duration,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
struct Order {
    node: NodeId,
    at: Duration,
    action: Action,
    /// All followers by default.
    to: Option<NodeId>,
    /// Does it once for each number from `first` on.
    first: u64,
    count: Option<u64>,
    bytes: u64,
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
enum Action {
    #[default]
    Ordered,
    Unordered,
    Bulk,
    Write,
    Draw,
    Work,
}

#[derive(Clone, Serialize, Deserialize)]
struct Unordered(u64, u64);

#[derive(Clone, Serialize, Deserialize)]
struct Bulk(u64, u64);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Event {
    Booted(Vec<u64>),
    /// The sender and the number.
    Got(NodeId, u64),
    /// A timer has rung, and shows this.
    Rang(Duration),
    Acknowledged(u64),
    Drew(u64),
    Worked,
    Up(NodeId),
    Down(NodeId),
}

impl Node for Probe {
    const NAME: &str = "probe";
    const REVISION: u32 = 1;
    type Message = (u64, u64);
    type Stored = Vec<u64>;
    type Event = Event;

    fn boot(&self, io: Io<Self>, stored: Option<Vec<u64>>) -> Process {
        let events = io.events();
        let own = self.orders.iter().filter(|order| order.node == io.me() && order.at >= io.booted_at());
        let timers = own.map(|order| {
            let act = with!(io, order, move |now| io.events().send(Event::Rang(now)) | act(&io, &order));
            io.clock().after(order.at - io.booted_at(), act)
        });
        events.send(Event::Booted(stored.unwrap_or_default()))
            | parallel(timers)
            | take_turns(io.clone())
            | io.lane()
                .inbox()
                .serve((), with!(events, move |(), (from, Unordered(n, _))| events.send(Event::Got(from, n))))
            | io.lane()
                .inbox()
                .serve((), with!(events, move |(), (from, Bulk(n, _))| events.send(Event::Got(from, n))))
            | io.peers().changes().receive_forever(with!(events, move |change| match change {
                PeerChange::Up(connection) => events.send(Event::Up(connection.peer.node)),
                PeerChange::Down(peer) => events.send(Event::Down(peer.node)),
            }))
    }

    fn lanes(&self, lanes: &mut Lanes) {
        lanes.of::<(u64, u64)>().bytes(|message| message.1);
        lanes.of::<Unordered>().unordered().bytes(|message| message.1);
        lanes.of::<Bulk>().priority(1).bytes(|message| message.1);
    }

    fn merge(stored: &mut Vec<u64>, write: Vec<u64>) {
        stored.extend(write);
    }
}

fn take_turns(io: Io<Probe>) -> Process {
    io.inbox().receive(with!(io, move |(from, (number, _))| {
        io.events().send(Event::Got(from, number))
            | io.cores().spend(io.protocol().busy, with!(io, move || take_turns(io)))
    }))
}

fn act(io: &Io<Probe>, order: &Order) -> Process {
    let (to, events) = (order.to.map_or(natcalc::network::To::Followers, Into::into), io.events());
    let once = |n| match order.action {
        Action::Ordered => io.send(to, (n, order.bytes)),
        Action::Unordered => io.lane().send(to, Unordered(n, order.bytes)),
        Action::Bulk => io.lane().send(to, Bulk(n, order.bytes)),
        Action::Write => io.disk().write(vec![n], with!(events, move || events.send(Event::Acknowledged(n)))),
        Action::Draw => {
            io.chance().below(1 << 40, with!(events, move |drawn| events.send(Event::Drew(drawn))))
        }
        Action::Work => {
            io.cores().spend(Duration::from_secs(1), with!(events, move || events.send(Event::Worked)))
        }
    };
    parallel((order.first..order.first + order.count.unwrap_or(1)).map(once))
}

/// Every event of a run: its time in seconds, its node, and itself.
type Entries = Vec<(f64, NodeId, Event)>;

pub(crate) struct Log(pub(crate) Entries, pub(crate) Report);

impl Log {
    /// When `node` got each number.
    pub(crate) fn got(&self, node: NodeId) -> Vec<(f64, u64)> {
        let got = |(time, at, event): &(f64, NodeId, Event)| match *event {
            Event::Got(_, number) if *at == node => Some((*time, number)),
            _ => None,
        };
        self.0.iter().filter_map(got).collect()
    }

    pub(crate) fn numbers(&self, node: NodeId) -> Vec<u64> {
        self.got(node).into_iter().map(|(_, number)| number).collect()
    }

    pub(crate) fn of(&self, node: NodeId, wanted: impl Fn(&Event) -> bool) -> Vec<(f64, Event)> {
        let own = self.0.iter().filter(|(_, at, event)| *at == node && wanted(event));
        own.map(|(time, _, event)| (*time, event.clone())).collect()
    }
}

/// Three nodes, all linked over 20 ms, unless `topology` is given.
pub(crate) fn scenario(topology: Option<&str>, keys: &str, orders: &str) -> Scenario {
    let text = format!("nodes = 3\nshape = 'full'\ntcp = false\n{keys}\nprotocol.orders = [{orders}]");
    let scenario = Scenario::parse(&text).unwrap();
    topology.iter().fold(scenario, |scenario, text| scenario.on(text.parse().unwrap()))
}

pub(crate) fn logged() -> (Network<Probe>, Arc<Mutex<Entries>>) {
    let log = Arc::new(Mutex::new(Vec::new()));
    let note = with!(log, move |seen: &natcalc::network::Seen<'_, Event>| {
        log.lock().unwrap().push((seen.time.as_secs_f64(), seen.node, seen.event.clone()));
        Ok(())
    });
    (Network::new().always("is logged", note), log)
}

pub(crate) fn probe(scenario: &Scenario, seed: u64) -> Log {
    let (network, log) = logged();
    let report = network.simulate(scenario, seed).unwrap();
    Log(std::mem::take(&mut log.lock().unwrap()), report)
}

#[track_caller]
pub(crate) fn assert_near(found: f64, expected: f64) {
    assert!((found - expected).abs() < 1e-5, "{found} is not {expected}");
}
