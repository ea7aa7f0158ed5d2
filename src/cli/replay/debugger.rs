//! Answers the commands of the replay prompt.

use std::fs;
use std::path::{Path, PathBuf};

use natcalc_calculus::value::plain;
use natcalc_network::debug::Recording;
use natcalc_runtime::Control;
use natcalc_runtime::replay::{Replay, Stop};
use natcalc_runtime::trace::Filter;

use super::command::{self, Command, Condition};
use crate::cli::exit::{Status, note, spare_other_files, unreadable};

/// How much of a value is shown, and how many lines of a list.
pub(super) const WIDTH: usize = 120;
pub(super) const LISTED: usize = 40;

pub(super) struct Debugger {
    pub(super) replay: Replay,
    /// The run's network, or why it has none.
    pub(super) recording: Result<Recording, String>,
    pub(super) control: Control,
    path: PathBuf,
    breakpoints: Vec<Condition>,
    pub(super) is_unsaved: bool,
    pub(super) has_taken: bool,
    status: Status,
    pub(super) lines: Vec<String>,
}

impl Debugger {
    pub(super) fn new(replay: Replay, recording: Result<Recording, String>, path: &Path) -> Self {
        let path = path.to_owned();
        Self {
            replay,
            recording,
            control: Control::new(),
            path,
            breakpoints: Vec::new(),
            is_unsaved: false,
            has_taken: false,
            status: Status::Fine,
            lines: Vec::new(),
        }
    }

    /// The lines of the answer, unless the command is to leave.
    pub(super) fn answer(&mut self, line: &str) -> Option<Vec<String>> {
        match command::parse(line) {
            Ok(Some(Command::Quit)) => return None,
            Ok(Some(command)) => self.obey(command).unwrap_or_else(|hint| self.say(hint)),
            Ok(None) => {}
            Err(hint) => self.say(hint),
        }
        Some(std::mem::take(&mut self.lines))
    }

    /// The exit code, which says whether the replay met a difference or the end of a cut trace.
    pub(super) fn finish(self) -> Status {
        if self.is_unsaved {
            note("note: the changed run was not saved");
        }
        self.status
    }

    pub(super) fn say(&mut self, line: impl ToString) {
        self.lines.push(line.to_string());
    }

    fn obey(&mut self, command: Command) -> Result<(), String> {
        let is_seek = matches!(command, Command::Continue(_) | Command::Reverse(_));
        let moved = match command {
            Command::Step(count @ 2..=20) => {
                let listed = (0..count).try_for_each(|_| {
                    self.replay.step().map(|step| self.lines.push(format!("{step:.WIDTH$}")))
                });
                return listed.map_err(|stop| self.explain(&stop));
            }
            Command::Step(count) => self.replay.forward(count),
            Command::Back(count) => self.replay.back(count),
            Command::Goto(number) => match self.replay.goto(number) {
                Err(Stop::End(ending)) if number != u64::MAX => {
                    self.say(format_args!(
                        "there is no step {number}: the last is {}",
                        self.replay.position()
                    ));
                    Err(Stop::End(ending))
                }
                moved => moved,
            },
            Command::GotoTime(time) => self.replay.goto_time(time),
            Command::GotoViolation => {
                let witnessed = self.next_violation()?;
                self.say(&witnessed.violation);
                self.replay.goto(witnessed.found)
            }
            Command::Continue(condition) => {
                self.seek(condition, |replay, filters| replay.forward_to(filters).map(drop))
            }
            Command::Reverse(condition) => {
                self.seek(condition, |replay, filters| replay.back_to(filters).map(drop))
            }
            Command::Take(choice) => return self.take(choice),
            Command::Break(condition) => return self.change_breakpoints(condition, None),
            Command::Delete(number) => return self.change_breakpoints(None, Some(number)),
            Command::State(all, condition) => return self.state(all, condition),
            Command::Enabled(all) => return self.enabled(all),
            Command::Why { all, subject, count } => return self.why(all, subject, count),
            Command::Meddle(step, delay) => return self.meddle(step, delay),
            Command::Fault(Some(change)) => return self.what_if(&change),
            Command::Fault(None) => return self.faults(),
            Command::Save(file) => return self.save(Path::new(&file)),
            Command::Print => {
                let step = self.replay.current().ok_or_else(|| Stop::Start.to_string())?;
                self.say(step.to_string());
                return Ok(());
            }
            Command::Help | Command::Quit => return Err(command::help()),
        };
        match (self.replay.current(), &moved) {
            // What a watchpoint has seen comes after its step.
            (Some(step), Ok(())) if is_seek => self.lines.insert(0, format!("{step:.WIDTH$}")),
            (Some(step), _) => self.say(format!("{step:.WIDTH$}")),
            (None, Ok(())) => self.say(Stop::Start),
            (None, Err(_)) => {}
        }
        moved.map_err(|stop| self.explain(&stop))
    }

    pub(super) fn explain(&mut self, stop: &Stop) -> String {
        match stop {
            Stop::Differs(_) => self.status = Status::Finding,
            Stop::Unreadable(error) => {
                self.status = unreadable(&self.path, error).status;
                return format!("this is as far as the trace goes: {error}");
            }
            _ => {}
        }
        stop.to_string()
    }

    fn seek(
        &mut self,
        condition: Option<Condition>,
        go: fn(&mut Replay, &[Filter]) -> Result<(), Stop>,
    ) -> Result<(), Stop> {
        let conditions = if condition.is_some() { condition.as_slice() } else { &self.breakpoints };
        let filters: Vec<Filter> = conditions.iter().map(|condition| condition.filter.clone()).collect();
        let watched = Vec::from_iter(conditions.iter().map(|condition| condition.field.clone()));
        let moved = go(&mut self.replay, &filters);
        for (filter, field) in filters.iter().zip(watched).filter(|_| moved.is_ok()) {
            field.iter().try_for_each(|field| self.changes(filter, field))?;
        }
        if matches!(moved, Err(Stop::Start | Stop::End(_))) && !filters.is_empty() {
            self.say("no further step matches");
        }
        moved
    }

    /// Adds one, or removes one or all, and lists them.
    fn change_breakpoints(
        &mut self,
        add: Option<Condition>,
        remove: Option<Option<u64>>,
    ) -> Result<(), String> {
        add.iter().for_each(|condition| self.warn_if_blind(condition));
        self.breakpoints.extend(add);
        match remove {
            Some(Some(number)) if (1..=self.breakpoints.len() as u64).contains(&number) => {
                self.breakpoints.remove(number as usize - 1);
            }
            Some(Some(number)) => return Err(format!("there is no breakpoint {number}; `break` lists them")),
            Some(None) => self.breakpoints.clear(),
            None => {}
        }
        self.lines.extend(
            (1..)
                .zip(&self.breakpoints)
                .map(|(number, Condition { text, .. })| format!("breakpoint {number}: {text}")),
        );
        if self.breakpoints.is_empty() { Err("there are no breakpoints".to_owned()) } else { Ok(()) }
    }

    fn enabled(&mut self, all: bool) -> Result<(), String> {
        let alternatives = self.replay.enabled();
        let shown = if all { alternatives.len() } else { LISTED.min(alternatives.len()) };
        for (number, alternative) in (1..).zip(&alternatives[..shown]) {
            let mark = if alternative.recorded { "  (recorded)" } else { "" };
            self.say(format_args!("{number:>3}. {:.WIDTH$}{mark}", alternative.step.text()));
        }
        match alternatives.len() - shown {
            0 if shown == 0 => Err("nothing can move here".to_owned()),
            0 => Ok(()),
            more => Err(format!("and {more} more; `enabled all` lists them")),
        }
    }

    fn take(&mut self, choice: u64) -> Result<(), String> {
        let alternatives = self.replay.enabled();
        let chosen = (1..).zip(&alternatives).find(|&(number, _)| number == choice);
        let (_, alternative) = chosen.ok_or_else(|| match alternatives.len() {
            0 => "nothing can move here".to_owned(),
            count => format!("there is no choice {choice}; `enabled` lists 1 to {count}"),
        })?;
        self.replay.take(alternative).map(drop).map_err(|stop| self.explain(&stop))?;
        self.lines.extend(self.replay.current().map(|step| format!("{step:.WIDTH$}")));
        if !alternative.recorded {
            (self.is_unsaved, self.has_taken) = (true, true);
            self.say("this is a new run from here on; `save FILE` keeps it");
        }
        Ok(())
    }

    fn save(&mut self, path: &Path) -> Result<(), String> {
        let name = plain(&path.display().to_string()).into_owned();
        if path
            .canonicalize()
            .is_ok_and(|real| self.path.canonicalize().is_ok_and(|recording| real == recording))
        {
            return Err(format!("{name} is the recording itself; choose another name"));
        }
        spare_other_files(path)?;
        let mut trace = Vec::new();
        let saved = self.replay.save(&mut trace).and_then(|()| fs::write(path, trace));
        saved.map_err(|error| format!("cannot save to {name}: {error}"))?;
        self.is_unsaved = false;
        self.say(format_args!("saved to {name}"));
        Ok(())
    }
}
