//! Finds what each name refers to, and what each closure must capture.

use std::sync::{Arc, OnceLock};

use indexmap::IndexSet;
use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};

use super::error::Fault;
use super::syntax::{At, Closure, Definition, Expression, Identifier, Pattern, Slot, Term, Unit};
use crate::deep::descend;

const MAX_DEFINITIONS: usize = 10_000;
/// Bound and free ones together. Each closure copies those that it needs.
const MAX_NAMES: usize = 4096;

type Set<T> = IndexSet<T, FxBuildHasher>;

#[derive(Default)]
struct Level {
    locals: Vec<Arc<str>>,
    captures: Set<Slot>,
    calls: bool,
}

#[derive(Default)]
struct Resolver {
    /// The number and the arity of each definition.
    definitions: FxHashMap<Arc<str>, (usize, usize)>,
    free: Set<Arc<str>>,
    frames: Vec<Level>,
    /// The frame and the local of each binding of a name, innermost last.
    scope: FxHashMap<Arc<str>, Vec<(usize, usize)>>,
    in_scope: usize,
    /// In the definition or the process at hand.
    bound: FxHashSet<Arc<str>>,
    used_freely: Vec<Identifier>,
}

pub(super) fn script(mut definitions: Vec<Definition>, main: At<Term>) -> Result<Unit, Fault> {
    let mut resolver = Resolver::default();
    for (number, Definition { name, closure }) in definitions.iter().enumerate() {
        if number == MAX_DEFINITIONS {
            return Err(Fault::new(
                name.span.clone(),
                format!("there are more than {MAX_DEFINITIONS} definitions"),
            ));
        }
        if resolver.definitions.insert(name.text.clone(), (number, closure.parameters.len())).is_some() {
            let fault = Fault::new(name.span.clone(), format!("`{}` is defined twice", name.text));
            return Err(fault.hint("give one of them another name"));
        }
    }
    definitions.iter_mut().try_for_each(|definition| resolver.whole(&mut definition.closure))?;
    let (free_in_definitions, mut main) = (resolver.free.len(), Closure::new(Vec::new(), main));
    resolver.whole(&mut main)?;
    let free = resolver.free.into_iter().collect();
    Ok(Unit {
        definitions,
        main,
        free,
        free_in_definitions,
        definitions_key: OnceLock::new(),
        servers: OnceLock::new(),
    })
}

/// Resolves an expression that stands alone, and gives its names in the order of their slots.
pub(super) fn expression(expression: &mut At<Expression>) -> Result<Vec<Arc<str>>, Fault> {
    let mut resolver = Resolver::default();
    resolver.expression(expression)?;
    Ok(resolver.free.into_iter().collect())
}

impl Resolver {
    fn whole(&mut self, closure: &mut Arc<Closure>) -> Result<(), Fault> {
        self.closure(closure)?;
        let bound = std::mem::take(&mut self.bound);
        let Some(Identifier { text, span }) =
            self.used_freely.drain(..).find(|word| bound.contains(&word.text))
        else {
            return Ok(());
        };
        Err(Fault::new(span, format!("`{text}` is free here, and bound elsewhere in this process")).hint(format!(
            "binders bind tighter than `|`: to reach this far, bracket the body, as in `a ? {text}. (P | Q)`; \
             or rename one of the two"
        )))
    }

    fn closure(&mut self, closure: &mut Arc<Closure>) -> Result<(), Fault> {
        // Nothing shares the tree before it is resolved.
        let Some(closure) = Arc::get_mut(closure) else { return Ok(()) };
        self.frames.push(Level::default());
        self.under(&closure.parameters, &mut closure.body)?;
        let Level { captures, calls, .. } = self.frames.pop().unwrap_or_default();
        (closure.captures, closure.calls) = (captures.into_iter().collect(), calls);
        self.frames.last_mut().into_iter().for_each(|outer| outer.calls |= calls);
        Ok(())
    }

    fn under(&mut self, patterns: &[At<Pattern>], body: &mut At<Term>) -> Result<(), Fault> {
        let frame = self.frames.len() - 1;
        let first = self.frames[frame].locals.len();
        patterns.iter().try_for_each(|pattern| self.bind(pattern, frame, first))?;
        self.term(body)?;
        for name in self.frames[frame].locals.drain(first..) {
            self.scope.get_mut(&name).and_then(Vec::pop);
            self.in_scope -= 1;
        }
        Ok(())
    }

    fn bind(&mut self, pattern: &At<Pattern>, frame: usize, first: usize) -> Result<(), Fault> {
        let mut inner = |item: &At<Pattern>| descend(|| self.bind(item, frame, first));
        match &pattern.form {
            Pattern::Ignore | Pattern::Constant(_) => Ok(()),
            Pattern::Tuple(items) => items.iter().try_for_each(inner),
            Pattern::List(items, rest) => items.iter().chain(rest.as_deref()).try_for_each(&mut inner),
            Pattern::Bind(word @ Identifier { text, span }) => {
                let (bindings, locals) =
                    (self.scope.entry(text.clone()).or_default(), &mut self.frames[frame].locals);
                if bindings.last().is_some_and(|&binding| binding >= (frame, first)) {
                    let fault = Fault::new(span.clone(), format!("`{text}` is bound twice by one binder"));
                    return Err(fault.hint("use two names, or `_` for a value that is not needed"));
                }
                bindings.push((frame, locals.len()));
                locals.push(text.clone());
                self.bound.insert(text.clone());
                self.in_scope += 1;
                self.count_names(word)
            }
        }
    }

    fn count_names(&self, latest: &Identifier) -> Result<(), Fault> {
        if self.in_scope + self.free.len() <= MAX_NAMES {
            return Ok(());
        }
        Err(Fault::new(latest.span.clone(), format!("there are more than {MAX_NAMES} names in scope here")))
    }

    fn term(&mut self, term: &mut At<Term>) -> Result<(), Fault> {
        descend(|| match &mut term.form {
            Term::Stop => Ok(()),
            Term::Send(channel, value) => self.expression(channel).and_then(|()| self.expression(value)),
            Term::Receive { channel, then, .. } => self.expression(channel).and_then(|()| self.closure(then)),
            Term::Parallel(parts) => parts.iter_mut().try_for_each(|part| self.term(part)),
            Term::New(closure) => self.closure(closure),
            Term::Repeat(body) => self.term(body),
            Term::If(test, arms) => {
                self.expression(test)?;
                arms.iter_mut().try_for_each(|arm| self.term(arm))
            }
            Term::Let(pattern, value, body) => {
                self.expression(value)?;
                self.under(std::slice::from_ref(pattern), body)
            }
            Term::Call(callee, number, arguments) => {
                *number = self.callee(callee, arguments.len())?;
                self.frames.last_mut().into_iter().for_each(|frame| frame.calls = true);
                arguments.iter_mut().try_for_each(|argument| self.expression(argument))
            }
        })
    }

    fn callee(&self, Identifier { text, span }: &Identifier, given: usize) -> Result<usize, Fault> {
        let fault = |cause: String| Fault::new(span.clone(), cause);
        match self.definitions.get(text) {
            Some(&(number, arity)) if arity == given => Ok(number),
            Some(&(_, arity)) => {
                let cause = format!(
                    "`{text}` takes {arity} argument{}, and gets {given}",
                    if arity == 1 { "" } else { "s" }
                );
                Err(fault(cause).hint("a tuple is one argument, in brackets of its own"))
            }
            None => {
                let near = self.definitions.keys().map(|name| (strsim::levenshtein(name, text), name)).min();
                Err(fault(format!("`{text}` is not defined")).hint(match near {
                    Some((distance, name)) if distance <= text.len().div_ceil(3) => {
                        format!("there is a `{name}`")
                    }
                    _ => format!("put `def {text}(…) = P` before the process, or send with `{text} ! e`"),
                }))
            }
        }
    }

    fn expression(&mut self, expression: &mut At<Expression>) -> Result<(), Fault> {
        descend(|| match &mut expression.form {
            Expression::Unit | Expression::Constant(_) => Ok(()),
            Expression::Variable(word, slot) => self.variable(word).map(|found| *slot = found),
            Expression::Tuple(items) | Expression::List(items) => {
                items.iter_mut().try_for_each(|item| self.expression(item))
            }
            Expression::Apply(_, argument) => self.expression(argument),
            Expression::Chain(first, rest) => {
                self.expression(first)?;
                rest.iter_mut().try_for_each(|(_, operand)| self.expression(operand))
            }
            Expression::If(parts) => parts.iter_mut().try_for_each(|part| self.expression(part)),
        })
    }

    /// Each closure between the binder and here captures the variable.
    fn variable(&mut self, word: &Identifier) -> Result<Slot, Fault> {
        let (inside, local) = match self.scope.get(&word.text).and_then(|bindings| bindings.last()) {
            Some(&(frame, local)) => (frame + 1, local),
            None => {
                self.used_freely.push(word.clone());
                (0, self.free.insert_full(word.text.clone()).0)
            }
        };
        self.count_names(word)?;
        let capture = |slot: Slot, frame: &mut Level| Slot::Captured(frame.captures.insert_full(slot).0);
        Ok(self.frames[inside..].iter_mut().fold(Slot::Local(local), capture))
    }
}
