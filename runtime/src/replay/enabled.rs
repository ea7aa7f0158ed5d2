//! What could happen next.

use std::collections::{BTreeMap, VecDeque};

use natcalc_calculus::event::{Event, Origin};
use natcalc_calculus::interpreter::{ChannelId, CheckerExt, Kind, Move};

use super::{Replay, Stop};
use crate::rehearsal::Stepper;
use crate::trace::{Payload, Step, StepKind};

/// How many alternatives are listed. There is one for each pair of a send and a receive.
const ALTERNATIVES: usize = 1000;
/// How many steps it may take to bring out the sends and receives.
const UNFOLDINGS: usize = 10_000;

/// A step that could be the next.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Alternative {
    /// The step as it would be.
    pub step: Step,
    /// Whether it is the one in the trace.
    pub recorded: bool,
    /// The last recorded step that it follows.
    pub(super) fork: u64,
}

/// Opens each `ν`, unfolds each lazy term, and makes a copy of each replication, since a rival may be
/// hidden in any. Returns the names of the new channels.
pub(super) fn bring_out(stepper: &mut Stepper) -> BTreeMap<ChannelId, String> {
    let is_closed = |kind: Kind| matches!(kind, Kind::New | Kind::Lazy | Kind::Replicate);
    let closed = stepper.configuration.components().into_iter().filter(|(_, node)| is_closed(node.kind()));
    let (mut pending, mut names): (VecDeque<Origin>, _) =
        (closed.map(|(origin, _)| origin).collect(), BTreeMap::new());
    for _ in 0..UNFOLDINGS {
        let Some(origin) = pending.pop_front() else { break };
        let Ok(node) = stepper.configuration.component(origin) else { continue };
        let (kind, step) = (node.kind(), stepper.configuration.steps() + 1);
        names.extend(
            (kind == Kind::New).then(|| (step, format!("{}#{step}", node.text().unwrap_or_default()))),
        );
        drop(if kind == Kind::New { stepper.open(origin) } else { stepper.unfold(origin) });
        let made =
            (0..if kind == Kind::Replicate { 1 } else { u32::MAX }).map(|position| Origin { step, position });
        let made =
            made.map_while(|origin| Some((origin, stepper.configuration.component(origin).ok()?.kind())));
        pending.extend(made.filter(|&(_, kind)| is_closed(kind)).map(|(origin, _)| origin));
    }
    names
}

impl Replay {
    /// What could happen next: the recorded transition, then its rivals for a send or a receive, then
    /// the other communications and outputs, up to a thousand. It looks through `ν`s and unfoldings.
    /// The only value that the environment offers is the recorded one.
    pub fn enabled(&mut self) -> Vec<Alternative> {
        self.excursion(Self::alternatives).unwrap_or_default()
    }

    pub(super) fn stepper(&self) -> Stepper {
        let checker = &self.cursor.checker;
        Stepper {
            configuration: checker.configuration().clone(),
            free: checker.free().into(),
            scribe: None,
            time: self.cursor.time(),
        }
    }

    fn alternatives(&mut self) -> Result<Vec<Alternative>, Stop> {
        while matches!(self.cursor.peek(), Ok((Event::Unfold(_) | Event::Free { .. }, ..)))
            && self.advance(false).is_ok()
        {}
        let (fork, ahead) = (self.position(), self.cursor.peek().ok().map(|(event, ..)| event.clone()));
        if fork < self.cursor.checker.free().len() as u64 {
            return Ok(Vec::new());
        }
        let (claimed, mut stepper) = (self.cursor.describe().ok(), self.stepper());
        let involved: Vec<Origin> = claimed.iter().flat_map(|step| step.origins.clone()).collect();
        let recorded = claimed.filter(|_| self.advance(false).is_ok());

        let new = bring_out(&mut stepper);
        let mut moves: Vec<Move> = stepper.configuration.moves().take(1000 * ALTERNATIVES).collect();
        moves.sort_by_key(|step| match step {
            Move::Communicate(send, receive) => !involved.contains(send) && !involved.contains(receive),
            Move::Output(origin) | Move::Input(origin) | Move::Open(origin) | Move::Unfold(origin) => {
                !involved.contains(origin)
            }
        });
        let name =
            |id: ChannelId| new.get(&id).cloned().unwrap_or_else(|| self.cursor.lore.names.channel(id));
        let others = moves.into_iter().filter_map(|step| Self::spell(&stepper, step, ahead.as_ref(), &name));
        let others = others.filter(|step| {
            recorded.as_ref().is_none_or(|next| (&next.kind, &next.origins) != (&step.kind, &step.origins))
        });
        let all = recorded.iter().map(|step| (step.clone(), true)).chain(others.map(|step| (step, false)));
        Ok(all.take(ALTERNATIVES).map(|(step, recorded)| Alternative { step, recorded, fork }).collect())
    }

    fn spell(
        stepper: &Stepper,
        step: Move,
        ahead: Option<&Event>,
        name: &dyn Fn(ChannelId) -> String,
    ) -> Option<Step> {
        let configuration = &stepper.configuration;
        let (kind, send, receive) = match step {
            Move::Communicate(send, receive) => (StepKind::Communication, Some(send), Some(receive)),
            Move::Output(send) => (StepKind::Output, Some(send), None),
            Move::Input(receive) => (StepKind::Input, None, Some(receive)),
            Move::Open(_) | Move::Unfold(_) => return None,
        };
        let [from, to] = [send, receive].map(|origin| configuration.component(origin?).ok());
        let channel = from.or(to)?.subject()?;
        let value = match (from, ahead) {
            (Some(send), _) => send.data().ok()?,
            (None, Some(Event::Input { channel: offered, value, .. })) if *offered == channel => {
                value.clone()
            }
            _ => return None,
        };
        let private = value
            .channels()
            .into_iter()
            .filter(|&id| kind == StepKind::Output && !configuration.is_public(id));
        let digest = from.filter(|_| to.is_some()).map(|send| send.digest());
        let [from, to] = [from, to].map(|node| Some(configuration.labels().path(node?.mark().label)));
        Some(Step {
            number: configuration.steps() + 1,
            time: std::time::Duration::from_nanos(stepper.time),
            channel: Some(name(channel)),
            from,
            to,
            opened: private.map(name).collect(),
            value: Some(Payload::new(value, name)),
            digest,
            origins: send.into_iter().chain(receive).collect(),
            kind,
        })
    }
}
