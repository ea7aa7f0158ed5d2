//! The runners of this machine, and their limits.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::RecvTimeoutError;
use std::time::{Duration, Instant};

use bytesize::ByteSize;
use clap::Args;
use parking_lot::{Condvar, Mutex};
use sysinfo::{Pid, ProcessRefreshKind, ProcessesToUpdate, System};

use super::memory::{Budget, Ticket};
use super::runner::Runner;
use super::{Answer, Crew, Done, Job, Jobs, Stop, Verdict};
use crate::cli::exit::Failure;
use crate::cli::run::cores;

/// How often a run's time and memory are looked at.
const GLANCE: Duration = Duration::from_millis(25);
/// A runner that holds more after a run is replaced, so that it is not counted against the next.
const LARGEST_IDLE: u64 = 64 << 20;

#[derive(Args)]
pub(in crate::cli) struct PoolArgs {
    /// Make N runs at a time [default: one for each core]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    pub(in crate::cli) threads: Option<u16>,
    /// The memory for all runs on a machine, in MiB or as in 8GiB; one that needs more fails [default: 80% of what is free]
    #[arg(long, value_name = "SIZE", value_parser = size)]
    pub(in crate::cli) max_memory: Option<u64>,
}

/// In bytes. A number without a unit counts MiB, in every command.
pub(in crate::cli) fn size(text: &str) -> Result<u64, String> {
    let unit = if text.trim().ends_with(|c: char| c.is_ascii_digit()) { "MiB" } else { "" };
    let bytes = format!("{}{unit}", text.trim()).parse::<ByteSize>().map(|size| size.as_u64());
    let complaint = || format!("`{text}` is not a size of at least 1MB; write one such as 500MB or 8GiB");
    bytes.ok().filter(|&bytes| bytes >= 1_000_000).ok_or_else(complaint)
}

fn free_memory() -> u64 {
    let Ok(mut system) = System::new() else { return u64::MAX };
    system.refresh_memory();
    let limit = system.cgroup_limits().map_or(u64::MAX, |limits| limits.total_memory);
    Some(system.available_memory()).filter(|&bytes| bytes > 0).unwrap_or(u64::MAX).min(limit)
}

struct Watched {
    runner: Runner,
    /// Where there is none, memory goes unseen.
    system: Option<System>,
    seen: (Instant, u64),
}

impl Watched {
    /// Its resident memory, as of the last glance.
    fn bytes(&mut self) -> u64 {
        if let Some(system) = self.system.as_mut().filter(|_| self.seen.0.elapsed() >= GLANCE) {
            let (pid, kind) = (Pid::from_u32(self.runner.child.id()), ProcessRefreshKind::nothing());
            let kind = kind.with_memory().without_tasks();
            system.refresh_processes_specifics(ProcessesToUpdate::Some(&[pid]), true, kind);
            self.seen = (Instant::now(), system.process(pid).map_or(0, sysinfo::Process::memory));
        }
        self.seen.1
    }
}

enum Attempt {
    Answered(Answer),
    Died(String),
    Evicted,
    Stopped,
}

pub(in crate::cli) struct Pool {
    pub(super) slots: usize,
    budget: Mutex<Budget>,
    changed: Condvar,
    idle: Mutex<Vec<Watched>>,
}

impl Pool {
    pub(in crate::cli) fn new(arguments: &PoolArgs) -> Self {
        let bytes = arguments.max_memory.unwrap_or_else(|| free_memory() / 5 * 4);
        let (slots, budget) = (arguments.threads.map_or_else(cores, usize::from), Budget::new(bytes).into());
        Self { slots, budget, changed: Condvar::new(), idle: Mutex::default() }
    }

    /// Waits for room, and for the answer. There is none after `stop`.
    pub(super) fn perform(&self, job: &Job, stop: &Stop<'_>) -> Result<Option<Answer>, Failure> {
        let ticket = self.budget.lock().enrol();
        let (mut has_died, mut is_admitted) = (false, false);
        let answer = loop {
            if !is_admitted && !self.wait_for_room(ticket, stop) {
                break Ok(None);
            }
            is_admitted = match self.attempt(job, ticket, stop) {
                Ok(Attempt::Evicted) => false,
                // The first death may not be the run's doing.
                Ok(Attempt::Died(_)) if !std::mem::replace(&mut has_died, true) => true,
                Ok(Attempt::Died(cause)) => break Ok(Some(Answer::failure(Verdict::Crashed, cause))),
                Ok(Attempt::Answered(answer)) => break Ok(Some(answer)),
                Ok(Attempt::Stopped) => break Ok(None),
                Err(error) => {
                    break Err(Failure::bad_input(format!("cannot start a process for runs: {error}")));
                }
            };
        };
        self.budget.lock().leave(ticket);
        self.changed.notify_all();
        answer
    }

    fn wait_for_room(&self, ticket: Ticket, stop: &Stop<'_>) -> bool {
        let mut budget = self.budget.lock();
        while !stop() {
            if budget.admit(ticket) {
                self.changed.notify_all();
                return true;
            }
            self.changed.wait_for(&mut budget, GLANCE);
        }
        false
    }

    fn attempt(&self, job: &Job, ticket: Ticket, stop: &Stop<'_>) -> std::io::Result<Attempt> {
        let idle = self.idle.lock().pop();
        let mut watched = match idle {
            Some(watched) => watched,
            None => {
                Watched { runner: Runner::start()?, system: System::new().ok(), seen: (Instant::now(), 0) }
            }
        };
        let (start, allowance) = (Instant::now(), job.subject.allowance);
        let most = allowance.bytes.unwrap_or(u64::MAX).min(self.budget.lock().bytes);
        let failure = |verdict, problem| Ok(Attempt::Answered(Answer::failure(verdict, problem)));
        watched.runner.give(job);
        loop {
            let (heard, bytes) = (watched.runner.answers.recv_timeout(GLANCE), watched.bytes());
            match heard {
                Ok(text) => {
                    self.idle.lock().extend((bytes < LARGEST_IDLE.min(most / 2)).then_some(watched));
                    let unreadable = |error| Attempt::Died(format!("its answer is unreadable: {error}"));
                    return Ok(serde_json::from_slice(&text).map_or_else(unreadable, Attempt::Answered));
                }
                _ if stop() => return Ok(Attempt::Stopped),
                Err(RecvTimeoutError::Disconnected) => {
                    let status = watched.runner.child.wait()?.to_string().replace(" (core dumped)", "");
                    return Ok(Attempt::Died(format!("its OS process ended with {status}")));
                }
                Err(RecvTimeoutError::Timeout) => {}
            }
            if let Some(time) = allowance.time.filter(|&time| start.elapsed() > time) {
                return failure(Verdict::Time, format!("it took longer than {time:?}"));
            } else if self.budget.lock().evicts(ticket, bytes) {
                return Ok(Attempt::Evicted);
            } else if allowance.bytes.is_some_and(|limit| bytes > limit) {
                return failure(Verdict::Memory, "it took more memory than the limit".to_owned());
            } else if bytes > most {
                return failure(
                    Verdict::Lost,
                    "it took more memory than its machine has for runs".to_owned(),
                );
            }
        }
    }
}

impl Crew for Pool {
    fn run(&self, jobs: &mut Jobs<'_>, stop: &Stop<'_>, done: &Done<'_>) -> Result<(), Failure> {
        let (jobs, has_failed) = (Mutex::new(jobs), AtomicBool::new(false));
        let (stop, next) = (|| stop() || has_failed.load(Relaxed), || jobs.lock().next());
        let work = || {
            while let Some(job) = next() {
                let Some(answer) = self.perform(&job, &stop)? else { break };
                done(&job.id, answer)?;
            }
            Ok(())
        };
        let work = || work().inspect_err(|_: &Failure| has_failed.store(true, Relaxed));
        std::thread::scope(|scope| {
            let threads = Vec::from_iter((0..self.slots).map(|_| scope.spawn(work)));
            threads
                .into_iter()
                .try_for_each(|thread| thread.join().map_err(|panic| Failure::of_panic(&*panic))?)
        })
    }
}
