//! Exit codes, and failures that end a command early.

use std::fmt::Display;
use std::io::{self, Write};
use std::process::ExitCode;

use natcalc_ouroboros::InputError;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Status {
    Fine = 0,
    Finding = 1,
    BadInput = 2,
    NoVerdict = 3,
}

pub(super) struct Failure {
    pub(super) status: Status,
    pub(super) message: Option<String>,
}

impl Failure {
    pub(super) fn new(status: Status, message: impl Display) -> Self {
        Self { status, message: Some(message.to_string()) }
    }

    pub(super) fn bad_input(message: impl Display) -> Self {
        Self::new(Status::BadInput, message)
    }
}

impl From<InputError> for Failure {
    fn from(error: InputError) -> Self {
        Self::bad_input(error)
    }
}

/// For standard output. A reader that has seen enough, such as `head`, is no error.
impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::BrokenPipe => Self { status: Status::Fine, message: None },
            _ => Self::bad_input(format_args!("cannot write the output: {error}")),
        }
    }
}

/// Prints a result. Its status stands even if nobody reads it.
pub(super) fn print(text: impl Display, status: Status) -> Result<Status, Failure> {
    let mut out = io::BufWriter::new(io::stdout().lock());
    match write!(out, "{text}").and_then(|()| out.flush()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(status),
    }
}

/// A line on standard error, which unlike `eprintln!` does not panic if that is closed.
pub(super) fn note(text: impl Display) {
    drop(writeln!(io::stderr(), "{text}"));
}

pub(super) fn finish(result: Result<Status, Failure>) -> ExitCode {
    let status = result.unwrap_or_else(|failure| {
        failure.message.iter().for_each(|message| note(format_args!("error: {message}")));
        failure.status
    });
    ExitCode::from(status as u8)
}
