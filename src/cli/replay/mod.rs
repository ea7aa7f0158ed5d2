//! `replay`: a prompt on a terminal, or commands from a pipe.

mod command;
mod debugger;
mod state;
mod what_if;
mod why;

use std::io::{self, BufRead, IsTerminal, Write};
use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use clap::Args;
use natcalc_calculus::AnyProgram;
use natcalc_calculus::notation::Script;
use natcalc_calculus::value::plain;
use natcalc_runtime::Control;
use natcalc_runtime::replay::Replay;
use natcalc_runtime::trace::{Header, TraceReader};
use rustyline::DefaultEditor;
use rustyline::error::ReadlineError;

use super::catalogue::Catalogue;
use super::exit::{Failure, Status, note, quieten_panics, unreadable};
use super::network::recording;
use super::show::describe;
use super::term::Term;
use debugger::Debugger;

#[derive(Args)]
pub(super) struct ReplayArgs {
    /// The trace file, or the folder of a cluster
    trace: PathBuf,
    /// Replay against this script, in place of the program that the trace names
    #[arg(long, value_name = "FILE.nat")]
    program: Option<String>,
}

impl ReplayArgs {
    /// Another revision will do, since a replay shows where it goes its own way.
    fn program(&self, catalogue: &Catalogue, header: &Header) -> Result<AnyProgram, Failure> {
        if let Some(word) = &self.program {
            let recorded = header.parameters.decode::<Script>().ok();
            let added = recorded.iter().flat_map(Script::channels);
            return Ok(added.fold(Term::script(word)?, |script, name| script.with_channel(name)).into());
        }
        let program = catalogue.load_if(header, |_| true)?;
        if program.revision() != header.revision {
            note(format_args!(
                "note: `{}` is at revision {} now",
                plain(&header.program),
                program.revision()
            ));
        }
        Ok(program)
    }
}

pub(super) fn replay(catalogue: &Catalogue, arguments: &ReplayArgs) -> Result<Status, Failure> {
    let path = &arguments.trace;
    let complain = |error| unreadable(path, &error);
    // A pipe can be read only once, and the traces of a cluster are joined first.
    let piped = (!path.is_file()).then(|| super::source::read(catalogue, path)).transpose()?;
    let header = match &piped {
        Some(bytes) => TraceReader::new(&bytes[..]).map_err(complain)?.header().clone(),
        None => TraceReader::open(path).map_err(complain)?.header().clone(),
    };
    let program = arguments.program(catalogue, &header)?;
    quieten_panics();
    let replay = match piped {
        Some(bytes) => Replay::new(bytes, program),
        None => Replay::open(path, program),
    };
    let mut replay = replay.map_err(complain)?;
    let network = catalogue.network(&header.program).filter(|_| arguments.program.is_none());
    let recording = recording(network.as_deref(), &mut replay);
    let mut debugger = Debugger::new(replay, recording, path);
    if io::stdin().is_terminal() {
        note(format_args!("{}; `help` lists the commands", describe(&header)));
        prompt(&mut debugger)?;
    } else {
        for line in io::stdin().lock().split(b'\n') {
            let line =
                line.map_err(|error| Failure::bad_input(format_args!("cannot read the commands: {error}")))?;
            if !answer(&mut debugger, &String::from_utf8_lossy(&line))? {
                break;
            }
        }
    }
    Ok(debugger.finish())
}

/// Says whether to go on.
fn answer(debugger: &mut Debugger, line: &str) -> io::Result<bool> {
    let Some(lines) = debugger.answer(line) else { return Ok(false) };
    let mut out = io::BufWriter::new(io::stdout().lock());
    lines.iter().try_for_each(|line| writeln!(out, "{line}"))?;
    out.flush().map(|()| true)
}

fn prompt(debugger: &mut Debugger) -> Result<(), Failure> {
    let broken =
        |error: ReadlineError| Failure::bad_input(format_args!("cannot read from the terminal: {error}"));
    let mut editor = DefaultEditor::new().map_err(broken)?;
    // Ctrl-C ends the command that is under way, and not the prompt.
    let under_way: Arc<Mutex<Control>> = Arc::default();
    let interrupted = under_way.clone();
    drop(ctrlc::set_handler(move || match interrupted.lock() {
        Ok(control) if !control.is_stopped() => control.stop(),
        _ => std::process::exit(130),
    }));
    let watch =
        |control: &Control| under_way.lock().into_iter().for_each(|mut watched| watched.clone_from(control));
    loop {
        // At the prompt Ctrl-C is a key, so a signal there is a request to end.
        under_way.lock().into_iter().for_each(|control| control.stop());
        let line = match editor.readline(&format!("replay {}> ", debugger.replay.position())) {
            Ok(line) => line,
            Err(ReadlineError::Interrupted) => continue,
            Err(ReadlineError::Eof) => return Ok(()),
            Err(error) => return Err(broken(error)),
        };
        editor.add_history_entry(&line).map_err(broken)?;
        let control = Control::new();
        watch(&control);
        debugger.replay.set_control(&control);
        debugger.control = control;
        // A paste may bring several.
        for line in line.lines() {
            if !answer(debugger, line)? {
                return Ok(());
            }
        }
    }
}
