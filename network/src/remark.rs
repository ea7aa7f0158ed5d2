//! What a network says in the trace of a run, beside the steps.

use std::num::{NonZeroU64, NonZeroUsize};
use std::time::Duration;

use natcalc_calculus::value::Data;
use natcalc_runtime::replay::Remark;
use natcalc_runtime::{Remarks, World};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::input::{Document, Edge, InputError, NodeId, Scenario, Topology, TopologyNode};

pub(crate) trait Topic: Serialize + DeserializeOwned + Send + 'static {
    const TOPIC: &str;

    fn record(&self, remarks: &Remarks<'_>, about: u64) {
        remarks.record(Self::TOPIC, about, self);
    }

    fn remark(self, world: &mut World, about: u64) {
        if world.is_recorded() {
            world.in_order(move |remarks| self.record(remarks, about));
        }
    }

    fn read(remark: &Remark) -> Option<Self> {
        Self::decode(&remark.topic, remark.value.data())
    }

    fn decode(topic: &str, value: &Data) -> Option<Self> {
        (topic == Self::TOPIC).then(|| value.decode().ok())?
    }
}

/// All that it takes to make the run again, but the program and the seed.
#[derive(Serialize, Deserialize)]
pub(crate) struct Setting {
    pub(crate) scenario: String,
    /// Unless it is generated.
    pub(crate) topology: Option<(Vec<Host>, Vec<Wire>)>,
    pub(crate) meddling: Vec<Meddling>,
}

impl Topic for Setting {
    const TOPIC: &str = "setting";
}

type Host = (String, u64, Option<NonZeroUsize>, Option<[f64; 2]>, Option<NonZeroU64>, Option<f64>);
type Wire = (u32, u32, u64, Option<NonZeroU64>);

impl Setting {
    /// `scenario` is [flattened](Scenario::flattened).
    pub(crate) fn new(scenario: &Scenario, meddling: Vec<Meddling>) -> Result<Self, InputError> {
        let host =
            |it: &TopologyNode| (it.name.clone(), it.stake, it.cores, it.location, it.uplink, it.load_weight);
        let wire = |it: &Edge| (it.follower, it.producer, it.latency.as_nanos() as u64, it.bandwidth);
        let lists =
            |it: &Topology| (it.nodes.iter().map(host).collect(), it.edges.iter().map(wire).collect());
        let topology = scenario.given_topology().map(lists);
        Ok(Self { scenario: scenario.document().to_toml(false)?, topology, meddling })
    }

    pub(crate) fn scenario(&self) -> Result<Scenario, InputError> {
        let mut scenario = Scenario::try_from(Document::without_places(&self.scenario)?)?;
        // A trace may come from anywhere, and must not make us read a file.
        scenario.unset("topology");
        let Some((hosts, wires)) = self.topology.clone() else { return Ok(scenario) };
        let mut topology = Topology::default();
        for (name, stake, cores, location, uplink, load_weight) in hosts {
            let mut node = TopologyNode::new(name, stake);
            (node.cores, node.location, node.uplink, node.load_weight) =
                (cores, location, uplink, load_weight);
            topology.nodes.push(node);
        }
        topology.edges.extend(wires.into_iter().map(|(follower, producer, latency, bandwidth)| Edge {
            bandwidth,
            ..Edge::new(follower, producer, Duration::from_nanos(latency))
        }));
        Ok(scenario.on(topology))
    }
}

/// What a debugger has done to one message.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Meddling {
    /// The output that sent it, and when.
    pub(crate) step: u64,
    pub(crate) time: Duration,
    /// `None` for all receivers.
    pub(crate) to: Option<NodeId>,
    /// `None` if it is dropped.
    pub(crate) delay: Option<Duration>,
}

impl Meddling {
    pub(crate) fn befalls(&self, step: u64, to: NodeId) -> bool {
        self.step == step && self.to.is_none_or(|only| only == to)
    }
}

/// A node crashes. The writes that it had made and that did not count yet are lost.
#[derive(Serialize, Deserialize)]
pub(crate) struct Crash {
    pub(crate) node: NodeId,
    pub(crate) unwritten: Vec<u64>,
}

impl Topic for Crash {
    const TOPIC: &str = "crash";
}

/// A node starts again, with what its disk holds.
#[derive(Serialize, Deserialize)]
pub(crate) struct Restart<S> {
    pub(crate) node: NodeId,
    pub(crate) stored: Option<S>,
}

impl<S: Serialize + DeserializeOwned + Send + 'static> Topic for Restart<S> {
    const TOPIC: &str = RESTART;
}

pub(crate) const RESTART: &str = "restart";

/// The node of a [`Restart`], whatever its protocol.
pub(crate) fn restarted(remark: &Remark) -> Option<NodeId> {
    (remark.topic == RESTART)
        .then(|| remark.value.field("node"))?
        .and_then(|node| Data::decode(node.data()).ok())
}

/// A violation, with the steps of the events that show it.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Broken {
    pub(crate) property: String,
    pub(crate) time: Duration,
    pub(crate) nodes: Vec<String>,
    pub(crate) detail: String,
    pub(crate) steps: Vec<u64>,
}

impl Topic for Broken {
    const TOPIC: &str = "violation";
}
