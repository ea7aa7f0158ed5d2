//! The labels of a space, by number.

use std::ops::Index;
use std::sync::Arc;

use indexmap::IndexSet;
use rustc_hash::{FxBuildHasher, FxHashMap};

use super::state::Names;
use crate::channel::ChannelId;
use crate::lts::Lts;
use crate::theory::Exchange;
use crate::value::{Data, plain};

#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) enum Label {
    Silent,
    Opening(ChannelId),
    Output(Arc<Exchange>),
    Input(Arc<Exchange>),
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Direction {
    Output,
    Input,
}

pub(crate) struct EdgeLabels {
    /// The names of the free channels.
    free: Vec<String>,
    all: IndexSet<Label, FxBuildHasher>,
    /// Saves building the value again: by class, channels, and the bits of the fresh ones.
    recent: FxHashMap<(Direction, u32, Names, u64), u32>,
    pub(super) bytes: usize,
}

impl Index<u32> for EdgeLabels {
    type Output = Label;

    fn index(&self, label: u32) -> &Label {
        &self.all[label as usize]
    }
}

impl EdgeLabels {
    pub(super) fn new(free: Vec<String>) -> Self {
        Self { free, all: IndexSet::from_iter([Label::Silent]), recent: FxHashMap::default(), bytes: 0 }
    }

    pub(super) fn opening(&mut self, channel: ChannelId) -> u32 {
        self.all.insert_full(Label::Opening(channel)).0 as u32
    }

    /// `names` are the channel and those in the value, and `known` is from before the transition.
    pub(super) fn exchange(
        &mut self,
        direction: Direction,
        (class, shape): (u32, &Data),
        names: &[u32],
        known: u64,
    ) -> u32 {
        let bit = |name: ChannelId| name.checked_sub(self.free.len() as ChannelId).map_or(0, |bit| 1 << bit);
        let new = names.iter().fold(0, |bits, &name| bits | bit(name.into())) & !known;
        *self.recent.entry((direction, class, Names::from_slice(names), new)).or_insert_with(|| {
            let value = shape.rename(&mut |at| names[at as usize + 1].into());
            let fresh = value.channels().into_iter().filter(|&name| bit(name) & new != 0).collect();
            self.bytes += 320 + value.bytes();
            let exchange = Arc::new(Exchange { channel: names[0].into(), fresh, value });
            let label =
                if direction == Direction::Output { Label::Output(exchange) } else { Label::Input(exchange) };
            self.all.insert_full(label).0 as u32
        })
    }

    pub(super) fn channel(&self, id: ChannelId) -> String {
        let learnt = || format!("#{}", id + 1 - self.free.len() as ChannelId);
        self.free.get(id as usize).map_or_else(learnt, |name| plain(name).into_owned())
    }

    /// In ASCII: `tau`, `new #1`, `a?0`, `a!new #1.(#1, 0)`.
    pub(crate) fn text(&self, label: &Label) -> String {
        let (sign, Exchange { channel, fresh, value }) = match label {
            Label::Silent => return Lts::SILENT.to_owned(),
            Label::Opening(channel) => return format!("new {}", self.channel(*channel)),
            Label::Output(exchange) => ('!', &**exchange),
            Label::Input(exchange) => ('?', &**exchange),
        };
        let fresh: Vec<String> = fresh.iter().map(|&id| self.channel(id)).collect();
        let binder = if fresh.is_empty() { String::new() } else { format!("new {}.", fresh.join(" ")) };
        format!("{}{sign}{binder}{}", self.channel(*channel), value.named(&|id| self.channel(id)))
    }
}
