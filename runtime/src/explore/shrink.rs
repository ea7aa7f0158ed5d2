//! Makes a failing schedule short.

use natcalc_calculus::interpreter::{ChannelId, LabelId};

use super::{Problem, Searcher};
use crate::rehearsal::{Act, Id, Rehearsal};

/// For the start and for each act, whether act number `last` depends on it.
pub(super) fn causal_past(acts: &[Act], last: u32) -> Vec<bool> {
    let mut past = vec![false; last as usize + 1];
    (past[0], past[last as usize]) = (true, true);
    for number in (1..past.len()).rev() {
        match acts[number - 1] {
            // Any later act may read the time, which depends on all that came before.
            Act::Tick => {
                past[..=number].fill(true);
                break;
            }
            _ if !past[number] => {}
            act => act.parties().for_each(|id| past[id.act as usize] = true),
        }
    }
    past
}

/// The acts of a causal past, as a schedule of their own.
pub(super) fn slice(acts: &[Act], past: &[bool]) -> Vec<Act> {
    let count = |kept: &mut u32, &is_kept: &bool| Some(std::mem::replace(kept, *kept + u32::from(is_kept)));
    let numbers: Vec<u32> = past.iter().scan(0, count).collect();
    let renumber = |id: Id| Id { act: numbers[id.act as usize], ..id };
    let kept = acts.iter().zip(&past[1..]).filter(|&(_, &is_kept)| is_kept);
    kept.map(|(&act, _)| match act {
        Act::Pass(send, receive) => Act::Pass(renumber(send), receive.map(renumber)),
        Act::Tick => Act::Tick,
    })
    .collect()
}

/// An act, with enough about it to find its like in a run that has gone another way.
struct Cue {
    number: u32,
    act: Act,
    channel: ChannelId,
    looks: Looks,
}

/// The digest of the value, and the labels of the send and the receive.
type Looks = (Option<u32>, [Option<LabelId>; 2]);

fn looks(rehearsal: &Rehearsal, act: Act) -> Looks {
    let mut nodes = act.parties().map(|id| rehearsal.node(rehearsal.parties.get(id)?));
    let nodes = [nodes.next().flatten(), nodes.next().flatten()];
    (nodes[0].map(|send| send.digest()), nodes.map(|node| node.map(|node| node.mark().label)))
}

impl Cue {
    /// `numbers` holds the new number of each old act that was taken again.
    fn nearest(&self, rehearsal: &Rehearsal, numbers: &[Option<u32>], early_timers: bool) -> Option<Act> {
        if self.act == Act::Tick {
            return (early_timers && rehearsal.can_tick()).then_some(Act::Tick);
        }
        let renamed = |id: Id| Some(Id { act: numbers[id.act as usize]?, ..id });
        let same: Vec<Id> = self.act.parties().filter_map(renamed).collect();
        let channel =
            same.iter().find_map(|&id| rehearsal.parties.get(id)).map_or(self.channel, |party| party.port.0);
        let likeness = |&act: &Act| {
            let (digest, [send, receive]) = looks(rehearsal, act);
            let labels = u8::from(send == self.looks.1[0]) + 2 * u8::from(receive == self.looks.1[1]);
            (act.parties().filter(|id| same.contains(id)).count(), labels, digest == self.looks.0)
        };
        let candidates =
            rehearsal.parties.at((channel, true)).iter().flat_map(|&send| rehearsal.parties.acts_of(send));
        candidates.take(CANDIDATES).max_by_key(likeness)
    }
}

const CANDIDATES: usize = 256;

/// Looks for a shorter schedule with the same problem, for about `effort` steps.
///
/// It leaves out a stretch, follows the rest as closely as it can, and then takes the oldest acts.
pub(super) fn shrink(
    search: &mut Searcher<'_>,
    problem: &Problem,
    mut best: Vec<Act>,
    mut effort: u64,
) -> Vec<Act> {
    'shorter: loop {
        let (mut rehearsal, mut cues) = (search.start(), Vec::new());
        for (number, &act) in (1..).zip(&best) {
            let channel =
                act.parties().find_map(|id| rehearsal.parties.get(id)).map_or(0, |party| party.port.0);
            cues.push(Cue { number, act, channel, looks: looks(&rehearsal, act) });
            rehearsal.perform(act);
        }
        let widths =
            std::iter::successors(Some(cues.len()), |width| Some(width / 2)).take_while(|&width| width > 0);
        let stretches = widths.flat_map(|width| {
            (0..cues.len()).step_by(width.div_ceil(4)).map(move |start| start..start + width)
        });
        for stretch in stretches {
            if effort == 0 || search.explorer.control.is_stopped() {
                break;
            }
            let kept = cues[..stretch.start].iter().chain(cues.iter().skip(stretch.end));
            if let Some(shorter) = attempt(search, problem, kept, best.len(), &mut effort) {
                best = shorter;
                continue 'shorter;
            }
        }
        return best;
    }
}

/// The schedule that follows `cues`, if it has the problem and fewer than `length` acts.
fn attempt<'a>(
    search: &mut Searcher<'_>,
    problem: &Problem,
    mut cues: impl Iterator<Item = &'a Cue>,
    length: usize,
    effort: &mut u64,
) -> Option<Vec<Act>> {
    let (mut rehearsal, mut acts, mut numbers) = (search.start(), Vec::new(), vec![None; length + 1]);
    numbers[0] = Some(0);
    // Acts beside a failure's past do not count, so such a run may be longer at first.
    while rehearsal.failures.is_empty() && rehearsal.jam.is_none() && acts.len() < 2 * length {
        let Some(oldest) = rehearsal.oldest() else { break };
        let early_timers = search.explorer.early_timers;
        let cued = (early_timers || oldest != Act::Tick).then(|| {
            cues.find_map(|cue| Some((cue.number, cue.nearest(&rehearsal, &numbers, early_timers)?)))
        });
        let act = cued.flatten().map_or(oldest, |(number, act)| {
            numbers[number as usize] = Some(rehearsal.acts() + 1);
            act
        });
        rehearsal.perform(act);
        acts.push(act);
    }
    *effort = effort.saturating_sub(1 + rehearsal.configuration().steps());
    let found = match problem {
        Problem::Failure(wanted) => {
            let (act, _) = rehearsal.failures.iter().find(|(_, text)| text == wanted)?;
            slice(&acts, &causal_past(&acts, *act))
        }
        _ if !rehearsal.failures.is_empty() || rehearsal.jam.is_some() || rehearsal.choices() > 0 => {
            return None;
        }
        _ => search.problems(&rehearsal).contains(problem).then_some(acts)?,
    };
    (found.len() < length).then_some(found)
}
