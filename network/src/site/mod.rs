//! The environment of a network in one process: machines, links, disks and the timetable of faults.

mod boot;
mod connections;
mod disk;
mod faults;
mod routes;
mod wiring;

use std::sync::Arc;
use std::time::Duration;

use natcalc_calculus::Chan;
use natcalc_runtime::{Error, World};
use parking_lot::Mutex;

use crate::layout::Layout;
use crate::node::{Boot, Lanes, Node};
use crate::observe::{Audience, Change};
use boot::Host;
use wiring::Wiring;

/// The one free channel of a network's program.
pub(crate) const BOOT: &str = "boot";

pub(crate) struct Site<N: Node> {
    layout: Arc<Layout>,
    audience: Arc<Audience<N::Event>>,
    boot: Chan<Boot<N::Stored, N::Event>>,
    /// Only a node's own turn takes its lock, so none is ever waited for.
    hosts: Vec<Mutex<Host<N::Stored>>>,
    wiring: Arc<Wiring>,
}

impl<N: Node> Site<N> {
    pub(crate) fn build(
        layout: Arc<Layout>,
        lanes: Arc<Lanes>,
        audience: Arc<Audience<N::Event>>,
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
            wiring: Arc::new(Wiring::new(layout.clone(), lanes, world)),
            layout,
            audience,
        });
        // All that one node plans for the whole network is to connect again.
        world.keep_apart(site.layout.reconnect);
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
