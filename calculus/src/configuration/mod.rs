//! A process modulo the structural laws: a set of components under a set of private channels.
//!
//! `∥` is associative and commutative with unit `𝟎`, and every `ν` can move to the outside, so a
//! step only needs to find its one or two components, which takes constant time.

mod components;
mod moves;
mod scopes;
mod snapshot;
mod tidy;

use std::sync::Arc;

use crate::Process;
use crate::channel::{ChannelId, Name, name};
use crate::event::Origin;
use crate::term::{Kind, LabelId, Labels, Message, Node};
use crate::value::{Data, ValueError};

use components::Components;
pub use moves::Move;
use scopes::Scopes;
pub(crate) use snapshot::Snapshot;

/// The state of a process in the reference semantics.
///
/// A component is a [`Node`] whose mark holds its label, in the configuration's
/// [`labels`](Self::labels).
#[derive(Clone)]
pub struct Configuration {
    components: Components,
    scopes: Scopes,
    labels: Arc<Labels>,
    steps: u64,
    /// Empty between steps; kept for its allocation.
    pending: Vec<(Process, LabelId)>,
}

/// Why a step is not a transition. The configuration is left as it was.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Refusal {
    /// The component was never made, or has been used up.
    #[error("there is no component {0}")]
    Absent(Origin),
    /// The component is not of the kind that the step needs.
    #[error("component {0} is not {1}")]
    Kind(Origin, &'static str),
    /// The two parties use different channels.
    #[error("the send and the receive are on different channels")]
    Apart,
    /// The environment used a channel that it cannot know.
    #[error("the channel #{0} has not been published to the environment")]
    Private(ChannelId),
    /// The value does not fit.
    #[error("{0}")]
    Value(#[from] ValueError),
}

/// The label of a proper output.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Emission {
    /// Where the value is sent.
    pub channel: ChannelId,
    /// The private channels that the output publishes, in order of first occurrence.
    pub opened: Vec<ChannelId>,
    /// The value.
    pub value: Data,
}

impl Configuration {
    /// The configuration of `process`, before step 1. Each free channel of the process needs a
    /// step of its own through [`admit`](Self::admit), so that no private one gets its identity.
    pub fn new(process: Process) -> Self {
        let mut configuration = Self {
            components: Components::default(),
            scopes: Scopes::default(),
            labels: Arc::default(),
            steps: 0,
            pending: Vec::new(),
        };
        configuration.spread(process, LabelId::ROOT);
        configuration
    }

    /// The number of the last step.
    pub fn steps(&self) -> u64 {
        self.steps
    }

    /// The labels of the components.
    pub fn labels(&self) -> &Labels {
        &self.labels
    }

    /// The label for `segment` under `parent`.
    pub fn label(&mut self, parent: LabelId, segment: &str) -> LabelId {
        self.labels
            .find(parent, segment)
            .unwrap_or_else(|| Arc::make_mut(&mut self.labels).enter(parent, segment))
    }

    /// The component that came from `origin`.
    ///
    /// # Errors
    ///
    /// Fails if there is none.
    #[inline]
    pub fn component(&self, origin: Origin) -> Result<&Node, Refusal> {
        self.components.get(origin).ok_or(Refusal::Absent(origin))
    }

    /// All components, oldest first.
    pub fn components(&self) -> Vec<(Origin, &Node)> {
        let mut all: Vec<_> = self.components.iter().collect();
        all.sort_unstable_by_key(|&(origin, _)| origin);
        all
    }

    /// How many components there are.
    pub fn size(&self) -> usize {
        self.components.len()
    }

    /// Whether the environment may know `channel`.
    pub fn is_public(&self, channel: ChannelId) -> bool {
        (1..=self.steps).contains(&channel) && !self.scopes.is_private(channel)
    }

    /// The private channels, oldest first.
    pub fn private(&self) -> Vec<ChannelId> {
        self.scopes.private().collect()
    }

    /// The basic transition `ν a` for a private channel: opens its scope and leaves it open.
    pub fn reveal(&mut self, channel: ChannelId) {
        self.scopes.publish(channel);
    }

    /// Takes a step for a channel of the environment, and returns its identity.
    pub fn admit(&mut self) -> ChannelId {
        self.steps += 1;
        self.steps
    }

    /// Replaces a lazy term by what it builds, or `p∞` by `p ∥ p∞`.
    ///
    /// # Errors
    ///
    /// Fails if the component is neither.
    pub fn unfold(&mut self, origin: Origin) -> Result<(), Refusal> {
        let mut node = self.take(
            origin,
            |kind| matches!(kind, Kind::Lazy | Kind::Replicate),
            "a lazy term or a replication",
        )?;
        let (process, label) = (node.unfold(), node.mark().label);
        self.step(if node.kind() == Kind::Lazy { process } else { process | node.into() }, label);
        Ok(())
    }

    /// Moves a `ν` to the outside, and returns its channel, which is private.
    ///
    /// # Errors
    ///
    /// Fails if the component is no `ν`.
    pub fn open(&mut self, origin: Origin) -> Result<ChannelId, Refusal> {
        let mut node = self.take(origin, |kind| kind == Kind::New, "a ν")?;
        let channel = name(self.steps + 1);
        self.scopes.restrict(self.steps + 1, &channel);
        self.step(node.open(channel), node.mark().label);
        Ok(self.steps)
    }

    /// The channel of a send, and the send.
    ///
    /// # Errors
    ///
    /// Fails if the component is no send.
    #[inline]
    pub fn send(&self, origin: Origin) -> Result<(ChannelId, &Node), Refusal> {
        let node = self.component(origin)?;
        Ok((
            node.subject().filter(|_| node.kind() == Kind::Send).ok_or(Refusal::Kind(origin, "a send"))?,
            node,
        ))
    }

    /// The channel of a receive, and the receive.
    ///
    /// # Errors
    ///
    /// Fails if the component is no receive.
    #[inline]
    pub fn receive(&self, origin: Origin) -> Result<(ChannelId, &Node), Refusal> {
        let node = self.component(origin)?;
        Ok((
            node.subject().filter(|_| node.kind().receives()).ok_or(Refusal::Kind(origin, "a receive"))?,
            node,
        ))
    }

    /// The transition `τ`.
    ///
    /// # Errors
    ///
    /// Fails unless the components are a send and a receive on one channel.
    pub fn communicate(&mut self, send: Origin, receive: Origin) -> Result<(), Refusal> {
        if self.send(send)?.0 != self.receive(receive)?.0 {
            return Err(Refusal::Apart);
        }
        let send = self.components.remove(send).ok_or(Refusal::Absent(send))?;
        self.resume(receive, Message::of(send))
    }

    /// The proper transition `a ◁ ν b₁ … bₙ. x`.
    ///
    /// # Errors
    ///
    /// Fails unless the component is a send on a public channel.
    pub fn output(&mut self, send: Origin) -> Result<Emission, Refusal> {
        let (channel, message) = self.send(send)?;
        self.require_public(channel)?;
        let value = message.data()?;
        let mut opened = value.channels();
        opened.retain(|&id| self.scopes.publish(id));
        self.components.remove(send);
        self.steps += 1;
        Ok(Emission { channel, opened, value })
    }

    /// The transition `a ▷ x`.
    ///
    /// # Errors
    ///
    /// Fails unless the component is a receive on a public channel, and `value` has its type and
    /// holds only public channels.
    pub fn input(&mut self, receive: Origin, value: &Data) -> Result<(), Refusal> {
        let (channel, continuation) = self.receive(receive)?;
        self.require_public(channel)?;
        let names = value.channels().into_iter().map(|id| self.require_public(id).map(|()| name(id)));
        let message = continuation.decode(value, names.collect::<Result<Vec<Name>, _>>()?)?;
        self.resume(receive, message)
    }

    /// Removes every component under `label`. This is an act of the environment, not a transition.
    pub fn crash(&mut self, label: LabelId) {
        let within =
            self.components.iter().filter(|(_, node)| self.labels.is_within(node.mark().label, label));
        for origin in within.map(|(origin, _)| origin).collect::<Vec<_>>() {
            self.components.remove(origin);
        }
        self.steps += 1;
    }

    /// The oldest component that has failed.
    pub fn failure(&self) -> Option<Origin> {
        self.components.iter().filter(|(_, node)| node.kind() == Kind::Fail).map(|(origin, _)| origin).min()
    }

    fn require_public(&self, channel: ChannelId) -> Result<(), Refusal> {
        if self.is_public(channel) { Ok(()) } else { Err(Refusal::Private(channel)) }
    }

    #[inline]
    fn take(
        &mut self,
        origin: Origin,
        fits: impl Fn(Kind) -> bool,
        expected: &'static str,
    ) -> Result<Node, Refusal> {
        let node = self.components.remove(origin).ok_or(Refusal::Absent(origin))?;
        if fits(node.kind()) {
            return Ok(node);
        }
        self.components.insert(origin, node);
        Err(Refusal::Kind(origin, expected))
    }

    #[inline]
    fn resume(&mut self, receive: Origin, message: Message) -> Result<(), Refusal> {
        let node = self.components.get_mut(receive).ok_or(Refusal::Absent(receive))?;
        let (process, label) = (node.resume(message), node.mark().label);
        if node.kind() == Kind::Receive {
            self.components.remove(receive);
        }
        self.step(process, label);
        Ok(())
    }

    #[inline]
    fn step(&mut self, process: Process, label: LabelId) {
        self.steps += 1;
        self.spread(process, label);
    }

    /// Adds the components of `process`, as those of the last step.
    fn spread(&mut self, mut process: Process, mut label: LabelId) {
        let mut position = 0;
        loop {
            let Some(mut node) = process.take_node() else {
                let Some(rest) = self.pending.pop() else { return };
                (process, label) = rest;
                continue;
            };
            process = std::mem::take(node.next_mut());
            if matches!(node.kind(), Kind::Group | Kind::Label) {
                self.pending.push((std::mem::replace(&mut process, node.unfold()), label));
                label = node.text().map_or(label, |segment| self.label(label, segment));
            } else {
                node.mark_mut().label = label;
                self.components.insert(Origin { step: self.steps, position }, node);
                position += 1;
            }
        }
    }
}
