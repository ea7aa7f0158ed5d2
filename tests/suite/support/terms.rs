//! Seeded random terms, with every form and with values that hold channels.

use std::sync::Arc;

use natcalc::{AnyProgram, Chan, Process, lazy, new, parallel, program, replicate, stop};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use serde::{Deserialize, Serialize};

#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum Any {
    Number(u8),
    Channel(Chan<Any>),
    List(Vec<Any>),
}

/// Variables count back from the innermost binder, modulo the number in scope.
#[derive(Debug)]
pub(crate) enum Term {
    Stop,
    Send(usize, Vec<usize>),
    Receive(usize, Arc<Term>),
    Repeated(usize, Arc<Term>),
    Server(usize, Arc<Term>),
    Parallel(Vec<Arc<Term>>),
    New(Arc<Term>),
    Lazy(Arc<Term>),
    Replicate(Arc<Term>),
    Label(u8, Arc<Term>),
    IfNumber(usize, Arc<Term>, Arc<Term>),
}

impl Term {
    pub(crate) fn random(seed: u64, size: u32, replication: bool) -> Arc<Self> {
        Self::grow(&mut Xoshiro256PlusPlus::seed_from_u64(seed), size, replication)
    }

    fn grow(random: &mut Xoshiro256PlusPlus, size: u32, replication: bool) -> Arc<Self> {
        let variable = random.random_range(0..4);
        let form = if size <= 1 { random.random_range(0..8) / 7 } else { random.random_range(2..20) };
        let mut below = |size| Self::grow(random, size, replication);
        Arc::new(match form {
            0 => Self::Send(
                variable,
                (0..random.random_range(0..3)).map(|_| random.random_range(0..5)).collect(),
            ),
            1 => Self::Stop,
            2..=4 => Self::Receive(variable, below(size - 1)),
            5 => Self::Repeated(variable, below(size / 2)),
            6 => Self::Server(variable, below(size / 2)),
            7..=9 => Self::New(below(size - 1)),
            10 => Self::Lazy(below(size - 1)),
            11 if replication => Self::Replicate(below(size.min(4) - 1)),
            12 => Self::Label(variable as u8, below(size - 1)),
            13 => Self::IfNumber(variable, below(size / 2), below(size / 2)),
            14 | 15 => Self::Parallel(vec![
                below(1),
                Arc::new(Self::Receive(variable, below(size / 2))),
                below(size / 2),
            ]),
            _ => Self::Parallel(vec![below(size / 2), below(size - size / 2)]),
        })
    }

    pub(crate) fn process(self: &Arc<Self>, scope: &[Any]) -> Process {
        let value = |variable: &usize| scope[scope.len() - 1 - variable % scope.len()].clone();
        let channels: Vec<&Chan<Any>> = scope.iter().rev().filter_map(Any::channel).collect();
        let channel = |variable: &usize| channels[variable % channels.len()];
        let under = |body: &Arc<Self>| {
            let (body, scope) = (body.clone(), scope.to_vec());
            move |bound: Vec<Any>| body.process(&[scope.clone(), bound].concat())
        };
        let parts = |value: Any| if let Any::List(items) = value { items } else { vec![value] };
        match &**self {
            Self::Stop => stop(),
            Self::Send(on, held) if held.is_empty() => channel(on).send(Any::Number(*on as u8)),
            Self::Send(on, held) => channel(on).send(Any::List(held.iter().map(value).collect())),
            Self::Receive(on, body) => {
                let body = under(body);
                channel(on).receive(move |x| body(parts(x)))
            }
            Self::Repeated(on, body) => {
                let body = under(body);
                channel(on).receive_forever(move |x| body(parts(x)))
            }
            Self::Server(on, body) => {
                let body = under(body);
                channel(on).serve(Any::Number(9), move |last, x| body(parts(std::mem::replace(last, x))))
            }
            Self::Parallel(terms) if terms.len() == 2 => terms[0].process(scope) | terms[1].process(scope),
            Self::Parallel(terms) => parallel(terms.iter().map(|term| term.process(scope))),
            Self::New(body) => {
                let body = under(body);
                new(move |a| body(vec![Any::Channel(a)]))
            }
            Self::Lazy(body) => {
                let body = under(body);
                lazy(move || body(Vec::new()))
            }
            Self::Replicate(body) => replicate(body.process(scope)),
            Self::Label(number, body) => body.process(scope).label(format!("l{number}")),
            Self::IfNumber(variable, yes, no) => {
                (if matches!(value(variable), Any::Number(_)) { yes } else { no }).process(scope)
            }
        }
    }

    /// The term with the free channels `out`, which the environment empties, and `a`.
    pub(crate) fn program(self: Arc<Self>) -> AnyProgram {
        program(move |free| {
            self.process(&[Any::Channel(free.output("out")), Any::Channel(free.channel("a"))])
        })
    }
}

impl Any {
    fn channel(&self) -> Option<&Chan<Self>> {
        if let Self::Channel(channel) = self { Some(channel) } else { None }
    }
}
