//! The page's filters at work on a chart.

use std::ops::Range;

use natcalc_calculus::event::LabelId;
use rustc_hash::FxHashMap;
use serde::Deserialize;

use super::chart::{Chart, Class, Kind, Number};
use super::messages::Message;
use super::tracks::Track;

/// The filters. An empty text lets all pass.
#[derive(Deserialize)]
pub(super) struct Choice {
    /// Labels or whole segments of them, with commas between.
    nodes: String,
    lane: String,
    hidden: Vec<Kind>,
    pub(super) search: String,
}

pub(super) struct Sieve<'a> {
    pub(super) chart: &'a Chart,
    /// Whether each track passes, and each class.
    pub(super) tracks: Vec<bool>,
    pub(super) classes: Vec<bool>,
    /// The steps that a search has found.
    found: Option<&'a [Number]>,
    /// The names in the filter that no track has.
    pub(super) unknown: Vec<String>,
}

impl<'a> Sieve<'a> {
    pub(super) fn new(chart: &'a Chart, choice: Choice, found: Option<&'a [Number]>) -> Self {
        let is_whole = chart.tracks.find(&choice.nodes).is_some();
        let names = choice.nodes.split(|c: char| c == ',' && !is_whole);
        let names =
            Vec::from_iter(names.map(|it| if is_whole { it } else { it.trim() }).filter(|it| !it.is_empty()));
        let (mut tracks, mut unknown) = (vec![names.is_empty(); chart.tracks.all.len()], Vec::new());
        for name in names {
            let (segments, mut is_known) = (format!("/{name}/"), false);
            let holds =
                |track: &Track| track.name.contains(name) && format!("/{}/", track.name).contains(&segments);
            for (passes, _) in tracks.iter_mut().zip(&chart.tracks.all).filter(|(_, track)| holds(track)) {
                (*passes, is_known) = (true, true);
            }
            unknown.extend((!is_known).then(|| name.to_owned()));
        }
        let mut lanes: FxHashMap<LabelId, bool> = FxHashMap::default();
        let passes = |&Class { kind, track, peer, lane }: &Class| {
            kind != Kind::Hidden
                && !choice.hidden.contains(&kind)
                && (tracks[track as usize] || (kind == Kind::Tau && tracks[peer as usize]))
                && (choice.lane.is_empty()
                    || *lanes.entry(lane).or_insert_with(|| chart.index.label(lane) == choice.lane))
        };
        Self { chart, classes: chart.classes.iter().map(passes).collect(), tracks, found, unknown }
    }

    /// Those of `range` that the search has found, or all if there is none.
    #[inline]
    pub(super) fn candidates(&self, range: Range<Number>) -> impl DoubleEndedIterator<Item = Number> {
        let range = range.start..range.end.min(self.chart.last() + 1).max(range.start);
        let found = self.found.unwrap_or_default();
        let [start, end] = [range.start, range.end].map(|edge| found.partition_point(|&step| step < edge));
        found[start..end].iter().copied().chain(if self.found.is_some() { 0..0 } else { range })
    }

    pub(super) fn steps(&self, range: Range<Number>) -> impl DoubleEndedIterator<Item = Number> {
        self.candidates(range).filter(|&step| self.classes[self.chart.steps[step as usize] as usize])
    }

    #[inline]
    pub(super) fn passes(&self, step: Number) -> bool {
        self.classes[self.chart.steps[step as usize] as usize]
            && self.found.is_none_or(|found| found.binary_search(&step).is_ok())
    }

    /// A message passes with either of its ends.
    #[inline]
    pub(super) fn carries(&self, message: &Message) -> bool {
        self.passes(message.send) || (!message.is_lost && self.passes(message.end))
    }
}
