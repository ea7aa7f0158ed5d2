//! `view`: a trace in the browser.
//!
//! One thread reads the trace into a chart, from which all pictures are drawn. Another holds a replay,
//! and is asked for what only the program knows.

mod answers;
mod axis;
mod chart;
mod density;
mod engine;
mod inspect;
mod map;
mod messages;
mod overview;
mod rows;
mod run;
mod search;
mod server;
mod sieve;
mod steps;
mod timeline;
mod tracks;
mod viewer;
mod why;

use std::net::{Ipv4Addr, TcpListener};
use std::path::PathBuf;

use axum::body::Bytes;
use clap::Args;
use natcalc_runtime::trace::{Index, TraceError};

use super::catalogue::Catalogue;
use super::exit::{Failure, Status, note, print, quieten_panics, unreadable};
use run::{Run, Source};
use viewer::Viewer;

#[derive(Args)]
pub(super) struct ViewArgs {
    /// The trace file, or the folder of a cluster
    trace: PathBuf,
    /// Only print the address, and open no browser
    #[arg(long)]
    no_open: bool,
    /// Listen on this port of 127.0.0.1 [default: any free one]
    #[arg(long, value_name = "PORT")]
    port: Option<u16>,
}

pub(super) fn view(catalogue: &Catalogue, arguments: &ViewArgs) -> Result<Status, Failure> {
    let path = &arguments.trace;
    let complain = |error: TraceError| match error {
        TraceError::Damaged { .. } => {
            Failure::bad_input(format_args!("{}: {error}; `show` lists any steps before it", path.display()))
        }
        _ => unreadable(path, &error),
    };
    // A copy, so that the run which is shown stays the same when its file is written again.
    let trace: Bytes = super::source::read(catalogue, path)?.into();
    let index = Index::new(trace.clone()).map_err(complain)?;
    let source = Source {
        name: path.file_name().unwrap_or_default().to_string_lossy().into_owned(),
        program: catalogue.program(index.header(), |_| true),
        network: catalogue.network(&index.header().program),
    };

    let port = arguments.port.unwrap_or(0);
    let unable = |error| Failure::bad_input(format_args!("cannot listen on 127.0.0.1:{port}: {error}"));
    let server =
        TcpListener::bind((Ipv4Addr::LOCALHOST, port)).and_then(server::Server::new).map_err(unable)?;
    quieten_panics();
    let run = Run::start(trace, index, source, None).map_err(Failure::bad_input)?;
    // It has written nothing, so there is nothing to put away.
    drop(ctrlc::set_handler(|| std::process::exit(0)));
    let address = server.address();
    print(format_args!("{address}\n"), Status::Fine)?;
    note("the viewer runs until Ctrl-C");
    if !arguments.no_open {
        drop(std::thread::Builder::new().spawn(move || {
            if open::that_detached(address).is_err() {
                note("note: no browser could be started; open that address in one");
            }
        }));
    }
    server.serve(Viewer::new(run)).map_err(unable).map(|()| Status::Fine)
}
