//! Prints the syntax tree, with only the brackets that it needs.

use std::fmt::Write;

use rustc_hash::FxHashSet;

use super::Val;
use super::syntax::{At, Closure, Constant, Expression, Function, Operator, Pattern, Slot, Term, Unit};
use crate::deep::descend;
use crate::value::{ChannelNames, Data};

/// It stands on both sides of a bound name's number. No name holds it, and a string escapes it.
pub(super) const VARIABLE: char = '\u{e001}';

pub(super) struct Printer<'a> {
    symbols: bool,
    /// With this, a bound name is changed until it differs from these and from all in scope.
    taken: Option<&'a FxHashSet<String>>,
    /// With this, bound names are marked numbers, and this many have been given out.
    pub(super) numbered: Option<usize>,
    /// What follows the name of each definition.
    pub(super) suffix: &'a str,
    pub(super) out: String,
    /// What to print for each slot.
    pub(super) captured: Vec<Spelling>,
    pub(super) locals: Vec<Spelling>,
}

/// What stands for a variable.
#[derive(Clone)]
pub(super) enum Spelling {
    Name(String),
    /// A value that is no channel.
    Data(String),
}

impl Spelling {
    pub(super) fn of(value: &Val, names: ChannelNames<'_>) -> Self {
        let text =
            Data::of(value).map_or_else(|error| error.to_string(), |data| data.named(names).to_string());
        if matches!(value, Val::Channel(_)) { Self::Name(text) } else { Self::Data(text) }
    }

    pub(super) fn text(&self) -> &str {
        let (Self::Name(text) | Self::Data(text)) = self;
        text
    }
}

/// The precedence of `not`, and that of an operand.
const NEGATION: u8 = 3;
const TIGHTEST: u8 = 8;

fn precedence(expression: &Expression) -> u8 {
    match expression {
        Expression::If(_) => 0,
        Expression::Apply(Function::Not, _) => NEGATION,
        Expression::Chain(_, rest) => match rest.first().map_or(Operator::Or, |&(operator, _)| operator) {
            Operator::Or => 1,
            Operator::And => 2,
            Operator::Cons | Operator::Append => 5,
            Operator::Add | Operator::Subtract => 6,
            Operator::Multiply | Operator::Divide | Operator::Remainder => 7,
            _ => 4,
        },
        _ => TIGHTEST,
    }
}

impl<'a> Printer<'a> {
    pub(super) fn new(symbols: bool, taken: Option<&'a FxHashSet<String>>) -> Self {
        let (captured, locals) = (Vec::new(), Vec::new());
        Self { symbols, taken, numbered: None, suffix: "", out: String::new(), captured, locals }
    }

    /// A line for each definition, and one for the process.
    pub(super) fn unit(mut self, unit: &Unit) -> String {
        self.locals = unit.free.iter().map(|name| Spelling::Name(name.to_string())).collect();
        for definition in &unit.definitions {
            _ = write!(self.out, "def {}{}(", definition.name.text, self.suffix);
            self.closure(&definition.closure, |this, closure| {
                this.each(&closure.parameters, ", ", Self::pattern);
                this.out.push_str(") = ");
                this.process(&closure.body);
            });
            self.out.push('\n');
        }
        self.closure(&unit.main, |this, closure| this.process(&closure.body));
        self.out
    }

    fn symbol(&mut self, ascii: &str, paper: &str) {
        self.out.push_str(if self.symbols { paper } else { ascii });
    }

    fn each<T>(&mut self, items: &[T], between: &str, print: impl Fn(&mut Self, &T)) {
        for (at, item) in items.iter().enumerate() {
            self.out.push_str(if at == 0 { "" } else { between });
            descend(|| print(self, item));
        }
    }

    fn around(&mut self, [open, close]: [&str; 2], print: impl FnOnce(&mut Self)) {
        self.out.push_str(open);
        descend(|| print(self));
        self.out.push_str(close);
    }

    fn slot(&self, slot: Slot) -> &Spelling {
        match slot {
            Slot::Captured(at) => &self.captured[at],
            Slot::Local(at) => &self.locals[at],
        }
    }

    fn closure(&mut self, closure: &Closure, print: impl FnOnce(&mut Self, &Closure)) {
        let captured = closure.captures.iter().map(|&slot| self.slot(slot).clone()).collect();
        let outer = (std::mem::replace(&mut self.captured, captured), std::mem::take(&mut self.locals));
        print(self, closure);
        (self.captured, self.locals) = outer;
    }

    fn process(&mut self, term: &At<Term>) {
        match &term.form {
            Term::Parallel(parts) => self.each(parts, if self.symbols { " ∥ " } else { " | " }, Self::term),
            _ => self.term(term),
        }
    }

    /// What follows the channel of a receive, in the closure's own frame.
    pub(super) fn receive(&mut self, repeated: bool, then: &Closure) {
        if repeated {
            self.symbol(" ?* ", " ▷∞ ")
        } else {
            self.symbol(" ? ", " ▷ ")
        }
        self.each(&then.parameters, "", Self::pattern);
        self.around([". ", ""], |this| this.term(&then.body));
    }

    /// The channels of a `ν` that the locals do not yet hold, and its body.
    pub(super) fn scope(&mut self, closure: &Closure) {
        self.symbol("new ", "ν ");
        self.each(&closure.parameters[self.locals.len()..], " ", Self::pattern);
        self.around([". ", ""], |this| this.term(&closure.body));
    }

    fn term(&mut self, term: &At<Term>) {
        match &term.form {
            Term::Stop => self.symbol("0", "𝟎"),
            Term::Send(channel, value) => {
                self.subject(channel);
                self.symbol(" ! ", " ◁ ");
                self.expression(value, 0);
            }
            Term::Receive { channel, repeated, then } => {
                self.subject(channel);
                self.closure(then, |this, then| this.receive(*repeated, then));
            }
            Term::Parallel(_) => self.around(["(", ")"], |this| this.process(term)),
            Term::New(closure) => self.closure(closure, Self::scope),
            Term::Repeat(body) if self.symbols => self.around(["(", ")∞"], |this| this.process(body)),
            Term::Repeat(body) => self.around(["repeat ", ""], |this| this.term(body)),
            Term::If(test, arms) => {
                self.around(["if ", " then "], |this| this.expression(test, 0));
                self.each(&**arms, " else ", Self::term);
            }
            Term::Let(pattern, value, body) => {
                let locals = self.locals.len();
                self.around(["let ", " = "], |this| this.pattern(pattern));
                self.expression(value, 0);
                self.around([" in ", ""], |this| this.term(body));
                self.locals.truncate(locals);
            }
            Term::Call(callee, _, arguments) => {
                _ = write!(self.out, "{}{}", callee.text, self.suffix);
                self.items(["(", ")"], arguments);
            }
        }
    }

    /// The channel of a send or a receive. Only a name may stand there, so data that has taken its
    /// place gets a name again, and is the same fault when it is reached.
    fn subject(&mut self, channel: &At<Expression>) {
        if let Expression::Variable(word, slot) = &channel.form
            && let Spelling::Data(value) = self.slot(*slot).clone()
        {
            let name = self.unused(&word.text);
            _ = write!(self.out, "let {name} = {value} in {name}");
        } else {
            self.expression(channel, 0);
        }
    }

    /// A name like `wanted` that a binder here can have without capturing anything.
    fn unused(&mut self, wanted: &str) -> String {
        if let Some(count) = &mut self.numbered {
            *count += 1;
            return format!("{VARIABLE}{}{VARIABLE}", *count - 1);
        }
        let mut name = wanted.to_owned();
        while self.taken.is_some_and(|taken| {
            taken.contains(&name) || self.captured.iter().chain(&self.locals).any(|used| used.text() == name)
        }) {
            name.push('\'');
        }
        name
    }

    fn pattern(&mut self, pattern: &At<Pattern>) {
        let part = |this: &mut Self, part: &At<Pattern>| match part.form {
            Pattern::List(_, Some(_)) => this.around(["(", ")"], |this| this.pattern(part)),
            _ => this.pattern(part),
        };
        match &pattern.form {
            Pattern::Ignore => self.out.push('_'),
            Pattern::Constant(constant) => self.constant(constant),
            Pattern::Tuple(items) => self.around(["(", ")"], |this| this.each(items, ", ", Self::pattern)),
            Pattern::List(items, None) => {
                self.around(["[", "]"], |this| this.each(items, ", ", Self::pattern))
            }
            Pattern::List(items, Some(rest)) => {
                self.each(items, " :: ", part);
                self.around([" :: ", ""], |this| part(this, rest));
            }
            Pattern::Bind(word) => {
                let name = self.unused(&word.text);
                self.out.push_str(&name);
                self.locals.push(Spelling::Name(name));
            }
        }
    }

    fn constant(&mut self, constant: &Constant) {
        self.out.push_str(Spelling::of(&constant.into(), &|_| String::new()).text());
    }

    fn items(&mut self, brackets: [&str; 2], items: &[At<Expression>]) {
        self.around(brackets, |this| this.each(items, ", ", |this, item| this.expression(item, 0)));
    }

    /// In brackets if it binds less tightly than `least`.
    fn expression(&mut self, expression: &At<Expression>, least: u8) {
        let own = precedence(&expression.form);
        self.around(if own < least { ["(", ")"] } else { ["", ""] }, |this| match &expression.form {
            Expression::Unit => this.out.push_str("()"),
            Expression::Constant(constant) => this.constant(constant),
            Expression::Variable(_, slot) => this.out.push_str(this.slot(*slot).clone().text()),
            Expression::Tuple(items) => this.items(["(", ")"], items),
            Expression::List(items) => this.items(["[", "]"], items),
            Expression::Apply(function, argument) => {
                let (brackets, least) = match function {
                    Function::Not => (["not ", ""], NEGATION),
                    // The space keeps it apart from a negative constant.
                    Function::Negate => (["- ", ""], TIGHTEST),
                    Function::Head => (["head(", ")"], 0),
                    Function::Tail => (["tail(", ")"], 0),
                    Function::Len => (["len(", ")"], 0),
                };
                this.around(brackets, |this| this.expression(argument, least));
            }
            Expression::Chain(first, rest) => {
                this.expression(first, own + 1);
                for (operator, operand) in rest {
                    _ = write!(this.out, " {} ", operator.symbol());
                    this.expression(operand, own + 1);
                }
            }
            Expression::If(parts) => {
                for (word, part) in ["if ", " then ", " else "].into_iter().zip(&**parts) {
                    this.around([word, ""], |this| this.expression(part, 0));
                }
            }
        });
    }
}
