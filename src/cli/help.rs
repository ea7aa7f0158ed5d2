//! What `--help` shows: the commands by task, and the programs.

use std::fmt::Write;

use clap::Command;
use clap::builder::StyledStr;

/// The commands for one task. Those that a build lacks are passed over.
struct Group {
    task: &'static str,
    /// Whether they need the programs of this command line, which their help then lists.
    has_programs: bool,
    commands: &'static [&'static str],
}

const GROUPS: [Group; 7] = [
    Group { task: "Run a program", has_programs: true, commands: &["simulate", "run"] },
    Group { task: "Search and measure", has_programs: true, commands: &["explore", "sweep", "worker"] },
    Group {
        task: "Look into a recorded run",
        has_programs: true,
        commands: &["view", "replay", "show", "diff", "check"],
    },
    Group { task: "Run a cluster", has_programs: true, commands: &["cluster", "deploy", "host", "results"] },
    Group {
        task: "Run Cardano nodes",
        has_programs: false,
        commands: &["devnet", "node", "submit", "chain"],
    },
    Group { task: "Reason about terms", has_programs: false, commands: &["step", "equiv", "certify", "lts"] },
    Group { task: "Get help", has_programs: false, commands: &["completions", "help"] },
];

/// Clap knows only one heading for all commands, so their list is written here.
fn by_task(command: &Command) -> StyledStr {
    // Building adds the command `help`.
    let mut built = command.clone();
    built.build();
    let (header, literal) = (command.get_styles().get_header(), command.get_styles().get_literal());
    let width = built.get_subcommands().map(|it| it.get_name().len()).max().unwrap_or_default();
    let mut text = StyledStr::new();
    text.push_str("{before-help}{about-with-newline}\n{usage-heading} {usage}\n");
    for Group { task, commands, .. } in GROUPS {
        let present = commands.iter().filter_map(|name| built.find_subcommand(name));
        let lines = String::from_iter(present.map(|it| {
            let (name, about) = (it.get_name(), it.get_about().cloned().unwrap_or_default());
            format!("  {literal}{name:width$}{literal:#}  {about}\n")
        }));
        if !lines.is_empty() {
            let _ = write!(text, "\n{header}{task}:{header:#}\n{lines}");
        }
    }
    let _ = write!(text, "\n{header}Options:{header:#}\n{{options}}{{after-help}}");
    text
}

/// `command` with its help. A user's `own` programs come first.
pub(super) fn explained(command: Command, [own, built_in]: &[String; 2]) -> Command {
    let listing = |command: Command| match own.as_str() {
        "" => command.after_help(format!("Programs: {built_in}")),
        _ => command
            .before_help(format!("Programs: {own}"))
            .after_help(format!("Built-in programs: {built_in}")),
    };
    let has_programs = |name: &str| GROUPS.iter().any(|it| it.has_programs && it.commands.contains(&name));
    let template = by_task(&command);
    listing(command.help_template(template))
        .mut_subcommands(|it| if has_programs(it.get_name()) { listing(it) } else { it })
}

#[cfg(test)]
mod tests {
    use std::collections::{BTreeMap, BTreeSet};

    use clap::CommandFactory;

    use super::*;
    use crate::cli::args::Arguments;

    fn built() -> Command {
        let mut command = Arguments::command();
        command.build();
        command
    }

    #[test]
    fn each_command_is_in_one_group() {
        let grouped = Vec::from_iter(GROUPS.iter().flat_map(|group| group.commands));
        for command in built().get_subcommands().filter(|it| !it.is_hide_set()) {
            let name = command.get_name();
            assert_eq!(grouped.iter().filter(|it| ***it == name).count(), 1, "`{name}` in GROUPS");
        }
    }

    #[test]
    fn a_flag_takes_the_same_kind_of_value_in_every_command() {
        let (root, mut kinds) = (built(), BTreeMap::<&str, BTreeSet<String>>::new());
        let mut pending = vec![&root];
        while let Some(command) = pending.pop() {
            pending.extend(command.get_subcommands());
            for flag in command.get_arguments() {
                let value = flag.get_value_names().filter(|_| flag.get_action().takes_values());
                let value = String::from_iter(value.into_iter().flatten().map(|name| name.as_str()));
                flag.get_long().map(|long| kinds.entry(long).or_default().insert(value));
            }
        }
        // The first release has `show --values` as a switch and `equiv --values` as a list. Its
        // `equiv --max-memory MIB` is a SIZE without a unit.
        kinds.retain(|flag, kinds| kinds.len() > 1 && !["values", "max-memory"].contains(flag));
        assert!(kinds.is_empty(), "{kinds:?}");
    }
}
