//! Starts and crashes a node, and serves its channels in between.

use std::sync::Arc;
use std::time::Duration;

use natcalc_calculus::{Chan, Value};
use natcalc_runtime::World;
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::disk::Drive;
use super::{Site, connections};
use crate::input::NodeId;
use crate::node::{Boot, Chance, Cores, Declared, Disk, Node, Peers, To, ToDisk};
use crate::observe::Change;

/// What a node keeps through a crash.
pub(super) struct Host<S> {
    /// Counts its starts and crashes, so it is odd while the node is up.
    life: u32,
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
        Self { life: 0, is_paused: false, dice, drive: Drive::default() }
    }

    pub(super) fn is_up(&self) -> bool {
        self.life % 2 == 1
    }
}

impl<N: Node> Site<N> {
    /// A new channel that is served for as long as the node's present life lasts. On Tokio, what it
    /// sent just before a crash can reach the world after it.
    fn service<T: Value>(
        self: &Arc<Self>,
        world: &mut World,
        node: NodeId,
        name: &str,
        handler: impl Fn(&Self, &mut Host<N::Stored>, T, &mut World) + Send + Sync + 'static,
    ) -> Chan<T> {
        let (channel, site, life) = (world.new_named(name), self.clone(), self.hosts.lock()[node].life);
        world.serve_in_order(&channel, move |value, world| {
            let host = &mut site.hosts.lock()[node];
            if host.life == life {
                handler(&site, host, value, world);
            }
        });
        channel
    }

    pub(super) fn start(self: &Arc<Self>, world: &mut World, node: NodeId) {
        let machine = self.wiring.lock().machine(node);
        world.power_on(machine);
        self.hosts.lock()[node].life += 1;
        self.audience.change(world, Change::Booted(node));

        let chance = self.service(world, node, "chance", move |_, host, (bound, reply): (u64, _), world| {
            let number = ((u128::from(host.dice.next_u64()) * u128::from(bound)) >> 64) as u64;
            world.deliver(machine, Duration::ZERO, &reply, number);
        });
        let cores = self.service(world, node, "cores", move |_, _, (cost, done), world| {
            world.compute(machine, Duration::from_nanos(cost), &done, ());
        });
        let disk = self.service(world, node, "disk", move |site, host, message, world| match message {
            ToDisk::Write(value) => {
                host.drive.write(world.now() + site.layout.disk_delay, value);
                host.drive.settle(world.now(), N::merge);
            }
            ToDisk::Sync(done) => world.deliver(machine, host.drive.lag(world.now()), &done, ()),
        });
        let events = self.service(world, node, "events", move |site, _, event, world| {
            site.audience.see(world, node, &event);
        });
        let disconnect = self.service(world, node, "disconnect", move |site, _, connection, world| {
            connections::disconnect(&site.wiring, world, node, connection);
        });

        let (changes, inboxes) = self.wiring.lock().listen(world, node);
        let (followers, producers) = self.wiring.lock().neighbours(node);
        let boot = Boot {
            node,
            time_ns: world.local_time(machine).as_nanos() as u64,
            stored: self.hosts.lock()[node].drive.contents().cloned(),
            lanes: self.outlets(world, node).into_iter().zip(inboxes).collect(),
            peers: Peers { followers, producers, changes, disconnect },
            clock: world.clock(machine),
            chance: Chance(chance),
            disk: Disk(disk),
            cores: Cores(cores),
            events,
        };
        world.deliver(machine, Duration::ZERO, &self.boot, boot);
    }

    /// The channels that the node sends on, one for each lane.
    fn outlets(&self, world: &mut World, node: NodeId) -> Vec<Chan<()>> {
        let (lanes, life) = self.wiring.lock().lanes_and_life(node);
        let outlet = |(lane, declared): (usize, &dyn Declared)| {
            let (wiring, audience) = (self.wiring.clone(), self.audience.clone());
            let router = move |world: &mut World, to, bytes| {
                let targets = wiring.lock().route(world, (node, life), lane, to);
                if to != To::Node(node) {
                    audience.traffic[lane].1.add(targets.len() as u64, bytes);
                }
                targets
            };
            declared.serve(world, Box::new(router))
        };
        lanes.all().iter().map(|lane| &**lane).enumerate().map(outlet).collect()
    }

    pub(super) fn crash(&self, world: &mut World, node: NodeId) {
        world.power_off(self.wiring.lock().stop_listening(node));
        let host = &mut self.hosts.lock()[node];
        host.life += 1;
        host.drive.settle(world.now(), N::merge);
        host.drive.lose_pending();
        self.audience.change(world, Change::Crashed(node));
    }
}
