//! The help, and completions for shells.

use std::process::Command;

use crate::support::Folder;

#[test]
fn the_help_lists_the_commands_by_task() {
    for line in ["natcalc --help", "natcalc -h", "natcalc help"] {
        let help = Folder::new().run(line).gave(0, "\nRun a cluster:\n  cluster ").out;
        assert!(help.contains("\nOptions:\n") && help.ends_with("leios-peras\n"), "{help}");
        assert!(!help.contains("runner") && !help.contains(['{', '\x1b']), "{help}");
    }
    Folder::new().run("natcalc").gave(2, "Look into a recorded run:");
    Folder::new().run("natcalc devnet --help").gave(0, "\nCommands:\n  init ");
}

#[test]
fn each_shell_gets_a_script() {
    for shell in ["bash", "zsh", "fish", "elvish", "powershell"] {
        Folder::new().run(&format!("natcalc completions {shell}")).gave(0, "save-scenario");
    }
    Folder::new().run("natcalc completions tcsh").gave(2, "possible values: bash");
}

#[cfg(unix)]
#[test]
fn bash_completes_a_flag_under_the_name_of_the_executable() {
    let folder = Folder::new();
    for name in ["natcalc", "two-phase"] {
        std::os::unix::fs::symlink(env!("CARGO_BIN_EXE_natcalc"), folder.path(name)).unwrap();
        let script = r#"eval "$("./$0" completions bash)"
            read -r -a words <<<"$(complete -p "$0")"
            COMP_WORDS=("$0" simulate --topo) COMP_CWORD=2
            "${words[-2]}" "$0" --topo simulate
            echo "${COMPREPLY[@]}""#;
        let output =
            Command::new("bash").args(["-c", script, name]).current_dir(folder.path("")).output().unwrap();
        assert_eq!(output.stdout, b"--topology\n", "{output:?}");
    }
}
