//! Starts and crashes a node, and serves its channels in between.

use std::sync::Arc;
use std::time::Duration;

use natcalc_calculus::{Chan, Value};
use natcalc_runtime::World;
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::disk::Drive;
use super::routes::Routes;
use super::{Moment, Site};
use crate::input::NodeId;
use crate::node::{Boot, Chance, Cores, Disk, Node, ToDisk};
use crate::observe::Change;
use crate::remark::{Crash, Restart, Topic};

/// What a node keeps through a crash.
pub(super) struct Host<S> {
    pub(super) is_paused: bool,
    dice: Xoshiro256PlusPlus,
    drive: Drive<S>,
}

impl<S> Host<S> {
    pub(super) fn new(seed: u64, name: &str) -> Self {
        // Each byte goes through the generator, so that no two names or seeds are alike.
        let stir = |mut dice: Xoshiro256PlusPlus, byte: u8| {
            Xoshiro256PlusPlus::seed_from_u64(dice.next_u64() ^ u64::from(byte))
        };
        let dice = name.bytes().fold(Xoshiro256PlusPlus::seed_from_u64(seed), stir);
        Self { is_paused: false, dice, drive: Drive::default() }
    }
}

/// A node's next number from `0..bound`.
pub(crate) fn below(dice: &mut Xoshiro256PlusPlus, bound: u64) -> u64 {
    ((u128::from(dice.next_u64()) * u128::from(bound)) >> 64) as u64
}

impl<N: Node> Site<N> {
    /// A new channel that is served for as long as the node's present life lasts. On Tokio, what it
    /// sent just before a crash can reach the world after it.
    fn service<T: Value>(
        self: &Arc<Self>,
        world: &mut World,
        node: NodeId,
        name: &str,
        handler: impl Fn(&Arc<Self>, T, &mut World) + Send + Sync + 'static,
    ) -> Chan<T> {
        let (channel, site, life) = (world.new_named(name), self.clone(), self.wiring.ports[node].life());
        world.serve_in_order(&channel, move |value, world| {
            if site.wiring.ports[node].life() == life {
                handler(&site, value, world);
            }
        });
        channel
    }

    pub(super) fn start(self: &Arc<Self>, world: &mut World, node: NodeId) {
        let machine = self.wiring.ports[node].machine;
        world.power_on(machine);
        let (changes, inboxes) = self.wiring.listen(world, node);
        self.audience.change(world, Change::Booted(node));

        let chance = self.service(world, node, "chance", move |site, (bound, reply): (u64, _), world| {
            world.deliver(machine, Duration::ZERO, &reply, below(&mut site.hosts[node].lock().dice, bound));
        });
        let cores = self.service(world, node, "cores", move |_, (cost, done), world| {
            world.compute(machine, Duration::from_nanos(cost), &done, ());
        });
        let disk = self.service(world, node, "disk", move |site, message, world| {
            let drive = &mut site.hosts[node].lock().drive;
            match message {
                ToDisk::Write(value) => {
                    drive.write(world.now() + site.layout.disk_delay, world.cause(), value);
                    drive.settle(world.now(), N::merge);
                    site.offer(world, node, || Moment::Write);
                }
                ToDisk::Sync(done) => world.deliver(machine, drive.lag(world.now()), &done, ()),
            }
        });
        let events = self.service(world, node, "events", move |site, event, world| {
            site.offer(world, node, || Moment::of_event(&event));
            site.audience.see(world, node, event);
        });
        let disconnect = self.service(world, node, "disconnect", move |site, connection, world| {
            site.wiring.disconnect(world, node, connection);
        });

        let Drive { written, .. } = self.hosts[node].lock().drive;
        let boot = Boot {
            node,
            time_ns: world.local_time(machine).as_nanos() as u64,
            stored: self.hosts[node].lock().drive.contents().cloned(),
            lanes: self.outlets(world, node).into_iter().zip(inboxes).collect(),
            peers: self.wiring.peers(node, changes, disconnect),
            clock: world.clock(machine),
            chance: Chance(chance),
            disk: Disk(disk),
            cores: Cores(cores),
            events,
        };
        if world.is_recorded() && !world.now().is_zero() {
            Restart { node, stored: boot.stored.clone() }.remark(world, written);
        }
        world.answering(written, |world| world.deliver(machine, Duration::ZERO, &self.boot, boot));
        self.offer(world, node, || Moment::Boot);
    }

    /// The channels that the node sends on, one for each lane.
    fn outlets(&self, world: &mut World, node: NodeId) -> Vec<Chan<()>> {
        let lanes = self.wiring.lanes.all().iter().enumerate();
        let routes = |lane: usize| Routes::new(&self.wiring, node, lane, self.audience.tally(node, lane));
        lanes.map(|(lane, declared)| declared.serve(world, Box::new(routes(lane)), None)).collect()
    }

    pub(super) fn crash(&self, world: &mut World, node: NodeId) {
        self.wiring.stop_listening(node);
        world.power_off(self.wiring.ports[node].machine);
        let host = &mut self.hosts[node].lock();
        host.drive.settle(world.now(), N::merge);
        Crash { node, unwritten: host.drive.lose_pending() }.remark(world, 0);
        self.audience.change(world, Change::Crashed(node));
    }
}
