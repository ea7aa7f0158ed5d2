//! Guesses lemmas that make a claim simpler. Each is proved like any other pair, or given up.

use std::collections::{BTreeMap, BTreeSet};

use super::{FEW, Prover, Result, Steps};
use crate::proof::kernel::{ANY, Bag, Channel, Channels, FOREVER, Part, Renaming, Shape, Step, Term};

/// How many guesses about one term may fail.
const MAX_FAILURES: usize = 6;

fn open(bag: Bag) -> Term {
    Term { private: Channels::new(), bag }
}

fn servers(term: &Term) -> Bag {
    term.bag.iter().filter(|&(_, count)| count == FOREVER).collect()
}

impl Prover<'_> {
    /// Beside what serves a channel and holds no other, a second copy of a message may add nothing.
    pub(super) fn derive_presence(&mut self, terms: &[Term; 2]) -> Result<()> {
        let table = &self.kernel.table;
        let mut local: BTreeMap<(usize, Channel), Bag> = BTreeMap::new();
        for (side, term) in terms.iter().enumerate() {
            for part in servers(term).parts().filter(|&part| table.receives(part)) {
                if table.channels(part).iter().all(|&channel| channel == table.subject(part)) {
                    local.entry((side, table.subject(part))).or_default().add(part, FOREVER);
                }
            }
        }
        let mut tried: BTreeSet<BTreeSet<Shape>> = BTreeSet::new();
        for ((_, channel), servers) in local {
            if !tried.insert(servers.parts().map(|part| self.kernel.table.shape(part)).collect()) {
                continue;
            }
            let mut values = self.kernel.domain().common.clone();
            values.retain(|&value| self.kernel.table.skeleton(value).holes() == 1);
            for value in values {
                let message = self.kernel.table.part(value, [channel]);
                let pair =
                    [2, 1].map(|count| open(servers.clone().with(&Bag::from_iter([(message, count)]))));
                if let Some(number) = self.lemma(pair, 1)? {
                    self.presence.push(number);
                    self.kernel.assume(self.presence.iter().map(|&at| &self.nodes[at].pair));
                }
            }
        }
        Ok(())
    }

    /// Private channels between which messages go round may be as good as one.
    pub(super) fn merge(&mut self, side: usize, term: &mut Term, steps: &mut Steps) -> Result<()> {
        let mut failed: Vec<Channels> = Vec::new();
        while failed.len() < MAX_FAILURES {
            let Some(circle) = self.circles(term)?.into_iter().find(|circle| !failed.contains(circle)) else {
                break;
            };
            match self.merged(term, &circle)? {
                Some((next, pairs)) => {
                    steps.extend(pairs.into_iter().map(|pair| (side, Step::Rewrites { pair, from: 0 })));
                    *term = next;
                }
                None => failed.push(circle),
            }
        }
        Ok(())
    }

    /// The largest sets of channels that all reach one another, and then those of two. Each has a private one.
    fn circles(&mut self, term: &Term) -> Result<Vec<Channels>> {
        let (domain, table) = (self.kernel.domain().clone(), &mut self.kernel.table);
        let mut next: BTreeMap<Channel, Channels> = BTreeMap::new();
        for receive in servers(term).parts() {
            for made in
                if table.receives(receive) { domain.continuations(table, receive)? } else { Vec::new() }
            {
                let sent = made.parts().filter(|&part| !table.receives(part)).map(|part| table.subject(part));
                next.entry(table.subject(receive))
                    .or_default()
                    .extend(sent.filter(|&channel| channel != ANY));
            }
        }
        let reached = |&start: &Channel| {
            let (mut seen, mut pending) = (Channels::new(), vec![start]);
            while let Some(channel) = pending.pop() {
                pending.extend(next.get(&channel).into_iter().flatten().filter(|&&other| seen.insert(other)));
            }
            (start, seen)
        };
        let far: BTreeMap<Channel, Channels> = next.keys().map(reached).collect();
        let mutual = |edges: &BTreeMap<Channel, Channels>, channel: Channel| -> Channels {
            let leads_back = |other: &Channel| edges.get(other).is_some_and(|back| back.contains(&channel));
            edges.get(&channel).into_iter().flatten().copied().filter(leads_back).collect()
        };
        let mut circles: Vec<Channels> = term.private.iter().map(|&channel| mutual(&far, channel)).collect();
        for &channel in &term.private {
            circles.extend(mutual(&next, channel).into_iter().map(|other| Channels::from([channel, other])));
        }
        circles.retain(|circle| circle.len() > 1);
        Ok(circles)
    }

    /// `term` with one channel for the private ones of `circle`, and the pairs that rewrite it to that.
    ///
    /// With bridges both ways between that channel and the others, every part may use that one. Then
    /// only the bridges hold the others, and they are a loop.
    fn merged(&mut self, term: &Term, circle: &Channels) -> Result<Option<(Term, Vec<usize>)>> {
        let Some(&hub) = circle.iter().min_by_key(|channel| term.private.contains(channel)) else {
            return Ok(None);
        };
        let others: Channels =
            (circle & &term.private).into_iter().filter(|&channel| channel != hub).collect();
        let renaming: Renaming = others.iter().map(|&channel| (channel, hub)).collect();
        let table = &mut self.kernel.table;
        let Ok(bridge) = table.parse("a bridge", "a ?* x. b ! x") else { return Ok(None) };
        let [bridge] = table.terms([&bridge])?;
        let Some(shape) = bridge.bag.parts().next().map(|part| table.shape(part)) else { return Ok(None) };
        let ends = others.iter().flat_map(|&channel| [[hub, channel], [channel, hub]]);
        let bridges: Bag = ends.map(|ends| (table.part(shape, ends), FOREVER)).collect();

        let mut switched = |own: Bag| {
            let moved = table.rename(&open(own.clone()), &renaming);
            [open(own), open(moved.bag.with(&bridges))]
        };
        let mut guesses = vec![(switched(servers(term)), 1)];
        let finite: Vec<(Part, u64)> = term.bag.without(&servers(term)).iter().collect();
        for (part, count) in finite {
            let [own, moved] = switched(Bag::from_iter([(part, count)]));
            let own = open(own.bag.with(&bridges));
            guesses.extend((own != moved).then_some(([own, moved], FEW)));
        }
        let looped = open(Bag::from_iter([(table.part(shape, [hub, hub]), FOREVER)]));
        guesses.push(([Term { private: others, bag: bridges }, looped], 1));

        let (mut term, mut pairs) = (term.clone(), Vec::new());
        for (pair, most) in guesses {
            let Ok(Some(next)) = self.kernel.rewrite(&term, &pair, 0) else { return Ok(None) };
            let Some(number) = self.lemma(pair, most)? else { return Ok(None) };
            pairs.push(number);
            term = next;
        }
        Ok(Some((term, pairs)))
    }
}
