//! The tables of a study, and commands that run beside a test.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::process::Command;

use super::clusters::Owned;
use super::{Folder, until};

pub(crate) type Row = BTreeMap<String, String>;

impl Folder {
    pub(crate) fn rows(&self, name: &str) -> Vec<Row> {
        csv::Reader::from_path(self.path(name)).unwrap().deserialize().map(Result::unwrap).collect()
    }

    pub(crate) fn column(&self, name: &str, column: &str) -> Vec<String> {
        self.rows(name).iter().map(|row| row[column].clone()).collect()
    }

    pub(crate) fn text(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap_or_default()
    }

    /// How many runs the study in `out` has done.
    pub(crate) fn runs(&self, out: &str) -> usize {
        self.text(&format!("{out}/journal.jsonl")).matches("\n{\"run\"").count()
    }

    /// All that it prints goes to the file `log`.
    pub(crate) fn spawn(&self, command: &mut Command, log: &str) -> Owned {
        let file = File::create(self.path(log)).unwrap();
        Owned(command.stdout(file.try_clone().unwrap()).stderr(file).spawn().unwrap())
    }

    pub(crate) fn start(&self, line: &str, log: &str) -> Owned {
        self.spawn(&mut self.command(line), log)
    }

    #[track_caller]
    pub(crate) fn until_said(&self, log: &str, text: &str) {
        until(|| self.text(log).contains(text).then_some(()));
    }
}

impl Owned {
    #[track_caller]
    pub(crate) fn code(&mut self) -> i32 {
        until(|| self.0.try_wait().unwrap()).code().unwrap()
    }

    pub(crate) fn children(&self) -> Vec<u32> {
        let listed = Command::new("ps").args(["-A", "-o", "pid=,ppid="]).output().unwrap().stdout;
        let numbers: Vec<u32> =
            String::from_utf8(listed).unwrap().split_whitespace().map(|it| it.parse().unwrap()).collect();
        numbers.chunks(2).filter(|pair| pair[1] == self.0.id()).map(|pair| pair[0]).collect()
    }
}
