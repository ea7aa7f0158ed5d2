//! The rows of the time line. A group has one, unless it is open and each of its tracks has its own.

use std::collections::BTreeSet;
use std::ops::Range;

use serde::Serialize;

use super::chart::{Class, Number};
use super::sieve::Sieve;
use super::tracks::{TrackId, natural};

/// Of more groups than this, a story shows only its own.
const FEW: usize = 16;

pub(super) struct Rows {
    /// By track.
    of: Vec<Option<u32>>,
    heads: Vec<Head>,
    /// Whether they are only those of a story.
    pub(super) is_narrowed: bool,
}

#[derive(Clone, Copy)]
struct Head {
    track: TrackId,
    /// Whether it is open, if it heads a group of several tracks.
    is_open: Option<bool>,
}

#[derive(Serialize)]
pub(super) struct Name {
    row: u32,
    name: String,
    open: Option<bool>,
    /// The name of its group, if that is shown above it.
    group: Option<String>,
}

impl Rows {
    /// `toggled` names the groups that the user has opened, or closed if they begin open.
    pub(super) fn new(sieve: &Sieve<'_>, toggled: &[String], lit: &[Number]) -> Self {
        let (chart, tracks) = (sieve.chart, &sieve.chart.tracks);
        let classes = lit.iter().filter_map(|&step| chart.class(step.into()));
        let told = BTreeSet::from_iter(classes.flat_map(|it| [it.track, it.peer]).map(|it| tracks.group(it)));
        let is_narrowed =
            !told.is_empty() && sieve.tracks.iter().all(|&passes| passes) && tracks.groups().count() > FEW;
        let begins_open = chart.survey.is_none() && tracks.all.len() <= FEW;
        let mut rows = Self { of: vec![None; tracks.all.len()], heads: Vec::new(), is_narrowed };
        for group in tracks.groups().filter(|group| !is_narrowed || told.contains(group)) {
            let all = &tracks.all[group as usize].members;
            let mut members = Vec::from_iter(all.iter().copied().filter(|&it| sieve.tracks[it as usize]));
            if members.is_empty() && !sieve.tracks[group as usize] {
                continue;
            }
            let is_open = begins_open != toggled.iter().any(|name| name == tracks.name(group));
            let row = rows.add(Head { track: group, is_open: (!members.is_empty()).then_some(is_open) });
            all.iter().for_each(|&member| rows.of[member as usize] = Some(row));
            if is_open {
                members.sort_by_cached_key(|&member| natural(tracks.name(member)));
                members.into_iter().for_each(|track| _ = rows.add(Head { track, is_open: None }));
            }
        }
        rows
    }

    fn add(&mut self, head: Head) -> u32 {
        self.of[head.track as usize] = Some(self.count());
        self.heads.push(head);
        self.count() - 1
    }

    pub(super) fn count(&self) -> u32 {
        self.heads.len() as u32
    }

    pub(super) fn of(&self, track: TrackId) -> Option<u32> {
        *self.of.get(track as usize)?
    }

    /// Where a step of `class` is drawn.
    pub(super) fn of_class(&self, class: Class) -> Option<u32> {
        self.of(class.track).or_else(|| self.of(class.peer))
    }

    /// The rows of these groups, as few stretches.
    pub(super) fn stretches(
        &self,
        sieve: &Sieve<'_>,
        groups: impl IntoIterator<Item = TrackId>,
    ) -> Vec<[u32; 2]> {
        let mut stretches: Vec<[u32; 2]> = Vec::new();
        for (group, first) in groups.into_iter().filter_map(|group| Some((group, self.of(group)?))) {
            let rest = self.heads[first as usize..].iter();
            let end =
                first + rest.take_while(|head| sieve.chart.tracks.group(head.track) == group).count() as u32;
            match stretches.last_mut() {
                Some([_, last]) if *last == first => *last = end,
                _ => stretches.push([first, end]),
            }
        }
        stretches
    }

    /// The names of `rows`. If there is `room` for fewer, they are evenly spaced and whole, and those of open
    /// groups come first.
    pub(super) fn names(&self, sieve: &Sieve<'_>, rows: Range<u32>, room: u32) -> Vec<Name> {
        let (tracks, stride) = (&sieve.chart.tracks, (rows.len() as u32).div_ceil(room.max(1)).max(1));
        let open = rows.clone().filter(|&row| self.heads[row as usize].is_open == Some(true));
        let mut named: BTreeSet<u32> = BTreeSet::new();
        for row in open.chain(rows.filter(|row| row.is_multiple_of(stride))) {
            if named.range((row + 1).saturating_sub(stride)..row + stride).next().is_none() {
                named.insert(row);
            }
        }
        let name = |row: u32| {
            let Head { track, is_open } = self.heads[row as usize];
            let group = Some(tracks.group(track)).filter(|&group| group != track && stride == 1);
            let group = group.map(|group| tracks.name(group).to_owned());
            Name { row, name: tracks.name(track).to_owned(), open: is_open, group }
        };
        named.into_iter().map(name).collect()
    }
}
