//! The body of a node that waits to go on in a script: a receive, a `ν` or a call.
//!
//! A Rust closure would do for running. This also has an identity, and can be printed.

use std::any::TypeId;
use std::sync::Arc;

use super::Val;
use super::elaborate::Linked;
use super::evaluate::Frame;
use super::syntax::{At, Closure, Pattern};
use crate::channel::Name;
use crate::term::{Body, Identity, Kind, Message, Node, Wait, copy};
use crate::value::{Data, ValueError};
use crate::{Chan, Process, fail, stop};

#[derive(Clone)]
pub(super) struct Suspended {
    pub(super) script: Arc<Linked>,
    pub(super) closure: Arc<Closure>,
    /// The locals are the channels that a `ν` has made so far, or the arguments of a call.
    pub(super) frame: Frame,
    pub(super) role: Resumption,
    idle: u32,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Resumption {
    Receive,
    New,
    Call(usize),
}

impl Suspended {
    pub(super) fn binder(
        script: &Arc<Linked>,
        kind: Kind,
        channel: Option<Name>,
        closure: &Arc<Closure>,
        around: &Frame,
        idle: u32,
    ) -> Process {
        let captured = closure.captures.iter().map(|&slot| around.get(slot).clone()).collect();
        let (frame, role) = (
            Frame { captured, locals: Vec::new() },
            if kind == Kind::New { Resumption::New } else { Resumption::Receive },
        );
        Node::new(kind, channel, Self { script: script.clone(), closure: closure.clone(), frame, role, idle })
            .into()
    }

    pub(super) fn call(script: &Arc<Linked>, callee: usize, arguments: Vec<Val>, idle: u32) -> Process {
        let closure = script.unit.definitions[callee].closure.clone();
        let frame = Frame { locals: arguments, ..script.outermost(&closure) };
        Node::new(
            Kind::Lazy,
            None,
            Self { script: script.clone(), closure, frame, role: Resumption::Call(callee), idle },
        )
        .into()
    }
}

impl Body for Suspended {
    fn duplicate(&self) -> Node {
        copy(self.clone())
    }

    fn text(&self) -> Option<&str> {
        match (self.role, self.closure.parameters.get(self.frame.locals.len())) {
            (Resumption::New, Some(At { form: Pattern::Bind(name), .. })) => Some(&name.text),
            _ => None,
        }
    }

    fn unfold(&mut self) -> Process {
        let Resumption::Call(callee) = self.role else { return stop() };
        self.script.call(callee, self.frame.locals.clone(), self.idle)
    }

    fn open(&mut self, channel: Name) -> Process {
        let mut frame = std::mem::take(&mut self.frame);
        frame.locals.push(Val::Channel(Chan::from_name(channel)));
        if frame.locals.len() < self.closure.parameters.len() {
            return Node::new(Kind::New, None, Self { frame, ..self.clone() }).into();
        }
        self.script.term(&self.closure.body, &mut frame, self.idle)
    }

    fn resume(&mut self, message: Message) -> Process {
        let mut frame = self.frame.clone();
        match message.into_value().map(|value| frame.bind(&self.closure.parameters[0], value)) {
            Ok(Ok(())) => self.script.term(&self.closure.body, &mut frame, 0),
            Ok(Err(fault)) => self.script.failure(&fault),
            Err(error) => fail(error),
        }
    }

    fn wait(&self) -> Wait {
        if self.script.unit.serves(&self.closure) { Wait::Idle } else { Wait::Expectant }
    }

    fn value_type(&self) -> Option<TypeId> {
        Some(TypeId::of::<Val>())
    }

    fn decode(&self, data: &Data, names: Vec<Name>) -> Result<Message, ValueError> {
        data.decode_with::<Val>(names).map(Message::new)
    }

    fn identity(&self) -> Option<Result<Identity, ValueError>> {
        let Linked { unit, free, .. } = &*self.script;
        // A call can reach every definition, and through them their free channels.
        let (definitions, free) = match self.closure.calls {
            true => (unit.definitions_key(), &free[..unit.free_in_definitions]),
            false => (Data::Unit, &[][..]),
        };
        let values =
            Data::of(&(self.role == Resumption::New, &*self.frame.captured, &self.frame.locals, free));
        let data = |values: Data| Data::Tuple(vec![self.closure.key(), definitions, values]);
        Some(values.map(|values| Identity { code: TypeId::of::<Self>(), data: data(values) }))
    }
}
