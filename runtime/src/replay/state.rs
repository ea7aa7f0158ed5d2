//! What is waiting at the cursor.

use std::fmt;

use natcalc_calculus::event::Origin;
use natcalc_calculus::interpreter::{CheckerExt, Kind, Node};
use natcalc_calculus::value::plain;

use super::Replay;
use super::watch::state_of;
use crate::trace::{Filter, Payload};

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
    /// The state of a [visible](natcalc_calculus::Chan::serve_visible) server. It is not displayed.
    pub state: Option<Payload>,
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

impl Replay {
    /// The components whose label, channel and value or state pass `filter`, by label and then by age.
    pub fn state(&self, filter: &Filter) -> Vec<Component> {
        let (configuration, names) = (self.cursor.checker.configuration(), &self.cursor.lore.names);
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
            let state = state_of(node).map(|data| names.payload(data));
            let is_admitted = filter.admits_value(value.as_ref().or(state.as_ref()));
            is_admitted.then_some(Component { label, origin, kind, channel, value, state })
        };
        let mut components: Vec<Component> =
            configuration.components().into_iter().filter_map(describe).collect();
        components.sort_by(|a, b| a.label.cmp(&b.label));
        components
    }

    /// The step after which a process first failed, if one has by now. On several threads, other
    /// processes may take steps before the run ends.
    pub fn failure(&self) -> Option<u64> {
        self.cursor.checker.configuration().failure().map(|origin| origin.step)
    }
}
