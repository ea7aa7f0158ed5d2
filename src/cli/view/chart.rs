//! What is kept of each step to draw it. It comes from reading the trace, so it needs no program.
//!
//! Steps that are drawn alike share a *class*. A step then takes four bytes, and a filter is worked out
//! once for each class.

use std::sync::Arc;

use axum::body::Bytes;
use natcalc_calculus::event::{ChannelId, Ending, Event, LabelId, Party};
use natcalc_network::debug::Survey;
use natcalc_runtime::Loss;
use natcalc_runtime::trace::Index;
use rustc_hash::{FxHashMap, FxHashSet};
use serde::{Deserialize, Serialize};

use super::axis::Instants;
pub(super) use super::axis::Number;
use super::messages::{Message, Messages};
use super::tracks::{TrackId, Tracks};
use crate::cli::network::AnyNetwork;

const MOST_STEPS: usize = Number::MAX as usize - 2;

#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Kind {
    /// An output that the environment answers with an input in another group, which is its arrival.
    Send,
    Arrival,
    /// An output to a network's observers.
    Event,
    Output,
    Input,
    Tau,
    Open,
    Crash,
    Boot,
    /// It is no transition.
    Hidden,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Class {
    pub(super) kind: Kind,
    pub(super) track: TrackId,
    /// The sender of a communication or an arrival, and else the same track.
    pub(super) peer: TrackId,
    /// The name of the channel, or of the one whose output it answers.
    pub(super) lane: LabelId,
}

/// A group is down from its crash until its next step.
pub(super) struct Outage {
    pub(super) group: TrackId,
    pub(super) from: Number,
    pub(super) until: Option<Number>,
}

pub(super) struct Chart {
    pub(super) index: Index<Bytes>,
    network: Option<Arc<dyn AnyNetwork>>,
    pub(super) survey: Option<Survey>,
    pub(super) tracks: Tracks,
    pub(super) classes: Vec<Class>,
    /// The class of each step. Step 0 is the start.
    pub(super) steps: Vec<u32>,
    pub(super) instants: Instants,
    pub(super) messages: Messages,
    /// The steps that are drawn even where the others are too dense: events, and crashes and boots.
    pub(super) events: Vec<Number>,
    pub(super) lives: Vec<Number>,
    pub(super) outages: Vec<Outage>,
    /// The lanes that have carried a message.
    pub(super) links: FxHashSet<LabelId>,
    pub(super) transitions: u64,
    pub(super) ending: Option<Ending>,
    /// What is missing from the chart, and why.
    pub(super) problems: Vec<String>,
    pub(super) is_done: bool,
    known: FxHashMap<Class, u32>,
    /// By label, and for processes without one by lane.
    tracks_of: FxHashMap<(LabelId, LabelId), TrackId>,
    /// The outages that are not over, by group.
    down: FxHashMap<TrackId, usize>,
    answers: Option<u64>,
}

fn hidden(lane: LabelId) -> Class {
    Class { kind: Kind::Hidden, track: 0, peer: 0, lane }
}

impl Chart {
    pub(super) fn new(index: Index<Bytes>, network: Option<Arc<dyn AnyNetwork>>) -> Self {
        let (survey, tracks, instants, messages, events, lives, outages, links, transitions) =
            Default::default();
        let (ending, problems, is_done, known, tracks_of, down, answers) = Default::default();
        Self {
            index,
            network,
            survey,
            tracks,
            classes: vec![hidden(LabelId::ROOT)],
            steps: vec![0],
            instants,
            messages,
            events,
            lives,
            outages,
            links,
            transitions,
            ending,
            problems,
            is_done,
            known,
            tracks_of,
            down,
            answers,
        }
    }

    /// The number of the last step that has been read.
    pub(super) fn last(&self) -> Number {
        self.steps.len() as Number - 1
    }

    /// That of `step`, if it is a transition or a crash.
    pub(super) fn class(&self, step: u64) -> Option<Class> {
        self.class_of_any(step).filter(|class| class.kind != Kind::Hidden)
    }

    #[inline]
    fn class_of_any(&self, step: u64) -> Option<Class> {
        Some(self.classes[*self.steps.get(usize::try_from(step).ok()?)? as usize])
    }

    /// When `step` was taken, if it has been read.
    pub(super) fn time_of(&self, step: u64) -> Option<u64> {
        Number::try_from(step).ok().filter(|&step| step <= self.last()).map(|step| self.instants.time(step))
    }

    /// The last transition or crash up to `step`, or else the first of all.
    pub(super) fn shown_by(&self, step: Number) -> Option<Number> {
        let is_shown = |step: &Number| self.class((*step).into()).is_some();
        (1..=step.min(self.last())).rev().find(is_shown).or_else(|| (1..=self.last()).find(is_shown))
    }

    /// Reads up to `events` more, and says whether any are left.
    pub(super) fn read(&mut self, events: usize) -> bool {
        for _ in 0..events {
            match self.index.next() {
                Some(Ok(_)) if self.steps.len() > MOST_STEPS => {
                    self.problems.push(format!("only the first {MOST_STEPS} steps can be shown"));
                    self.is_done = true;
                }
                Some(Ok(event)) => self.take(&event),
                Some(Err(error)) => self.problems.push(format!("{error}; this shows the steps before that")),
                None => self.is_done = true,
            }
            if self.is_done {
                break;
            }
        }
        !self.is_done
    }

    #[inline]
    fn take(&mut self, event: &Event) {
        let (step, time) = (self.index.position(), self.index.time());
        let node = self.survey.as_mut().and_then(|survey| survey.see(step, time, event));
        let class = match *event {
            Event::Free { name } => hidden(name),
            Event::Unfold(_) => hidden(LabelId::ROOT),
            Event::Open { scope, name } => self.alone(Kind::Open, scope.label, name),
            Event::Communicate { send, receive, channel, .. } => {
                let lane = self.lane(channel);
                Class { peer: self.track(send.label, lane), ..self.alone(Kind::Tau, receive.label, lane) }
            }
            Event::Output { send, channel, .. } => {
                let lane = self.lane(channel);
                let kind = if self.links.contains(&lane) { Kind::Send } else { Kind::Output };
                self.alone(node.map_or(kind, |_| Kind::Event), send.label, lane)
            }
            Event::Input { receive, channel, .. } => {
                self.input(receive, channel, node.map(|it| it as TrackId))
            }
            Event::Crash(label) => self.alone(Kind::Crash, label, LabelId::ROOT),
            _ => return self.note(event),
        };
        let id = self.intern(class);
        self.steps.push(id);
        self.instants.push(time.as_nanos() as u64);
        self.transitions += u64::from(event.is_transition());
        if class.kind != Kind::Hidden {
            self.follow(class);
        }
    }

    /// Takes an event that is no step.
    fn note(&mut self, event: &Event) {
        match event {
            Event::Answer(output) => self.answers = Some(*output),
            Event::End(ending) => self.ending = Some(ending.clone()),
            Event::Remark { topic, about, value } if topic == Loss::TOPIC => {
                let to = value.decode::<Loss>().ok().filter(|loss| loss.machine < self.tracks.nodes);
                to.into_iter()
                    .for_each(|loss| _ = self.carry(*about, self.last(), loss.machine as TrackId, true));
            }
            Event::Remark { .. } if self.tracks.all.is_empty() => self.begin_survey(event),
            _ => {}
        }
    }

    #[cold]
    fn begin_survey(&mut self, event: &Event) {
        let seed = self.index.header().seed;
        let own = self.network.as_ref().and_then(|network| {
            let unfit =
                |error| self.problems.push(format!("the scenario in the trace no longer fits: {error}"));
            network.survey(event, seed).map_err(unfit).ok()
        });
        match own.map_or_else(|| Survey::without_protocol(event, seed), Ok) {
            Ok(survey) => self.survey = survey,
            Err(error) => self.problems.push(format!("the network in the trace cannot be read: {error}")),
        }
        let nodes = self.survey.iter().flat_map(|survey| &survey.layout().topology().nodes);
        self.tracks = Tracks::of_nodes(nodes.map(|node| node.name.as_str()));
    }

    #[inline]
    fn lane(&self, channel: ChannelId) -> LabelId {
        self.class_of_any(channel).map_or(LabelId::ROOT, |class| class.lane)
    }

    #[inline]
    fn track(&mut self, label: LabelId, lane: LabelId) -> TrackId {
        let key = (label, if label == LabelId::ROOT { lane } else { LabelId::ROOT });
        *self.tracks_of.entry(key).or_insert_with(|| match label {
            LabelId::ROOT => self.tracks.unlabelled(&self.index.label(lane)),
            _ => self.tracks.labelled(&self.index.label(label)),
        })
    }

    #[inline]
    fn alone(&mut self, kind: Kind, label: LabelId, lane: LabelId) -> Class {
        let track = self.track(label, lane);
        Class { kind, track, peer: track, lane }
    }

    #[inline]
    fn intern(&mut self, class: Class) -> u32 {
        *self.known.entry(class).or_insert_with(|| {
            self.classes.push(class);
            self.classes.len() as u32 - 1
        })
    }

    fn input(&mut self, receive: Party, channel: ChannelId, booted: Option<TrackId>) -> Class {
        let answers = self.answers.take().unwrap_or(0);
        if let Some(track) = booted {
            return Class { kind: Kind::Boot, track, peer: track, lane: self.lane(channel) };
        }
        let lane = self.class(answers).map_or_else(|| self.lane(channel), |output| output.lane);
        let class = self.alone(Kind::Input, receive.label, lane);
        let sender = self.carry(answers, self.last() + 1, class.track, false);
        sender.map_or(class, |peer| Class { kind: Kind::Arrival, peer, ..class })
    }

    /// Takes the output `send` for a message if it goes to another group, and then returns its track.
    fn carry(&mut self, send: u64, end: Number, to: TrackId, is_lost: bool) -> Option<TrackId> {
        let class = self.class(send).filter(|class| matches!(class.kind, Kind::Output | Kind::Send))?;
        if self.tracks.group(class.track) == self.tracks.group(to) {
            return None;
        }
        if class.kind == Kind::Output {
            self.steps[send as usize] = self.intern(Class { kind: Kind::Send, ..class });
            self.links.extend(Some(class.lane).filter(|&lane| lane != LabelId::ROOT));
        }
        self.messages.push(Message { send: send as Number, end, to, is_lost });
        Some(class.track)
    }

    /// Notes the last step, if it is a landmark or begins or ends an outage.
    #[inline]
    fn follow(&mut self, Class { kind, track, .. }: Class) {
        let step = self.last();
        match kind {
            Kind::Event => self.events.push(step),
            Kind::Crash | Kind::Boot => self.lives.push(step),
            _ => {}
        }
        if kind == Kind::Crash && self.tracks.group(track) == track && !self.down.contains_key(&track) {
            self.down.insert(track, self.outages.len());
            self.outages.push(Outage { group: track, from: step, until: None });
        } else if kind != Kind::Crash && !self.down.is_empty() {
            self.down
                .remove(&self.tracks.group(track))
                .into_iter()
                .for_each(|at| self.outages[at].until = Some(step));
        }
    }
}
