//! The observers behind a network's properties and metrics.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::fmt::Debug;
use std::sync::Arc;

use natcalc_calculus::value::plain;

use super::{Breach, Change, Notes, Observer, Seen};
use crate::input::NodeId;
use crate::report::Details;

pub(crate) fn agreement<E, K, V>(
    claim: impl Fn(&Seen<'_, E>) -> Option<(K, V)> + Clone + Send + Sync + 'static,
) -> impl FnMut(&Seen<'_, E>) -> Result<(), Breach> + Clone + Send + Sync + 'static
where
    K: Ord + Debug + Clone + Send + Sync + 'static,
    V: PartialEq + Debug + Clone + Send + Sync + 'static,
{
    let mut claims: BTreeMap<K, (V, NodeId, String, u64)> = BTreeMap::new();
    move |seen| {
        let Some((key, value)) = claim(seen) else { return Ok(()) };
        match claims.entry(key) {
            Entry::Vacant(vacant) => _ = vacant.insert((value, seen.node, seen.name.to_owned(), seen.step)),
            Entry::Occupied(known) if known.get().0 != value => {
                let (key, (first, witness, name, step)) = (known.key(), known.get());
                let detail = format!("for {key:?}, {name} had {first:?} and {} has {value:?}", seen.name);
                return Err(Breach::new(detail).by([*witness]).after(*step));
            }
            Entry::Occupied(_) => {}
        }
        Ok(())
    }
}

#[derive(Clone)]
pub(crate) struct Always<F>(pub(crate) String, pub(crate) F);

impl<E, F: FnMut(&Seen<'_, E>) -> Result<(), Breach> + Send + 'static> Observer<E> for Always<F> {
    fn see(&mut self, seen: &Seen<'_, E>, notes: &mut Notes) {
        if let Err(breach) = self.1(seen) {
            notes.violate(&self.0, breach.by([seen.node]));
        }
    }

    fn properties(&self) -> Vec<&str> {
        vec![&self.0]
    }
}

#[derive(Clone)]
pub(crate) struct Eventually<F> {
    name: String,
    goal: F,
    /// Whether each node has to reach the goal, or any one.
    by_each: bool,
    reached: bool,
    /// The nodes that are up: whether each is paused, and has reached the goal since it booted.
    up: BTreeMap<NodeId, (bool, bool)>,
    has_ended: bool,
}

impl<F> Eventually<F> {
    pub(crate) fn new(name: &str, by_each: bool, goal: F) -> Self {
        Self { name: name.to_owned(), goal, by_each, reached: false, up: BTreeMap::new(), has_ended: false }
    }
}

impl<E, F: FnMut(&Seen<'_, E>) -> bool + Send + 'static> Observer<E> for Eventually<F> {
    fn see(&mut self, seen: &Seen<'_, E>, _: &mut Notes) {
        if (self.goal)(seen) {
            self.reached = true;
            self.up.entry(seen.node).and_modify(|(_, reached)| *reached = true);
        }
    }

    fn properties(&self) -> Vec<&str> {
        vec![&self.name]
    }

    fn change(&mut self, change: Change, _: &mut Notes) {
        match change {
            Change::Booted(node) => _ = self.up.insert(node, (false, false)),
            Change::Crashed(node) => _ = self.up.remove(&node),
            Change::Paused(node) => _ = self.up.entry(node).and_modify(|(paused, _)| *paused = true),
            Change::Resumed(node) => _ = self.up.entry(node).and_modify(|(paused, _)| *paused = false),
            Change::Ended => self.has_ended = true,
        }
    }

    fn conclude(&self, notes: &mut Notes) -> Option<Arc<dyn Details>> {
        if !self.has_ended {
            return None;
        }
        if !notes.layout.judges_eventually {
            let name = plain(&self.name);
            notes.warnings.push(format!("`{name}` is not judged, since the scenario has `eventually` off"));
            return None;
        }
        let judged =
            self.up.iter().filter(|&(&node, &(paused, _))| !paused && notes.layout.role(node).is_none());
        let are_all_excused = judged.clone().next().is_none();
        let lacking: Vec<NodeId> =
            judged.filter(|(_, (_, reached))| !reached).map(|(&node, _)| node).collect();
        if self.by_each && are_all_excused {
            let name = plain(&self.name);
            notes.warnings.push(format!(
                "`{name}` is judged on no node: each has a role, or is down or paused at the end"
            ));
        } else if !self.reached || (self.by_each && !lacking.is_empty()) {
            notes.violate(&self.name, Breach::new("the run ended before it came true").by(lacking));
        }
        None
    }
}

#[derive(Clone)]
pub(crate) struct Sometimes<F>(pub(crate) String, pub(crate) F, pub(crate) bool);

impl<E, F: FnMut(&Seen<'_, E>) -> bool + Send + 'static> Observer<E> for Sometimes<F> {
    fn see(&mut self, seen: &Seen<'_, E>, _: &mut Notes) {
        self.2 |= self.1(seen);
    }

    fn conclude(&self, notes: &mut Notes) -> Option<Arc<dyn Details>> {
        notes.sometimes(&self.0, self.2);
        None
    }
}

#[derive(Clone)]
pub(crate) struct Measure<F>(pub(crate) String, pub(crate) F);

impl<E, F: FnMut(&Seen<'_, E>) -> Option<f64> + Send + 'static> Observer<E> for Measure<F> {
    fn see(&mut self, seen: &Seen<'_, E>, notes: &mut Notes) {
        if let Some(value) = self.1(seen) {
            notes.sample(&self.0, value);
        }
    }

    fn conclude(&self, notes: &mut Notes) -> Option<Arc<dyn Details>> {
        notes.sample(&self.0, None);
        None
    }
}
