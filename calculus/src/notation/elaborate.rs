//! Turns terms into processes.

use std::ops::Range;
use std::sync::Arc;

use super::Val;
use super::error::{Fault, Source};
use super::evaluate::Frame;
use super::suspended::Suspended;
use super::syntax::{At, Closure, Slot, Term, Unit};
use crate::channel::Name;
use crate::deep::descend;
use crate::term::{Exhausted, Kind, Node};
use crate::{Chan, Process, fail, parallel, replicate, stop};

/// How many calls may follow one another with nothing beside them.
const MAX_IDLE_CALLS: u32 = 1_000_000;

/// A script with its free channels.
pub(super) struct Linked {
    pub(super) source: Arc<Source>,
    pub(super) unit: Arc<Unit>,
    pub(super) free: Vec<Chan<Val>>,
}

/// What is left when the branches and local values at the top of a term are gone.
pub(super) enum Head {
    Process(Process),
    Call(usize, Vec<Val>),
}

impl Linked {
    pub(super) fn main(self) -> Process {
        let this = Arc::new(self);
        this.term(&this.unit.main.body, &mut this.outermost(&this.unit.main), 0)
    }

    /// The frame of a closure that has only the free channels around it.
    pub(super) fn outermost(&self, closure: &Closure) -> Frame {
        let free = |&(Slot::Local(at) | Slot::Captured(at)): &Slot| Val::Channel(self.free[at].clone());
        Frame { captured: closure.captures.iter().map(free).collect(), locals: Vec::new() }
    }

    pub(super) fn failure(&self, fault: &Fault) -> Process {
        let reason = self.source.brief(fault);
        if fault.is_limit { Node::new(Kind::Fail, None, Exhausted(reason)).into() } else { fail(reason) }
    }

    /// `idle` counts the calls since the last receive or `|`.
    pub(super) fn term(self: &Arc<Self>, term: &At<Term>, frame: &mut Frame, idle: u32) -> Process {
        let locals = frame.locals.len();
        let head = descend(|| self.head(term, frame, idle));
        frame.locals.truncate(locals);
        match head {
            Ok(Head::Process(process)) => process,
            Ok(Head::Call(callee, arguments)) => Suspended::call(self, callee, arguments, idle),
            Err(fault) => self.failure(&fault),
        }
    }

    /// The body of a definition. Calls in its place are followed at once, so a loop takes one step.
    pub(super) fn call(
        self: &Arc<Self>,
        mut callee: usize,
        mut arguments: Vec<Val>,
        mut idle: u32,
    ) -> Process {
        loop {
            let definition = &self.unit.definitions[callee];
            let mut frame = self.outermost(&definition.closure);
            idle += 1;
            let head = count_call(idle, &definition.name.span)
                .and_then(|()| {
                    let mut given = definition.closure.parameters.iter().zip(arguments);
                    given.try_for_each(|(pattern, value)| frame.bind(pattern, value))
                })
                .and_then(|()| self.head(&definition.closure.body, &mut frame, idle));
            (callee, arguments) = match head {
                Ok(Head::Call(callee, arguments)) => (callee, arguments),
                Ok(Head::Process(process)) => return process.label(definition.name.text.clone()),
                Err(fault) => return self.failure(&fault).label(definition.name.text.clone()),
            };
        }
    }

    fn head(self: &Arc<Self>, mut term: &At<Term>, frame: &mut Frame, idle: u32) -> Result<Head, Fault> {
        let suspend = |kind: Kind, channel: Option<Name>, closure: &Arc<Closure>, frame: &Frame| {
            Suspended::binder(self, kind, channel, closure, frame, if kind == Kind::New { idle } else { 0 })
        };
        Ok(Head::Process(loop {
            term = match &term.form {
                Term::If(test, arms) => &arms[usize::from(!frame.truth(test)?)],
                Term::Let(pattern, value, body) => {
                    frame.bind(pattern, frame.evaluate(value)?).map(|()| body)?
                }
                Term::Call(_, callee, arguments) => return Ok(Head::Call(*callee, frame.all(arguments)?)),
                Term::Stop => break stop(),
                Term::Send(channel, value) => {
                    break frame.channel(channel)?.into_send(frame.evaluate(value)?);
                }
                Term::Receive { channel, repeated, then } => {
                    let kind = if *repeated { Kind::Repeated } else { Kind::Receive };
                    break suspend(kind, Some(frame.channel(channel)?.name().clone()), then, frame);
                }
                Term::New(closure) => break suspend(Kind::New, None, closure, frame),
                Term::Parallel(parts) => break parallel(parts.iter().map(|part| self.term(part, frame, 0))),
                Term::Repeat(body) => break replicate(self.term(body, frame, idle)),
            };
        }))
    }
}

fn count_call(idle: u32, span: &Range<usize>) -> Result<(), Fault> {
    if idle <= MAX_IDLE_CALLS {
        return Ok(());
    }
    Err(Fault::limit(
        span.clone(),
        format!("this recursion has made {MAX_IDLE_CALLS} calls without reaching a send or a receive"),
    ))
}
