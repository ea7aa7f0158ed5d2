//! Two scripts as terms of one table, and the values that a proof about them may speak of.

use std::collections::BTreeSet;

use rustc_hash::FxHashSet;

use super::kernel::{ANY, Bag, Domain, Kernel, Part, Shape, Table, Term};
use super::{MAX_COMPONENTS, Unproved};
use crate::channel::ChannelId;
use crate::notation::{Script, Val};
use crate::space::Setting;
use crate::theory::Bound;

/// How many values a proof may add to those of the environment.
const MAX_FURTHER_VALUES: usize = 32;

pub(crate) struct Problem {
    pub(super) kernel: Kernel,
    pub(super) claim: [Term; 2],
    /// The processes, as a certificate states them.
    pub(super) texts: [String; 2],
    /// What the environment may send. A named channel in a value has become any channel.
    pub(super) values: BTreeSet<Shape>,
    /// How often it may.
    pub(super) inputs: Option<u32>,
    domains: Option<Vec<Domain>>,
}

/// Definitions that serve both scripts, the empty process under them, and the text of each script.
fn joined(scripts: [&Script; 2]) -> Option<(String, Script, [String; 2])> {
    let (own, left) = scripts[0].lines("");
    (0..4).find_map(|primes| {
        let (other, right) = scripts[1].lines(&"'".repeat(primes));
        let more =
            other.split_inclusive('\n').filter(|line| !own.split_inclusive('\n').any(|known| known == *line));
        let definitions = format!("{own}{}", more.collect::<String>());
        let empty = Script::parse("", &format!("{definitions}𝟎")).ok()?;
        Some((definitions, empty, [left.clone(), right]))
    })
}

impl Problem {
    pub(crate) fn new(scripts: [&Script; 2], setting: &Setting, weak: bool) -> Result<Self, Unproved> {
        let unfit = || Unproved("the two scripts do not fit into one text".to_owned());
        let (definitions, empty, texts) = joined(scripts).ok_or_else(unfit)?;
        let table =
            Table::new(setting.system, definitions, &empty, setting.max_components.min(MAX_COMPONENTS));
        // They are read back as the kernel will read them, so that their private channels get the same names.
        let [Ok(left), Ok(right)] = texts.each_ref().map(|text| table.parse("the claim", text)) else {
            return Err(unfit());
        };
        let mut kernel = Kernel::new(table, weak);
        let claim = kernel.claim([&left, &right])?;
        let mut values = BTreeSet::new();
        for offer in setting.values.offers() {
            if let Some(value) = offer.value::<Val>(&vec![ChannelId::from(ANY); offer.arity()]) {
                let message = kernel.table.message(ANY, value)?;
                values.insert(kernel.table.shape(message));
            }
        }
        if values.is_empty() {
            return Err(Unproved("none of the values is one of the notation".to_owned()));
        }
        Ok(Self { kernel, claim, texts, values, inputs: setting.inputs, domains: None })
    }

    /// The domains to try: each has the environment's values, and all that the processes make of them.
    pub(super) fn domains(&mut self) -> Vec<Domain> {
        if self.domains.is_none() {
            let mut found: Vec<Domain> =
                [true, false].into_iter().filter_map(|is_even| self.domain(is_even).ok().flatten()).collect();
            found.dedup();
            self.domains = Some(found);
        }
        self.domains.clone().unwrap_or_default()
    }

    /// With `is_even`, all channels carry the same values.
    fn domain(&mut self, is_even: bool) -> Result<Option<Domain>, Bound> {
        let table = &mut self.kernel.table;
        let both: Bag = self.claim[0].bag.clone().with(&self.claim[1].bag);
        let mut domain = Domain { common: self.values.clone(), ..Domain::default() };
        let mut added: BTreeSet<Shape> = BTreeSet::new();
        let mut before: Option<Domain> = None;
        while added.len() <= MAX_FURTHER_VALUES && before.replace(domain.clone()).as_ref() != Some(&domain) {
            let mut strays: Vec<Part> =
                domain.derivatives(table, &both, &FxHashSet::default(), |_, _| true)?;
            strays.retain(|&part| !table.receives(part) && !domain.admits(table, part));
            if strays.is_empty() {
                return Ok(domain.is_fair(table, &table.public(&self.claim)).then_some(domain));
            }
            for message in strays {
                let values = match table.subject(message) {
                    channel if is_even || channel == ANY => &mut domain.common,
                    channel => domain.further.entry(channel).or_default(),
                };
                values.insert(table.shape(message));
                added.insert(table.shape(message));
            }
        }
        Ok(None)
    }
}
