//! `show`.

use std::io::{self, BufWriter, Write};
use std::ops::Bound;
use std::path::PathBuf;

use clap::Args;
use natcalc_calculus::value::plain;
use natcalc_runtime::trace::{Filter, Header, Listing, Step, System};

use super::catalogue::Catalogue;
use super::exit::{Failure, Status, note, quieten_panics, unreadable};
use super::export::{Format, Mermaid, Perfetto};
use super::source;

type Steps = (Bound<u64>, Bound<u64>);

#[derive(Args)]
pub(super) struct ShowArgs {
    /// The trace file, or the folder of a cluster
    trace: PathBuf,
    /// Print the basic trace, where ν is a transition of its own, in place of the proper one
    #[arg(long)]
    basic: bool,
    /// Run the program alongside, to print what each communication carries
    #[arg(long)]
    values: bool,
    /// Print one JSON object on each line
    #[arg(long, group = "format")]
    jsonl: bool,
    /// Print a Mermaid sequence diagram
    #[arg(long, group = "format")]
    mermaid: bool,
    /// Print a JSON trace that Perfetto opens
    #[arg(long, group = "format")]
    perfetto: bool,
    /// Only where a party's label holds these whole segments, such as node-3 or node-3/forge
    #[arg(long, value_name = "SEGMENTS", help_heading = FILTERS)]
    label: Vec<String>,
    /// Only on channels of this name, or on the one channel NAME#12 or #12
    #[arg(long, value_name = "NAME", help_heading = FILTERS)]
    channel: Vec<String>,
    /// Only where the value holds this text
    #[arg(long, value_name = "TEXT", help_heading = FILTERS)]
    value: Vec<String>,
    /// Only the steps from A up to but without B; A..=B includes B, and either can be left out
    #[arg(long, visible_alias = "range", value_name = "A..B", value_parser = steps, help_heading = FILTERS)]
    steps: Option<Steps>,
}

const FILTERS: &str = "Filters (repeat one to allow several)";

fn steps(text: &str) -> Result<Steps, String> {
    let bound = |text: &str, bound: fn(u64) -> Bound<u64>| match text.trim() {
        "" => Ok(Bound::Unbounded),
        text => text.parse().map(bound).map_err(|_| format!("`{text}` is not the number of a step")),
    };
    let (first, rest) = text.split_once("..").ok_or("expected a range such as 100..200")?;
    let end = rest
        .strip_prefix('=')
        .map_or_else(|| bound(rest, Bound::Excluded), |last| bound(last, Bound::Included));
    match (bound(first, Bound::Included)?, end?) {
        (Bound::Included(first), Bound::Excluded(end)) if end <= first => {
            Err("the range is empty".to_owned())
        }
        (Bound::Included(first), Bound::Included(last)) if last < first => {
            Err("the range is empty".to_owned())
        }
        range => Ok(range),
    }
}

struct Lines;

impl Format for Lines {
    fn step(&mut self, out: &mut dyn Write, step: &Step) -> io::Result<()> {
        writeln!(out, "{step}")
    }
}

struct JsonLines;

impl Format for JsonLines {
    fn step(&mut self, out: &mut dyn Write, step: &Step) -> io::Result<()> {
        serde_json::to_writer(&mut *out, step)?;
        writeln!(out)
    }
}

/// What a trace is of.
pub(super) fn describe(header: &Header) -> String {
    let scheduler = if header.simulated { "simulated" } else { "run on Tokio" };
    format!(
        "`{}`, revision {}, {scheduler} with seed {}",
        plain(&header.program),
        header.revision,
        header.seed
    )
}

impl ShowArgs {
    fn listing(&self, catalogue: &Catalogue, header: &Header) -> Result<Listing, Failure> {
        let filter = self.label.iter().fold(Filter::new(), |filter, label| filter.label(label));
        let filter = self.channel.iter().fold(filter, |filter, channel| filter.channel(channel));
        let filter = self.value.iter().fold(filter, |filter, value| filter.value(value));
        let listing = Listing::new(if self.basic { System::Basic } else { System::Proper })
            .filter(self.steps.into_iter().fold(filter, Filter::steps));
        let needs_values = self.values || !self.value.is_empty();
        if !(needs_values || self.mermaid || self.perfetto) {
            return Ok(listing);
        }
        quieten_panics();
        match catalogue.load(header) {
            Ok(program) => Ok(listing.with_values(program)),
            Err(failure) if needs_values => Err(failure),
            Err(_) => {
                note(
                    "note: this command does not have the trace's program, so communications show no values",
                );
                Ok(listing)
            }
        }
    }
}

pub(super) fn show(catalogue: &Catalogue, arguments: &ShowArgs) -> Result<Status, Failure> {
    let path = &arguments.trace;
    let reader = source::open(catalogue, path)?;
    let mut listing = arguments.listing(catalogue, reader.header())?;
    let mut format: Box<dyn Format> = match arguments {
        ShowArgs { jsonl: true, .. } => Box::new(JsonLines),
        ShowArgs { mermaid: true, .. } => Box::new(Mermaid::default()),
        ShowArgs { perfetto: true, .. } => Box::new(Perfetto::default()),
        _ => {
            note(describe(reader.header()));
            Box::new(Lines)
        }
    };
    let (mut out, mut error, mut shown) = (BufWriter::new(io::stdout().lock()), None, false);
    format.begin(&mut out)?;
    for event in reader {
        match event.map(|event| listing.step(&event)) {
            Ok(Some(step)) => shown = format.step(&mut out, &step).map(|()| true)?,
            Ok(None) if listing.is_done() => break,
            Ok(None) => {}
            Err(cause) => error = Some(unreadable(path, &cause)),
        }
    }
    format.end(&mut out)?;
    out.flush()?;
    match (error, listing.rejection()) {
        (_, Some(rejection)) => Err(Failure::new(
            Status::Finding,
            format_args!("there are no values from step {} on: {}", rejection.step, rejection.reason),
        )),
        (Some(failure), _) => Err(failure),
        (None, None) => {
            if !shown {
                note("note: no step passes the filters");
            }
            Ok(Status::Fine)
        }
    }
}
