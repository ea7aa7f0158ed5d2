//! What is waiting at the cursor, and what could happen next.

use std::fmt;

use natcalc_calculus::configuration::Move;
use natcalc_calculus::event::{Event, Origin, Party};
use natcalc_calculus::term::{Kind, LabelId, Node};
use natcalc_calculus::value::plain;

use super::Replay;
use crate::trace::{Filter, Payload, Step, StepKind};

/// How many alternatives are listed. There is one for each pair of a send and a receive.
const ALTERNATIVES: usize = 1000;

/// One of the processes that stand in parallel. It displays without its label, and a precision
/// such as `{:.80}` shortens the value.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Component {
    /// Its label, which is empty if it has none.
    pub label: String,
    /// The step that turned it up, and its place there.
    pub origin: Origin,
    /// What it is.
    pub kind: ComponentKind,
    /// The channel of a send or a receive.
    pub channel: Option<String>,
    /// The value of a send.
    pub value: Option<Payload>,
}

/// The kinds of [`Component`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ComponentKind {
    /// `a ◁ x`
    Send,
    /// `a ▷ x. P x`
    Receive,
    /// A repeated receive or a server.
    Server,
    /// `p∞`
    Replication,
    /// A `ν` or a lazy term that has not had its turn.
    Ready,
    /// A process that has failed, for this reason.
    Failed(String),
}

impl fmt::Display for Component {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let channel = plain(self.channel.as_deref().unwrap_or_default());
        match &self.kind {
            ComponentKind::Send => write!(f, "{channel} ◁ "),
            ComponentKind::Receive => write!(f, "{channel} ▷ …"),
            ComponentKind::Server => write!(f, "{channel} ▷∞ …"),
            ComponentKind::Replication => f.write_str("a replication"),
            ComponentKind::Ready => f.write_str("ready to run"),
            ComponentKind::Failed(reason) => write!(f, "failed: {}", plain(reason)),
        }?;
        self.value.iter().try_for_each(|value| value.fmt(f))
    }
}

/// A step that could be the next.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Alternative {
    /// The step as it would be.
    pub step: Step,
    /// Whether it is the one in the trace.
    pub recorded: bool,
}

impl Replay {
    /// The components whose label, channel and value pass `filter`, by label and then by age.
    pub fn state(&self, filter: &Filter) -> Vec<Component> {
        let (configuration, names) = (self.cursor.checker.configuration(), &self.cursor.names);
        let describe = |(origin, node): (Origin, &Node)| {
            let label = configuration.labels().path(node.mark().label);
            if !filter.admits_label(&label) || !filter.admits_channel(names, node.subject()) {
                return None;
            }
            let kind = match node.kind() {
                Kind::Send => ComponentKind::Send,
                Kind::Receive => ComponentKind::Receive,
                Kind::Repeated | Kind::Server => ComponentKind::Server,
                Kind::Replicate => ComponentKind::Replication,
                Kind::Fail => ComponentKind::Failed(node.text().unwrap_or_default().to_owned()),
                _ => ComponentKind::Ready,
            };
            let value =
                node.data().ok().filter(|_| kind == ComponentKind::Send).map(|data| names.payload(data));
            let channel = node.subject().map(|id| names.channel(id));
            filter.admits_value(value.as_ref()).then_some(Component { label, origin, kind, channel, value })
        };
        let mut components: Vec<Component> =
            configuration.components().into_iter().filter_map(describe).collect();
        components.sort_by(|a, b| a.label.cmp(&b.label));
        components
    }

    /// The step after which a process first failed, if one has by now. On several threads, other
    /// processes may take steps before the run ends.
    pub fn failure(&self) -> Option<u64> {
        let components = self.cursor.checker.configuration().components();
        components.into_iter().find(|(_, node)| node.kind() == Kind::Fail).map(|(origin, _)| origin.step)
    }

    /// What could happen next: the recorded step, then its rivals for a send or a receive, then
    /// all else, up to a thousand. The only value that the environment offers is the recorded one.
    pub fn enabled(&mut self) -> Vec<Alternative> {
        let ahead = self.cursor.peek().ok().map(|(event, ..)| event.clone());
        let recorded = self.cursor.describe().ok();
        let configuration = self.cursor.checker.configuration();
        let party = |origin| Party { origin, label: LabelId::ROOT };
        let event = |step: Move| match (step, &ahead) {
            (Move::Communicate(send, receive), _) => {
                let (channel, node) = configuration.send(send).ok()?;
                Some(Event::Communicate {
                    send: party(send),
                    receive: party(receive),
                    channel,
                    digest: node.digest(),
                })
            }
            (Move::Output(send), _) => {
                let (channel, node) = configuration.send(send).ok()?;
                Some(Event::Output { send: party(send), channel, value: node.data().ok()? })
            }
            (Move::Input(receive), Some(Event::Input { channel, value, .. })) => {
                let event =
                    || Event::Input { receive: party(receive), channel: *channel, value: value.clone() };
                (configuration.receive(receive).ok()?.0 == *channel).then(event)
            }
            (Move::Input(_), _) => None,
            (Move::Open(scope), _) => Some(Event::Open { scope: party(scope), name: LabelId::ROOT }),
            (Move::Unfold(origin), _) => Some(Event::Unfold(party(origin))),
        };
        let involved: &[Origin] = recorded.as_ref().map_or(&[], |step| &step.origins);
        let mut moves: Vec<Move> = configuration.moves().take(1000 * ALTERNATIVES).collect();
        moves.sort_by_key(|step| match step {
            Move::Communicate(send, receive) => {
                (2 - [send, receive].map(|origin| u8::from(involved.contains(origin))).iter().sum::<u8>(), 0)
            }
            Move::Output(origin) | Move::Input(origin) => (2 - u8::from(involved.contains(origin)), 1),
            Move::Open(origin) | Move::Unfold(origin) => (2 - u8::from(involved.contains(origin)), 2),
        });
        let alternative = |event: Event| {
            let mut step = self.cursor.spell(&event, self.cursor.time())?;
            let nodes: Vec<&Node> =
                step.origins.iter().flat_map(|&origin| configuration.component(origin)).collect();
            for (label, node) in step.from.iter_mut().chain(&mut step.to).zip(&nodes) {
                *label = configuration.labels().path(node.mark().label);
            }
            if step.kind == StepKind::Open {
                step.channel = Some(format!("{}#{}", nodes.first()?.text().unwrap_or_default(), step.number));
            }
            let recorded = recorded
                .as_ref()
                .is_some_and(|next| (&next.kind, &next.origins) == (&step.kind, &step.origins));
            Some(Alternative { step, recorded })
        };
        let mut all: Vec<Alternative> =
            moves.into_iter().filter_map(event).filter_map(alternative).take(ALTERNATIVES).collect();
        all.sort_by_key(|alternative| !alternative.recorded);
        all
    }
}
