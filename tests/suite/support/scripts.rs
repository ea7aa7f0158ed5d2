//! Seeded random scripts, and their transitions by the paper's rules.

use natcalc::calculus::interpreter::{ChanExt, ProgramExt};
use natcalc::calculus::notation::Val;
use natcalc::calculus::rules::{Action, BasicResidual, Message, Name, ProperResidual, Search, name};
use natcalc::{AnyProgram, Chan, Process, Script};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

/// Writes a term on the free channels `a` and `b`. Two writers with the same `shape` write nearly
/// the same term: `variant` decides where a law is applied, and where a small change is made.
pub(crate) struct Writer {
    shape: Xoshiro256PlusPlus,
    variant: Xoshiro256PlusPlus,
    infinite: bool,
    bound: Vec<String>,
    made: u32,
}

impl Writer {
    pub(crate) fn script(shape: u64, variant: u64, size: u32, infinite: bool) -> Script {
        let [shape, variant] = [shape, !(2 * shape + variant)].map(Xoshiro256PlusPlus::seed_from_u64);
        Self { shape, variant, infinite, bound: vec!["a".into(), "b".into()], made: 0 }
            .term(size)
            .parse()
            .unwrap()
    }

    fn name(&mut self) -> String {
        let back = self.shape.random_range(0..3.min(self.bound.len()));
        self.bound[self.bound.len() - 1 - back].clone()
    }

    fn under(&mut self, letter: char, size: u32) -> (String, String) {
        self.made += 1;
        self.bound.push(format!("{letter}{}", self.made));
        let body = self.term(size);
        (self.bound.pop().unwrap(), body)
    }

    fn term(&mut self, size: u32) -> String {
        let form = if size <= 1 { self.shape.random_range(0..5) } else { self.shape.random_range(5..17) };
        let (channel, other, third) = (self.name(), self.name(), self.name());
        let term = match form {
            0 | 1 => format!("{channel}!{}", u8::from(self.variant.random_ratio(1, 12))),
            2 => format!("{channel}!{other}"),
            3 => format!("{channel}!({other}, {third})"),
            4 => "0".to_owned(),
            5..=7 => {
                let (x, body) = self.under('x', size - 1);
                let star = if self.infinite && form == 5 { "*" } else { "" };
                format!("{channel}?{star}{x}. {body}")
            }
            8..=10 => {
                let (n, body) = self.under('n', size - 1);
                format!("new {n}. {body}")
            }
            11 if self.infinite => format!("repeat {}", self.term(size.min(4) - 1)),
            12 => {
                let (x, body) = self.under('x', size - 1);
                format!("({channel}!{other} | {channel}?{x}. {body})")
            }
            _ => {
                let (left, right) = (self.term(size / 2), self.term(size - size / 2));
                if self.variant.random() {
                    format!("({left} | {right})")
                } else {
                    format!("({right} | {left})")
                }
            }
        };
        match self.variant.random_range(0..30) {
            0 => format!("new h. (h!0 | h?_. {term})"),
            1 => format!("new h. {term}"),
            2 => format!("({term} | new h. h?_. a!0)"),
            _ => term,
        }
    }
}

/// A process, and the names of the channels that its environment knows, by identity.
#[derive(Clone)]
pub(crate) struct Observed {
    process: Process,
    names: Vec<String>,
    inputs: u32,
    basic: bool,
}

impl Observed {
    pub(crate) fn new(script: &Script, basic: bool, inputs: u32) -> Self {
        let (process, _) =
            AnyProgram::from(script.clone()).instantiate(&mut |_, text| name(u64::from(text == "b")));
        Self { process, names: vec!["a".into(), "b".into()], inputs, basic }
    }

    /// The transitions for the values `0` and `chan`, with names that have not been used yet.
    pub(crate) fn moves(&self) -> Vec<(String, Self)> {
        self.moves_binding(&(1..9).map(|n| format!("#{}", self.names.len() - 2 + n)).collect::<Vec<_>>())
    }

    /// Where the transitions with `label` lead. The label may bind a name that was in use.
    pub(crate) fn after(&self, label: &str) -> Vec<Self> {
        let binders = label.split_once("new ").map_or("", |(_, rest)| rest.split('.').next().unwrap());
        let fresh: Vec<String> = binders.split_whitespace().map(String::from).collect();
        let mut this = self.clone();
        this.names.iter_mut().filter(|name| fresh.contains(name)).for_each(|name| *name = "forgotten".into());
        this.moves_binding(&fresh)
            .into_iter()
            .filter(|(found, _)| found == label)
            .map(|(_, next)| next)
            .collect()
    }

    fn moves_binding(&self, fresh: &[String]) -> Vec<(String, Self)> {
        let known = self.names.len();
        let channels = (0..=known as u64).map(|id| Val::Channel(Chan::from_name(name(id))));
        let inputs =
            channels.chain([Val::Integer(0)]).map(Message::new).filter(|_| self.inputs > 0).collect();
        let search = Search { inputs, size: 100_000, ..Search::default() };
        let next = |process, new: usize, inputs| {
            let more = (0..new).map(|at| fresh.get(at).cloned().unwrap_or_default());
            Self {
                process,
                names: self.names.iter().cloned().chain(more).collect(),
                inputs,
                basic: self.basic,
            }
        };
        let exchange = |channel: Name, sign: char, value: Message, process| {
            let value = value.data().unwrap();
            let new = value.channels().iter().filter(|&&id| id >= known as u64).count();
            let next = next(process, new, self.inputs - u32::from(sign == '?'));
            let binder =
                if new == 0 { String::new() } else { format!("new {}.", next.names[known..].join(" ")) };
            let names = |id| next.names[id as usize].clone();
            (format!("{}{sign}{binder}{}", names(channel.id()), value.named(&names)), next)
        };
        let silent = |process| ("tau".to_owned(), next(process, 0, self.inputs));
        if self.basic {
            let found = search.basic(&self.process).found.into_iter().map(|(_, residual)| match residual {
                BasicResidual::Acting(Action::Silent, target) => silent(target),
                BasicResidual::Acting(Action::Send(a, x), target) => exchange(a, '!', x, target),
                BasicResidual::Acting(Action::Receive(a, x), target) => exchange(a, '?', x, target),
                BasicResidual::Opening(scope) => {
                    let next = next(scope.at(name(known as u64)), 1, self.inputs);
                    (format!("new {}", next.names[known]), next)
                }
            });
            return found.collect();
        }
        let found = search.proper(&self.process).found.into_iter().map(|(_, residual)| match residual {
            ProperResidual::Silent(target) => silent(target),
            ProperResidual::Input(a, x, target) => exchange(a, '?', x, target),
            ProperResidual::Output(a, publication) => {
                let mut ids = known as u64..;
                let (x, target) = publication.instantiate(|| name(ids.next().unwrap()));
                exchange(a, '!', x, target)
            }
        });
        found.collect()
    }
}
