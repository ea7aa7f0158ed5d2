//! Cuts a failing case down, one small change at a time.

use std::time::Duration;

use parking_lot::Mutex;

use super::case::{Blow, Case, most_failed};
use super::play::{Effort, Found, Run};
use super::stage::Stage;
use crate::debug::TimedFault;
use crate::input::FaultKind;
use crate::node::Node;

/// A case that is known to break a property.
#[derive(Clone)]
pub(super) struct Specimen {
    pub(super) case: Case,
    pub(super) found: Found,
    pub(super) faults: Vec<TimedFault>,
    pub(super) first_faults: usize,
    /// Whether no change here makes it smaller.
    pub(super) is_shrunk: bool,
}

pub(super) struct Shrinker<'a, N: Node> {
    stage: &'a Stage<'a, N>,
    property: &'a str,
    effort: Mutex<Effort>,
}

/// Gives what might do in the place of a specimen, the most wanted first.
type Change<'a, N> = fn(&Shrinker<'a, N>, &Specimen) -> Vec<Case>;

impl<'a, N: Node> Shrinker<'a, N> {
    pub(super) fn new(stage: &'a Stage<'a, N>, property: &'a str) -> Self {
        Self { stage, property, effort: Mutex::default() }
    }

    pub(super) fn effort(&self) -> Effort {
        *self.effort.lock()
    }

    pub(super) fn shrink(&self, mut best: Specimen, tell: &dyn Fn(&Specimen)) -> Specimen {
        // Each lessens the cost, or else the faults' lengths, their keys or their digits, so this ends.
        let changes: [Change<'a, N>; 7] = [
            Self::shorter,
            Self::fewer,
            Self::merged,
            Self::narrower,
            Self::earlier,
            Self::briefer,
            Self::plainer,
        ];
        let first_faults = best.first_faults;
        loop {
            let before = best.case.cost();
            for change in changes {
                while let Some(less) = self.attempt(&best, change(self, &best)) {
                    best = less;
                    tell(&best);
                }
            }
            if best.case.cost() >= before {
                break;
            }
        }
        let whole = Case { duration: self.stage.layout.duration, ..best.case.clone() };
        best = self.attempt(&best, vec![self.cut(&whole, &best.found)]).unwrap_or(best);
        for at in 0..2 * best.case.blows.len() {
            best = self.attempt(&best, self.rounder(&best.case, at)).unwrap_or(best);
        }
        Specimen { first_faults, is_shrunk: !self.stage.is_over(), ..best }
    }

    fn attempt(&self, old: &Specimen, mut cases: Vec<Case>) -> Option<Specimen> {
        let rules = &self.stage.rules;
        let most = rules.max_failed.max(most_failed(old.case.blows.iter()));
        let settled = |case: &Case| case.duration.saturating_sub(case.healed());
        cases.retain(|case| {
            *case != old.case
                && case.blows.iter().all(|blow| blow.from < blow.until && !blow.nodes.is_empty())
                && most_failed(case.blows.iter()) <= most
                && (!old.found.is_final || settled(case) >= rules.settle.min(settled(&old.case)))
        });
        self.first(&cases)
    }

    /// The first of `cases` that breaks the property.
    pub(super) fn first(&self, cases: &[Case]) -> Option<Specimen> {
        let mut tried = self.stage.each(cases, |case| self.confirm(case), |(_, specimen)| specimen.is_some());
        let effort = &mut *self.effort.lock();
        *effort = tried.iter().fold(*effort, |all, &(more, _)| all.plus(more));
        tried.pop()?.1
    }

    fn confirm(&self, case: &Case) -> (Effort, Option<Specimen>) {
        let breach = |run: &Run| run.found.iter().find(|it| it.violation.property == self.property).cloned();
        let Some((run, report)) = self.stage.repeat(case) else { return (Effort::default(), None) };
        // What a run lacks only because it was made shorter is no fault of the protocol.
        let is_hasty = || {
            let calm = || self.stage.repeat(&Case { blows: Vec::new(), ..case.clone() });
            case.duration < case.healed() + self.stage.rules.settle
                || calm().is_none_or(|(it, _)| breach(&it).is_some())
        };
        let is_cut = case.duration < self.stage.layout.duration;
        let specimen = breach(&run).filter(|found| !(found.is_final && is_cut && is_hasty())).map(|found| {
            let (faults, first_faults) = (report.layout().faults(), case.blows.len());
            Specimen { case: case.clone(), found, faults, first_faults, is_shrunk: false }
        });
        (run.effort, specimen)
    }

    /// `case` up to just after `found`.
    pub(super) fn cut(&self, case: &Case, found: &Found) -> Case {
        let time =
            if found.is_final { case.healed() + self.stage.rules.settle } else { found.violation.time };
        let digits =
            Duration::from_nanos(10u64.pow((time.as_nanos().max(1).ilog10().saturating_sub(1)).min(18)));
        let unit = self.stage.layout.slot.unwrap_or(digits);
        let duration = case.duration.min(floor(time, unit) + unit);
        let mut blows = Vec::from_iter(case.blows.iter().filter(|blow| blow.from < duration).cloned());
        // The run never sees these heal.
        let lasting = blows.iter_mut().filter(|blow| blow.until >= duration && !self.stage.layout.winds_down);
        lasting.for_each(|blow| blow.until = Duration::MAX);
        Case { seed: case.seed, blows, duration }
    }

    fn shorter(&self, Specimen { case, found, .. }: &Specimen) -> Vec<Case> {
        vec![self.cut(case, found)]
    }

    fn fewer(&self, Specimen { case, .. }: &Specimen) -> Vec<Case> {
        without_some(&case.blows).map(|blows| Case { blows, ..case.clone() }).collect()
    }

    /// Two faults of a kind as one.
    fn merged(&self, Specimen { case, .. }: &Specimen) -> Vec<Case> {
        let pairs = (0..case.blows.len()).flat_map(|second| (0..second).map(move |first| (first, second)));
        let alike =
            pairs.filter(|&(first, second)| case.blows[first].fault.kind == case.blows[second].fault.kind);
        let merge = |(first, second): (usize, usize)| {
            let mut case = case.clone();
            let (other, blow) = (case.blows.remove(second), &mut case.blows[first]);
            (blow.from, blow.until) = (blow.from.min(other.from), blow.until.max(other.until));
            blow.nodes.extend(other.nodes);
            blow.nodes.sort_unstable();
            blow.nodes.dedup();
            case
        };
        alike.map(merge).collect()
    }

    fn narrower(&self, Specimen { case, .. }: &Specimen) -> Vec<Case> {
        let all = self.stage.rules.nodes;
        each_blow(case, |blow| {
            // A partition is the same from its other side, but for its direction.
            let rest = Vec::from_iter((0..all).filter(|node| !blow.nodes.contains(node)));
            let is_smaller = blow.fault.kind == FaultKind::Partition && rest.len() < blow.nodes.len();
            let mut turned = Blow { nodes: rest, ..blow.clone() };
            turned.fault.direction = turned.fault.direction.map(|direction| direction.opposite());
            let fewer = without_some(&blow.nodes).map(|nodes| Blow { nodes, ..blow.clone() });
            is_smaller.then_some(turned).into_iter().chain(fewer).collect()
        })
    }

    /// Leaves out a part of the time between two changes.
    fn earlier(&self, Specimen { case, .. }: &Specimen) -> Vec<Case> {
        let times =
            case.blows.iter().flat_map(|blow| [blow.from, blow.until]).filter(|&it| it < case.duration);
        let mut times = Vec::from_iter(times.chain([Duration::ZERO]));
        times.sort_unstable();
        let unit = self.stage.layout.slot.unwrap_or(Duration::from_nanos(1));
        let gaps =
            times.windows(2).flat_map(|pair| [1, 2, 4, 8].map(|part| (pair[1], (pair[1] - pair[0]) / part)));
        let gaps =
            gaps.map(|(end, gap)| (end, floor(gap, unit))).filter(|&(_, gap)| gap > case.duration / 32);
        let skip = |(end, gap): (Duration, Duration)| {
            let moved = |time: Duration| if (end..Duration::MAX).contains(&time) { time - gap } else { time };
            let blows = case.blows.iter().map(|it| Blow {
                from: moved(it.from),
                until: moved(it.until),
                ..it.clone()
            });
            Case { seed: case.seed, blows: blows.collect(), duration: case.duration - gap }
        };
        let mut cases = Vec::from_iter(gaps.map(skip));
        cases.sort_by_key(|case| case.duration);
        cases
    }

    fn briefer(&self, Specimen { case, .. }: &Specimen) -> Vec<Case> {
        each_blow(case, |blow| {
            let length = blow.until.saturating_sub(blow.from);
            let parts = [length / 2, length / 4].into_iter().filter(|_| blow.until < Duration::MAX);
            let parts = parts.filter(|&part| part > case.duration / 64);
            let cut = |part| {
                [
                    Blow { until: blow.until - part, ..blow.clone() },
                    Blow { from: blow.from + part, ..blow.clone() },
                ]
            };
            parts.flat_map(cut).collect()
        })
    }

    /// A fault without one of its keys, or with a rounder value.
    fn plainer(&self, Specimen { case, .. }: &Specimen) -> Vec<Case> {
        let round = |value: f64| {
            let unit = 10f64.powf(value.abs().max(1.0).log10().floor());
            (value / unit).round() * unit
        };
        each_blow(case, |blow| {
            let mut blows = [blow.clone(), blow.clone(), blow.clone()];
            blows[0].fault.direction = None;
            blows[1].fault.probability = blow.fault.probability.map(|_| 1.0);
            let fault = &mut blows[2].fault;
            (fault.delay_ms, fault.skew_ms) = (fault.delay_ms.map(round), fault.skew_ms.map(round));
            blows.into()
        })
    }

    /// `case` with its time number `at` in fewer digits.
    fn rounder(&self, case: &Case, at: usize) -> Vec<Case> {
        let pick = |case: &Case| [case.blows[at / 2].from, case.blows[at / 2].until][at % 2];
        let (time, slot) = (pick(case), self.stage.layout.slot);
        let slots = slot.into_iter().flat_map(|slot| [100, 10, 1].map(|count| slot.saturating_mul(count)));
        let units = slots.chain((3..11).rev().map(|digits| Duration::from_nanos(10u64.pow(digits))));
        let units = units.filter(|&unit| unit <= case.duration / 8 && time < Duration::MAX);
        let coarser = units.take_while(|&unit| floor(time, unit) != time);
        let at_time = |time: Duration| {
            let mut case = case.clone();
            let blow = &mut case.blows[at / 2];
            *[&mut blow.from, &mut blow.until][at % 2] = time;
            case
        };
        // Any change of a time changes the schedule, so each unit gets several tries.
        let near = |unit: Duration| {
            [1, 2, 0, 3, 4].map(|count| (floor(time, unit) + count * unit).saturating_sub(unit))
        };
        let times = coarser.flat_map(near);
        times.filter(|&rounded| rounded < case.duration || time >= case.duration).map(at_time).collect()
    }
}

fn floor(time: Duration, unit: Duration) -> Duration {
    Duration::from_nanos_u128(time.as_nanos() / unit.as_nanos() * unit.as_nanos())
}

/// `all` without a stretch of it, the longest stretches first.
fn without_some<T: Clone>(all: &[T]) -> impl Iterator<Item = Vec<T>> {
    let widths = std::iter::successors(Some(all.len()), |&width| (width > 1).then(|| width.div_ceil(2)));
    widths.filter(|&width| width > 0).flat_map(move |width| {
        (0..all.len()).step_by(width).map(move |at| [&all[..at], &all[all.len().min(at + width)..]].concat())
    })
}

/// `case` with one of its faults replaced by one of those that `others` gives for it.
fn each_blow(case: &Case, others: impl Fn(&Blow) -> Vec<Blow>) -> Vec<Case> {
    let replace = |(at, blow): (usize, Blow)| {
        let mut case = case.clone();
        case.blows[at] = blow;
        case
    };
    let pairs =
        case.blows.iter().enumerate().flat_map(|(at, blow)| others(blow).into_iter().map(move |it| (at, it)));
    pairs.map(replace).collect()
}
