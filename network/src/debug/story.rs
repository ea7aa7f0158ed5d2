//! The causes of a step or a violation, a line for each.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::time::Duration;

use natcalc_calculus::value::{Data, plain};
use natcalc_runtime::replay::{Replay, Stop};
use natcalc_runtime::trace::{Payload, Step};

use super::Recording;
use super::trail::Beat;
use crate::input::NodeId;

/// How much of a value a line shows.
pub(super) const WIDTH: usize = 60;

/// What led to some steps. It displays as its lines.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Story {
    /// In the order of time.
    pub lines: Vec<Line>,
    /// The steps that join them, which are folded away, and their own.
    pub steps: BTreeSet<u64>,
    /// Whether there are no further causes.
    pub complete: bool,
}

/// A line of a [`Story`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Line {
    /// Its step. What the environment does alone has none.
    pub step: Option<u64>,
    /// When it happened. For a message, that is when it was sent.
    pub time: Duration,
    /// The name of its node, if it has one.
    pub node: Option<String>,
    /// What kind of thing happened.
    pub kind: LineKind,
    /// What happened.
    pub text: String,
}

/// The kinds of [`Line`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum LineKind {
    /// A node tells the observers something.
    Event,
    /// A node sends a message.
    Message,
    /// A message or a write is lost.
    Loss,
    /// A timer is up.
    Timer,
    /// A connection opens or closes.
    Connection,
    /// A node writes to its disk.
    Write,
    /// A fault begins.
    Fault,
    /// A node starts again.
    Restart,
    /// Any other step.
    Other,
}

impl fmt::Display for Story {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let node = |line: &Line| plain(line.node.as_deref().unwrap_or_default()).into_owned();
        let width = self.lines.iter().map(|line| node(line).chars().count()).max().unwrap_or(0);
        self.lines.iter().try_for_each(|line| {
            let (step, time) = (line.step.map(|step| step.to_string()).unwrap_or_default(), line.time);
            let (seconds, micros) = (time.as_secs(), time.subsec_micros());
            writeln!(f, "{step:>8} {seconds:>5}.{micros:06}s  {:width$}  {}", node(line), line.text)
        })
    }
}

pub(super) fn shown(value: Option<Payload>) -> String {
    value.map(|value| format!("{value:#.WIDTH$}")).unwrap_or_default()
}

fn part<T: serde::de::DeserializeOwned>(step: &Step, path: &str) -> Option<T> {
    step.value.as_ref()?.field(path)?.data().decode().ok()
}

impl Recording {
    /// Tells what led to `steps`, across links, timers, disks and restarts. It has about `lines` lines
    /// for the nearest causes, and up to two thirds as many for the faults and the lost messages among them. The cursor
    /// stays.
    ///
    /// # Errors
    ///
    /// Says why the run has no such steps.
    pub fn story(&self, replay: &mut Replay, steps: &[u64], lines: usize) -> Result<Story, Stop> {
        steps.iter().try_for_each(|&step| self.visit(replay, step))?;
        let position = replay.position();
        let trail = self.trail(replay, steps, lines);
        let timers = trail.beats.values().filter_map(|beat| match *beat {
            Beat::Timer(set) => Some(set),
            _ => None,
        });
        let mut recorded =
            replay.recorded(trail.inputs().into_iter().chain(trail.beats.keys().copied()).chain(timers))?;
        // Only the cursor knows the value of a communication.
        recorded
            .extend(replay.current().filter(|_| steps.contains(&position)).map(|it| (position, it.clone())));
        let told =
            trail.beats.iter().filter_map(|(step, beat)| self.line(&recorded, recorded.get(step)?, beat));
        let mut told = Vec::from_iter(told);
        told.extend(self.mishaps(replay, &trail, &recorded, lines)?);
        told.sort_by_key(|line| (line.time, line.step));
        // The oldest causes give way to the faults.
        let (mut surplus, all) = (told.len().saturating_sub(lines.saturating_add(lines / 3 * 2)), told.len());
        told.retain(|line| {
            let stays = surplus == 0 || line.step.is_none_or(|step| steps.contains(&step));
            surplus -= usize::from(!stays);
            stays
        });
        Ok(Story { complete: trail.is_complete && told.len() == all, lines: told, steps: trail.passed })
    }

    pub(super) fn node_at(&self, step: &Step) -> Option<NodeId> {
        self.node_of(step.from.as_ref().or(step.to.as_ref())?)
    }

    pub(super) fn line_at(&self, step: &Step, kind: LineKind, text: String) -> Line {
        let node = self.node_at(step).map(|node| self.name(node).to_owned());
        Line { step: Some(step.number), time: step.time, node, kind, text }
    }

    /// What the output `step` sends, after the name of its lane unless that is the first.
    pub(super) fn message(&self, step: &Step, width: usize) -> String {
        let lane = step.channel.as_deref().and_then(|channel| channel.rsplit_once('#')).map(|(lane, _)| lane);
        let lane = lane.filter(|&lane| self.lanes.first().is_some_and(|first| first != lane));
        let lane = lane.map(|lane| format!("{} ", plain(lane))).unwrap_or_default();
        let value = step.value.as_ref().and_then(|sent| sent.field("1"));
        lane + &value.map(|value| format!("{value:#.width$}")).unwrap_or_default()
    }

    fn line(&self, recorded: &BTreeMap<u64, Step>, step: &Step, beat: &Beat) -> Option<Line> {
        let is_on = |name: &str| {
            step.channel.as_deref().and_then(|it| it.rsplit_once('#')).is_some_and(|it| it.0 == name)
        };
        let (kind, text) = match *beat {
            Beat::Message(ref arrivals) => {
                let arrival = |number: &u64| {
                    let input = recorded.get(number)?;
                    let delay = input.time.saturating_sub(step.time).as_secs_f64() * 1e3;
                    Some(format!("{} (+{delay:.0} ms)", plain(self.name(self.node_at(input)?))))
                };
                let arrivals = Vec::from_iter(BTreeSet::from_iter(arrivals).into_iter().filter_map(arrival));
                let to =
                    if arrivals.is_empty() { String::new() } else { format!(" → {}", arrivals.join(", ")) };
                (LineKind::Message, format!("sends {}{to}", self.message(step, WIDTH)))
            }
            Beat::Timer(set) => {
                // One of no length only reads the clock.
                let delay = Duration::from_nanos(part(recorded.get(&set)?, "0").filter(|&delay| delay > 0)?);
                (LineKind::Timer, format!("its timer of {:.3} s is up", delay.as_secs_f64()))
            }
            // Every run begins with these.
            Beat::Peer if step.time < Duration::from_micros(1) => return None,
            Beat::Peer => {
                let is_up = matches!(step.value.as_ref()?.data(), Data::Variant(name, _) if name == "Up");
                let what = if is_up { "connects to" } else { "loses its connection to" };
                (LineKind::Connection, format!("{what} {}", plain(self.name(part(step, "node")?))))
            }
            Beat::Write => {
                (LineKind::Write, format!("writes {}", shown(step.value.as_ref()?.field("Write"))))
            }
            Beat::Events(count @ 2..) => {
                (LineKind::Event, format!("reports {}, and {} more", shown(step.value.clone()), count - 1))
            }
            Beat::Events(_) | Beat::Root if is_on("events") => {
                (LineKind::Event, format!("reports {}", shown(step.value.clone())))
            }
            Beat::Events(_) | Beat::Root => (LineKind::Other, format!("{:#.WIDTH$}", step.text())),
        };
        Some(self.line_at(step, kind, text))
    }
}
