//! The flags that a study passes on to `simulate`. A point is such a command line, so what is
//! validated and run is what repeats it.

use clap::parser::ValueSource;
use clap::{Arg, ArgMatches, Args, Command, FromArgMatches};
use natcalc_network::same_key;

use crate::cli::args::CommonArgs;

/// Those that are about a single run, or that `sweep` has itself.
const LEFT_OUT: [&str; 8] = ["program", "input", "trace", "json", "seed", "log_transitions", "report", "csv"];

/// The name of a flag, and its value unless it is a switch.
pub(super) type Flag = (String, Option<String>);

/// Those that have been given.
#[derive(Default)]
pub(super) struct Given(pub(super) Vec<Flag>);

pub(super) fn simulate() -> Command {
    CommonArgs::augment_args(Command::new("simulate").no_binary_name(true).allow_negative_numbers(true))
}

fn passed_on(simulate: &Command) -> impl Iterator<Item = &Arg> {
    simulate.get_arguments().filter(|argument| !LEFT_OUT.contains(&argument.get_id().as_str()))
}

/// The flag with a value that `key` spells.
pub(super) fn named<'a>(simulate: &'a Command, key: &str) -> Option<&'a str> {
    let with_values = passed_on(simulate).filter(|argument| argument.get_action().takes_values());
    with_values.filter_map(Arg::get_long).find(|&long| long != "set" && same_key(long, key))
}

pub(super) fn words((name, value): &Flag) -> Vec<String> {
    match value {
        Some(value) if value.starts_with('-') => vec![format!("--{name}={value}")],
        _ => [format!("--{name}")].into_iter().chain(value.clone()).collect(),
    }
}

impl Args for Given {
    fn augment_args(command: Command) -> Command {
        command.args(
            passed_on(&simulate()).zip(100..).map(|(argument, place)| argument.clone().display_order(place)),
        )
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl FromArgMatches for Given {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let mut given = Vec::new();
        for argument in passed_on(&simulate()) {
            let (id, long) = (argument.get_id().as_str(), argument.get_long().unwrap_or_default());
            let is_given = matches.value_source(id) == Some(ValueSource::CommandLine);
            for value in matches.get_raw(id).filter(|_| is_given).into_iter().flatten() {
                let value =
                    argument.get_action().takes_values().then(|| value.to_string_lossy().into_owned());
                given.push((long.to_owned(), value));
            }
        }
        Ok(Self(given))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|given| *self = given)
    }
}
