//! Looks for a certificate. None of this is trusted: the kernel reads back what it writes.

mod answers;
mod lemmas;
mod matching;
mod outline;
mod relation;
mod rests;
mod tidy;

use indexmap::IndexMap;
use rustc_hash::{FxBuildHasher, FxHashMap};

use super::kernel::{Argument, Channels, Flaw, Kernel, Step, Term};
use super::{Problem, Unproved, certify};
use crate::meter::Meter;
use crate::theory::Bound;
use relation::Node;

/// How many states of a budget pay for one pair, and how much work each state pays for.
const STATES_PER_PAIR: usize = 10;
const WORK_PER_STATE: usize = 10;
/// The pairs of a small relation.
const FEW: usize = 12;

type Result<T> = std::result::Result<T, Flaw>;
type Steps = Vec<(usize, Step)>;

struct Prover<'a> {
    kernel: &'a mut Kernel,
    meter: &'a Meter,
    /// The pairs of the lemmas so far, and those of the one at hand.
    nodes: Vec<Node>,
    /// Those, by what no context changes of them.
    index: FxHashMap<u64, Vec<usize>>,
    /// The first pair of the lemma at hand, which is also its number.
    root: usize,
    /// How many pairs it may have.
    most: usize,
    /// The channels that it never renames.
    fixed: Channels,
    /// The work that each lemma may take, and what is left of that.
    allowance: usize,
    fuel: usize,
    /// The pairs which say that a message's number does not matter.
    presence: Vec<usize>,
    /// What moves have left beside a pair, each with its number once it is proved.
    rests: IndexMap<[Term; 2], Option<usize>, FxBuildHasher>,
}

impl Problem {
    /// A certificate that the kernel has accepted, found with about the work that `budget` states take.
    pub(crate) fn prove(&mut self, budget: usize, meter: &Meter) -> std::result::Result<String, Unproved> {
        let (domains, most) = (self.domains(), (budget / STATES_PER_PAIR).max(1));
        if domains.is_empty() {
            return Err(Unproved(
                "the processes make too many different values or states of their own".to_owned(),
            ));
        }
        for domain in domains {
            self.kernel.set_domain(domain);
            self.kernel.assume(std::iter::empty());
            let mut prover = Prover {
                kernel: &mut self.kernel,
                meter,
                nodes: Vec::new(),
                index: FxHashMap::default(),
                root: 0,
                most,
                fixed: Channels::new(),
                allowance: budget.saturating_mul(WORK_PER_STATE),
                fuel: usize::MAX,
                presence: Vec::new(),
                rests: IndexMap::default(),
            };
            match prover.argue(self.claim.clone(), most) {
                Ok(Some(argument)) => {
                    let outline = prover.outline(self.claim.clone(), argument);
                    let text = self.kernel.write(&outline, &self.texts);
                    return match certify("the certificate", &text) {
                        Ok(_) => Ok(text),
                        Err(refusal) => {
                            Err(Unproved(format!("the kernel refuses what was found: {refusal}")))
                        }
                    };
                }
                Err(Flaw::Bound(bound)) => return Err(bound.into()),
                Ok(None) | Err(Flaw::False(_)) => {}
            }
        }
        Err(Unproved(format!("none was found among relations of up to {most} pairs")))
    }
}

impl Prover<'_> {
    /// What is cheap comes first, and lemmas only where they are needed.
    fn argue(&mut self, mut terms: [Term; 2], most: usize) -> Result<Option<Argument>> {
        let (scope, mut steps) = (self.kernel.table.scope(&terms), Steps::new());
        (0..2).try_for_each(|side| self.tidy(side, &mut terms[side], &scope, &mut steps))?;
        let mut found = self.relate(&terms, 1)?;
        if found.is_none() && self.kernel.weak {
            (0..2).try_for_each(|side| self.merge(side, &mut terms[side], &mut steps))?;
            found = self.relate(&terms, 1)?;
        }
        if found.is_none() && self.kernel.weak {
            self.derive_presence(&terms)?;
            (0..2).try_for_each(|side| self.tidy(side, &mut terms[side], &scope, &mut steps))?;
        }
        if found.is_none() {
            found = self.relate_by_rests(&terms)?;
        }
        for most in [FEW.min(most), most] {
            if found.is_none() {
                found = self.relate(&terms, most)?;
            }
        }
        Ok(found.map(|argument| Argument { steps: [steps, argument.steps].concat(), ..argument }))
    }

    /// Relates `terms` by a new lemma of at most `most` pairs, with as much cancelled as can be.
    fn relate(&mut self, terms: &[Term; 2], most: usize) -> Result<Option<Argument>> {
        self.fixed = self.kernel.table.public(terms);
        if let Some(argument) = self.same(terms) {
            return Ok(Some(argument));
        }
        for (steps, pair) in self.variants(terms, None) {
            if let Some(number) = self.lemma(pair, most)? {
                return Ok(Some(Argument { line: 0, steps, pair: Some((number, Default::default())) }));
            }
        }
        Ok(None)
    }

    fn spend(&mut self, work: usize) -> Result<()> {
        let before = self.fuel;
        self.fuel = before.checked_sub(work).ok_or(Bound::States(self.allowance))?;
        if before >> 8 != self.fuel >> 8 {
            self.meter.allow(self.kernel.table.bytes + 4096 * self.nodes.len())?;
        }
        Ok(())
    }
}
