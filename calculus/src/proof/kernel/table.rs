//! The channels and parts of a proof, by number. Two parts are one if their text is.

use std::rc::Rc;

use indexmap::IndexSet;
use rustc_hash::{FxBuildHasher, FxHashMap};
use smallvec::SmallVec;

use super::term::{Bag, Channel, Channels, FOREVER, Part, Renaming, Term};
use crate::notation::{Script, Skeleton};
use crate::theory::System;

/// A part without its channels, by its place in the table.
pub(crate) type Shape = u32;

/// In an analysis, this stands for a channel that was received or made.
pub(crate) const ANY: Channel = 1 << 30;
/// How the names begin that are made for private channels, and for those that become public.
pub(crate) const PRIVATE: &str = "n";
pub(crate) const PUBLIC: &str = "e";

pub(crate) struct Table {
    pub(crate) system: System,
    pub(crate) definitions: String,
    /// The free channels of the definitions, which are never renamed or bound.
    pub(crate) global: Channels,
    /// The channels that a made name must differ from, wherever it is.
    pub(crate) reserved: Channels,
    pub(super) max_components: usize,
    names: IndexSet<String, FxBuildHasher>,
    skeletons: IndexSet<Skeleton, FxBuildHasher>,
    /// For each of those, whether it receives, and its script once that was needed.
    pub(super) shapes: Vec<(bool, Option<Script>)>,
    parts: IndexSet<(Shape, SmallVec<[Channel; 4]>), FxBuildHasher>,
    /// What a receive goes on with for a message, and how many channels that makes.
    pub(super) continuations: FxHashMap<(Shape, Shape), Rc<(Bag, u32)>>,
    pub(crate) bytes: usize,
}

impl Table {
    /// `script` is any that has just these `definitions`.
    pub(crate) fn new(system: System, definitions: String, script: &Script, max_components: usize) -> Self {
        let names: IndexSet<String, FxBuildHasher> = script.global_channels().iter().cloned().collect();
        let global: Channels = (0..names.len() as Channel).collect();
        Self {
            system,
            definitions,
            reserved: global.clone(),
            global,
            max_components,
            names,
            skeletons: IndexSet::default(),
            shapes: Vec::new(),
            parts: IndexSet::default(),
            continuations: FxHashMap::default(),
            bytes: 0,
        }
    }

    pub(crate) fn channel(&mut self, name: &str) -> Channel {
        self.names.get_index_of(name).unwrap_or_else(|| self.names.insert_full(name.to_owned()).0) as Channel
    }

    pub(crate) fn name(&self, channel: Channel) -> &str {
        self.names.get_index(channel as usize).map_or("chan", String::as_str)
    }

    /// The first of `stem1`, `stem2`, … that is not `taken`, which it then is.
    pub(crate) fn fresh(&mut self, stem: &str, taken: &mut Channels) -> Channel {
        let mut number: usize = 0;
        loop {
            number += 1;
            let channel = self.channel(&format!("{stem}{number}"));
            if !self.reserved.contains(&channel) && taken.insert(channel) {
                return channel;
            }
        }
    }

    pub(crate) fn shape_of(&mut self, skeleton: Skeleton) -> Shape {
        let (receives, bytes) = (skeleton.receives(), skeleton.bytes());
        let (shape, new) = self.skeletons.insert_full(skeleton);
        if new {
            self.bytes += 1024 + 32 * bytes + if receives { 64 * self.definitions.len() } else { 0 };
            self.shapes.push((receives, None));
        }
        shape as Shape
    }

    pub(crate) fn skeleton(&self, shape: Shape) -> &Skeleton {
        &self.skeletons[shape as usize]
    }

    pub(crate) fn part(&mut self, shape: Shape, channels: impl IntoIterator<Item = Channel>) -> Part {
        let (part, new) = self.parts.insert_full((shape, channels.into_iter().collect()));
        self.bytes += usize::from(new) * (96 + 4 * self.parts[part].1.len());
        part as Part
    }

    pub(crate) fn shape(&self, part: Part) -> Shape {
        self.parts[part as usize].0
    }

    /// By occurrence, the subject first.
    pub(crate) fn channels(&self, part: Part) -> &[Channel] {
        &self.parts[part as usize].1
    }

    pub(crate) fn subject(&self, part: Part) -> Channel {
        self.channels(part)[0]
    }

    pub(crate) fn receives(&self, part: Part) -> bool {
        self.shapes[self.shape(part) as usize].0
    }

    pub(crate) fn occurring(&self, bag: &Bag) -> Channels {
        bag.parts().flat_map(|part| self.channels(part)).copied().collect()
    }

    fn free(&self, term: &Term) -> Channels {
        &self.occurring(&term.bag) - &term.private
    }

    /// The channels that are free in a pair, or in a definition.
    pub(crate) fn public(&self, [left, right]: &[Term; 2]) -> Channels {
        &(&self.free(left) | &self.free(right)) | &self.global
    }

    /// Every channel of a pair, and those of the definitions.
    pub(crate) fn scope(&self, [left, right]: &[Term; 2]) -> Channels {
        &(&self.occurring(&left.bag) | &self.occurring(&right.bag)) | &self.global
    }

    /// `ν private. bag`, without the scopes that nothing uses.
    pub(crate) fn restrict(&self, mut private: Channels, bag: Bag) -> Term {
        private.retain(|channel| bag.parts().any(|part| self.channels(part).contains(channel)));
        Term { private, bag }
    }

    pub(crate) fn substitute(&mut self, part: Part, image: impl Fn(Channel) -> Channel) -> Part {
        let channels: SmallVec<[Channel; 4]> = self.channels(part).iter().copied().map(image).collect();
        self.part(self.shape(part), channels)
    }

    /// It renames bound and free channels alike, and minds no capture.
    pub(crate) fn rename(&mut self, term: &Term, renaming: &Renaming) -> Term {
        if renaming.is_empty() {
            return term.clone();
        }
        let image = |channel: Channel| renaming.get(&channel).copied().unwrap_or(channel);
        let bag = term.bag.iter().map(|(part, count)| (self.substitute(part, image), count)).collect();
        Term { private: term.private.iter().copied().map(image).collect(), bag }
    }

    /// A bound name's number gives `x`, `x1`, …, with primes until no channel is called so.
    pub(super) fn variable(&self, number: &str) -> String {
        let mut name = format!("x{}", number.trim_start_matches('0'));
        while self.names.contains(&name) {
            name.push('\'');
        }
        name
    }

    /// One copy of a part, or its replication.
    pub(crate) fn text(&self, part: Part, replicated: bool) -> String {
        let channel = |at: usize| self.name(self.channels(part)[at]).to_owned();
        let text = self.skeleton(self.shape(part)).text(channel, |number| self.variable(number));
        match (replicated, self.receives(part)) {
            (false, _) => text,
            (true, true) => text.replacen('▷', "▷∞", 1),
            (true, false) => format!("({text})∞"),
        }
    }

    /// The value of a message.
    pub(crate) fn value(&self, message: Part) -> String {
        self.text(message, false).split_once(" ◁ ").map(|(_, value)| value.to_owned()).unwrap_or_default()
    }

    /// A term, as pieces between which a line may break.
    pub(crate) fn pieces(&self, term: &Term) -> Vec<String> {
        let copies = |(part, count): (Part, u64)| {
            std::iter::repeat_n(
                self.text(part, count == FOREVER),
                if count == FOREVER { 1 } else { count as usize },
            )
        };
        let mut pieces: Vec<String> = term.bag.iter().flat_map(copies).collect();
        pieces.sort();
        let private: Vec<&str> = term.private.iter().map(|&channel| self.name(channel)).collect();
        match &mut pieces[..] {
            [] => return vec!["𝟎".to_owned()],
            _ if private.is_empty() => {}
            [only] => *only = format!("ν {}. {only}", private.join(" ")),
            [first, .., last] => {
                *first = format!("ν {}. ({first}", private.join(" "));
                last.push(')');
            }
        }
        pieces
    }
}
