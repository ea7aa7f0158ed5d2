//! What sets a run apart from others, and the plots that have reached what is rare.

use std::collections::BTreeMap;
use std::hash::BuildHasher;
use std::sync::Arc;

use rand::RngExt;
use rand::seq::IndexedRandom;
use rustc_hash::FxBuildHasher;
use serde::{Deserialize, Serialize};

use super::plot::{Dice, Plot};
use crate::input::NodeId;
use crate::site::Moment;

/// How many events in a row make a pattern.
const PATTERN: usize = 4;
/// More events of a kind than this only show that the run is long.
const COUNTED: u32 = 16;
/// A lead is the rarest of so many.
const CONTENDERS: usize = 4;

/// The sorts of feature. Each gets the same attention, however many it has.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
enum Sort {
    Sometimes,
    Count,
    Pattern,
}

type Feature = (Sort, u64);

/// That of one run.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Coverage {
    #[serde(with = "pairs")]
    pub(super) counts: BTreeMap<Moment, u32>,
    /// The latest events and boots, oldest first.
    #[serde(skip)]
    recent: Vec<(Moment, NodeId)>,
    /// Each with how many strikes it took.
    #[serde(with = "pairs")]
    features: BTreeMap<Feature, usize>,
}

/// A map as a list, since JSON has only texts for keys.
mod pairs {
    use serde::{Deserializer, Serializer};

    use super::{BTreeMap, Deserialize, Serialize};

    pub(super) fn serialize<S: Serializer>(
        map: &BTreeMap<impl Serialize, impl Serialize>,
        serializer: S,
    ) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(map)
    }

    pub(super) fn deserialize<'de, D: Deserializer<'de>, K: Deserialize<'de> + Ord, V: Deserialize<'de>>(
        deserializer: D,
    ) -> Result<BTreeMap<K, V>, D::Error> {
        Vec::<(K, V)>::deserialize(deserializer).map(BTreeMap::from_iter)
    }
}

impl Coverage {
    pub(super) fn note(&mut self, node: NodeId, moment: Moment, strikes: usize) {
        let count = self.counts.entry(moment).or_default();
        *count = count.saturating_add(1);
        if *count <= COUNTED {
            self.features.entry((Sort::Count, FxBuildHasher.hash_one((moment, *count)))).or_insert(strikes);
        }
        if moment == Moment::Write || self.recent.last() == Some(&(moment, node)) {
            return;
        }
        self.recent.drain(..self.recent.len().saturating_sub(PATTERN - 1));
        self.recent.push((moment, node));
        // Which of the nodes are the same matters, and not which they are.
        let first = |node: NodeId| self.recent.iter().position(|&(_, other)| other == node);
        let pattern: [_; PATTERN] =
            std::array::from_fn(|at| self.recent.get(at).map(|it| (it.0, first(it.1))));
        self.features.entry((Sort::Pattern, FxBuildHasher.hash_one(pattern))).or_insert(strikes);
    }

    pub(super) fn note_reached(&mut self, sometimes: &str) {
        self.features.insert((Sort::Sometimes, FxBuildHasher.hash_one(sometimes)), usize::MAX);
    }
}

struct Lead {
    /// How many runs have had the feature, or have set out from it.
    visits: u64,
    plot: Arc<Plot>,
    strikes: usize,
}

/// For each feature, the latest of the shortest plots that had it.
#[derive(Default)]
pub(super) struct Corpus {
    places: BTreeMap<Feature, usize>,
    leads: [Vec<Lead>; 3],
}

impl Corpus {
    pub(super) fn add(&mut self, plot: &Arc<Plot>, coverage: &Coverage) {
        for (&feature, &strikes) in &coverage.features {
            let (leads, strikes) = (&mut self.leads[feature.0 as usize], strikes.min(plot.strikes.len()));
            let place = *self.places.entry(feature).or_insert(leads.len());
            match leads.get_mut(place) {
                Some(lead) if lead.strikes < strikes => lead.visits += 1,
                Some(lead) => *lead = Lead { visits: lead.visits + 1, plot: plot.clone(), strikes },
                None => leads.push(Lead { visits: 1, plot: plot.clone(), strikes }),
            }
        }
    }

    /// A plot, up to where it reached something rare.
    pub(super) fn pick(&mut self, dice: &mut Dice) -> Option<Plot> {
        let sorts = Vec::from_iter((0..self.leads.len()).filter(|&sort| !self.leads[sort].is_empty()));
        let leads = &mut self.leads[*sorts.choose(dice)?];
        let contenders = (0..CONTENDERS).map(|_| dice.random_range(0..leads.len()));
        let rarest = contenders.min_by_key(|&at| leads[at].visits)?;
        let lead = &mut leads[rarest];
        lead.visits += 1;
        let mut plot = Plot::clone(&lead.plot);
        plot.strikes.truncate(lead.strikes);
        Some(plot).filter(|plot| !plot.strikes.is_empty())
    }
}
