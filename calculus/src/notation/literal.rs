//! Values that are written in the notation, outside any script.

use std::str::FromStr;
use std::sync::Arc;

use super::error::{Fault, Source};
use super::evaluate::Frame;
use super::syntax::{At, Expression};
use super::{NotationError, Val, grammar, resolve};
use crate::Chan;
use crate::channel::{Name, name};
use crate::space::Values;
use crate::value::{Data, ValueError};

/// A value such as `(1, reply)`, in which each name stands for a channel.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Literal {
    /// Its channels are places in `channels`.
    data: Data,
    channels: Vec<Arc<str>>,
}

impl Literal {
    /// Parses values between commas. Errors say that they are from `file`.
    ///
    /// # Errors
    ///
    /// Fails on bad syntax, and if an operator does.
    pub fn parse_list(file: &str, text: &str) -> Result<Vec<Self>, NotationError> {
        let source = Source::new(file, text)?;
        let list =
            grammar::expressions(&source.text).and_then(|list| list.into_iter().map(Self::of).collect());
        list.map_err(|fault| source.error(fault))
    }

    /// Parses one value.
    ///
    /// # Errors
    ///
    /// As for [`parse_list`](Self::parse_list), and fails unless there is exactly one.
    pub fn parse(file: &str, text: &str) -> Result<Self, NotationError> {
        let Ok([only]) = <[Self; 1]>::try_from(Self::parse_list(file, text)?) else {
            let source = Source::new(file, text)?;
            let fault = Fault::new(0..source.text.len(), "expected one value");
            return Err(source.error(fault.hint("a tuple has brackets: `(1, 2)`; `()` is the empty value")));
        };
        Ok(only)
    }

    fn of(mut expression: At<Expression>) -> Result<Self, Fault> {
        let channels = resolve::expression(&mut expression)?;
        let locals = (0..channels.len() as u64).map(|at| Val::Channel(Chan::from_name(name(at)))).collect();
        let value = Frame { locals, ..Frame::default() }.evaluate(&expression)?;
        let data =
            Data::of(&value).map_err(|error| Fault::new(expression.span.clone(), error.to_string()))?;
        Ok(Self { data, channels })
    }

    pub(crate) fn offered(values: &[Self]) -> Values {
        Values::with_names(values.iter().map(|value| (&value.data, &*value.channels)))
    }

    /// The names in it, each once.
    pub fn channels(&self) -> impl Iterator<Item = &str> {
        self.channels.iter().map(|name| &**name)
    }

    /// The value, given a channel for each of its [names](Self::channels).
    ///
    /// # Errors
    ///
    /// Fails if there are too few.
    pub fn value(&self, channels: &[Chan<Val>]) -> Result<Val, ValueError> {
        let names: Vec<Name> = channels.iter().map(|channel| channel.name().clone()).collect();
        let data = self.data.rename(&mut |at| names.get(at as usize).map_or(u64::MAX, |name| name.id()));
        data.decode_with(names)
    }
}

impl FromStr for Literal {
    type Err = NotationError;

    fn from_str(text: &str) -> Result<Self, NotationError> {
        Self::parse("value", text)
    }
}
