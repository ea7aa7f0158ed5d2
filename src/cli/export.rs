//! A trace as a picture: for Mermaid and for Perfetto.

use std::collections::BTreeMap;
use std::io::{self, Write};

use natcalc_calculus::value::plain;
use natcalc_runtime::trace::{Step, StepKind};
use serde_json::json;

use super::exit::note;

/// How many characters of a value go on an arrow.
const WIDTH: usize = 60;

/// A way to print steps, one at a time.
pub(super) trait Format {
    fn begin(&mut self, _: &mut dyn Write) -> io::Result<()> {
        Ok(())
    }

    fn step(&mut self, out: &mut dyn Write, step: &Step) -> io::Result<()>;

    fn end(&mut self, _: &mut dyn Write) -> io::Result<()> {
        Ok(())
    }
}

/// A number for each label, and one for the environment, which has none.
#[derive(Default)]
struct Lanes(BTreeMap<Option<String>, usize>);

impl Lanes {
    /// The lanes that `step` goes from and to. `introduce` is told the title of each new one.
    fn of(
        &mut self,
        step: &Step,
        mut introduce: impl FnMut(usize, &str) -> io::Result<()>,
    ) -> io::Result<(usize, Option<usize>)> {
        let mut lane = |label: &Option<String>| {
            if let Some(&known) = self.0.get(label) {
                return Ok(known);
            }
            let number = self.0.len() + 1;
            self.0.insert(label.clone(), number);
            let title = label
                .as_deref()
                .map_or("(environment)", |label| if label.is_empty() { "(no label)" } else { label });
            introduce(number, &plain(title)).map(|()| number)
        };
        let is_message = matches!(step.kind, StepKind::Communication | StepKind::Output | StepKind::Input);
        Ok((lane(&step.from)?, is_message.then(|| lane(&step.to)).transpose()?))
    }
}

#[derive(Default)]
pub(super) struct Mermaid {
    lanes: Lanes,
    characters: usize,
}

/// Mermaid has no quoting, and many characters mean something to it or to HTML. Any character can
/// be written by its number.
fn escape(text: &str) -> String {
    let is_harmless = |c: char| c.is_ascii_alphanumeric() || " ,./()-_=τν◁▷…".contains(c);
    text.chars().map(|c| if is_harmless(c) { c.to_string() } else { format!("#{};", u32::from(c)) }).collect()
}

impl Format for Mermaid {
    fn begin(&mut self, out: &mut dyn Write) -> io::Result<()> {
        writeln!(out, "sequenceDiagram")
    }

    fn step(&mut self, out: &mut dyn Write, step: &Step) -> io::Result<()> {
        let lanes = self
            .lanes
            .of(step, |lane, title| writeln!(out, "    participant p{lane} as {}", escape(title)))?;
        let text = escape(&format!("{}. {:.WIDTH$}", step.number, step.action()));
        self.characters += text.len() + 16;
        match lanes {
            (from, Some(to)) => writeln!(out, "    p{from}->>p{to}: {text}"),
            (lane, None) => writeln!(out, "    Note over p{lane}: {text}"),
        }
    }

    fn end(&mut self, _: &mut dyn Write) -> io::Result<()> {
        if self.characters > 50_000 {
            note(
                "note: Mermaid draws 50,000 characters at most by default; narrow this with --steps or --label",
            );
        }
        Ok(())
    }
}

/// The JSON trace format, with a thread for each label and a flow for each message.
#[derive(Default)]
pub(super) struct Perfetto {
    lanes: Lanes,
    /// In microseconds. Many steps share an instant, so each is drawn no earlier than this.
    free_from: u64,
}

impl Format for Perfetto {
    fn begin(&mut self, out: &mut dyn Write) -> io::Result<()> {
        let process = json!({ "ph": "M", "name": "process_name", "pid": 1, "args": { "name": "natcalc" } });
        write!(out, "{{\"traceEvents\":[\n{process}")
    }

    fn step(&mut self, out: &mut dyn Write, step: &Step) -> io::Result<()> {
        let mut event = |event: serde_json::Value| write!(out, ",\n{event}");
        let (from, to) = self.lanes.of(step, |lane, title| {
            event(
                json!({ "ph": "M", "name": "thread_name", "pid": 1, "tid": lane, "args": { "name": title } }),
            )
        })?;
        let (name, start) =
            (format!("{:.WIDTH$}", step.action()), self.free_from.max(step.time.as_micros() as u64));
        let value = step.value.as_ref().map(|value| format!("{value:.1000}"));
        let details = json!({ "step": step.number, "time_s": step.time.as_secs_f64(), "value": value });
        for (lane, phase, at) in [(Some(from), "s", start), (to, "f", start + 1)] {
            let Some(lane) = lane else { break };
            event(
                json!({ "ph": "X", "name": name, "pid": 1, "tid": lane, "ts": at, "dur": 1, "args": details }),
            )?;
            if to.is_some() {
                event(json!({
                    "ph": phase, "bp": "e", "cat": "message", "name": "message", "id": step.number,
                    "pid": 1, "tid": lane, "ts": at,
                }))?;
            }
            self.free_from = at + 1;
        }
        Ok(())
    }

    fn end(&mut self, out: &mut dyn Write) -> io::Result<()> {
        writeln!(out, "\n]}}")
    }
}
