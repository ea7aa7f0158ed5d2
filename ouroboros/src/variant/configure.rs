//! From a scenario and a topology to a genesis.

use std::collections::BTreeMap;
use std::marker::PhantomData;
use std::sync::{Arc, OnceLock};

use natcalc_network::{Edge, InputError, NodeId, Setup, Topology, TopologyNode, milliseconds, same_key};

use super::{Base, Ouroboros, Part, roles, secret};
use crate::consensus::{Genesis, Hash, Parameters, Pool, Protocol};
use crate::node::{Costs, Settings};
use crate::scenario::{Adversary, Scenario};

const ADVERSARY: &str = "adversary";
/// How many nodes that are out of reach get a warning each.
const MOST_UNHEARD: usize = 5;

pub(super) fn configure<P: Protocol, X: Part>(setup: &mut Setup) -> Result<Ouroboros<P, X>, InputError> {
    X::prepare(setup)?;
    let keys: Scenario = setup.further_keys()?;
    keys.validate()?;
    setup.topology().require_stake()?;
    let slots = setup.use_slots(milliseconds(keys.slot_ms))?;
    setup.wind_down();
    // The measured times to forge and to check a block include its way to the disk.
    setup.default("disk-ms=0")?;
    if let Some(adversary) = &keys.adversary {
        let node = add_adversary(adversary, setup.topology())?;
        roles::cast::<P, X>(setup, node, adversary)?;
    }
    let parameters = Parameters {
        k: keys.k,
        active_slot_coefficient: P::ACTIVE_SLOT_COEFFICIENT.unwrap_or(keys.active_slot_coefficient),
        slot_length: milliseconds(keys.slot_ms),
        epoch_slots: keys.epoch_slots,
        max_body_bytes: keys.body_bytes,
        selection: keys.selection,
        extra: BTreeMap::new(),
    };
    warn_of_idle_keys::<P>(setup, &keys, &parameters, slots);
    warn_of_unheard_nodes(setup);

    let (seed, crypto) = (setup.seed(), P::crypto());
    let pool = |(index, node): (u32, &TopologyNode)| {
        Pool::new(&node.name, node.stake, crypto.public_key(&secret(seed, index)))
    };
    let pools: Vec<Pool> = (0..).zip(&setup.topology().nodes).map(pool).collect();
    let nonce = Hash::of(&[b"nonce", &seed.to_be_bytes()]);
    let genesis = Arc::new(Genesis::new(parameters.clone(), pools.clone(), nonce));
    let mut base = Base { genesis, slots, header_bytes: keys.header_bytes, carriers: vec![keys.body_bytes] };
    let parts = X::configure(setup, &mut base)?;
    let parameters = Parameters { extra: extra::<P>(setup)?, ..parameters };
    Ok(Ouroboros {
        genesis: Arc::new(Genesis::new(parameters, pools, nonce)),
        parts,
        settings: Settings {
            slots,
            body_bytes: keys.body_bytes,
            pipelining: keys.pipelining,
            fetch_timeout: milliseconds(keys.fetch_timeout_ms),
        },
        costs: Costs {
            forge: milliseconds(keys.forge_ms),
            header_check: milliseconds(keys.header_check_ms),
            body_check: milliseconds(keys.body_check_ms),
            header_bytes: keys.header_bytes,
        },
        monitors: keys.monitors,
        seed,
        rules: OnceLock::new(),
        protocol: PhantomData,
    })
}

fn add_adversary(adversary: &Adversary, topology: &mut Topology) -> Result<NodeId, InputError> {
    if topology.nodes.iter().any(|node| node.name == ADVERSARY) {
        let cause = format!("the topology has a node called `{ADVERSARY}`, which is the adversary's name");
        return Err(InputError::new(cause).under(&["adversary"]));
    }
    // Stakes are whole numbers, so they are brought to a size at which any share can be met.
    let total: f64 = topology.nodes.iter().map(|node| node.stake as f64).sum();
    let scale = |share: f64| (share * 1e15).ceil() as u64;
    for node in &mut topology.nodes {
        node.stake = scale(node.stake as f64 / total * (1.0 - adversary.stake));
    }
    let (index, latency) = (topology.nodes.len() as u32, milliseconds(adversary.latency_ms.unwrap_or(1.0)));
    topology.nodes.push(TopologyNode::new(ADVERSARY, scale(adversary.stake)));
    topology.edges.extend((0..index).map(|node| Edge::new(node, index, latency)));
    topology.edges.extend((0..index).map(|node| Edge::new(index, node, latency)));
    Ok(index as NodeId)
}

/// What the parts have left of the `[protocol]` table, in the protocol's own spelling.
fn extra<P: Protocol>(setup: &mut Setup) -> Result<BTreeMap<String, f64>, InputError> {
    let known = match P::PARAMETERS {
        None => return setup.rest_of_protocol(),
        Some([]) => return Ok(BTreeMap::new()),
        Some(known) => known,
    };
    let given: BTreeMap<String, f64> = setup.rest_of_protocol()?;
    let mut clean = |key: String| match known.iter().find(|known| same_key(known, &key)) {
        Some(&known) => known.to_owned(),
        None => {
            setup.warn(
                &["protocol", &key],
                format_args!("`{}` reads no `{key}`, so it has no effect", P::NAME),
            );
            key
        }
    };
    Ok(given.into_iter().map(|(key, value)| (clean(key), value)).collect())
}

fn warn_of_idle_keys<P: Protocol>(setup: &mut Setup, keys: &Scenario, parameters: &Parameters, slots: u64) {
    if P::ACTIVE_SLOT_COEFFICIENT.is_some() {
        let mut warn =
            |key: &[&str], so: &str| setup.warn(key, format_args!("`{}` has no lottery, so {so}", P::NAME));
        if keys.active_slot_coefficient != Scenario::default().active_slot_coefficient {
            warn(&["active-slot-coefficient"], "the active slot coefficient has no effect");
        }
        if keys.adversary.is_some() {
            warn(&["adversary", "stake"], "the adversary is one more server, whatever its stake");
        }
    }
    let monitors = keys.monitors;
    // A bound of no blocks is a way to turn a monitor off.
    let windows = [
        (
            "growth",
            "growth-slots",
            monitors.growth_slots,
            monitors.growth_blocks,
            parameters.stability_window(),
        ),
        ("quality", "quality-window", monitors.quality_window, monitors.quality_blocks, parameters.k),
    ];
    for (property, key, window, blocks, usual) in windows {
        let length = window.unwrap_or(usual);
        if length > slots && window.or(blocks).is_some() && blocks != Some(0) {
            let cause = format!(
                "chain {property} is never judged: its window of {length} is beyond the {slots} slots of the run"
            );
            setup.warn(&["monitors", key], cause);
        }
    }
}

/// The nodes that `start` reaches along `arrows`.
fn reach(nodes: usize, start: NodeId, arrows: impl Iterator<Item = (u32, u32)>) -> Vec<bool> {
    let mut next: Vec<Vec<u32>> = vec![Vec::new(); nodes];
    arrows.for_each(|(from, to)| next[from as usize].push(to));
    let (mut reached, mut open) = (vec![false; nodes], vec![start as u32]);
    while let Some(node) = open.pop() {
        reached[node as usize] = true;
        open.append(&mut next[node as usize]);
    }
    reached
}

/// Every pool's blocks should reach every node. They do if those of one pool do, and all reach it.
fn warn_of_unheard_nodes(setup: &mut Setup) {
    let Topology { nodes, edges, .. } = &*setup.topology();
    let mut is_followed = vec![nodes.len() == 1; nodes.len()];
    edges.iter().for_each(|edge| is_followed[edge.producer as usize] = true);
    let pools = (0..nodes.len()).rev().filter(|&node| nodes[node].stake > 0);
    let Some(first) = pools.max_by_key(|&pool| (is_followed[pool], nodes[pool].stake)) else { return };
    let hearing = reach(nodes.len(), first, edges.iter().map(|edge| (edge.producer, edge.follower)));
    let heard = reach(nodes.len(), first, edges.iter().map(|edge| (edge.follower, edge.producer)));
    let cause = |node: NodeId| {
        let (name, pool, is_pool) = (&nodes[node].name, &nodes[first].name, nodes[node].stake > 0);
        if is_pool && !is_followed[node] {
            Some(format!("nobody follows the pool `{name}`, so its blocks reach no other node"))
        } else if is_pool && !heard[node] {
            Some(format!("the blocks of the pool `{name}` can never reach the pool `{pool}`"))
        } else {
            (!hearing[node] && is_followed[first])
                .then(|| format!("the blocks of the pool `{pool}` can never reach `{name}`"))
        }
    };
    let mut causes: Vec<(NodeId, String)> =
        (0..nodes.len()).filter_map(|node| Some((node, cause(node)?))).collect();
    if let more @ 1.. = causes.len().saturating_sub(MOST_UNHEARD) {
        causes.truncate(MOST_UNHEARD);
        causes[MOST_UNHEARD - 1].1 += &format!("; the like holds of {more} more nodes");
    }
    causes.into_iter().for_each(|(node, cause)| setup.warn_of_node(node, cause));
}
