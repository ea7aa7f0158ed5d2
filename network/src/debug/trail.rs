//! Picks the steps that a story tells, from the causal graph alone.
//!
//! Nearly all of a run lies in the past of its last event, so causes are ranked by their distance.
//! The main line is the chain of messages in which each set off the next. What a server had
//! heard before lies aside, and so does what came before a timer.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, BinaryHeap};

use natcalc_runtime::replay::{Outline, Replay, Role};
use natcalc_runtime::trace::StepKind;

use super::Recording;

/// The distances: over a link on the main line and aside, off the main line, back to a server's
/// message before, and past a timer.
const LINK: [usize; 2] = [1, 2];
const ASIDE: usize = 8;
const EARLIER: usize = 1;
const TIMER: usize = 12;
/// A story goes back this far for each line that it may have.
const REACH: usize = 2;

/// Why a step has a line.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Beat {
    /// It is what the story is of.
    Root,
    /// It sends a message, which arrives at these steps.
    Message(Vec<u64>),
    /// It is the answer to the timer that this step set.
    Timer(u64),
    /// A connection opens or closes.
    Peer,
    /// It is the last write before a restart.
    Write,
    /// It is the first of so many events that something in the story set off.
    Events(usize),
}

pub(super) struct Trail {
    pub(super) beats: BTreeMap<u64, Beat>,
    /// The steps that were passed on the way.
    pub(super) passed: BTreeSet<u64>,
    pub(super) is_complete: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Lead {
    distance: Reverse<usize>,
    step: u64,
    is_main: bool,
    /// Whether it set off a line of the story, and did not only change a state.
    is_direct: bool,
}

/// The output that an input answers.
pub(super) fn request(outline: Outline<'_>) -> Option<u64> {
    outline.causes().find(|&(role, _)| role == Role::Request).map(|(_, step)| step)
}

impl Recording {
    /// About `lines` beats for the story of `roots`.
    pub(super) fn trail(&self, replay: &Replay, roots: &[u64], lines: usize) -> Trail {
        let lead = |&step: &u64| Lead { distance: Reverse(0), step, is_main: true, is_direct: true };
        let mut leads = BinaryHeap::from_iter(roots.iter().map(lead));
        let beats = roots.iter().map(|&root| (root, Beat::Root)).collect();
        let mut trail = Trail { beats, passed: BTreeSet::new(), is_complete: true };
        while let Some(lead) = leads.pop() {
            let Some(outline) = replay.outline(lead.step).filter(|_| !trail.passed.contains(&lead.step))
            else {
                continue;
            };
            let beat = self.beat(replay, outline, lead);
            let is_new = beat.as_ref().is_some_and(|(step, _)| !trail.beats.contains_key(step));
            if lead.distance.0 > REACH.saturating_mul(lines) || (is_new && trail.beats.len() >= lines) {
                trail.is_complete = false;
                break;
            }
            trail.passed.insert(lead.step);
            leads.extend(self.further(replay, outline, lead));
            let Some((step, beat)) = beat else { continue };
            if step != lead.step && trail.beats.get(&lead.step) == Some(&Beat::Root) {
                trail.beats.remove(&lead.step);
            }
            match (trail.beats.get_mut(&step), beat) {
                (Some(Beat::Message(known)), Beat::Message(arrivals)) => known.extend(arrivals),
                (_, beat) => _ = trail.beats.insert(step, beat),
            }
        }
        add_events(replay, &mut trail, lines.div_ceil(4));
        trail
    }

    /// The line that `lead` comes upon, and the step that it stands at.
    fn beat(&self, replay: &Replay, outline: Outline<'_>, lead: Lead) -> Option<(u64, Beat)> {
        if let Some(message) = self.message_of(replay, lead.step) {
            return Some((
                message,
                Beat::Message(Vec::from_iter((message != lead.step).then_some(lead.step))),
            ));
        } else if outline.kind() != StepKind::Input {
            return None;
        }
        // Only the receive for boots is there from the start.
        let is_boot = outline.causes().all(|(role, _)| role == Role::Request);
        match request(outline).and_then(|step| Some((step, replay.outline(step)?.output()?))) {
            Some((write, _)) if is_boot => Some((write, Beat::Write)),
            _ if is_boot || !lead.is_direct => None,
            Some((set, "clock")) => Some((lead.step, Beat::Timer(set))),
            None | Some((_, "disconnect")) => Some((lead.step, Beat::Peer)),
            Some(_) => None,
        }
    }

    fn further(&self, replay: &Replay, outline: Outline<'_>, lead: Lead) -> Vec<Lead> {
        let asked = request(outline).and_then(|step| replay.outline(step)?.output());
        let is_served = outline.causes().any(|(role, _)| role == Role::State);
        let Lead { distance: Reverse(distance), is_main, is_direct, .. } = lead;
        let lead = |(role, step): (Role, u64)| {
            let (more, is_main, is_direct) = match role {
                Role::Receive if is_served => return None,
                _ if asked == Some("clock") => (TIMER, false, false),
                Role::Receive | Role::State => (if is_main { ASIDE } else { EARLIER }, false, false),
                Role::Request if self.message_of(replay, step) == Some(step) => {
                    (LINK[usize::from(!is_main)], is_main, true)
                }
                _ => (0, is_main, is_direct),
            };
            Some(Lead { distance: Reverse(distance + more), step, is_main, is_direct })
        };
        outline.causes().filter_map(lead).collect()
    }
}

/// The input from a link or a timer that set `step` off.
pub(super) fn occasion(replay: &Replay, mut step: u64) -> Option<u64> {
    loop {
        let outline = replay.outline(step)?;
        let asked = request(outline).and_then(|request| replay.outline(request)?.output());
        if outline.kind() == StepKind::Input && !matches!(asked, Some("disk" | "cores" | "chance")) {
            return Some(step);
        }
        step = outline.causes().find(|(role, _)| !matches!(role, Role::Receive | Role::State))?.1;
    }
}

impl Trail {
    /// The inputs that have a line.
    pub(super) fn inputs(&self) -> BTreeSet<u64> {
        let inputs = |(&step, beat): (&u64, &Beat)| match beat {
            Beat::Message(arrivals) => arrivals.clone(),
            _ => vec![step],
        };
        self.beats.iter().flat_map(inputs).collect()
    }
}

/// Events cause nothing, but they say what the steps of the story meant.
fn add_events(replay: &Replay, trail: &mut Trail, most: usize) {
    let inputs = trail.inputs();
    let Some((&first, &last)) = inputs.first().zip(inputs.last()) else { return };
    let mut by_occasion: BTreeMap<u64, Vec<u64>> = BTreeMap::new();
    for step in
        (first..=last).filter(|&step| replay.outline(step).and_then(Outline::output) == Some("events"))
    {
        if let Some(occasion) = occasion(replay, step).filter(|occasion| inputs.contains(occasion)) {
            by_occasion.entry(occasion).or_default().push(step);
        }
    }
    by_occasion.retain(|_, events| !events.iter().any(|event| trail.beats.contains_key(event)));
    let latest = by_occasion.into_values().rev().take(most);
    trail.beats.extend(latest.map(|events| (events[0], Beat::Events(events.len()))));
}
