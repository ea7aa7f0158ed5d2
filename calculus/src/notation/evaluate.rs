//! Expressions and patterns.

use std::cmp::Ordering;
use std::ops::Range;
use std::sync::Arc;

use super::error::Fault;
use super::syntax::{At, Constant, Expression, Function, Operator, Pattern, Slot};
use super::{Items, Val};
use crate::Chan;
use crate::deep::descend;

/// The values of the variables in one closure.
#[derive(Clone, Default)]
pub(super) struct Frame {
    pub(super) captured: Arc<[Val]>,
    pub(super) locals: Vec<Val>,
}

impl From<&Constant> for Val {
    fn from(constant: &Constant) -> Self {
        match constant {
            Constant::Integer(number) => Self::Integer(*number),
            Constant::Boolean(truth) => Self::Boolean(*truth),
            Constant::Text(text) => Self::Text(text.clone()),
        }
    }
}

impl Frame {
    pub(super) fn get(&self, slot: Slot) -> &Val {
        match slot {
            Slot::Captured(at) => &self.captured[at],
            Slot::Local(at) => &self.locals[at],
        }
    }

    pub(super) fn channel(&self, expression: &At<Expression>) -> Result<Chan<Val>, Fault> {
        match self.evaluate(expression)? {
            Val::Channel(channel) => Ok(channel),
            other => Err(Fault::new(
                expression.span.clone(),
                format!("this is {}, not a channel", other.describe()),
            )),
        }
    }

    pub(super) fn truth(&self, expression: &At<Expression>) -> Result<bool, Fault> {
        match self.evaluate(expression)? {
            Val::Boolean(truth) => Ok(truth),
            other => Err(Fault::new(
                expression.span.clone(),
                format!("this is {}, not `true` or `false`", other.describe()),
            )),
        }
    }

    pub(super) fn all(&self, expressions: &[At<Expression>]) -> Result<Vec<Val>, Fault> {
        expressions.iter().map(|expression| self.evaluate(expression)).collect()
    }

    pub(super) fn evaluate(&self, expression: &At<Expression>) -> Result<Val, Fault> {
        let span = &expression.span;
        match &expression.form {
            Expression::Unit => Ok(Val::Tuple(Items::default())),
            Expression::Constant(constant) => Ok(constant.into()),
            Expression::Variable(_, slot) => Ok(self.get(*slot).clone()),
            Expression::Tuple(parts) => items(descend(|| self.all(parts))?, span).map(Val::Tuple),
            Expression::List(parts) => items(descend(|| self.all(parts))?, span).map(Val::List),
            Expression::Apply(function, argument) => apply(*function, &descend(|| self.evaluate(argument))?)
                .map_err(|cause| Fault::new(span.clone(), cause)),
            Expression::Chain(first, rest) => descend(|| self.chain(first, rest, span)),
            Expression::If(parts) => {
                descend(|| self.evaluate(&parts[if self.truth(&parts[0])? { 1 } else { 2 }]))
            }
        }
    }

    fn chain(
        &self,
        first: &At<Expression>,
        rest: &[(Operator, At<Expression>)],
        span: &Range<usize>,
    ) -> Result<Val, Fault> {
        let mut operands = std::iter::once(first).chain(rest.iter().map(|(_, operand)| operand));
        match rest.first().map(|&(operator, _)| operator) {
            Some(operator @ (Operator::And | Operator::Or)) => {
                let decisive = operator == Operator::Or;
                let found = operands.find_map(|operand| {
                    self.truth(operand).map(|truth| (truth == decisive).then_some(())).transpose()
                });
                Ok(Val::Boolean(found.transpose()?.is_some() == decisive))
            }
            Some(Operator::Cons | Operator::Append) => {
                let values: Vec<Val> =
                    operands.map(|operand| self.evaluate(operand)).collect::<Result<_, _>>()?;
                let mut values = values.into_iter().rev();
                let last = values.next().unwrap_or(Val::List(Items::default()));
                values
                    .zip(rest.iter().rev())
                    .try_fold(last, |right, (left, (operator, _))| join(*operator, left, &right, span))
            }
            _ => rest.iter().try_fold(self.evaluate(first)?, |left, (operator, right)| {
                combine(*operator, &left, &self.evaluate(right)?)
                    .map_err(|cause| Fault::new(span.clone(), cause))
            }),
        }
    }

    /// Adds the variables of `pattern` to the locals.
    pub(super) fn bind(&mut self, pattern: &At<Pattern>, value: Val) -> Result<(), Fault> {
        let mut each = |patterns: &[At<Pattern>], values: &[Val]| {
            patterns.iter().zip(values).try_for_each(|(pattern, value)| self.bind(pattern, value.clone()))
        };
        match (&pattern.form, value) {
            (Pattern::Ignore, _) => Ok(()),
            (Pattern::Bind(_), value) => {
                self.locals.push(value);
                Ok(())
            }
            (Pattern::Constant(constant), value) if equal(&constant.into(), &value) == Ok(true) => Ok(()),
            (Pattern::Tuple(patterns), Val::Tuple(values))
            | (Pattern::List(patterns, None), Val::List(values))
                if patterns.len() == values.len() =>
            {
                each(patterns, &values)
            }
            (Pattern::List(patterns, Some(rest)), Val::List(values)) if patterns.len() <= values.len() => {
                each(patterns, &values)?;
                descend(|| self.bind(rest, Val::List(values.skip(patterns.len()))))
            }
            (_, value) => Err(Fault::new(
                pattern.span.clone(),
                format!("{} does not fit this pattern", value.describe()),
            )),
        }
    }
}

fn items(values: Vec<Val>, span: &Range<usize>) -> Result<Items, Fault> {
    Items::new(values).map_err(|cause| Fault::limit(span.clone(), cause))
}

fn apply(function: Function, argument: &Val) -> Result<Val, String> {
    match (function, argument) {
        (Function::Not, Val::Boolean(truth)) => Ok(Val::Boolean(!truth)),
        (Function::Negate, Val::Integer(_)) => combine(Operator::Subtract, &Val::Integer(0), argument),
        (Function::Head, Val::List(items)) if !items.is_empty() => Ok(items[0].clone()),
        (Function::Tail, Val::List(items)) if !items.is_empty() => Ok(Val::List(items.skip(1))),
        (Function::Len, Val::List(items)) => Ok(Val::Integer(items.len() as i64)),
        (Function::Len, Val::Text(text)) => Ok(Val::Integer(text.chars().count() as i64)),
        _ => {
            let needs = match function {
                Function::Not => "`not` needs `true` or `false`",
                Function::Negate => "`-` needs a number",
                Function::Head => "`head` needs a list that is not empty",
                Function::Tail => "`tail` needs a list that is not empty",
                Function::Len => "`len` needs a list or a string",
            };
            Err(format!("{needs}, and gets {}", argument.describe()))
        }
    }
}

fn misfit(operator: Operator, left: &Val, right: &Val) -> String {
    format!("`{}` does not apply to {} and {}", operator.symbol(), left.describe(), right.describe())
}

fn join(operator: Operator, left: Val, right: &Val, span: &Range<usize>) -> Result<Val, Fault> {
    match (operator, &left, right) {
        (Operator::Cons, _, Val::List(rest)) => items([&[left], &**rest].concat(), span).map(Val::List),
        (Operator::Append, Val::List(front), Val::List(rest)) => {
            items([&**front, &**rest].concat(), span).map(Val::List)
        }
        (Operator::Append, Val::Text(front), Val::Text(rest)) => {
            Val::text(format!("{front}{rest}")).map_err(|cause| Fault::limit(span.clone(), cause))
        }
        _ => Err(Fault::new(span.clone(), misfit(operator, &left, right))),
    }
}

fn combine(operator: Operator, left: &Val, right: &Val) -> Result<Val, String> {
    let order = |holds: fn(Ordering) -> bool| match (left, right) {
        (Val::Integer(left), Val::Integer(right)) => Ok(Val::Boolean(holds(left.cmp(right)))),
        (Val::Text(left), Val::Text(right)) => Ok(Val::Boolean(holds(left.cmp(right)))),
        (Val::Channel(_), _) | (_, Val::Channel(_)) => Err(INCOMPARABLE.to_owned()),
        _ => Err(misfit(operator, left, right)),
    };
    let compute = |checked: fn(i64, i64) -> Option<i64>| match (left, right) {
        (Val::Integer(_), Val::Integer(0)) if matches!(operator, Operator::Divide | Operator::Remainder) => {
            Err("division by zero".to_owned())
        }
        (&Val::Integer(left), &Val::Integer(right)) => checked(left, right)
            .map(Val::Integer)
            .ok_or_else(|| format!("{left} {} {right} overflows 64 bits", operator.symbol())),
        _ => Err(misfit(operator, left, right)),
    };
    match operator {
        Operator::Equal => equal(left, right).map(Val::Boolean),
        Operator::Unequal => equal(left, right).map(|same| Val::Boolean(!same)),
        Operator::Less => order(Ordering::is_lt),
        Operator::AtMost => order(Ordering::is_le),
        Operator::Greater => order(Ordering::is_gt),
        Operator::AtLeast => order(Ordering::is_ge),
        Operator::Add => compute(i64::checked_add),
        Operator::Subtract => compute(i64::checked_sub),
        Operator::Multiply => compute(i64::checked_mul),
        Operator::Divide => compute(i64::checked_div),
        Operator::Remainder => compute(|left, right| Some(left.wrapping_rem(right))),
        Operator::And | Operator::Or | Operator::Cons | Operator::Append => {
            Err(misfit(operator, left, right))
        }
    }
}

const INCOMPARABLE: &str = "a channel cannot be compared";

/// Goes from left to right, up to the first difference. So `list == []` is fine for any list.
fn equal(left: &Val, right: &Val) -> Result<bool, String> {
    Ok(match (left, right) {
        (Val::Channel(_), _) | (_, Val::Channel(_)) => return Err(INCOMPARABLE.to_owned()),
        (Val::Integer(left), Val::Integer(right)) => left == right,
        (Val::Boolean(left), Val::Boolean(right)) => left == right,
        (Val::Text(left), Val::Text(right)) => left == right,
        (Val::Tuple(left), Val::Tuple(right)) | (Val::List(left), Val::List(right))
            if left.len() == right.len() =>
        {
            let mut pairs = left.iter().zip(right.iter()).map(|(left, right)| equal(left, right));
            return pairs.find(|same| *same != Ok(true)).unwrap_or(Ok(true));
        }
        _ => false,
    })
}
