//! The transitions of a script, by the paper's rules.

use std::fmt::Display;

use indexmap::IndexSet;

use super::quote::Quoter;
use super::{Script, Val};
use crate::channel::{ChannelId, Name, name};
use crate::rules::{Action, BasicResidual, ProperResidual, Search};
use crate::space::Setting;
use crate::term::Message;
use crate::theory::{Bound, System};
use crate::{Chan, Process};

/// How many constructors of a term are looked at.
const SIZE: usize = 2000;
/// The same for a term that is larger. Its list is cut anyway, and grows with the square of this.
const SAMPLE: usize = 100;

/// One transition, in the paper's symbols.
#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct Transition {
    /// Its label.
    pub label: String,
    /// The process that it leads to. It parses, after the script's definitions if it calls one.
    pub target: String,
    /// Its proof: one rule to a line, with the premises indented below.
    pub derivation: String,
}

/// The transitions of a script.
#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct Transitions {
    /// Each label and target once, with the first derivation that was found.
    pub transitions: Vec<Transition>,
    /// False if the term is so large, or infinite, that there may be more.
    pub complete: bool,
}

impl Script {
    pub(crate) fn transitions_in(&self, setting: &Setting) -> Result<Transitions, Bound> {
        let mut channels = setting.values.channels();
        let free: Vec<ChannelId> =
            self.channels.iter().map(|text| channels.insert_full(text.clone()).0 as ChannelId).collect();
        let process = self.elaborate(free.into_iter().map(|id| Chan::from_name(name(id))).collect());

        let mut quoter = Quoter::default();
        let known: Vec<ChannelId> = channels.iter().map(|text| quoter.channel(text).id()).collect();
        let fresh: Vec<ChannelId> =
            (0..setting.values.most_channels()).map(|_| quoter.channel("fresh").id()).collect();
        let mut inputs = Vec::new();
        for offer in setting.values.offers().iter().filter(|_| setting.inputs != Some(0)) {
            for ids in offer.instances(&known, &fresh)? {
                inputs.extend(offer.value::<Val>(&ids).map(Message::new));
            }
        }

        let mut search = Search { inputs, size: SIZE, ..Search::default() };
        if !search.covers(&process) {
            search.size = SAMPLE;
        }
        Ok(match setting.system {
            System::Basic => list(search.basic(&process), &quoter, basic),
            System::Proper => list(search.proper(&process), &quoter, proper),
        })
    }
}

fn list<D: Display, R>(
    found: crate::rules::Transitions<D, R>,
    quoter: &Quoter,
    split: fn(R, &mut Quoter) -> (String, Process),
) -> Transitions {
    let mut seen: IndexSet<(String, String)> = IndexSet::new();
    let transitions = found.found.into_iter().filter_map(|(derivation, residual)| {
        let mut quoter = quoter.clone();
        let (label, target) = split(residual, &mut quoter);
        let target = quoter.process(target);
        seen.insert((label.clone(), target.clone())).then(|| Transition {
            label,
            target,
            derivation: derivation.to_string(),
        })
    });
    Transitions { transitions: transitions.collect(), complete: found.complete }
}

fn exchange(quoter: &Quoter, channel: &Name, arrow: &str, value: &Message) -> String {
    let value = value.data().map(|data| data.named(&|id| quoter.name(id)).to_string()).unwrap_or_default();
    format!("{} {arrow} {value}", quoter.name(channel.id()))
}

fn basic(residual: BasicResidual<Process>, quoter: &mut Quoter) -> (String, Process) {
    match residual {
        BasicResidual::Acting(Action::Silent, target) => ("τ".to_owned(), target),
        BasicResidual::Acting(Action::Send(a, x), target) => (exchange(quoter, &a, "◁", &x), target),
        BasicResidual::Acting(Action::Receive(a, x), target) => (exchange(quoter, &a, "▷", &x), target),
        BasicResidual::Opening(scope) => {
            let channel = quoter.channel("n");
            (format!("ν {}", quoter.name(channel.id())), scope.at(channel))
        }
    }
}

fn proper(residual: ProperResidual<Process>, quoter: &mut Quoter) -> (String, Process) {
    match residual {
        ProperResidual::Silent(target) => ("τ".to_owned(), target),
        ProperResidual::Input(a, x, target) => (exchange(quoter, &a, "▷", &x), target),
        ProperResidual::Output(a, publication) => {
            let mut opened: Vec<String> = Vec::new();
            let (x, target) = publication.instantiate(|| {
                let channel = quoter.channel("n");
                opened.push(quoter.name(channel.id()));
                channel
            });
            let arrow =
                if opened.is_empty() { "◁".to_owned() } else { format!("◁ ν {}.", opened.join(" ")) };
            (exchange(quoter, &a, &arrow, &x), target)
        }
    }
}
