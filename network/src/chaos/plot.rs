//! Draws what is to befall a run.
//!
//! A plot names no times and no nodes, but moments: "when a node has written, crash it". So it keeps
//! its point under another seed, or after a change to its beginning.

use std::time::Duration;

use rand::seq::IndexedRandom;
use rand::{Rng, RngExt};
use rand_xoshiro::Xoshiro256PlusPlus;
use serde::{Deserialize, Serialize};

use super::stage::Rules;
use crate::input::{Direction, FaultKind};
use crate::site::Moment;

pub(super) type Dice = Xoshiro256PlusPlus;

/// The shortest time between a moment and its fault. What else is due at that instant comes first.
const AT_ONCE: Duration = Duration::from_micros(1);
/// The quickest pace is this share of the time for faults, or the pulse if that is less.
const QUICKEST: f64 = 1.0 / 512.0;
pub(super) const MOST_STRIKES: usize = 12;

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Plot {
    pub(super) seed: u64,
    pub(super) strikes: Vec<Strike>,
    /// Whether the run goes on for its whole duration, or ends soon after its last fault.
    pub(super) is_whole: bool,
    pub(super) style: Style,
}

/// What the strikes of one plot have in common. Runs that each use a few things reach more than
/// runs that all use everything.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Style {
    kinds: Vec<FaultKind>,
    cues: Vec<Option<Moment>>,
    /// About how far apart they are, and how long.
    pub(super) pace: Duration,
    span: Duration,
    /// How long one waits for its cue, before any moment will do.
    pub(super) patience: Duration,
    /// How likely a strike is to befall just the node of its cue, to be over in a moment, and not to wait.
    aim: f64,
    brevity: f64,
    haste: f64,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Strike {
    /// It waits so long after the one before, then for its cue if it has one, and then for its delay.
    pub(super) wait: Duration,
    pub(super) cue: Option<Moment>,
    pub(super) delay: Duration,
    /// Counted round the network from the node of the last cue.
    pub(super) victims: Vec<usize>,
    pub(super) kind: FaultKind,
    pub(super) direction: Option<Direction>,
    pub(super) length: Duration,
    pub(super) probability: f64,
    /// That of a delay, a reordering or a skew.
    pub(super) amount_ms: f64,
}

pub(super) struct Author<'a> {
    pub(super) dice: &'a mut Dice,
    pub(super) rules: &'a Rules,
    /// The moments that runs have had.
    pub(super) cues: &'a [Moment],
    /// How often a node has one.
    pub(super) pulse: Duration,
}

impl Author<'_> {
    /// A plot of at most `most` strikes. A whole run gets long faults all over it, and a short one a burst.
    pub(super) fn invent(&mut self, most: usize, is_whole: bool) -> Plot {
        let cues = Vec::from_iter(self.cues.iter().copied().map(Some).chain([None]));
        let (count, window) = (self.dice.random_range(1..=most.max(1)), self.rules.window);
        let (quickest, slowest) =
            (self.pulse.div_duration_f64(window).clamp(1e-9, QUICKEST), 0.25 / count as f64);
        let (kinds, cues, [aim, brevity, haste]) =
            (self.some_of(&self.rules.kinds), self.some_of(&cues), self.dice.random());
        let style = if is_whole {
            let (pace, span) = (window / (count as u32 + 1), window / 4);
            Style {
                kinds,
                cues,
                pace,
                span,
                patience: pace / 4,
                aim: aim / 2.0,
                brevity: 0.0,
                haste: haste / 2.0,
            }
        } else {
            // Of two, the quicker: its runs cost less.
            let share = self.spread(quickest, slowest).min(self.spread(quickest, slowest));
            let span = if self.dice.random_ratio(1, 4) { self.spread(share, 0.25) } else { share };
            let [pace, span] = [share, span].map(|share| window.mul_f64(share));
            Style { kinds, cues, pace, span, patience: 4 * pace, aim, brevity: brevity * brevity, haste }
        };
        let mut strikes = Vec::from_iter((0..count.min(most)).map(|_| self.strike(&style)));
        if self.dice.random_ratio(1, 3) {
            self.make_refrain(&mut strikes);
        }
        Plot { seed: self.seed(), strikes, is_whole, style }
    }

    /// Makes all strikes the same one, for whichever node has a certain moment, as in "cut off each new leader".
    fn make_refrain(&mut self, strikes: &mut [Strike]) {
        let Some(first) = strikes.first() else { return };
        let refrain = Strike { cue: self.cues.choose(self.dice).copied(), victims: vec![0], ..first.clone() };
        let is_hasty = self.dice.random();
        for (at, strike) in strikes.iter_mut().enumerate() {
            let wait = if is_hasty && at > 0 { Duration::ZERO } else { strike.wait };
            *strike = Strike { wait, length: strike.length, ..refrain.clone() };
        }
    }

    /// A plot like `lead`. With the same seed, its run is the same up to the first change.
    pub(super) fn vary(&mut self, lead: &Plot, most: usize, is_whole: bool) -> Plot {
        let mut plot = Plot { is_whole, ..lead.clone() };
        let at = self.dice.random_range(0..plot.strikes.len().max(1));
        match self.dice.random_range(0..4) {
            0 if at < plot.strikes.len() => {
                let (new, old) = (self.strike(&plot.style), &mut plot.strikes[at]);
                match self.dice.random_range(0..4) {
                    0 => (old.wait, old.delay) = (new.wait, new.delay),
                    1 => old.length = new.length,
                    2 => old.victims = new.victims,
                    _ => *old = new,
                }
            }
            1 => {
                plot.seed = self.seed();
                plot.strikes
                    .iter_mut()
                    .take(1)
                    .for_each(|first| first.wait = first.wait.mul_f64(self.dice.random()));
            }
            _ => {
                plot.style.cues.extend(self.cues.choose(self.dice).copied().map(Some));
                plot.style.cues.sort_unstable();
                plot.style.cues.dedup();
                let more = self.dice.random_range(1..=3);
                plot.strikes.extend((0..more).map(|_| self.strike(&plot.style)));
            }
        }
        while plot.strikes.len() > most {
            plot.strikes.remove(self.dice.random_range(0..plot.strikes.len()));
        }
        plot
    }

    fn strike(&mut self, style: &Style) -> Strike {
        let (kind, pace) = (self.one_of(&style.kinds), style.pace);
        let (least, most) = if self.dice.random_bool(style.brevity) { (1e-3, 1.0) } else { (0.25, 4.0) };
        let length = style.span.mul_f64(self.spread(least, most));
        let sign = if kind == FaultKind::Skew && self.dice.random() { -1.0 } else { 1.0 };
        let directions = [None, None, Some(Direction::Out), Some(Direction::In)];
        Strike {
            wait: if self.dice.random_bool(style.haste) {
                Duration::ZERO
            } else {
                pace.mul_f64(self.dice.random_range(0.0..2.0))
            },
            cue: self.one_of(&style.cues),
            delay: AT_ONCE
                + if self.dice.random() { Duration::ZERO } else { pace.mul_f64(self.spread(1e-4, 1.0)) },
            victims: self.victims(style.aim),
            kind,
            direction: self.one_of(&directions).filter(|_| kind.is_of_links()),
            length: length.max(AT_ONCE),
            probability: self.one_of(&[0.1, 0.3, 0.5, 0.8, 1.0]),
            amount_ms: sign
                * (pace.as_secs_f64() * 1e3 * self.spread(0.05, 2.0)).ceil().min(crate::input::DAY_MS),
        }
    }

    fn victims(&mut self, aim: f64) -> Vec<usize> {
        if self.dice.random_bool(aim) {
            return vec![0];
        }
        let nodes = self.rules.nodes;
        let (count, mut all) = (self.spread(1.0, nodes as f64 + 1.0) as usize, Vec::from_iter(0..nodes));
        let first = usize::from(self.dice.random::<bool>());
        (first..count.min(nodes)).for_each(|at| all.swap(at, self.dice.random_range(at..nodes)));
        all.truncate(count);
        all
    }

    /// Short enough to type.
    pub(super) fn seed(&mut self) -> u64 {
        self.dice.next_u64() % 1_000_000
    }

    /// A number of which each order of magnitude is as likely as any other.
    fn spread(&mut self, least: f64, most: f64) -> f64 {
        least * libm::pow(most / least, self.dice.random())
    }

    fn one_of<T: Copy>(&mut self, all: &[T]) -> T {
        all[self.dice.random_range(0..all.len())]
    }

    /// One at least, and more often few than many.
    fn some_of<T: Copy>(&mut self, all: &[T]) -> Vec<T> {
        let count = self.spread(1.0, all.len() as f64 + 1.0) as usize;
        (0..count).map(|_| self.one_of(all)).collect()
    }
}
