//! Tells two terms apart whose silent steps have no end.
//!
//! A witness is a row of labels that one side has, and then some that it may refuse. The other side
//! is shown to lack that on a cover of all its states.

mod cover;

use std::collections::{BTreeSet, VecDeque};
use std::rc::Rc;

use rustc_hash::FxHashSet;

use super::Problem;
use super::kernel::{Bag, Channels, Label, Move, Shape, Table};
use super::plan::Net;
use crate::meter::Meter;
use crate::theory::Bound;
use cover::Range;

/// The work that each state of a budget pays for, at each precision.
const WORK_PER_STATE: usize = 40;
/// Messages are counted up to this, at most.
const MAX_COUNTED: u64 = 3;
/// How many states are kept of those that a side does reach.
const SAMPLE: usize = 24;

/// What is true of one side, and not of the other.
pub(crate) struct Witness {
    /// 0 is the left.
    pub(crate) side: usize,
    /// It has these weak transitions in a row,
    pub(crate) trace: Vec<String>,
    /// to a state with none of these.
    pub(crate) refused: Vec<String>,
}

struct Refuter<'a> {
    table: &'a mut Table,
    meter: &'a Meter,
    public: Channels,
    values: Vec<Shape>,
    inputs: usize,
    /// Whether only the left challenges, and refusals do not count.
    is_simulation: bool,
    /// How many ranges one cover may have.
    max_silent: usize,
    /// Up to here, counts are exact.
    counted: u64,
    /// Whether all moves are asked of the reference semantics.
    is_confirming: bool,
    fuel: usize,
    bytes: usize,
}

/// Where each side is after `trace`.
struct Position {
    trace: Vec<Label>,
    covers: [Vec<Range>; 2],
    samples: [Vec<Bag>; 2],
}

impl Problem {
    /// A witness against weak bisimilarity or similarity, found with about the work that `budget` states take.
    pub(crate) fn refute(
        &mut self,
        is_simulation: bool,
        budget: usize,
        max_silent: usize,
        meter: &Meter,
    ) -> Result<Option<Witness>, Bound> {
        let table = &mut self.kernel.table;
        let mut refuter = Refuter {
            public: table.public(&self.claim),
            values: self.values.iter().copied().filter(|&value| table.skeleton(value).holes() == 1).collect(),
            table,
            meter,
            inputs: self.inputs.map_or(usize::MAX, |most| most as usize),
            is_simulation,
            max_silent,
            counted: 0,
            is_confirming: false,
            fuel: 0,
            bytes: 0,
        };
        let bags = self.claim.each_ref().map(|term| &term.bag);
        for counted in 0..=MAX_COUNTED {
            (refuter.counted, refuter.fuel, refuter.bytes) =
                (counted, budget.saturating_mul(WORK_PER_STATE), 0);
            match refuter.search(bags) {
                Ok(Some(trace)) => return refuter.confirm(bags, &trace),
                Err(bound @ Bound::Memory(_)) => return Err(bound),
                Ok(None) | Err(_) => {}
            }
        }
        Ok(None)
    }
}

impl Refuter<'_> {
    fn spend(&mut self, bag: &Bag) -> Result<(), Bound> {
        self.charge(1 + bag.len() / 32)
    }

    fn charge(&mut self, work: usize) -> Result<(), Bound> {
        let before = self.fuel;
        self.fuel = before.checked_sub(work).ok_or(Bound::States(0))?;
        if before >> 10 != self.fuel >> 10 { self.meter.allow(self.table.bytes + self.bytes) } else { Ok(()) }
    }

    /// The shortest trace after which the sides can be told apart.
    fn search(&mut self, bags: [&Bag; 2]) -> Result<Option<Vec<Label>>, Bound> {
        let mut position = self.start(bags)?;
        let mut pending: VecDeque<(Rc<Position>, Label)> = VecDeque::new();
        let mut seen: FxHashSet<[Vec<Range>; 2]> = FxHashSet::default();
        loop {
            if self.witness(&position)?.is_some() {
                return Ok(Some(position.trace));
            }
            if seen.insert(position.covers.clone()) {
                let ranges = position.covers.iter().flatten().map(|range| &range.most);
                self.bytes += ranges
                    .chain(position.samples.iter().flatten())
                    .map(|bag| 64 + 64 * bag.len())
                    .sum::<usize>();
                let [left, right] = self.possible(&position)?;
                let from = Rc::new(position);
                pending.extend(left.intersection(&right).map(|&label| (from.clone(), label)));
            }
            let Some((from, label)) = pending.pop_front() else { return Ok(None) };
            position = self.after(&from, label)?;
        }
    }

    /// Goes the way of `trace` again, with only the moves that the rules give.
    fn confirm(&mut self, bags: [&Bag; 2], trace: &[Label]) -> Result<Option<Witness>, Bound> {
        (self.is_confirming, self.fuel) = (true, usize::MAX);
        let start = self.start(bags)?;
        let end = trace.iter().try_fold(start, |position, &label| self.after(&position, label))?;
        self.witness(&end)
    }

    fn start(&mut self, [left, right]: [&Bag; 2]) -> Result<Position, Bound> {
        Ok(Position {
            trace: Vec::new(),
            covers: [self.cover(vec![Range::of(left)])?, self.cover(vec![Range::of(right)])?],
            samples: [self.sample(vec![left.clone()], SAMPLE)?, self.sample(vec![right.clone()], SAMPLE)?],
        })
    }

    fn after(&mut self, position: &Position, label: Label) -> Result<Position, Bound> {
        let trace = [&position.trace[..], &[label]].concat();
        let mut next = Position { trace, covers: Default::default(), samples: Default::default() };
        for side in 0..2 {
            let mut ranges = Vec::new();
            for range in &position.covers[side] {
                for (_, step) in self.visible(&range.most)?.into_iter().filter(|(own, _)| *own == label) {
                    ranges.push(self.widened(range, step)?);
                }
            }
            next.covers[side] = self.cover(ranges)?;
            let reached = self.reached(&position.samples[side], label)?;
            next.samples[side] = self.sample(reached, SAMPLE)?;
        }
        Ok(next)
    }

    /// States that `sample` reaches with `label`.
    fn reached(&mut self, sample: &[Bag], label: Label) -> Result<Vec<Bag>, Bound> {
        let mut targets = Vec::new();
        for bag in sample {
            for (_, step) in self.visible(bag)?.into_iter().filter(|(own, _)| *own == label) {
                targets.push(self.target(bag, step)?);
            }
        }
        let (Label::Output(message), []) = (label, &targets[..]) else { return Ok(targets) };
        for start in sample {
            let mut net = Net::new(self.table, start, None)?;
            let plan = net.plan(start, None, &Bag::from_iter([(message, 1)]), false);
            self.charge(net.work / 4)?;
            let Some(plan) = plan else { continue };
            let mut bag = start.clone();
            for step in plan {
                if !self.silent(&bag)?.contains(&step) {
                    return Ok(targets);
                }
                bag = self.target(&bag, step)?;
            }
            if self.visible(&bag)?.contains(&(label, Move::Gives(message))) {
                return Ok(vec![self.target(&bag, Move::Gives(message))?]);
            }
        }
        Ok(targets)
    }

    /// For each side, labels among which are all that it has next and the environment may use.
    fn possible(&mut self, position: &Position) -> Result<[BTreeSet<Label>; 2], Bound> {
        let is_input = |label: &Label| matches!(label, Label::Input(_));
        let may_send = position.trace.iter().filter(|label| is_input(label)).count() < self.inputs;
        let [left, right] =
            position.covers.each_ref().map(|cover| self.offers(cover.iter().map(|range| &range.most)));
        Ok([left?, right?]
            .map(|labels| labels.into_iter().filter(|label| may_send || !is_input(label)).collect()))
    }

    fn witness(&mut self, position: &Position) -> Result<Option<Witness>, Bound> {
        let possible = self.possible(position)?;
        for side in 0..if self.is_simulation { 1 } else { 2 } {
            for &label in possible[side].difference(&possible[1 - side]) {
                if !self.reached(&position.samples[side], label)?.is_empty() {
                    let trace =
                        position.trace.iter().chain([&label]).map(|&label| self.text(label)).collect();
                    return Ok(Some(Witness { side, trace, refused: Vec::new() }));
                }
            }
        }
        for side in 0..if self.is_simulation { 0 } else { 2 } {
            if let Some(refused) = self.refusal(position, side, &possible[1 - side])? {
                let trace = position.trace.iter().map(|&label| self.text(label)).collect();
                return Ok(Some(Witness {
                    side,
                    trace,
                    refused: refused.into_iter().map(|label| self.text(label)).collect(),
                }));
            }
        }
        Ok(None)
    }

    /// Labels of `allowed` that a state of `side` lacks, and of which every state of the other has one.
    fn refusal(
        &mut self,
        position: &Position,
        side: usize,
        allowed: &BTreeSet<Label>,
    ) -> Result<Option<BTreeSet<Label>>, Bound> {
        let mut certain: Vec<BTreeSet<Label>> = Vec::new();
        for range in &position.covers[1 - side] {
            let near = self.sample(vec![range.least.clone()], SAMPLE / 4)?;
            certain.push(&self.offers(&near)? & allowed);
        }
        for bag in &position.samples[side] {
            let own = self.offers([bag])?;
            if certain.iter().any(|labels| labels.is_subset(&own)) {
                continue;
            }
            let cover = self.cover(vec![Range::of(bag)])?;
            let own = self.offers(cover.iter().map(|range| &range.most))?;
            if certain.iter().all(|labels| !labels.is_subset(&own)) {
                let mut refused = BTreeSet::new();
                certain.sort_by_key(BTreeSet::len);
                for labels in certain {
                    if labels.is_disjoint(&refused) {
                        refused.extend(labels.difference(&own).next());
                    }
                }
                return Ok(Some(refused));
            }
        }
        Ok(None)
    }

    fn text(&self, label: Label) -> String {
        let (message, sign) = match label {
            Label::Silent => return "tau".to_owned(),
            Label::Output(message) => (message, '!'),
            Label::Input(message) => (message, '?'),
        };
        format!("{}{sign}{}", self.table.name(self.table.subject(message)), self.table.value(message))
    }
}
