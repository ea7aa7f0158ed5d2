//! All that a certificate is trusted to. It knows processes through [`rules`](crate::rules) alone,
//! and does no search.

mod check;
mod domain;
mod moves;
mod outline;
mod presence;
mod read;
mod reference;
mod table;
mod techniques;
mod term;
mod write;

use rustc_hash::FxHashSet;

use crate::theory::Bound;
pub(super) use domain::Domain;
pub(super) use moves::{Label, Move};
pub(super) use outline::{Argument, Outline, Pair, Step};
pub(super) use read::read;
pub(super) use reference::Ability;
pub(super) use table::{ANY, PRIVATE, Shape, Table};
pub(super) use term::{Bag, Channel, Channels, FOREVER, Part, Renaming, Term};

pub(super) struct Kernel {
    pub(super) table: Table,
    pub(super) weak: bool,
    domain: Domain,
    /// The parts that are known to send only values of the domain.
    kept: FxHashSet<Part>,
    presence: Vec<presence::Presence>,
}

/// Why a step is not accepted.
pub(super) enum Flaw {
    False(String),
    Bound(Bound),
}

impl From<Bound> for Flaw {
    fn from(bound: Bound) -> Self {
        Self::Bound(bound)
    }
}

impl Kernel {
    pub(super) fn new(table: Table, weak: bool) -> Self {
        Self { table, weak, domain: Domain::default(), kept: FxHashSet::default(), presence: Vec::new() }
    }

    pub(super) fn domain(&self) -> &Domain {
        &self.domain
    }

    pub(super) fn set_domain(&mut self, domain: Domain) {
        (self.domain, self.kept) = (domain, FxHashSet::default());
    }

    /// The claim's terms. No name that is made later is one of theirs.
    pub(super) fn claim(&mut self, scripts: [&crate::notation::Script; 2]) -> Result<[Term; 2], Bound> {
        let terms = self.table.terms(scripts)?;
        self.table.reserved.extend(self.table.scope(&terms).iter().chain(self.domain.further.keys()));
        Ok(terms)
    }

    /// `term` with `count` copies of `part`.
    pub(super) fn with_count(&self, term: &Term, part: Part, count: u64) -> Term {
        let mut bag = term.bag.clone();
        bag.set(part, count);
        self.table.restrict(term.private.clone(), bag)
    }
}
