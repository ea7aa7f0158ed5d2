//! `check`.

use std::fs::File;
use std::io::{self, BufReader, Read};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use natcalc_calculus::value::plain;
use natcalc_runtime::trace::TraceReader;

use super::args::CheckArgs;
use super::catalogue::Catalogue;
use super::exit::{Failure, Status, print, unreadable};
use super::progress::{self, Reading};

/// Counts the bytes that pass.
struct Counted<'a>(File, &'a AtomicU64);

impl Read for Counted<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).inspect(|&count| _ = self.1.fetch_add(count as u64, Relaxed))
    }
}

pub(super) fn check(catalogue: &Catalogue, arguments: &CheckArgs) -> Result<Status, Failure> {
    let (path, consumed) = (&arguments.trace, AtomicU64::new(0));
    #[cfg(feature = "cluster")]
    if path.is_dir() {
        return super::cluster::check(catalogue, path, arguments.json);
    }
    let file = File::open(path).map_err(|error| unreadable(path, &error.into()))?;
    let length = file.metadata().map_or(0, |metadata| metadata.len());
    let reader = TraceReader::new(BufReader::new(Counted(file, &consumed)))
        .map_err(|error| unreadable(path, &error))?;
    let (program, name) = (catalogue.load(reader.header())?, plain(&reader.header().program).into_owned());
    let read = || Reading {
        share: (length > 0).then(|| consumed.load(Relaxed) as f64 / length as f64),
        text: "checking".to_owned(),
    };
    let checked = progress::showing(false, read, || reader.check(program));

    let count = checked.transitions;
    let failure = checked.error.as_ref().map(|error| unreadable(path, error));
    let (verdict, status, text) = match (&checked.rejection, &failure, &checked.ending) {
        (Some(rejection), ..) => (
            Some("rejected"),
            Status::Finding,
            format!("rejected after {count} good transitions of `{name}`\n{rejection}"),
        ),
        (_, None, Some(ending)) => (
            Some("ok"),
            Status::Fine,
            format!("ok: the semantics allows all {count} transitions of `{name}`\nend: {ending}"),
        ),
        _ => (
            None,
            Status::NoVerdict,
            format!("no verdict: the {count} transitions of `{name}` that could be read are good"),
        ),
    };
    if arguments.json {
        let problem = checked
            .rejection
            .as_ref()
            .map(ToString::to_string)
            .or_else(|| checked.error.as_ref().map(ToString::to_string));
        let (ending, step) = (
            checked.ending.as_ref().map(|ending| ending.kind()),
            checked.rejection.as_ref().map(|rejection| rejection.step),
        );
        let object = serde_json::json!({ "transitions": count, "check": verdict, "ending": ending, "problem": problem, "rejected_step": step });
        print(format_args!("{object}\n"), status)?;
    } else {
        print(text + "\n", status)?;
    }
    failure.map_or(Ok(status), Err)
}
