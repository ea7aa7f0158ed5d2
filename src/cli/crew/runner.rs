//! The OS process that makes runs, one after another. Whatever one of them does, it can be killed.

use std::io::{self, BufRead, BufReader, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::process::{Child, ChildStdin, ChildStdout, Command, Stdio};
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread;

use natcalc_calculus::event::Ending;
use natcalc_network::PackedScenario;
use natcalc_runtime::Control;
use serde_json::{Map, Value};

use super::{Answer, Job, Task, Verdict};
use crate::cli::args::CommonArgs;
use crate::cli::catalogue::{Catalogue, Launch};
use crate::cli::exit::{Failure, Status, note, quieten_panics};
use crate::cli::run::{conclude, settings};

/// Sets an answer apart from what the protocol prints.
const MARK: &str = "\u{1}natcalc ";
/// Half of what a NATS server takes by default. It holds here too, so that the results are the same.
const LARGEST_ANSWER: usize = 512 << 10;
const LONGEST_PROBLEM: usize = 2000;
const MOST_WARNINGS: usize = 20;

/// The parent's end.
pub(super) struct Runner {
    pub(super) child: Child,
    input: ChildStdin,
    pub(super) answers: Receiver<Vec<u8>>,
}

impl Runner {
    pub(super) fn start() -> io::Result<Self> {
        // This stays the same program when the file is built anew.
        let running = Path::new("/proc/self/exe");
        let mut command =
            Command::new(if running.exists() { running.to_owned() } else { std::env::current_exe()? });
        command.arg("runner").stdin(Stdio::piped()).stdout(Stdio::piped());
        #[cfg(unix)]
        {
            use std::os::unix::process::CommandExt;
            // In a group of its own, Ctrl-C does not look like a crash of its run.
            command.process_group(0).arg0(std::env::args_os().next().unwrap_or_default());
        }
        let mut child = command.spawn()?;
        let (input, output) = child.stdin.take().zip(child.stdout.take()).ok_or(io::ErrorKind::BrokenPipe)?;
        let (sender, answers) = mpsc::channel();
        let runner = Self { child, input, answers };
        thread::Builder::new().spawn(move || listen(output, &sender)).map(|_| runner)
    }

    /// If the runner is dead, its answers say so.
    pub(super) fn give(&mut self, job: &Job) {
        let texts = (&job.subject.scenario.body, job.subject.topology.as_ref().map(|it| &it.body));
        let line = serde_json::to_string(&(job, texts)).unwrap_or_default() + "\n";
        drop(self.input.write_all(line.as_bytes()));
    }
}

impl Drop for Runner {
    fn drop(&mut self) {
        drop(self.child.kill().and_then(|()| self.child.wait()));
    }
}

fn listen(output: ChildStdout, answers: &Sender<Vec<u8>>) {
    for line in BufReader::new(output).split(b'\n').map_while(Result::ok) {
        match line.strip_prefix(MARK.as_bytes()) {
            Some(answer) => drop(answers.send(answer.to_vec())),
            None if line.is_empty() => {}
            None => note(String::from_utf8_lossy(&line)),
        }
    }
}

/// The child's end.
pub(in crate::cli) fn serve(catalogue: &Catalogue) -> Result<Status, Failure> {
    quieten_panics();
    let (sender, lines) = mpsc::channel();
    thread::spawn(move || {
        io::stdin().lines().map_while(Result::ok).for_each(|line| drop(sender.send(line)));
        // The parent is gone, however it has ended, and nobody wants the run.
        std::process::exit(0)
    });
    for line in lines {
        let performed = catch_unwind(AssertUnwindSafe(|| perform(catalogue, &line)));
        let mut answer = (performed.unwrap_or_else(|panic| Err(Failure::of_panic(&*panic))))
            .unwrap_or_else(|failure| Answer::failure(Verdict::Failed, failure.message.unwrap_or_default()));
        answer.problem.iter_mut().for_each(|text| text.truncate(text.floor_char_boundary(LONGEST_PROBLEM)));
        let mut text = serde_json::to_string(&answer).unwrap_or_default();
        if text.len() > LARGEST_ANSWER {
            let problem = format!("its results take more than {} KiB", LARGEST_ANSWER >> 10);
            text = serde_json::to_string(&Answer::failure(Verdict::Failed, problem)).unwrap_or_default();
        }
        io::stdout().write_all(format!("\n{MARK}{text}\n").as_bytes())?;
    }
    Ok(Status::Fine)
}

fn perform(catalogue: &Catalogue, line: &str) -> Result<Answer, Failure> {
    let (Job { subject, task, .. }, (scenario, topology)) =
        serde_json::from_str(line).map_err(Failure::bad_input)?;
    let (network, scenario) =
        (catalogue.network_for(&subject.program)?, PackedScenario::new(scenario, topology).unpack()?);
    let runtime =
        settings(&CommonArgs { check: subject.check, ..subject.allowance.flags() }, &Control::new());
    let seed = match task {
        Task::Seed(seed) => seed,
        Task::Chaos(order) => {
            let played = network.play(&scenario, &order, runtime).map_err(Failure::bad_input)?;
            return Ok(Answer { played: Some(played), ..Answer::default() });
        }
    };
    let Launch { runtime, program, network } = network.launch(&scenario, seed, runtime)?;
    let result = conclude(runtime.simulate(program), network)?;
    let is_violated = result.report.as_ref().is_some_and(|report| !report.violations.is_empty());
    let verdict = match (&result.check, &result.ending) {
        (Some(Err(_)), _) => Verdict::Rejected,
        (_, Ending::Failed(_) | Ending::Aborted(_)) => Verdict::Failed,
        _ if is_violated => Verdict::Violation,
        (_, Ending::Limit(_)) => Verdict::Limit,
        _ => Verdict::Ok,
    };
    // Those of a run that was cut short would bias the means.
    let is_whole = matches!(result.ending, Ending::Quiescent | Ending::Stopped);
    let all = is_whole.then(|| serde_json::from_str(&result.json(None)).ok()).flatten();
    Ok(Answer {
        verdict,
        problem: result.problem().map(|(_, problem)| problem),
        figures: all.map(numbers).unwrap_or_default(),
        warnings: result.warnings().iter().take(MOST_WARNINGS).cloned().collect(),
        played: None,
    })
}

/// A truth counts as 0 or 1.
fn numbers(all: Map<String, Value>) -> Map<String, Value> {
    let number = |(key, value): (String, Value)| match value {
        Value::Number(_) => Some((key, value)),
        Value::Bool(truth) => Some((key, u8::from(truth).into())),
        Value::Object(inner) => Some((key, numbers(inner).into())),
        Value::Null | Value::String(_) | Value::Array(_) => None,
    };
    all.into_iter().filter_map(number).collect()
}
