//! `completions`: a script that lets a shell complete commands and flags.

use std::path::PathBuf;

use clap::Args;
use clap_complete::Shell;

use super::exit::{Failure, Status, print};

#[derive(Args)]
pub(super) struct CompletionsArgs {
    /// The shell, as in `source <(natcalc completions bash)`
    shell: Shell,
}

pub(super) fn completions(
    mut command: clap::Command,
    arguments: &CompletionsArgs,
) -> Result<Status, Failure> {
    // A user's own command line has the name of its executable.
    let executable = PathBuf::from(std::env::args_os().next().unwrap_or_default());
    let name = executable.file_stem().and_then(|name| name.to_str()).unwrap_or("natcalc");
    if let Some(odd) = name.chars().find(|&c| !c.is_alphanumeric() && !"-_.".contains(c)) {
        return Err(Failure::bad_input(format_args!(
            "the name of this executable holds {odd:?}, which a script cannot take; rename it"
        )));
    }
    // Clap's script for bash mixes up its own cases if the name has a hyphen.
    let inner = if arguments.shell == Shell::Bash { name.replace('-', "_") } else { name.to_owned() };
    // Clap panics if it cannot write, as to a closed pipe.
    let mut script = Vec::new();
    clap_complete::generate(arguments.shell, &mut command, &inner, &mut script);
    let [from, to] = [&inner, name].map(|name| format!("-o default {name}\n"));
    print(String::from_utf8_lossy(&script).replace(&from, &to), Status::Fine)
}
