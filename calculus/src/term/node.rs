//! One constructor of a process, in one allocation.
//!
//! A node holds its channel, its value or closure, and room for its interpreter's notes, so a step
//! moves only a pointer. `p ∥ q` needs no node of its own: `q` hangs from the node of `p`.

use std::any::Any;
use std::mem::ManuallyDrop;
use std::sync::{Arc, Mutex};

use super::body::{Body, Foreign, Replicated, Replicating};
use super::{LabelId, Message, Wait};
use crate::Process;
use crate::channel::{ChannelId, Name};
use crate::value::{Data, Flat, ValueError};

/// The constructors. The first three are the paper's, beside `𝟎` and `∥`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u32)]
pub enum Kind {
    /// `a ◁ x`
    Send,
    /// `a ▷ x. P x`
    Receive,
    /// `ν a. P a`
    New,
    /// `a ▷ x. (P x ∥ this node)`
    Repeated,
    /// The same, but the node changes with each value.
    Server,
    /// Equal to the term that it builds.
    Lazy,
    /// `p∞`, equal to `p ∥ p∞`. The body is a send, a receive or a `ν`.
    Replicate,
    /// Equal to its body: a pair of brackets.
    Group,
    /// Equal to its body, which runs under one more segment of a label.
    Label,
    /// Equal to `𝟎`, but a run that reaches it ends with an error.
    Fail,
    /// No process, but something that an interpreter queues among them.
    Foreign,
}

impl Kind {
    /// Whether it is a receive of any sort.
    #[inline]
    pub fn receives(self) -> bool {
        matches!(self, Self::Receive | Self::Repeated | Self::Server)
    }
}

/// An interpreter's notes on a node. They are no part of the term, and a clone starts without.
#[derive(Default)]
pub struct Mark {
    /// The step that turned it up.
    pub step: u64,
    /// Its place among the components of that step.
    pub position: u32,
    /// Its label.
    pub label: LabelId,
    /// The replication that it is an unused copy of.
    pub spare: Option<Spare>,
}

/// A replication that waits for its last copy to be used.
pub type Spare = Arc<Mutex<Process>>;

/// A process other than `𝟎`.
pub struct Node(Box<Cell<dyn Body>>);

/// It has no padding, which the compiler would copy together with the body, at an odd offset.
struct Cell<B: ?Sized> {
    kind: Kind,
    /// Whether it stands in for a repeated receive, as a number.
    is_instance: u32,
    channel: Option<Name>,
    next: Process,
    mark: Mark,
    body: B,
}

impl Node {
    #[inline(always)]
    pub(crate) fn new(kind: Kind, channel: Option<Name>, body: impl Body) -> Self {
        // Allocated first, and with nothing to drop if that fails, so that the cell is written in
        // place. A copy from the stack would wait for the stores that have just gone there.
        let parts = ManuallyDrop::new((channel, body));
        let cell = Box::new_uninit();
        let ((channel, body), next, mark) =
            (ManuallyDrop::into_inner(parts), Process::default(), Mark::default());
        let cell: Box<Cell<_>> = Box::write(cell, Cell { kind, is_instance: 0, channel, next, mark, body });
        Self(cell)
    }

    /// A node of kind [`Kind::Foreign`].
    pub fn foreign(contents: impl Any + Send + Clone) -> Self {
        Self::new(Kind::Foreign, None, Foreign(contents))
    }

    /// The contents of a foreign node.
    #[inline]
    pub fn as_foreign<T: Any>(&self) -> Option<&T> {
        self.body_as::<Foreign<T>>().map(|foreign| &foreign.0)
    }

    #[inline]
    pub(crate) fn body_as<T: Any>(&self) -> Option<&T> {
        (&self.0.body as &dyn Any).downcast_ref()
    }

    #[inline]
    pub(crate) fn body(&self) -> &dyn Body {
        &self.0.body
    }

    #[inline]
    pub(super) fn body_mut(&mut self) -> &mut dyn Body {
        &mut self.0.body
    }

    /// The `p` of a node that stands for `p∞`.
    pub(crate) fn replicated(&self) -> Option<&Process> {
        self.body_as().map(|Replicated(body)| body).or_else(|| self.body_as().map(|Replicating(body)| body))
    }

    /// Where its allocation lies.
    #[inline(always)]
    pub fn address(&self) -> *const u8 {
        std::ptr::from_ref(&*self.0).cast()
    }

    /// How many bytes that has.
    #[inline(always)]
    pub fn size(&self) -> usize {
        size_of_val(&*self.0)
    }

    /// The constructor.
    #[inline]
    pub fn kind(&self) -> Kind {
        self.0.kind
    }

    /// The interpreter's notes.
    #[inline]
    pub fn mark(&self) -> &Mark {
        &self.0.mark
    }

    /// The same, to be changed.
    #[inline]
    pub fn mark_mut(&mut self) -> &mut Mark {
        &mut self.0.mark
    }

    /// The channel of a send or a receive, unless it is detached.
    #[inline]
    pub fn channel(&self) -> Option<&Name> {
        self.0.channel.as_ref()
    }

    /// That channel's identity.
    #[inline]
    pub fn subject(&self) -> Option<ChannelId> {
        self.channel().map(|channel| channel.id())
    }

    /// Takes the channel out, so that the node can wait in it without keeping it alive.
    #[inline]
    pub fn detach(&mut self) -> Option<Name> {
        self.0.channel.take()
    }

    /// Puts a channel in.
    #[inline]
    pub fn attach(&mut self, channel: Name) {
        self.0.channel = Some(channel);
    }

    /// What stands in parallel to the right of this node.
    #[inline]
    pub fn next(&self) -> &Process {
        &self.0.next
    }

    /// The same, to be taken or replaced.
    #[inline]
    pub fn next_mut(&mut self) -> &mut Process {
        &mut self.0.next
    }

    /// The name that a `ν` gives its channel, the segment of a label, or the reason of a failure.
    #[inline]
    pub fn text(&self) -> Option<&str> {
        self.0.body.text()
    }

    /// What a lazy term builds, the body of a group or a label, or a copy of a replication's body.
    ///
    /// Here and below, only a replication, a repeated receive and a server can be used again, and
    /// a closure that panics yields a failed process.
    #[inline]
    pub fn unfold(&mut self) -> Process {
        self.0.body.unfold()
    }

    /// The body of a `ν` for the fresh `channel`.
    #[inline]
    pub fn open(&mut self, channel: Name) -> Process {
        self.0.body.open(channel)
    }

    /// What a receive continues with for `message`.
    #[inline]
    pub fn resume(&mut self, message: Message) -> Process {
        self.0.body.resume(message)
    }

    /// A single receive that does what this repeated one does for its next message. It is made of
    /// `spent`, an instance that has had its message, if that is of the same type.
    #[inline(always)]
    pub fn instance(&self, spent: &mut Option<Self>) -> Self {
        spent.take_if(|spent| self.0.body.copy_into(&mut spent.0.body)).unwrap_or_else(|| {
            let mut node = self.0.body.duplicate();
            (node.0.kind, node.0.is_instance) = (Kind::Receive, 1);
            node
        })
    }

    /// Whether it is such an instance.
    #[inline]
    pub fn is_instance(&self) -> bool {
        self.0.is_instance != 0
    }

    /// What it means if this receive, or replicated receive, never gets a message.
    pub fn wait(&self) -> Wait {
        if self.kind() == Kind::Receive { self.0.body.wait() } else { Wait::Idle }
    }

    /// All that the node's behaviour depends on within one program, unless it holds a Rust closure.
    pub fn key(&self) -> Option<Data> {
        let contents = match (self.kind(), self.replicated()) {
            (Kind::Send, _) => self.data().ok()?,
            (_, Some(body)) => body.node()?.key()?,
            _ => self.0.body.identity()?.ok().filter(|_| self.kind() != Kind::Lazy)?.data,
        };
        let channel = self.subject().map_or(Data::Unit, Data::Channel);
        Some(Data::Tuple(vec![Data::Natural(self.kind() as u128), channel, contents]))
    }

    /// A clone that keeps the origin and the label.
    pub(crate) fn marked_clone(&self) -> Self {
        let (mut node, &Mark { step, position, label, .. }) = (self.clone(), self.mark());
        node.0.mark = Mark { step, position, label, spare: None };
        node
    }

    /// Whether `message` has the type that this receive takes.
    pub fn accepts(&self, message: &Message) -> bool {
        self.0.body.value_type() == message.node().body().value_type()
    }

    /// Reads `data` as the type that this receive takes; `names` are the channels in it.
    ///
    /// # Errors
    ///
    /// Fails if `data` is no value of that type.
    pub fn decode(&self, data: &Data, names: Vec<Name>) -> Result<Message, ValueError> {
        self.0.body.decode(data, names)
    }

    /// A digest of a send's value that is the same on every machine and in every run.
    #[inline]
    pub fn digest(&self) -> u32 {
        self.0.body.digest()
    }

    /// Adds a send's value to `flat`.
    ///
    /// # Errors
    ///
    /// As for [`Data::of`].
    #[inline]
    pub fn flatten(&self, flat: &mut Flat) -> Result<(), ValueError> {
        self.0.body.flatten(flat)
    }

    /// A send's value in a form that describes itself.
    ///
    /// # Errors
    ///
    /// As for [`Data::of`].
    pub fn data(&self) -> Result<Data, ValueError> {
        self.0.body.data()
    }

    /// The state of a server that shows it.
    pub fn state(&self) -> Option<Result<Data, ValueError>> {
        self.0.body.state()
    }
}

impl Clone for Node {
    fn clone(&self) -> Self {
        let mut node = self.0.body.duplicate();
        (node.0.kind, node.0.channel, node.0.next) =
            (self.0.kind, self.0.channel.clone(), self.0.next.clone());
        node
    }
}
