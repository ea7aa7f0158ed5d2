//! Numbers the private channels of a state by their part in it.
//!
//! Hashes only choose the numbering. Where they cannot tell two channels apart that are not
//! interchangeable, one state may get two keys, which costs time and never a verdict.

use std::hash::BuildHasher;

use rustc_hash::FxBuildHasher;

use super::state::{Part, State};
use crate::theory::System;

const UNNUMBERED: u32 = u32::MAX;

pub(super) fn rename(state: &mut State, first_private: u32, system: System) {
    let count = state.private as usize;
    let mut numbers = vec![UNNUMBERED; count];
    state.private = 0;
    if count > 0 {
        let colours = colour(&state.parts, first_private, count);
        let mut order: Vec<usize> = (0..state.parts.len()).collect();
        order.sort_by_key(|&at| colours[at]);
        let privates =
            |at: usize| state.parts[at].names.iter().filter_map(|name| name.checked_sub(first_private));
        let mut users: Vec<(u32, usize)> =
            order.iter().flat_map(|&at| privates(at).map(move |name| (name, at))).collect();
        users.sort_by_key(|&(name, _)| name);

        // All that hangs together with a channel is numbered next, so that like clusters do not mix.
        let mut pending: Vec<usize> = order.into_iter().rev().collect();
        while let Some(at) = pending.pop() {
            for name in privates(at) {
                if numbers[name as usize] == UNNUMBERED {
                    numbers[name as usize] = state.private;
                    state.private += 1;
                    let own = users.partition_point(|user| user.0 < name)
                        ..users.partition_point(|user| user.0 <= name);
                    pending.extend(users[own].iter().rev().map(|&(_, at)| at));
                }
            }
        }
        for name in
            state.parts.iter_mut().flat_map(|part| &mut part.names).filter(|name| **name >= first_private)
        {
            *name = first_private + numbers[(*name - first_private) as usize];
        }
        state.parts.sort();
    }
    if system == System::Proper {
        state.scopes = 0;
    }
}

/// A hash of each part that does not depend on the numbers of private channels. Each round takes
/// in one more ring of neighbours, until that tells no more channels apart.
fn colour(parts: &[Part], first_private: u32, count: usize) -> Vec<u64> {
    let mix = |a: u64, b: u64| FxBuildHasher.hash_one((a ^ a >> 29, b ^ b >> 31));
    let (mut channels, mut kinds) = (vec![0; count], 1);
    loop {
        let of = |name: u32| {
            name.checked_sub(first_private).map_or(u64::from(name) + 1, |at| channels[at as usize])
        };
        let colours: Vec<u64> = parts
            .iter()
            .map(|part| {
                part.names
                    .iter()
                    .fold(mix(part.class.into(), part.count.into()), |hash, &name| mix(hash, of(name)))
            })
            .collect();
        if kinds == count {
            return colours;
        }
        for (part, &colour) in parts.iter().zip(&colours) {
            for (place, name) in (0..).zip(&part.names) {
                if let Some(at) = name.checked_sub(first_private) {
                    channels[at as usize] = channels[at as usize].wrapping_add(mix(mix(colour, place), 1));
                }
            }
        }
        let mut distinct = channels.clone();
        distinct.sort_unstable();
        distinct.dedup();
        if distinct.len() <= std::mem::replace(&mut kinds, distinct.len()) {
            return colours;
        }
    }
}
