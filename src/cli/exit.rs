//! Exit codes, and failures that end a command early.

use std::any::Any;
use std::collections::BTreeSet;
use std::fmt::Display;
use std::io::{self, Write};
use std::path::Path;
use std::process::ExitCode;
use std::sync::Mutex;

use clap::error::ContextKind;
use natcalc_calculus::value::plain;
use natcalc_network::InputError;
use natcalc_runtime::trace::{TraceError, TraceReader};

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

    pub(super) fn of_panic(panic: &(dyn Any + Send)) -> Self {
        let text = panic.downcast_ref().map(String::as_str).or(panic.downcast_ref().copied());
        Self::bad_input(format_args!("a panic: {}", plain(text.unwrap_or_default())))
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

pub(super) fn unreadable(path: &Path, error: &TraceError) -> Failure {
    let status =
        if matches!(error, TraceError::CutShort { .. }) { Status::NoVerdict } else { Status::BadInput };
    Failure::new(status, format_args!("{}: {error}", path.display()))
}

/// Refuses to put a trace in the place of another kind of file.
pub(super) fn spare_other_files(path: &Path) -> Result<(), String> {
    let holds_something = path.metadata().is_ok_and(|metadata| metadata.is_file() && metadata.len() > 0);
    if holds_something && matches!(TraceReader::open(path), Err(TraceError::NotATrace(_))) {
        return Err(format!(
            "{} holds something other than a trace; choose another name",
            plain(&path.to_string_lossy())
        ));
    }
    Ok(())
}

pub(super) fn unwritable(path: &Path, error: &io::Error) -> Failure {
    Failure::bad_input(format!("cannot write {}: {error}", path.display()))
}

/// Reports each place that panics only once, for a command that runs processes again and again.
pub(super) fn quieten_panics() {
    let reported: Mutex<BTreeSet<String>> = Mutex::default();
    std::panic::set_hook(Box::new(move |panic| {
        let place = panic.location().map(ToString::to_string).unwrap_or_default();
        if reported.lock().is_ok_and(|mut reported| reported.insert(place.clone())) {
            note(format_args!(
                "note: a panic at {place}: {}",
                plain(panic.payload_as_str().unwrap_or_default())
            ));
        }
    }));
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

pub(super) fn warn<'a>(warnings: impl IntoIterator<Item = &'a String>) {
    warnings.into_iter().for_each(|warning| note(format_args!("warning: {}", plain(warning))));
}

pub(super) fn finish(result: Result<Status, Failure>) -> ExitCode {
    let status = result.unwrap_or_else(|failure| {
        failure.message.iter().for_each(|message| note(format_args!("error: {message}")));
        failure.status
    });
    ExitCode::from(status as u8)
}

/// Clap quotes an argument that it cannot place, and an address may hold a password.
pub(super) fn print_usage(usage: &clap::Error) {
    let (text, words) = (usage.to_string(), std::env::args_os().filter_map(|word| word.into_string().ok()));
    let secrets = words.filter_map(|word| Some(word.split_once("://")?.1.rsplit_once('@')?.0.to_owned()));
    match secrets.fold(text.clone(), |text, secret| text.replace(&format!("{secret}@"), "…@")) {
        masked if masked != text => note(masked.trim_end()),
        _ => drop(usage.print()),
    }
    if let Some((word, feature)) = lacking_feature(usage) {
        note(format_args!("\nnote: `{word}` needs natcalc's feature `{feature}`; add it in your Cargo.toml"));
    }
}

/// A command or flag of the manual is unknown only if this build has left its feature out.
fn lacking_feature(usage: &clap::Error) -> Option<(String, &'static str)> {
    let word = usage.get(ContextKind::InvalidSubcommand).or(usage.get(ContextKind::InvalidArg))?.to_string();
    let feature = match word.as_str() {
        "view" if !cfg!(feature = "view") => "view",
        "cluster" | "deploy" | "host" | "results" if !cfg!(feature = "cluster") => "cluster",
        "worker" | "--nats" if !cfg!(feature = "nats") => "nats",
        "node" | "devnet" | "submit" | "chain" if !cfg!(feature = "cardano") => "cardano",
        _ => return None,
    };
    Some((word, feature))
}
