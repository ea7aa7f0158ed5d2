//! What the environment gives each node: a clock, cores, its keys and a disk.

use std::sync::Arc;

use natcalc_calculus::{Request, Shared};
use natcalc_runtime::World;

use super::{Site, milliseconds, secret};
use crate::consensus::{Block, Draft, Nonce};
use crate::node::{Boot, Services, Work};

impl Site {
    /// Starts a node from its stored chain. Its channels are new, so nothing from before a crash
    /// can reach it.
    pub(super) fn start(self: &Arc<Self>, world: &mut World, pool: u32) {
        let (machine, secret) = (self.machines[pool as usize], secret(self.layout.seed, pool));
        world.power_on(machine);
        let services = Services {
            clock: world.clock(machine),
            processor: world.new_named("processor"),
            lottery: world.new_named("lottery"),
            signer: world.new_named("signer"),
            disk: world.new_named("disk"),
            connections: world.new_named("connections"),
            network: world.new_named("network"),
        };

        let scenario = &self.layout.scenario;
        let (header, body) = (milliseconds(scenario.header_check_ms), milliseconds(scenario.body_check_ms));
        world.serve(&services.processor, move |(work, done), world| {
            let cost = match work {
                Work::Headers(count) => header.saturating_mul(count as u32),
                Work::Body => body,
            };
            world.compute(machine, cost, &done, ());
        });

        let layout = self.layout.clone();
        world.serve(
            &services.lottery,
            move |((nonce, from, until), reply): Request<(Nonce, u64, u64), _>, world| {
                world.send(&reply, layout.rules.next_lead(pool, &secret, nonce, from..until));
            },
        );

        let (layout, observer) = (self.layout.clone(), self.observer.clone());
        world.serve(&services.signer, move |(drafts, reply): Request<Vec<Draft>, _>, world| {
            let rules = &layout.rules;
            let led = drafts.iter().filter(|draft| {
                rules.next_lead(pool, &secret, draft.nonce, draft.slot..draft.slot + 1).is_some()
            });
            let blocks: Vec<Block> = led
                .map(|draft| Block {
                    header: Shared::new(rules.sign(pool, &secret, draft)),
                    body: draft.body,
                })
                .collect();
            blocks.iter().for_each(|block| observer.lock().forged(block));
            world.compute(machine, milliseconds(layout.scenario.forge_ms), &reply, blocks);
        });

        let (life, stored, first_slot) =
            self.observer.lock().booted(pool, world.now(), world.local_time(machine));
        let observer = self.observer.clone();
        world.serve(&services.disk, move |adoption, world| {
            observer.lock().adopted(pool, life, &adoption, world.now())
        });

        let site = self.clone();
        world.serve(&services.network, move |(id, message), world| site.route(world, id, message));
        self.wiring.lock().listen(pool, Some(services.connections.clone()));
        world.send(&self.boot, Boot { pool, first_slot, stored, services });
    }

    pub(super) fn crash(&self, world: &mut World, pool: u32) {
        world.power_off(self.machines[pool as usize]);
        self.observer.lock().crashed(pool);
        self.wiring.lock().listen(pool, None);
    }
}
