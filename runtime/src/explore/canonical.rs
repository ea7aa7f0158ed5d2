//! Numbers the private channels in a bag of values by where they occur.

use std::hash::BuildHasher;

use natcalc_calculus::interpreter::{ChannelId, DataExt};
use natcalc_calculus::value::Data;
use rustc_hash::{FxBuildHasher, FxHashMap};

/// How far apart two channels can be, and still tell each other from their likes.
const ROUNDS: usize = 2;

/// The items with the channels above `free` renamed, one to one, and in an order of their own.
///
/// Bags that differ only in those names nearly always come out equal. Others never do.
pub(super) fn canonical(items: Vec<Data>, free: ChannelId) -> Vec<Data> {
    let private = |item: &Data| item.channels().into_iter().filter(|&id| id > free).collect();
    let held: Vec<Vec<ChannelId>> = items.iter().map(private).collect();
    let mut items: Vec<(Data, Vec<ChannelId>)> = items.into_iter().zip(held).collect();
    // An item's shape has its channels numbered by their first place in it.
    let mut shaped: Vec<(u64, u64)> = (items.iter())
        .map(|(item, held)| {
            let places: FxHashMap<ChannelId, ChannelId> = held.iter().copied().zip(free + 1..).collect();
            let shape = FxBuildHasher.hash_one(item.rename(&mut |id| places.get(&id).copied().unwrap_or(id)));
            (shape, shape)
        })
        .collect();
    for _ in 0..ROUNDS {
        let mut colours: FxHashMap<ChannelId, u64> = FxHashMap::default();
        for ((_, held), &(_, painted)) in items.iter().zip(&shaped) {
            for (place, &id) in held.iter().enumerate() {
                let colour = colours.entry(id).or_default();
                *colour =
                    colour.wrapping_add(FxBuildHasher.hash_one((place, painted)).rotate_left(place as u32));
            }
        }
        for ((_, held), (shape, painted)) in items.iter().zip(&mut shaped) {
            *painted = held.iter().fold(*shape, |painted, id| FxBuildHasher.hash_one((painted, colours[id])));
        }
    }
    let mut order: Vec<usize> = (0..items.len()).collect();
    order.sort_by_key(|&at| shaped[at]);
    let mut numbers: FxHashMap<ChannelId, ChannelId> = FxHashMap::default();
    let mut number = |id: ChannelId| {
        let next = free + 1 + numbers.len() as u64;
        if id > free { *numbers.entry(id).or_insert(next) } else { id }
    };
    let renamed =
        order.into_iter().map(|at| match std::mem::replace(&mut items[at], (Data::Unit, Vec::new())) {
            (item, held) if held.is_empty() => item,
            (item, _) => item.rename(&mut number),
        });
    renamed.collect()
}
