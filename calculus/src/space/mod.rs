//! The states of processes, modulo the structural laws and the names of private channels.
//!
//! A state is a bag of components. Each is a *class* and the channels that fill it. Since a process
//! cannot tell channels apart, what a class does with a value is computed once, on placeholders,
//! and from then on a transition only shuffles numbers.
//!
//! Channels are numbered: first the free ones, then those that the environment has made or learnt
//! of, and then the private ones.

mod canonical;
mod classes;
mod closed;
mod copies;
mod expand;
mod garbage;
mod labels;
mod moves;
mod offers;
mod state;
mod view;

use std::rc::Rc;

use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;

use crate::AnyProgram;
use crate::channel::{ChannelId, name};
use crate::lts::Edge;
use crate::meter::Meter;
use crate::theory::{Bound, System};
use classes::Classes;
pub(crate) use labels::{EdgeLabels, Label};
use offers::Offer;
pub(crate) use offers::Values;
pub use offers::any_channel;
use state::{State, TOO_MANY};
pub(crate) use view::{Calculus, View};

/// How many channels the environment can keep beyond the free ones.
const LEARNT: u32 = u64::BITS;

/// All that a space depends on, beside its programs.
#[derive(Clone)]
pub(crate) struct Setting {
    pub(crate) system: System,
    pub(crate) values: Values,
    /// How often the environment may send.
    pub(crate) inputs: Option<u32>,
    pub(crate) max_components: usize,
}

pub(crate) struct Space<'a> {
    setting: &'a Setting,
    meter: &'a Meter,
    classes: Classes,
    pub(crate) labels: EdgeLabels,
    /// What the environment may send, each with its class.
    offers: Vec<(Offer, u32)>,
    /// How many free channels there are.
    free: u32,
    /// Whole keys, so two states are the same only if they are.
    keys: IndexSet<Box<[u32]>, FxBuildHasher>,
    edges: Vec<Option<Result<Rc<[Edge]>, Bound>>>,
    bytes: usize,
}

impl<'a> Space<'a> {
    /// The space of `programs`, which share free channels by name, and the first state of each.
    pub(crate) fn new<const N: usize>(
        setting: &'a Setting,
        meter: &'a Meter,
        programs: [&AnyProgram; N],
    ) -> Result<(Self, [u32; N]), Bound> {
        let mut channels = setting.values.channels();
        let built = programs.map(|program| {
            program.instantiate(&mut |_, text| name(channels.insert_full(text.to_owned()).0 as ChannelId))
        });
        let free = channels.len() as u32;
        let mut classes = Classes::new(free.into(), setting.max_components);
        let offers = setting.values.offers().into_iter();
        let offers = offers.map(|offer| (offer.clone(), classes.offer(offer.shape))).collect();
        let mut space = Self {
            setting,
            meter,
            classes,
            labels: EdgeLabels::new(channels.into_iter().collect()),
            offers,
            free,
            keys: IndexSet::default(),
            edges: Vec::new(),
            bytes: 0,
        };
        let mut roots = [0; N];
        for ((process, own), root) in built.into_iter().zip(&mut roots) {
            let ids: Vec<ChannelId> = own.iter().map(|channel| channel.name.id()).collect();
            let bundle = space.classes.root(process, &ids)?;
            let mut state = State::default();
            state.add(&bundle, ids.iter().map(|&id| id as u32).collect(), space.first_private());
            *root = space.intern(state)?;
        }
        Ok((space, roots))
    }

    fn first_private(&self) -> u32 {
        self.free + LEARNT
    }

    /// The labels and targets of the transitions of `state`.
    pub(crate) fn edges(&mut self, state: u32) -> Result<Rc<[Edge]>, Bound> {
        if let Some(known) = &self.edges[state as usize] {
            return known.clone();
        }
        self.meter.hold(self.keys.len(), self.bytes + self.classes.bytes + self.labels.bytes)?;
        let edges = self.moves(self.state(state)).map(|mut edges| {
            edges.sort_unstable();
            edges.dedup();
            self.bytes += 32 + 8 * edges.len();
            Rc::from(edges)
        });
        self.meter.count_failures(self.classes.failures);
        self.edges[state as usize].insert(edges).clone()
    }

    /// Makes the environment forget the channels that none of `states` holds. To them, such a
    /// channel is as good as a fresh one.
    pub(crate) fn forget<const N: usize>(&mut self, states: [u32; N]) -> [u32; N] {
        let known = |state: u32| State::known_in(&self.keys[state as usize]);
        if states.iter().all(|&state| known(state) == 0) {
            return states;
        }
        let held = states.iter().fold(0, |held, &state| held | self.state(state).held(self.free));
        states.map(|state| {
            let key = State::with_known(&self.keys[state as usize], held);
            self.intern_key(key)
        })
    }

    fn state(&self, state: u32) -> State {
        State::decode(&self.keys[state as usize], &self.classes)
    }

    fn intern(&mut self, mut state: State) -> Result<u32, Bound> {
        let first_private = self.first_private();
        state.merge();
        // In the basic system every scope can be opened, so nothing in one is out of reach.
        if self.setting.system == System::Proper {
            garbage::collect(&mut state, first_private, &self.classes);
        }
        if state.parts.len() > self.setting.max_components
            || state.parts.iter().any(|part| part.count == TOO_MANY)
        {
            return Err(Bound::Components(self.setting.max_components));
        }
        canonical::rename(&mut state, first_private, self.setting.system);
        Ok(self.intern_key(state.encode()))
    }

    fn intern_key(&mut self, key: Box<[u32]>) -> u32 {
        let length = key.len();
        let (state, new) = self.keys.insert_full(key);
        if new {
            self.edges.push(None);
            // The tables double as they grow.
            self.bytes += 4 * length + 144;
        }
        state as u32
    }
}
