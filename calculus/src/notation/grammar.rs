//! The grammar. Every recursive rule is passed its depth `d`.

use std::cell::RefCell;
use std::ops::Range;

use peg::error::ParseError;
use peg::str::LineCol;

use super::error::Fault;
use super::hints;
use super::syntax::{
    At, Closure, Constant, Definition, Expression, Function, Identifier, Operator, Pattern, Slot, Term,
};

const MAX_NESTING: usize = 1000;
/// More than the parser's frames for one level take, even without optimisation.
const STACK_PER_LEVEL: usize = 64 << 10;

pub(super) const KEYWORDS: [&str; 13] =
    ["def", "new", "repeat", "if", "then", "else", "let", "in", "and", "or", "not", "true", "false"];

/// The first fault that is no matter of syntax. It ends the parse, whatever else could match.
#[derive(Default)]
struct Veto(RefCell<Option<Fault>>);

impl Veto {
    fn cast<T>(&self, span: Range<usize>, cause: String) -> Result<T, &'static str> {
        self.0.borrow_mut().get_or_insert(Fault::new(span, cause));
        Err("")
    }
}

pub(super) fn script(text: &str) -> Result<(Vec<Definition>, At<Term>), Fault> {
    parse(text, rules::script)
}

/// Expressions between commas.
pub(super) fn expressions(text: &str) -> Result<Vec<At<Expression>>, Fault> {
    parse(text, rules::expressions)
}

fn parse<T>(text: &str, rule: fn(&str, &Veto) -> Result<T, ParseError<LineCol>>) -> Result<T, Fault> {
    let (veto, stack) = (Veto::default(), STACK_PER_LEVEL * (4 + text.len().min(MAX_NESTING)));
    let parsed = stacker::maybe_grow(stack, stack, || rule(text, &veto));
    veto.0.take().map_or_else(|| parsed.map_err(|error| hints::explain(text, &error)), Err)
}

fn chain(first: At<Expression>, rest: Vec<(Operator, At<Expression>)>) -> At<Expression> {
    match rest.last() {
        None => first,
        Some((_, last)) => {
            At { span: first.span.start..last.span.end, form: Expression::Chain(Box::new(first), rest) }
        }
    }
}

fn form<T: Default>(mut syntax: At<T>) -> T {
    std::mem::take(&mut syntax.form)
}

/// One item in brackets is itself.
fn bracketed<T: Default>(items: Vec<At<T>>, several: fn(Vec<At<T>>) -> T) -> T {
    <[At<T>; 1]>::try_from(items).map_or_else(several, |[only]| form(only))
}

pub(super) fn continues_name(c: char) -> bool {
    (c.is_alphanumeric() && !matches!(c, 'ν' | '𝟎')) || matches!(c, '_' | '\'')
}

peg::parser! {
    grammar rules(veto: &Veto) for str {
        pub(super) rule script() -> (Vec<Definition>, At<Term>)
            = _ definitions:(d:definition() _ { d })* main:process(0) _ { (definitions, main) }

        pub(super) rule expressions() -> Vec<At<Expression>> = _ items:commas(<expression(0)>) _ { items }

        rule definition() -> Definition
            = keyword("def") _ name:name() _ "(" _ parameters:commas(<pattern(0)>) _ ")" _ "=" _ body:process(0)
            { Definition { name, closure: Closure::new(parameters, body) } }

        rule process(d: usize) -> At<Term>
            = at(<parts:(at(<term(d)>) ++ (_ ("|" / quiet!{"∥"}) _)) { bracketed(parts, Term::Parallel) }>)

        rule inner(d: usize) -> At<Term> = _ deeper(d) term:at(<term(d + 1)>) { term }

        // The postfix is idempotent, so a row of them is one.
        rule term(d: usize) -> Term
            = term:at(<prefixed(d)>) forever:quiet!{_ "∞"}*
            { if forever.is_empty() { form(term) } else { Term::Repeat(Box::new(term)) } }

        rule prefixed(d: usize) -> Term
            = quiet!{"0" !['0'..='9'] / "𝟎"} { Term::Stop }
            / quiet!{"("} _ deeper(d) inner:process(d + 1) _ ")" { form(inner) }
            / quiet!{keyword("new") / "ν"} _ names:(at(<n:name() { Pattern::Bind(n) }>) ++ _) _ "." body:inner(d)
                { Term::New(Closure::new(names, body)) }
            / quiet!{keyword("repeat")} body:inner(d) { Term::Repeat(Box::new(body)) }
            / quiet!{keyword("if")} _ test:expression(d) _ keyword("then") yes:inner(d) _ keyword("else") no:inner(d)
                { Term::If(test, Box::new([yes, no])) }
            / quiet!{keyword("let")} _ pattern:pattern(d) _ "=" _ value:expression(d) _ keyword("in") body:inner(d)
                { Term::Let(pattern, value, Box::new(body)) }
            / callee:quiet!{name()} _ "(" _ arguments:commas(<expression(d)>) _ ")" { Term::Call(callee, 0, arguments) }
            / channel:quiet!{at(<variable()>)} _ ("!" !"=" / quiet!{"◁"}) _ value:expression(d) { Term::Send(channel, value) }
            / channel:quiet!{at(<variable()>)} _ ("?" / quiet!{"▷"}) repeated:quiet!{_ ("*" / "∞")}? _
                pattern:pattern(d) _ "." body:inner(d)
                { Term::Receive { channel, repeated: repeated.is_some(), then: Closure::new(vec![pattern], body) } }
            / expected!("a process")

        rule pattern(d: usize) -> At<Pattern>
            = at(<items:(at(<simple_pattern(d)>) ++ quiet!{_ "::" _}) {
                bracketed(items, |mut items| {
                    let rest = items.pop().map(Box::new);
                    Pattern::List(items, rest)
                })
            }>)

        rule simple_pattern(d: usize) -> Pattern
            = quiet!{keyword("_")} { Pattern::Ignore }
            / constant:constant() { Pattern::Constant(constant) }
            / name:quiet!{name()} { Pattern::Bind(name) }
            / quiet!{"("} _ deeper(d) items:commas(<pattern(d + 1)>) _ ")" { bracketed(items, Pattern::Tuple) }
            / quiet!{"["} _ deeper(d) items:commas(<pattern(d + 1)>) _ "]" { Pattern::List(items, None) }
            / expected!("a pattern")

        rule expression(d: usize) -> At<Expression> = row(<conjunction(d)>, <keyword("or") { Operator::Or }>)

        rule conjunction(d: usize) -> At<Expression> = row(<negation(d)>, <keyword("and") { Operator::And }>)

        rule negation(d: usize) -> At<Expression>
            = at(<quiet!{keyword("not")} _ deeper(d) e:negation(d + 1) { Expression::Apply(Function::Not, Box::new(e)) }>)
            / !keyword("not") left:joined(d) right:(_ o:quiet!{comparison()} _ e:joined(d) { (o, e) })?
                { chain(left, Vec::from_iter(right)) }

        rule comparison() -> Operator
            = "==" { Operator::Equal } / ("!=" / "≠") { Operator::Unequal }
            / ("<=" / "≤") { Operator::AtMost } / (">=" / "≥") { Operator::AtLeast }
            / "<" { Operator::Less } / ">" { Operator::Greater }

        rule joined(d: usize) -> At<Expression> = row(<sum(d)>, <"::" { Operator::Cons } / "++" { Operator::Append }>)

        rule sum(d: usize) -> At<Expression> = row(<product(d)>, <"+" !"+" { Operator::Add } / "-" { Operator::Subtract }>)

        rule product(d: usize) -> At<Expression>
            = row(<at(<operand(d)>)>, <"*" { Operator::Multiply } / "/" { Operator::Divide } / "%" { Operator::Remainder }>)

        rule operand(d: usize) -> Expression
            = constant:constant() { Expression::Constant(constant) }
            / quiet!{"-"} _ deeper(d) e:at(<operand(d + 1)>) { Expression::Apply(Function::Negate, Box::new(e)) }
            / quiet!{"("} _ deeper(d) items:commas(<expression(d + 1)>) _ ")"
                { if items.is_empty() { Expression::Unit } else { bracketed(items, Expression::Tuple) } }
            / quiet!{"["} _ deeper(d) items:commas(<expression(d + 1)>) _ "]" { Expression::List(items) }
            / quiet!{keyword("if")} _ deeper(d) test:expression(d + 1)
                _ keyword("then") _ yes:expression(d + 1) _ keyword("else") _ no:expression(d + 1)
                { Expression::If(Box::new([test, yes, no])) }
            / function:quiet!{function()} _ deeper(d) e:expression(d + 1) _ ")" { Expression::Apply(function, Box::new(e)) }
            / quiet!{!function() variable:variable() { variable }}
            / expected!("a value")

        // Only on one line, since a definition may end in a name and a process begin with a bracket.
        rule function() -> Function
            = function:("head" { Function::Head } / "tail" { Function::Tail } / "len" { Function::Len }) [' ' | '\t']* "("
            { function }

        rule variable() -> Expression = name:name() { Expression::Variable(name, Slot::Local(0)) }

        rule constant() -> Constant
            = quiet!{keyword("true")} { Constant::Boolean(true) }
            / quiet!{keyword("false")} { Constant::Boolean(false) }
            / start:position!() digits:quiet!{$("-"? ['0'..='9']+)} end:position!() {?
                digits.parse().map(Constant::Integer)
                    .or_else(|_| veto.cast(start..end, "this number does not fit in 64 bits".to_owned()))
            }
            / quiet!{"\""} text:character()* ("\"" / expected!("the end of the string"))
                { Constant::Text(String::from_iter(text).into()) }

        rule character() -> char
            = quiet!{[^ '"' | '\\' | '\n']}
            / quiet!{"\\"} c:(quiet!{escape()} / expected!("an escape")) { c }

        rule escape() -> char
            = ['"' | '\\' | '\''] / "n" { '\n' } / "t" { '\t' } / "r" { '\r' } / "0" { '\0' }
            / "u{" digits:$(['0'..='9' | 'a'..='f' | 'A'..='F']*<1,6>) "}"
                {? u32::from_str_radix(digits, 16).ok().and_then(char::from_u32).ok_or("") }

        rule name() -> Identifier
            = quiet!{
                start:position!() text:$([c if continues_name(c) && !c.is_numeric() && c != '\''] [c if continues_name(c)]*)
                {?
                    if KEYWORDS.contains(&text) || text == "_" { return Err(""); }
                    Ok(Identifier { text: text.into(), span: start..start + text.len() })
                }
            }
            / expected!("a name")

        rule keyword(word: &'static str)
            = quiet!{text:$([c if continues_name(c)]+) {? if text == word { Ok(()) } else { Err("") } }} / expected!(word)

        rule row(item: rule<At<Expression>>, operator: rule<Operator>) -> At<Expression>
            = first:item() rest:(_ o:quiet!{operator()} _ e:item() { (o, e) })* { chain(first, rest) }

        rule commas<T>(item: rule<T>) -> Vec<T> = item() ** (_ "," _)

        rule at<T: Default>(piece: rule<T>) -> At<T>
            = start:position!() form:piece() end:position!() { At { span: start..end, form } }

        rule deeper(d: usize) = at:position!() {?
            if d < MAX_NESTING && veto.0.borrow().is_none() { return Ok(()); }
            veto.cast(at..at, format!("this is nested more than {MAX_NESTING} levels deep"))
        }

        rule _ = quiet!{([c if c.is_whitespace()] / "#" [^ '\n']*)*}
    }
}
