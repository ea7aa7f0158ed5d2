//! The environment of a network in one process: machines, links, disks and the timetable of faults.

mod boot;
mod connections;
mod disk;
mod faults;
mod moment;
mod routes;
mod wiring;

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use natcalc_calculus::Chan;
use natcalc_runtime::{Error, World};
use parking_lot::Mutex;

use crate::input::NodeId;
use crate::layout::Layout;
use crate::node::{Boot, Lanes, Node};
use crate::observe::{Audience, Change};
use crate::remark::Meddling;
use boot::Host;
pub(crate) use boot::below;
pub(crate) use connections::apply;
pub(crate) use moment::Moment;
pub(crate) use routes::Routes;
pub(crate) use wiring::{End, Wiring};

/// The one free channel of a network's program.
pub(crate) const BOOT: &str = "boot";

/// Is told what a node has just done, and says whether it has added to the timetable.
pub(crate) type Nemesis = dyn Fn(&mut World, NodeId, Moment) -> bool + Send + Sync;

/// What befalls a run beyond its scenario.
#[derive(Default)]
pub(crate) struct Interference {
    pub(crate) meddling: Vec<Meddling>,
    pub(crate) nemesis: Option<Box<Nemesis>>,
    /// When the last fault of the nemesis will have healed.
    pub(crate) ends: Duration,
}

pub(crate) struct Site<N: Node> {
    layout: Arc<Layout>,
    audience: Arc<Audience<N::Event>>,
    boot: Chan<Boot<N::Stored, N::Event>>,
    /// Only a node's own turn takes its lock, so none is ever waited for.
    hosts: Vec<Mutex<Host<N::Stored>>>,
    wiring: Arc<Wiring>,
    nemesis: Option<Box<Nemesis>>,
    /// The changes of the timetable that are on the agenda.
    awaited: Mutex<BTreeSet<Duration>>,
}

impl<N: Node> Site<N> {
    pub(crate) fn build(
        layout: Arc<Layout>,
        lanes: Arc<Lanes>,
        audience: Arc<Audience<N::Event>>,
        Interference { meddling, nemesis, .. }: Interference,
        world: &mut World,
    ) -> Result<(), Error> {
        let site = Arc::new(Self {
            boot: world.free(BOOT)?,
            hosts: layout
                .topology
                .nodes
                .iter()
                .map(|node| Host::new(layout.seed, &node.name).into())
                .collect(),
            wiring: Arc::new(Wiring::new(layout.clone(), lanes, meddling, true, world)),
            nemesis,
            awaited: Mutex::default(),
            layout,
            audience,
        });
        // All that one node plans for the whole network is to connect again, unless a nemesis listens.
        world.keep_apart(if site.nemesis.is_some() { Duration::ZERO } else { site.layout.reconnect });
        if world.is_recorded() {
            let audience = site.audience.clone();
            world.finally(move |remarks| audience.record_conclusions(remarks));
        }
        site.keep_timetable(world, Duration::ZERO);
        world.at(site.layout.duration, move |world| {
            site.audience.change(world, Change::Ended);
            if !site.layout.winds_down {
                world.stop();
            }
        });
        Ok(())
    }
}
