//! The `natcalc` command.

use std::process::ExitCode;

use natcalc::Cli;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    Cli::new().main()
}
