//! All about a run that stays the same while it goes.

mod idle;
mod timetable;

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::time::Duration;

use natcalc_runtime::{Link, Transport};
use rustc_hash::FxHashMap;

use crate::input::{Edge, InputError, NodeId, Topology, milliseconds, outlasted};
use crate::node::{Casting, Lanes, Setup};

pub(crate) use timetable::{Active, Condition, Entry, Timetable};

/// The network of one run, as observers and reports see it.
#[derive(Debug)]
pub struct Layout {
    pub(crate) protocol: &'static str,
    pub(crate) seed: u64,
    /// Its edges are sorted by producer.
    pub(crate) topology: Topology,
    pub(crate) duration: Duration,
    pub(crate) slot: Option<Duration>,
    pub(crate) winds_down: bool,
    pub(crate) judges_eventually: bool,
    pub(crate) disk_delay: Duration,
    pub(crate) reconnect: Duration,
    pub(crate) timetable: Timetable,
    pub(crate) warnings: Vec<String>,
    roles: BTreeMap<NodeId, String>,
    jitter: Duration,
    transport: Transport,
}

/// Finds the nodes that a scenario names.
pub(crate) struct Names<'a>(FxHashMap<&'a str, NodeId>);

impl<'a> Names<'a> {
    pub(crate) fn of(topology: &'a Topology) -> Self {
        Self(topology.nodes.iter().map(|node| node.name.as_str()).zip(0..).collect())
    }

    /// The nodes of the entry `index` of the list `key`, which is a list of `what`s.
    pub(crate) fn find(
        &self,
        names: &[String],
        what: &str,
        key: &str,
        index: &str,
    ) -> Result<Vec<NodeId>, InputError> {
        let find = |(position, name): (usize, &String)| {
            self.0.get(name.as_str()).copied().ok_or_else(|| {
                let error = InputError::new(format_args!(
                    "a {what} names `{name}`, which is not a node of the network"
                ));
                error.under(&[key, index, "nodes", &position.to_string()])
            })
        };
        names.iter().enumerate().map(find).collect()
    }
}

impl Layout {
    pub(crate) fn new(
        protocol: &'static str,
        mut setup: Setup,
        lanes: &Lanes,
    ) -> Result<(Self, Vec<Casting>), InputError> {
        // A node often sends to all its followers at once, so their links are kept together.
        setup.topology.edges.sort_by_key(|edge| edge.producer);
        let timetable = Timetable::new(&setup)?;
        idle::warn(&mut setup, &timetable, lanes);
        let mut roles = BTreeMap::new();
        for (node, role) in
            setup.parts.iter().flat_map(|part| part.nodes.iter().map(|&node| (node, &part.role)))
        {
            let name = setup.topology.nodes.get(node).map(|node| &node.name);
            let name =
                name.ok_or_else(|| InputError::new(format_args!("the role `{role}` is given to no member")))?;
            if let Some(first) = roles.insert(node, role.clone()) {
                let cause = if first == *role {
                    format!("`{name}` is given the role `{role}` twice")
                } else {
                    format!("`{name}` is given two roles, `{first}` and `{role}`")
                };
                return Err(InputError::new(cause).under(&["roles"]));
            }
        }
        for part in setup.parts.iter().filter(|part| part.is_honest) {
            part.nodes.iter().for_each(|node| drop(roles.remove(node)));
        }
        let layout = Self {
            protocol,
            seed: setup.seed(),
            duration: setup.duration,
            slot: setup.slot,
            winds_down: setup.winds_down,
            judges_eventually: setup.keys.eventually,
            disk_delay: milliseconds(setup.keys.disk_ms.unwrap_or(1.0)),
            reconnect: milliseconds(setup.keys.reconnect_ms),
            timetable,
            warnings: setup.warnings.iter().map(ToString::to_string).collect(),
            roles,
            jitter: milliseconds(setup.keys.jitter_ms),
            transport: if setup.keys.tcp { Transport::Tcp } else { Transport::Stream },
            topology: setup.topology,
        };
        Ok((layout, setup.parts))
    }

    /// The seed.
    pub fn seed(&self) -> u64 {
        self.seed
    }

    /// The nodes and their edges.
    pub fn topology(&self) -> &Topology {
        &self.topology
    }

    /// The role of `node`, or `None` if it follows the protocol.
    pub fn role(&self, node: NodeId) -> Option<&str> {
        self.roles.get(&node).map(String::as_str)
    }

    /// For how long the run goes.
    pub fn duration(&self) -> Duration {
        self.duration
    }

    /// The slot that `time` lies in, if the protocol has slots.
    pub fn slot_at(&self, time: Duration) -> Option<u64> {
        self.slot.map(|length| (time.as_nanos() / length.as_nanos()) as u64)
    }

    /// Whether no fault is felt at the nodes `a` and `b`, or on the link between them, in a time that
    /// has passed. A property can ask more of nodes that have been left in peace.
    pub fn is_calm(&self, a: NodeId, b: NodeId, during: RangeInclusive<Duration>) -> bool {
        let mut entries = self.timetable.entries();
        entries.retain(|entry| a.max(b) < self.topology.nodes.len() && entry.touches(a, b));
        let all = entries.iter().map(|entry| entry.timed());
        !all.clone().any(|one| one.1 <= *during.end() && *during.start() <= outlasted(one, all.clone()))
    }

    /// The edges that a partition cuts at `time`, in one direction or both, by their places in the topology.
    pub fn cut_edges(&self, time: Duration) -> Vec<usize> {
        let active = self.timetable.at(time);
        let is_cut = |edge: &Edge| {
            let (a, b) = (edge.follower as NodeId, edge.producer as NodeId);
            active.of_link(a, b).severed || active.of_link(b, a).severed
        };
        self.topology.edges.iter().enumerate().filter(|(_, edge)| is_cut(edge)).map(|(at, _)| at).collect()
    }

    /// What in the scenario and the topology has no effect, each with its place.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// The first time after `time` at which the run sees a fault begin or end.
    pub(crate) fn next_change(&self, time: Duration) -> Option<Duration> {
        let is_seen = |&next: &Duration| next < self.duration || (next == self.duration && self.winds_down);
        self.timetable.next_change(time).filter(is_seen)
    }

    /// The last such time, or else `time` itself.
    pub(crate) fn last_change(&self, time: Duration) -> Duration {
        std::iter::successors(Some(time), |&time| self.next_change(time)).last().unwrap_or(time)
    }

    pub(crate) fn link(&self, edge: &Edge) -> Link {
        let mut link = Link::new(edge.latency);
        (link.bandwidth, link.jitter, link.transport) = (edge.bandwidth, self.jitter, self.transport);
        link
    }
}
