//! `diff`.

use std::fmt::Write;
use std::fs::File;
use std::io::BufReader;
use std::path::{Path, PathBuf};

use clap::Args;
use natcalc_runtime::trace::{Filter, Header, Listing, Step, StepKind, TraceReader, parting};

use super::catalogue::Catalogue;
use super::exit::{Failure, Status, print, quieten_panics, unreadable};
use super::show::describe;

/// How many shared steps are shown before the difference, and how much of a value.
const CONTEXT: usize = 3;
const WIDTH: usize = 400;

#[derive(Args)]
pub(super) struct DiffArgs {
    /// A trace file
    a: PathBuf,
    /// Another
    b: PathBuf,
    /// Print the result as one JSON object
    #[arg(long)]
    json: bool,
}

fn open(path: &Path) -> Result<TraceReader<BufReader<File>>, Failure> {
    TraceReader::open(path).map_err(|error| unreadable(path, &error))
}

struct Side<'a> {
    path: &'a Path,
    reader: TraceReader<BufReader<File>>,
    listing: Listing,
}

impl<'a> Side<'a> {
    fn new(catalogue: &Catalogue, path: &'a Path, from: u64) -> Result<Self, Failure> {
        let (reader, listing) = (open(path)?, Listing::complete().filter(Filter::new().steps(from..)));
        let listing = catalogue.load(reader.header()).into_iter().fold(listing, Listing::with_values);
        Ok(Self { path, reader, listing })
    }

    fn next(&mut self) -> Result<Option<Step>, Failure> {
        let step = self.reader.find_map(|event| event.map(|event| self.listing.step(&event)).transpose());
        step.transpose().map_err(|error| unreadable(self.path, &error))
    }
}

/// How many steps the files share event for event, which is quick to find out.
fn identical_steps(a: &Path, b: &Path) -> Result<u64, Failure> {
    // A pipe can be read only once.
    if !a.is_file() || !b.is_file() {
        return Ok(0);
    }
    let mut steps = 0;
    let counted = open(a)?.map_while(Result::ok).inspect(|event| steps += u64::from(event.is_step()));
    Ok(parting(counted, open(b)?.map_while(Result::ok)).map_or(steps, |step| step - 1))
}

/// In what two steps differ. A real clock never shows the same twice, so that is no difference.
fn difference(a: &Step, b: &Step, timed: bool) -> Option<&'static str> {
    let has_digest = a.kind == StepKind::Communication;
    [
        (a.kind != b.kind, "in kind"),
        (a.channel != b.channel, "in the channel"),
        ((&a.from, &a.to) != (&b.from, &b.to), "in who takes part"),
        (a.digest != b.digest || (!has_digest && a.value != b.value), "in the value"),
        (a.origins != b.origins, "in which of several like processes takes part"),
        (timed && a.time != b.time, "in time"),
    ]
    .into_iter()
    .find_map(|(differs, how)| differs.then_some(how))
}

fn programs(a: &Header, b: &Header) -> Option<String> {
    if (&a.program, a.revision) != (&b.program, b.revision) {
        return Some(format!("the programs differ: {} against {}", describe(a), describe(b)));
    }
    (a.parameters != b.parameters)
        .then(|| "the programs differ in their parameters or their source".to_owned())
}

pub(super) fn diff(catalogue: &Catalogue, arguments: &DiffArgs) -> Result<Status, Failure> {
    quieten_panics();
    let from = identical_steps(&arguments.a, &arguments.b)?.saturating_sub(CONTEXT as u64 - 1);
    let (mut a, mut b) =
        (Side::new(catalogue, &arguments.a, from)?, Side::new(catalogue, &arguments.b, from)?);
    let programs = programs(a.reader.header(), b.reader.header());
    let timed = a.reader.header().simulated && b.reader.header().simulated;
    let mut shared: Vec<Step> = Vec::new();
    let first = loop {
        let agreed = shared.last().map_or(0, |step| step.number);
        let so_far = |failure: Failure| {
            Failure::new(
                failure.status,
                format_args!("{}; up to step {agreed} the traces agree", failure.message.unwrap_or_default()),
            )
        };
        let (Some(left), Some(right)) = (a.next().map_err(so_far)?, b.next().map_err(so_far)?) else {
            break None;
        };
        if let Some(how) = difference(&left, &right, timed) {
            break Some((how, left, right));
        }
        shared.drain(..shared.len().saturating_sub(CONTEXT - 1));
        shared.push(left);
    };
    let (agreed, status) = (
        shared.last().map_or(0, |step| step.number),
        if first.is_some() || programs.is_some() { Status::Finding } else { Status::Fine },
    );
    if arguments.json {
        let first = first
            .map(|(how, a, b)| serde_json::json!({ "step": agreed + 1, "differs": how, "a": a, "b": b }));
        let object = serde_json::json!({ "same": status == Status::Fine, "shared_steps": agreed, "programs": programs, "first": first });
        return print(format_args!("{object}\n"), status);
    }
    let mut text = programs.map(|line| line + "\n").unwrap_or_default();
    match first {
        None => _ = writeln!(text, "the runs are the same, in all {agreed} steps"),
        Some((how, left, right)) => {
            _ = writeln!(text, "the runs first differ at step {}, {how}", agreed + 1);
            shared.iter().for_each(|step| _ = writeln!(text, " {step:.WIDTH$}"));
            for (mark, step) in [('A', &left), ('B', &right)] {
                let origins: Vec<String> = step.origins.iter().map(ToString::to_string).collect();
                let look_alike =
                    left.text().to_string() == right.text().to_string() && left.origins != right.origins;
                let which =
                    if look_alike { format!("  (from {})", origins.join(" and ")) } else { String::new() };
                _ = writeln!(text, "{mark}{step:.WIDTH$}{which}");
            }
        }
    }
    print(text, status)
}
