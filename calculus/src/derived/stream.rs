//! Ordered streams. Each message carries the channel for the next, so none can overtake.

use serde::{Deserialize, Serialize};

use crate::term::Wait;
use crate::{Branch, Chan, Process, Value, lazy, new, stop};

type Link<T> = Chan<Option<(T, StreamReader<T>)>>;

/// The writing end of an ordered stream. Each write consumes it and continues with the next.
///
/// Clones are for continuations of which only one runs. If two write, only one of them is read.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(bound = "")]
pub struct StreamWriter<T>(Link<T>);

/// The reading end of an ordered stream. Each read consumes it and continues with the next.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(bound = "")]
pub struct StreamReader<T>(Link<T>);

/// Makes a stream whose values are read in the order in which they were written.
///
/// # Examples
///
/// ```
/// # use natcalc_calculus::{Chan, Process, new_stream};
/// fn spell(out: Chan<String>) -> Process {
///     new_stream(move |writer, reader| {
///         writer.write_all(vec!['a', 'b', 'c'], |writer| writer.close())
///             | reader.fold(String::new(), |word, c| format!("{word}{c}"), move |word| out.send(word))
///     })
/// }
/// ```
pub fn new_stream<T: Value>(
    body: impl FnOnce(StreamWriter<T>, StreamReader<T>) -> Process + Clone + Send + 'static,
) -> Process {
    new(move |link: Link<T>| body(StreamWriter(link.clone()), StreamReader(link)))
}

impl<T: Value> StreamWriter<T> {
    /// Writes `value` and continues at once, without waiting for the reader.
    pub fn write(self, value: T, then: impl FnOnce(Self) -> Process + Clone + Send + 'static) -> Process {
        new_stream(move |writer, reader| self.0.into_send(Some((value, reader))) | then(writer))
    }

    /// Writes all of `values` in order.
    pub fn write_all(
        self,
        values: impl IntoIterator<Item = T, IntoIter: Clone + Send + 'static>,
        then: impl FnOnce(Self) -> Process + Clone + Send + 'static,
    ) -> Process {
        let mut values = values.into_iter();
        match values.next() {
            Some(value) => self.write(value, move |writer| writer.write_all(values, then)),
            None => lazy(move || then(self)),
        }
    }

    /// Ends the stream.
    pub fn close(self) -> Process {
        self.0.into_send(None)
    }
}

impl<T: Value> StreamReader<T> {
    /// Continues with the next value and the rest of the stream, or with `None` at its end.
    pub fn read(self, then: impl FnOnce(Option<(T, Self)>) -> Process + Clone + Send + 'static) -> Process {
        self.0.receive(then)
    }

    /// The same as a branch of [`first_of`](crate::first_of). If it loses, `self` still has the value.
    pub fn branch(&self, then: impl FnOnce(Option<(T, Self)>) -> Process + Clone + Send + 'static) -> Branch {
        self.0.branch(then)
    }

    /// Starts `each` for every value, in order. They then run in parallel, so what they send has
    /// no order.
    pub fn for_each(self, each: impl Fn(T) -> Process + Clone + Send + 'static) -> Process {
        self.0.receive_as(Wait::Idle, move |next| match next {
            Some((value, rest)) => each(value) | rest.for_each(each),
            None => stop(),
        })
    }

    /// Folds the values in order, and continues with the result when the stream ends.
    pub fn fold<S: Clone + Send + 'static>(
        self,
        state: S,
        step: impl Fn(S, T) -> S + Clone + Send + 'static,
        then: impl FnOnce(S) -> Process + Clone + Send + 'static,
    ) -> Process {
        self.read(move |next| match next {
            Some((value, rest)) => rest.fold(step(state, value), step, then),
            None => then(state),
        })
    }
}
