//! The entries of a scenario's timetable of faults.

use std::fmt;
use std::time::Duration;

use natcalc_calculus::value::plain;
use serde::{Deserialize, Serialize};

use super::{DAY_MS, InputError, Time, milliseconds};

/// What can go wrong in a network.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum FaultKind {
    /// The nodes are cut off from the rest, and connect again when it heals.
    Partition,
    /// The nodes lose all but what their disks have acknowledged, and restart when it is over.
    Crash,
    /// The links of the nodes lose messages.
    Loss,
    /// The clocks of the nodes are wrong.
    Skew,
    /// The nodes take no step, and keep their state.
    Pause,
    /// The links of the nodes take longer.
    Delay,
    /// The links of the nodes deliver messages of unordered lanes twice.
    #[serde(alias = "duplicate")]
    Duplication,
    /// The links of the nodes hold messages of unordered lanes back.
    #[serde(alias = "reorder")]
    Reordering,
}

impl FaultKind {
    pub(crate) const ALL: [Self; 8] = {
        use FaultKind::{Crash, Delay, Duplication, Loss, Partition, Pause, Reordering, Skew};
        [Partition, Crash, Loss, Skew, Pause, Delay, Duplication, Reordering]
    };

    /// Whether it befalls links, and so has a direction.
    pub(crate) fn is_of_links(self) -> bool {
        self == Self::Partition || self.is_weather()
    }

    /// Whether it befalls messages, on all links unless nodes are named.
    pub(crate) fn is_weather(self) -> bool {
        matches!(self, Self::Loss | Self::Delay | Self::Duplication | Self::Reordering)
    }

    pub(crate) fn word(self) -> String {
        format!("{self:?}").to_lowercase()
    }
}

/// Which messages of the nodes a fault strikes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Direction {
    Both,
    Out,
    In,
}

impl Direction {
    pub(crate) fn opposite(self) -> Self {
        match self {
            Self::Both => Self::Both,
            Self::Out => Self::In,
            Self::In => Self::Out,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub(crate) struct Fault {
    pub(crate) kind: FaultKind,
    #[serde(default)]
    pub(crate) from: Time,
    pub(crate) until: Option<Time>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) nodes: Vec<String>,
    pub(crate) direction: Option<Direction>,
    pub(crate) probability: Option<f64>,
    pub(crate) skew_ms: Option<f64>,
    pub(crate) delay_ms: Option<f64>,
}

/// What it does, without its times.
impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        /// The text names this many nodes.
        const NAMED: usize = 4;

        f.write_str(&self.kind.word())?;
        self.probability.iter().try_for_each(|chance| write!(f, " with probability {chance}"))?;
        self.delay_ms.or(self.skew_ms).iter().try_for_each(|ms| write!(f, " by {ms} ms"))?;
        f.write_str(match self.direction {
            Some(Direction::Out) => " of what leaves ",
            Some(Direction::In) => " of what is sent to ",
            _ if self.kind.is_weather() => " on the links of ",
            _ => " of ",
        })?;
        match self.nodes.split_at(self.nodes.len().min(NAMED)) {
            ([], _) => f.write_str("all nodes"),
            (named, []) => f.write_str(&plain(&named.join(", "))),
            (named, rest) => write!(f, "{} and {} more", plain(&named.join(", ")), rest.len()),
        }
    }
}

/// A fault, with when it begins and ends.
pub(crate) type Timed<'a> = (&'a Fault, Duration, Duration);

/// When nothing is left of one of `all` faults, which may be after its end.
pub(crate) fn outlasted<'a>(
    (fault, from, until): Timed<'_>,
    all: impl Iterator<Item = Timed<'a>>,
) -> Duration {
    let amount = |fault: &Fault| milliseconds(fault.delay_ms.or(fault.skew_ms).unwrap_or(0.0).abs());
    // Those that are at work together add up.
    let beside =
        all.filter(|&(other, begins, ends)| other.kind == fault.kind && begins < until && until <= ends);
    until.saturating_add(match fault.kind {
        // The pause before a message is sent again doubles, and so is never longer than the fault.
        FaultKind::Loss => until.saturating_sub(from),
        // A message may wait for one delayed round trip before it goes its own way.
        FaultKind::Delay => 3 * beside.map(|(other, ..)| amount(other)).sum::<Duration>(),
        FaultKind::Skew => beside.map(|(other, ..)| amount(other)).sum(),
        _ => amount(fault),
    })
}

/// When nothing is left of those that heal.
pub(crate) fn healed<'a>(all: impl Iterator<Item = Timed<'a>> + Clone) -> Duration {
    all.clone()
        .map(|one| outlasted(one, all.clone()))
        .filter(|&end| end < Duration::MAX)
        .max()
        .unwrap_or_default()
}

impl Fault {
    /// Checks all that needs no network. `index` is its place in the timetable.
    pub(super) fn validate(&self, index: &str) -> Result<(), InputError> {
        use FaultKind::{Delay, Duplication, Loss, Partition, Reordering, Skew};

        let key = |name| ["faults", index, name];
        if let (Time::Slot(_), Some(Time::Slot(_))) | (Time::At(_), Some(Time::At(_))) =
            (self.from, self.until)
        {
            self.times(index, Some(Duration::from_nanos(1)))?;
        }
        if self.nodes.is_empty() && !self.kind.is_weather() {
            let cause = "this fault needs `nodes`, a list of the nodes that it strikes";
            return Err(InputError::new(cause).under(&key("nodes")));
        }
        let keys: [(&str, bool, &[FaultKind], &[FaultKind]); 4] = [
            ("probability", self.probability.is_some(), &[Loss, Duplication], &[Reordering]),
            ("skew-ms", self.skew_ms.is_some(), &[Skew], &[]),
            ("delay-ms", self.delay_ms.is_some(), &[Delay], &[Reordering]),
            ("direction", self.direction.is_some(), &[], &[Partition, Loss, Delay, Duplication, Reordering]),
        ];
        for (name, is_given, needed_by, taken_by) in keys {
            let cause = match (is_given, needed_by.contains(&self.kind)) {
                (false, true) => format!("a fault of the kind `{}` needs `{name}`", self.kind.word()),
                (true, false) if !taken_by.contains(&self.kind) => {
                    let kinds: Vec<String> =
                        needed_by.iter().chain(taken_by).map(|kind| kind.word()).collect();
                    format!("`{name}` is only for a fault of the kind `{}`", kinds.join("` or `"))
                }
                _ => continue,
            };
            return Err(InputError::new(cause).under(&key(name)));
        }
        InputError::within(&key("probability"), self.probability, 0.0..=1.0)?;
        InputError::within(&key("delay-ms"), self.delay_ms, 0.0..=DAY_MS)?;
        InputError::within(&key("skew-ms"), self.skew_ms, -DAY_MS..=DAY_MS)
    }

    /// When it begins and ends, if a slot lasts `slot`.
    pub(crate) fn times(
        &self,
        index: &str,
        slot: Option<Duration>,
    ) -> Result<(Duration, Duration), InputError> {
        let resolve = |name: &str, time: Time| {
            time.resolve(slot).ok_or_else(|| {
                let cause = format!(
                    "`{name}` is {time}, but this protocol has no slots: write a time, as in \"{time}s\""
                );
                InputError::new(cause).under(&["faults", index, name])
            })
        };
        let from = resolve("from", self.from)?;
        let Some(until) = self.until else { return Ok((from, Duration::MAX)) };
        match resolve("until", until)? {
            // Both lie beyond the end of time.
            end if end > from || end == Duration::from_nanos(u64::MAX) => Ok((from, end)),
            _ => {
                let cause = format!("`until` is {until}, but must be after `from`, which is {}", self.from);
                Err(InputError::new(cause).under(&["faults", index, "until"]))
            }
        }
    }
}
