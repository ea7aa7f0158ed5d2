//! Visits every state of a script, breadth first. That ends even if its runs do not.
//!
//! What has been output would tell states apart for ever, so the first pass forgets it, and finds
//! the failures and deadlocks. The second keeps it, but only on the way to a state of rest, or while
//! outputs that are expected have not come. A run that then enters a trap has a livelock.

use std::collections::{BTreeSet, VecDeque};

use natcalc_calculus::interpreter::{ChannelId, Kind, Wait};
use natcalc_calculus::value::Data;
use rustc_hash::{FxHashMap, FxHashSet};

use super::canonical::canonical;
use super::traps::traps;
use super::{Gap, Searcher, outputs};
use crate::rehearsal::{Act, Rehearsal, Source};

/// How many components may be looked at, in all states together.
const COMPONENTS: usize = 1_500_000;

/// How often a trap's outputs are repeated, to see whether they could be what is expected.
const ROUNDS: usize = 32;

/// The numbers of a state's components, sorted.
type Key = Box<[u32]>;
/// The states from which no run comes to rest, each with the trap that it lies in.
type Restless = FxHashMap<Key, Option<usize>>;
type Output = (ChannelId, Data);

struct Visitor<'a, 'b> {
    search: &'a mut Searcher<'b>,
    numbers: FxHashMap<Data, u32>,
    /// The output channels that a process also receives on. On the others nothing is gained by
    /// holding an output back.
    contested: BTreeSet<ChannelId>,
    looked_at: usize,
    /// What can be output in each trap that has been entered.
    noise: FxHashMap<usize, Vec<Output>>,
}

#[derive(Default)]
struct Graph {
    states: FxHashMap<Key, usize>,
    /// For each state, the one that it was first reached from, and how.
    paths: Vec<(usize, Vec<Act>)>,
    sources: Vec<Vec<usize>>,
    resting: Vec<usize>,
    /// The states in which a process can fail next.
    failing: Vec<usize>,
}

pub(super) fn visit(search: &mut Searcher<'_>) -> Result<(), Gap> {
    let (numbers, noise) = (FxHashMap::default(), FxHashMap::default());
    let mut visitor = Visitor { search, numbers, contested: BTreeSet::new(), looked_at: 0, noise };
    let graph = loop {
        if let Some(graph) = visitor.pass(None)? {
            break graph;
        }
    };
    visitor.search.states = graph.paths.len() as u64;
    visitor.looked_at = COMPONENTS / 2;
    let outcomes = visitor.pass(Some(&graph.restless()));
    outcomes
        .map(drop)
        .map_err(|gap| if matches!(gap, Gap::Effort | Gap::Long(_)) { Gap::Outcomes } else { gap })
}

impl Graph {
    fn acts(&self, mut state: usize, last: &[Act]) -> Vec<Act> {
        let mut pieces = vec![last];
        while let Some((source, acts)) = self.paths.get(state) {
            pieces.push(acts);
            state = *source;
        }
        pieces.into_iter().rev().flatten().copied().collect()
    }

    fn restless(mut self) -> Restless {
        let traps = traps(&self.sources, &[&self.resting[..], &self.failing].concat());
        let mut rests = vec![false; self.paths.len()];
        while let Some(state) = self.resting.pop() {
            rests[state] = true;
            self.resting.append(&mut self.sources[state]);
        }
        self.states
            .into_iter()
            .filter(|&(_, state)| !rests[state])
            .map(|(key, state)| (key, traps[state]))
            .collect()
    }
}

impl Visitor<'_, '_> {
    /// The second pass is the one that is given the `restless` states. Nothing comes back if a
    /// channel turns out to be contested.
    fn pass(&mut self, restless: Option<&Restless>) -> Result<Option<Graph>, Gap> {
        let mut graph = Graph::default();
        // Each state, with how many of its choices are left.
        let mut queue: VecDeque<(usize, Rehearsal, usize)> = VecDeque::new();
        let (mut source, mut rehearsal, mut acts) = (usize::MAX, self.search.start(), Vec::new());
        loop {
            if !self.flush(&mut rehearsal, &mut acts) {
                return Ok(None);
            }
            self.search.judge(&rehearsal, &|| graph.acts(source, &acts));
            self.search.is_wanted()?;
            self.search.may_extend(&rehearsal)?;
            graph.failing.extend((source != usize::MAX && !rehearsal.failures.is_empty()).then_some(source));
            if let Some((key, trap)) = self.identify(&rehearsal, restless)? {
                let state = *graph.states.entry(key).or_insert(graph.paths.len());
                if state == graph.paths.len() {
                    graph.paths.push((source, acts));
                    graph.sources.push(Vec::new());
                    match (rehearsal.choices(), trap) {
                        (0, _) => graph.resting.push(state),
                        (_, Some(trap)) => self.judge_trap(trap, &rehearsal, &|| graph.acts(state, &[]))?,
                        (choices, None) => queue.push_back((state, rehearsal, choices)),
                    }
                }
                graph.sources[state].extend((source != usize::MAX).then_some(source));
            }
            let Some((state, from, left)) = queue.front_mut() else { return Ok(Some(graph)) };
            *left -= 1;
            (source, rehearsal, acts) = (*state, from.clone(), vec![from.choice(*left)]);
            if *left == 0 {
                queue.pop_front();
            }
            let copies: Vec<_> =
                acts[0].parties().filter_map(|id| rehearsal.parties.get(id)?.spare_of.first()).collect();
            if matches!(copies[..], [one, other] if one == other) {
                return Err(Gap::Copies);
            }
            self.search.perform(&mut rehearsal, acts[0]);
        }
    }

    /// Takes the outputs that nothing contests. Returns false if another channel is contested.
    fn flush(&mut self, rehearsal: &mut Rehearsal, acts: &mut Vec<Act>) -> bool {
        let mut outputs = Vec::new();
        for (id, party) in rehearsal.parties.since(rehearsal.acts()) {
            let (channel, sends) = party.port;
            if !rehearsal.free(channel).is_some_and(|free| free.taken) || self.contested.contains(&channel) {
                continue;
            } else if !sends {
                return !self.contested.insert(channel);
            }
            let is_plain = !party.lasting && party.spare_of.is_empty() && party.origin().is_some();
            outputs.extend((is_plain && rehearsal.failures.is_empty()).then_some(Act::Pass(id, None)));
        }
        outputs.iter().for_each(|&act| rehearsal.perform(act));
        acts.extend(outputs);
        true
    }

    /// Notes a livelock, unless the outputs that are expected can come in the trap that `entry` has reached.
    fn judge_trap(&mut self, trap: usize, entry: &Rehearsal, acts: &dyn Fn() -> Vec<Act>) -> Result<(), Gap> {
        if !self.noise.contains_key(&trap) {
            let (_, noise) = self.survey(entry)?;
            self.noise.insert(trap, noise);
        }
        let noise = &self.noise[&trap];
        let more = noise.chunks(1).chain([&noise[..]]).map(|round| [round; ROUNDS].concat());
        let can_come =
            more.into_iter().any(|more| self.search.has_passed(&[&entry.outputs[..], &more].concat()));
        if !can_come && self.search.is_new_livelock(trap, entry) {
            let (cycle, _) = self.survey(entry)?;
            self.search.keep_livelock(entry, acts(), cycle);
        }
        Ok(())
    }

    /// The shortest way from `entry` back to its state, and all that can be output in its trap.
    fn survey(&mut self, entry: &Rehearsal) -> Result<(Vec<Act>, Vec<Output>), Gap> {
        let (home, mut seen) = (self.identify(entry, None)?, FxHashSet::default());
        let (mut queue, mut cycle, mut noise) =
            (VecDeque::from([(entry.clone(), Vec::new())]), None, BTreeSet::new());
        while let Some((from, way)) = queue.pop_front() {
            for act in (0..from.choices()).map(|choice| from.choice(choice)) {
                let (mut next, mut way) = (from.clone(), [&way[..], &[act]].concat());
                self.search.perform(&mut next, act);
                self.flush(&mut next, &mut way);
                noise.extend(next.outputs[from.outputs.len()..].iter().cloned());
                let key = self.identify(&next, None)?;
                if key == home {
                    cycle.get_or_insert(way);
                } else if seen.insert(key) {
                    queue.push_back((next, way));
                }
            }
        }
        Ok((cycle.unwrap_or_default(), noise.into_iter().collect()))
    }

    /// The key of a state that is worth going on from, and the trap that it lies in.
    fn identify(
        &mut self,
        rehearsal: &Rehearsal,
        restless: Option<&Restless>,
    ) -> Result<Option<(Key, Option<usize>)>, Gap> {
        self.looked_at +=
            4 + rehearsal.configuration().size() + rehearsal.outputs.len() * usize::from(restless.is_some());
        if !rehearsal.failures.is_empty() {
            return Ok(None);
        }
        // A Rust closure has no key, and then there is no telling states apart.
        let mut items = items(rehearsal).filter(|_| self.looked_at < COMPONENTS).ok_or(Gap::Effort)?;
        let mut trap = None;
        if let Some(restless) = restless {
            match restless.get(&self.key(rehearsal, items.clone())) {
                Some(_) if self.search.has_passed(&rehearsal.outputs) => return Ok(None),
                known => trap = known.copied().flatten(),
            }
            items.extend(rehearsal.outputs.iter().map(|output| Data::List(vec![outputs::item(output)])));
        }
        Ok(Some((self.key(rehearsal, items), trap)))
    }

    fn key(&mut self, rehearsal: &Rehearsal, items: Vec<Data>) -> Key {
        let number = |item: Data| {
            let next = self.numbers.len() as u32;
            *self.numbers.entry(item).or_insert(next)
        };
        let mut key: Key =
            canonical(items, rehearsal.stepper.free.len() as u64).into_iter().map(number).collect();
        key.sort_unstable();
        key
    }
}

/// All that the future of a state depends on, and what a deadlock in it would be reported as.
fn items(rehearsal: &Rehearsal) -> Option<Vec<Data>> {
    let (configuration, mut items) = (rehearsal.configuration(), Vec::new());
    let components = configuration.components();
    let mut reachable = BTreeSet::new();
    for (_, node) in &components {
        let held = if node.kind() == Kind::Send { node.data().ok()? } else { node.key()? };
        reachable.extend(held.channels());
    }
    // A send that nothing can receive would tell apart the rounds of a loop that leaves one behind.
    let is_live = |id: ChannelId| {
        reachable.contains(&id) || rehearsal.free(id).is_some() || configuration.is_public(id)
    };
    for (_, node) in
        components.iter().filter(|(_, it)| it.kind() != Kind::Send || it.subject().is_some_and(is_live))
    {
        let mut item = vec![node.key()?];
        if node.kind() != Kind::Send {
            let hint = node.subject().and_then(|channel| rehearsal.hint(channel)).unwrap_or_default();
            let label = configuration.labels().path(node.mark().label);
            item.extend([
                Data::Text(label),
                Data::Text(hint.to_owned()),
                Data::Bool(node.wait() == Wait::Idle),
            ]);
        }
        items.push(Data::Tuple(item));
    }
    for (_, party) in rehearsal.parties.since(0) {
        if let Source::Offer(value) = &party.source {
            items.push(Data::Some(Box::new(outputs::item(&(party.port.0, value.clone())))));
        }
    }
    let held: BTreeSet<ChannelId> = items.iter().flat_map(Data::channels).collect();
    let published =
        held.into_iter().filter(|&id| rehearsal.free(id).is_none() && configuration.is_public(id));
    items.extend(published.map(Data::Channel));
    rehearsal.next_due().is_none().then_some(items)
}
