//! Visits every state of a script, breadth first. That ends even if its runs do not.
//!
//! What has been output would tell states apart for ever, so the first pass forgets it, and finds
//! the failures and deadlocks. The second keeps it, but only on the way to a state of rest.

use std::collections::{BTreeSet, VecDeque};

use natcalc_calculus::term::{ChannelId, Kind, Wait};
use natcalc_calculus::value::Data;
use rustc_hash::{FxHashMap, FxHashSet};

use super::canonical::canonical;
use super::{Gap, Search, outputs};
use crate::machine::{Act, Machine, Source};

/// How many components may be looked at, in all states together.
const COMPONENTS: usize = 1_500_000;

/// The numbers of a state's components, sorted.
type Key = Box<[u32]>;

struct Visitor<'a, 'b> {
    search: &'a mut Search<'b>,
    numbers: FxHashMap<Data, u32>,
    /// The output channels that a process also receives on. On the others nothing is gained by
    /// holding an output back.
    contested: BTreeSet<ChannelId>,
    looked_at: usize,
}

#[derive(Default)]
struct Graph {
    states: FxHashMap<Key, usize>,
    /// For each state, the one that it was first reached from, and how.
    paths: Vec<(usize, Vec<Act>)>,
    sources: Vec<Vec<usize>>,
    resting: Vec<usize>,
}

pub(super) fn visit(search: &mut Search<'_>) -> Result<(), Gap> {
    let mut visitor =
        Visitor { search, numbers: FxHashMap::default(), contested: BTreeSet::new(), looked_at: 0 };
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

    /// The states from which no run comes to rest.
    fn restless(mut self) -> FxHashSet<Key> {
        let mut rests = vec![false; self.paths.len()];
        while let Some(state) = self.resting.pop() {
            rests[state] = true;
            self.resting.append(&mut self.sources[state]);
        }
        self.states.into_iter().filter(|&(_, state)| !rests[state]).map(|(key, _)| key).collect()
    }
}

impl Visitor<'_, '_> {
    /// The second pass is the one that is given the `restless` states. Nothing comes back if a
    /// channel turns out to be contested.
    fn pass(&mut self, restless: Option<&FxHashSet<Key>>) -> Result<Option<Graph>, Gap> {
        let mut graph = Graph::default();
        // Each state, with how many of its choices are left.
        let mut queue: VecDeque<(usize, Machine, usize)> = VecDeque::new();
        let (mut source, mut machine, mut acts) = (usize::MAX, self.search.start(), Vec::new());
        loop {
            if !self.flush(&mut machine, &mut acts) {
                return Ok(None);
            }
            self.search.judge(&machine, &|| graph.acts(source, &acts));
            self.search.is_wanted()?;
            self.search.may_extend(&machine)?;
            if let Some(key) = self.identify(&machine, restless)? {
                let state = *graph.states.entry(key).or_insert(graph.paths.len());
                if state == graph.paths.len() {
                    graph.paths.push((source, acts));
                    graph.sources.push(Vec::new());
                    match machine.choices() {
                        0 => graph.resting.push(state),
                        choices => queue.push_back((state, machine, choices)),
                    }
                }
                graph.sources[state].extend((source != usize::MAX).then_some(source));
            }
            let Some((state, from, left)) = queue.front_mut() else { return Ok(Some(graph)) };
            *left -= 1;
            (source, machine, acts) = (*state, from.clone(), vec![from.choice(*left)]);
            if *left == 0 {
                queue.pop_front();
            }
            let copies: Vec<_> =
                acts[0].parties().filter_map(|id| machine.parties.get(id)?.spare_of.first()).collect();
            if matches!(copies[..], [one, other] if one == other) {
                return Err(Gap::Copies);
            }
            self.search.perform(&mut machine, acts[0]);
        }
    }

    /// Takes the outputs that nothing contests. Returns false if another channel is contested.
    fn flush(&mut self, machine: &mut Machine, acts: &mut Vec<Act>) -> bool {
        let mut outputs = Vec::new();
        for (id, party) in machine.parties.since(machine.acts()) {
            let (channel, sends) = party.port;
            if !machine.free(channel).is_some_and(|free| free.taken) || self.contested.contains(&channel) {
                continue;
            } else if !sends {
                return !self.contested.insert(channel);
            }
            let is_plain = !party.lasting && party.spare_of.is_empty() && party.origin().is_some();
            outputs.extend((is_plain && machine.failures.is_empty()).then_some(Act::Pass(id, None)));
        }
        outputs.iter().for_each(|&act| machine.perform(act));
        acts.extend(outputs);
        true
    }

    /// The key of a state that is worth going on from.
    fn identify(&mut self, machine: &Machine, restless: Option<&FxHashSet<Key>>) -> Result<Option<Key>, Gap> {
        self.looked_at +=
            4 + machine.configuration().size() + machine.outputs.len() * usize::from(restless.is_some());
        if !machine.failures.is_empty() {
            return Ok(None);
        }
        // A Rust closure has no key, and then there is no telling states apart.
        let mut items = items(machine).filter(|_| self.looked_at < COMPONENTS).ok_or(Gap::Effort)?;
        if let Some(restless) = restless {
            if restless.contains(&self.key(machine, items.clone())) {
                return Ok(None);
            }
            items.extend(machine.outputs.iter().map(|output| Data::List(vec![outputs::item(output)])));
        }
        Ok(Some(self.key(machine, items)))
    }

    fn key(&mut self, machine: &Machine, items: Vec<Data>) -> Key {
        let number = |item: Data| {
            let next = self.numbers.len() as u32;
            *self.numbers.entry(item).or_insert(next)
        };
        let mut key: Key =
            canonical(items, machine.stepper.free.len() as u64).into_iter().map(number).collect();
        key.sort_unstable();
        key
    }
}

/// All that the future of a state depends on, and what a deadlock in it would be reported as.
fn items(machine: &Machine) -> Option<Vec<Data>> {
    let (configuration, mut items) = (machine.configuration(), Vec::new());
    for (_, node) in configuration.components() {
        let mut item = vec![node.key()?];
        if node.kind() != Kind::Send {
            let hint = node.subject().and_then(|channel| machine.hint(channel)).unwrap_or_default();
            let label = configuration.labels().path(node.mark().label);
            item.extend([
                Data::Text(label),
                Data::Text(hint.to_owned()),
                Data::Bool(node.wait() == Wait::Idle),
            ]);
        }
        items.push(Data::Tuple(item));
    }
    for (_, party) in machine.parties.since(0) {
        if let Source::Offer(value) = &party.source {
            items.push(Data::Some(Box::new(outputs::item(&(party.port.0, value.clone())))));
        }
    }
    let held: BTreeSet<ChannelId> = items.iter().flat_map(Data::channels).collect();
    let published = held.into_iter().filter(|&id| machine.free(id).is_none() && configuration.is_public(id));
    items.extend(published.map(Data::Channel));
    machine.next_due().is_none().then_some(items)
}
