//! Starts an OS process for each node, and kills, pauses and restarts them by the timetable.

use std::fs::{self, OpenOptions};
use std::io::{BufRead, BufReader, Write};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc;
use std::time::{Duration, Instant, SystemTime};

use natcalc_calculus::value::plain;
use natcalc_runtime::Control;

use super::error::unable;
use super::folder::Folder;
use super::journal::{Deed, Journal, LAUNCHER};
use super::orders::{self, Order, Reply};
use super::os;
use crate::input::{FaultKind, InputError, NodeId};
use crate::layout::Layout;

/// How long the nodes have to connect, to wind down after the duration, and to stop when they are told.
const CONNECTING: Duration = Duration::from_secs(60);
const WINDING: Duration = Duration::from_secs(45);
const STOPPING: Duration = Duration::from_secs(10);
/// The notice that the nodes get of time zero: so much, and so much more for each.
const NOTICE: [Duration; 2] = [Duration::from_millis(150), Duration::from_millis(5)];
/// How often the control is looked at.
const TICK: Duration = Duration::from_millis(50);

/// Starts the node of a folder, [as launched](super::Hosting::is_launched).
pub(super) type Start<'a> = &'a dyn Fn(&Path) -> Command;

struct Process {
    child: Child,
    is_ready: bool,
    is_paused: bool,
}

impl Drop for Process {
    fn drop(&mut self) {
        drop(self.child.kill().and_then(|()| self.child.wait()));
    }
}

impl Process {
    /// A paused one does not read, so it is told all when it goes on.
    fn tell(&mut self, order: &Order) {
        self.child.stdin.iter_mut().filter(|_| !self.is_paused).for_each(|input| orders::say(input, order));
    }
}

/// From a node, and the process of it with this id. Without a reply, that has ended.
type Said = (NodeId, u32, Option<Reply>);

struct Launcher<'a> {
    layout: &'a Layout,
    folders: &'a [Folder],
    start: Start<'a>,
    journal: Journal,
    processes: Vec<Option<Process>>,
    addresses: Vec<Option<String>>,
    /// The nodes that have come to their end.
    done: Vec<bool>,
    zero: Option<(SystemTime, Instant)>,
    said: (mpsc::Sender<Said>, mpsc::Receiver<Said>),
    /// Whether a node has failed, which ends the run.
    has_failed: bool,
}

/// `progress` is told the time, and how many nodes are up.
pub(super) fn launch(
    layout: &Layout,
    (path, folders): (&Path, &[Folder]),
    start: Start<'_>,
    control: &Control,
    progress: &dyn Fn(Duration, usize),
) -> Result<(), InputError> {
    let mut launcher = Launcher {
        layout,
        folders,
        start,
        journal: Journal::create(path.join(LAUNCHER), &folders[0].charter.id)?,
        processes: folders.iter().map(|_| None).collect(),
        addresses: vec![None; folders.len()],
        done: vec![false; folders.len()],
        zero: None,
        said: mpsc::channel(),
        has_failed: false,
    };
    let ran = launcher.connect(control).and_then(|()| launcher.run(control, progress));
    ran.and(launcher.stop())
}

impl Launcher<'_> {
    fn now(&self) -> Duration {
        self.zero.map_or(Duration::ZERO, |(_, zero)| zero.elapsed())
    }

    fn name(&self, node: NodeId) -> String {
        plain(&self.layout.topology.nodes[node].name).into_owned()
    }

    fn alive(&mut self) -> impl Iterator<Item = &mut Process> {
        self.processes.iter_mut().flatten()
    }

    fn spawn(&mut self, node: NodeId) -> Result<(), InputError> {
        let (folder, said) = (&self.folders[node].path, self.said.0.clone());
        let log = OpenOptions::new().append(true).create(true).open(folder.join("log"));
        let logs = log.and_then(|log| Ok([log.try_clone()?, log]));
        let [errors, mut log] = logs.map_err(|error| unable("write", &folder.join("log"), error))?;
        let mut command = (self.start)(folder);
        os::detach(command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(errors));
        let cannot = |error| InputError::new(format_args!("cannot start {}: {error}", self.name(node)));
        let mut process =
            Process { child: command.spawn().map_err(cannot)?, is_ready: false, is_paused: false };
        let (id, output) = (process.child.id(), process.child.stdout.take());
        let read = move || {
            for line in
                output.into_iter().flat_map(|it| BufReader::new(it).split(b'\n')).map_while(Result::ok)
            {
                match orders::parse(&String::from_utf8_lossy(&line)) {
                    Some(reply) => drop(said.send((node, id, Some(reply)))),
                    None => drop(log.write_all(&[&line[..], b"\n"].concat())),
                }
            }
            drop(said.send((node, id, None)));
        };
        std::thread::Builder::new().spawn(read).map_err(cannot)?;
        self.brief(&mut process);
        self.processes[node] = Some(process);
        Ok(())
    }

    fn brief(&self, process: &mut Process) {
        let known = self
            .addresses
            .iter()
            .enumerate()
            .filter_map(|(node, it)| Some(Order::Address(node, it.clone()?)));
        known.chain(self.zero.map(|(zero, _)| Order::Start(zero))).for_each(|order| process.tell(&order));
    }

    /// Takes what one node says within `patience`.
    fn listen(&mut self, patience: Duration) -> Result<(), InputError> {
        let Ok((node, id, reply)) = self.said.1.recv_timeout(patience) else { return Ok(()) };
        let Some(process) = self.processes[node].as_mut().filter(|it| it.child.id() == id) else {
            return Ok(());
        };
        match reply {
            Some(Reply::Ready) => process.is_ready = true,
            Some(Reply::Listening(address)) => {
                self.alive().for_each(|process| process.tell(&Order::Address(node, address.clone())));
                self.addresses[node] = Some(address);
            }
            None => return self.bury(node),
        }
        Ok(())
    }

    /// Takes the end of a process that this launcher has not killed.
    fn bury(&mut self, node: NodeId) -> Result<(), InputError> {
        let Some(mut process) = self.processes[node].take() else { return Ok(()) };
        let status = process.child.wait().map_err(InputError::new)?;
        let was_stopped = status.success() && !self.done[node] && self.now() + TICK < self.layout.duration;
        if (os::was_killed(status) || was_stopped) && self.zero.is_some() {
            self.journal.write(self.now(), &Deed::Lost(node))?;
            return if self.now() < self.layout.duration && !self.done[node] {
                self.condition(node, self.now())
            } else {
                Ok(())
            };
        }
        self.done[node] = true;
        // Its journal tells of a finding or a limit.
        self.has_failed |= !status.success();
        if matches!(status.code(), Some(0 | 1 | 3)) && (self.zero.is_some() || status.success()) {
            return Ok(());
        }
        let log = self.folders[node].path.join("log");
        let text =
            fs::read(&log).map(|bytes| String::from_utf8_lossy(&bytes).into_owned()).unwrap_or_default();
        let cause = text.lines().last().and_then(|line| line.strip_prefix("error: "));
        let cause =
            cause.map_or_else(|| format!("it has ended with {status}; see {}", log.display()), str::to_owned);
        Err(InputError::new(format_args!("{}: {cause}", self.name(node))))
    }

    /// Starts the nodes, and sets time zero once they are connected.
    fn connect(&mut self, control: &Control) -> Result<(), InputError> {
        let (active, began) = (self.layout.timetable.at(Duration::ZERO), Instant::now());
        (0..self.folders.len())
            .filter(|&node| !active.strikes(FaultKind::Crash, node))
            .try_for_each(|it| self.spawn(it))?;
        while let Some(late) = self.processes.iter().position(|it| it.as_ref().is_some_and(|it| !it.is_ready))
        {
            if control.is_stopped() {
                return Ok(());
            } else if began.elapsed() > CONNECTING {
                let (name, log) = (self.name(late), self.folders[late].path.join("log"));
                return Err(InputError::new(format_args!(
                    "{name} has not reached its peers in {CONNECTING:?}; see {}",
                    log.display()
                )));
            }
            self.listen(TICK)?;
        }
        // One that is paused from the start must take no step.
        self.keep_timetable(Duration::ZERO)?;
        let notice = NOTICE[0] + NOTICE[1] * self.folders.len() as u32;
        let zero = SystemTime::now() + notice;
        self.zero = Some((zero, Instant::now() + notice));
        self.alive().for_each(|process| process.tell(&Order::Start(zero)));
        std::thread::sleep(notice);
        Ok(())
    }

    fn keep_timetable(&mut self, time: Duration) -> Result<(), InputError> {
        // Those that crash together are killed before any is waited for.
        let active = self.layout.timetable.at(time);
        let struck =
            self.processes.iter_mut().enumerate().filter(|&(node, _)| active.strikes(FaultKind::Crash, node));
        struck.flat_map(|(_, process)| process).for_each(|process| drop(process.child.kill()));
        (0..self.folders.len()).try_for_each(|node| self.condition(node, time))
    }

    /// Brings the process of `node` into the state that the timetable gives for `time`.
    fn condition(&mut self, node: NodeId, time: Duration) -> Result<(), InputError> {
        let active = self.layout.timetable.at(time);
        if active.strikes(FaultKind::Crash, node) {
            let was_up = self.processes[node].take().is_some();
            return if was_up { self.journal.write(self.now(), &Deed::Killed(node)) } else { Ok(()) };
        } else if self.processes[node].is_none() && !self.done[node] {
            self.spawn(node)?;
        }
        let is_paused = active.strikes(FaultKind::Pause, node);
        let Some(mut process) = self.processes[node].take_if(|it| it.is_paused != is_paused) else {
            return Ok(());
        };
        os::set_paused(&process.child, is_paused)
            .map_err(|error| InputError::new(format_args!("cannot pause {}: {error}", self.name(node))))?;
        process.is_paused = is_paused;
        self.brief(&mut process);
        self.processes[node] = Some(process);
        self.journal.write(self.now(), &if is_paused { Deed::Paused(node) } else { Deed::Resumed(node) })
    }

    fn run(&mut self, control: &Control, progress: &dyn Fn(Duration, usize)) -> Result<(), InputError> {
        let (mut next, mut is_over, duration) =
            (self.layout.next_change(Duration::ZERO), false, self.layout.duration);
        while !control.is_stopped() && !self.has_failed && self.now() < duration + WINDING {
            let now = self.now();
            if let Some(time) = next.filter(|&time| time <= now) {
                self.keep_timetable(time)?;
                next = self.layout.next_change(time);
            } else if now >= duration && !std::mem::replace(&mut is_over, true) {
                self.journal.write(duration, &Deed::Over)?;
                self.remove(|process| process.is_paused)?;
            } else if is_over && self.alive().next().is_none() {
                break;
            } else {
                progress(now, self.alive().count());
                self.listen(next.or((!is_over).then_some(duration)).map_or(TICK, |it| TICK.min(it - now)))?;
            }
        }
        Ok(())
    }

    fn remove(&mut self, is_chosen: impl Fn(&mut Process) -> bool) -> Result<(), InputError> {
        let removed = Vec::from_iter(
            (0..self.folders.len()).filter(|&node| self.processes[node].take_if(&is_chosen).is_some()),
        );
        removed.into_iter().try_for_each(|node| self.journal.write(self.now(), &Deed::Removed(node)))
    }

    /// Lets each node complete its trace.
    fn stop(&mut self) -> Result<(), InputError> {
        self.done.fill(true);
        self.remove(|process| process.is_paused)?;
        self.alive().for_each(|process| process.child.stdin = None);
        let began = Instant::now();
        while self.alive().next().is_some() && began.elapsed() < STOPPING {
            self.listen(TICK)?;
        }
        self.remove(|_| true)
    }
}
