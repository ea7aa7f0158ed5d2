//! Holds a trace against the reference semantics, one event at a time.

pub(crate) mod checkpoint;
mod describe;

use std::fmt;
use std::sync::Arc;

use rustc_hash::FxHashSet;

use crate::channel::{ChannelId, name};
use crate::configuration::{Configuration, Move, Refusal};
use crate::event::{Ending, Event, Party};
use crate::program::{AnyProgram, FreeChannel};
use crate::term::{Kind, LabelId, Node};
use crate::value::plain;

/// Runs a program again in the reference semantics, and accepts only the steps that it allows.
#[derive(Clone)]
pub struct Checker {
    configuration: Configuration,
    free: Arc<[FreeChannel]>,
    /// Further channels on which the environment takes every output.
    served: Arc<[ChannelId]>,
    /// Whether the runtime has said that nothing could move when it was stopped.
    is_idle: bool,
    /// For each label of the trace, the same label in the configuration.
    labels: Arc<Vec<LabelId>>,
    transitions: u64,
    time: u64,
    ended: bool,
    /// Whether a crash has come after a failure, and may have taken it away.
    had_failed: bool,
    /// The weight at which the configuration is tidied next.
    tidy_at: usize,
    tidy: fn(&mut Configuration),
}

/// A trace claims a step that the semantics does not allow.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Rejection {
    /// The number of the step.
    pub step: u64,
    /// What the trace claims.
    pub claim: String,
    /// Why that cannot be.
    pub reason: String,
    /// Some of the steps that were possible there, the most relevant first.
    pub possible: Vec<String>,
}

impl fmt::Display for Rejection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "step {} is rejected: {}", self.step, self.reason)?;
        write!(f, "  the trace claims: {}\n  possible there:", self.claim)?;
        if self.possible.is_empty() {
            f.write_str(" nothing")?;
        }
        self.possible.iter().try_for_each(|step| write!(f, "\n    {step}"))
    }
}

impl std::error::Error for Rejection {}

/// The reason for a rejection.
struct Objection(String);

impl From<Refusal> for Objection {
    #[cold]
    fn from(refusal: Refusal) -> Self {
        Self(refusal.to_string())
    }
}

#[inline]
fn require(holds: bool, reason: impl FnOnce() -> String) -> Result<(), Objection> {
    #[cold]
    #[inline(never)]
    fn object(reason: impl FnOnce() -> String) -> Objection {
        Objection(reason())
    }

    if holds { Ok(()) } else { Err(object(reason)) }
}

const SMALLEST_TIDY: usize = 4096;
/// How many steps a fresh copy of each replication may take to unfold.
const UNFOLDINGS: u64 = 10_000_000;

impl Checker {
    /// A checker for a trace of `program`, before its first event.
    pub fn new(program: &AnyProgram) -> Self {
        let (process, free) = program.instantiate(&mut |id, _| name(id));
        Self {
            configuration: Configuration::new(process),
            free: free.into(),
            served: Arc::default(),
            is_idle: false,
            labels: Arc::new(vec![LabelId::ROOT]),
            transitions: 0,
            time: 0,
            ended: false,
            had_failed: false,
            tidy_at: SMALLEST_TIDY,
            tidy: Configuration::tidy,
        }
    }

    /// Keeps the components that can never move again. A debugger has to show them.
    #[must_use]
    pub(crate) fn keeping_garbage(self) -> Self {
        Self { tidy: Configuration::tidy_scopes, ..self }
    }

    /// Takes note of what the runtime knows of its end, and a trace does not say.
    pub(crate) fn expect(&mut self, served: &[ChannelId], is_idle: bool) {
        (self.served, self.is_idle) = (served.into(), is_idle);
    }

    /// The program's free channels.
    pub(crate) fn free(&self) -> &[FreeChannel] {
        &self.free
    }

    /// The state after the events so far.
    pub(crate) fn configuration(&self) -> &Configuration {
        &self.configuration
    }

    /// How many basic transitions have been accepted.
    pub fn transitions(&self) -> u64 {
        self.transitions
    }

    /// Takes the next event.
    ///
    /// # Errors
    ///
    /// Rejects an event that the semantics does not allow, and then stays where it was.
    #[inline]
    pub fn accept(&mut self, event: &Event) -> Result<(), Box<Rejection>> {
        if let Err(Objection(reason)) = self.apply(event) {
            return Err(self.reject(event, reason));
        }
        self.transitions += u64::from(event.is_transition());
        if self.configuration.weight() >= self.tidy_at {
            (self.tidy)(&mut self.configuration);
            self.tidy_at = SMALLEST_TIDY.max(4 * self.configuration.weight());
        }
        Ok(())
    }

    fn apply(&mut self, event: &Event) -> Result<(), Objection> {
        require(!self.ended, || "the run has already ended".to_owned())?;
        let undeclared = self.free.get(self.configuration.steps() as usize);
        if let Some(channel) = undeclared.filter(|_| event.is_step()) {
            let declares = matches!(event, &Event::Free { name } if self.text(name) == &*channel.text);
            require(declares, || format!("the program's next free channel is `{}`", plain(&channel.text)))?;
        }
        match *event {
            Event::Label { parent, ref segment } => {
                let label = self.configuration.label(self.label(parent)?, segment);
                Arc::make_mut(&mut self.labels).push(label);
            }
            Event::Time(time) => {
                require(time >= self.time, || "time runs backwards".to_owned())?;
                self.time = time;
            }
            Event::Free { .. } => drop(self.configuration.admit()),
            Event::Unfold(party) => {
                self.identify(party, self.configuration.component(party.origin)?)?;
                self.configuration.unfold(party.origin)?;
            }
            Event::Open { scope, name } => {
                let node = self.configuration.component(scope.origin)?;
                self.identify(scope, node)?;
                if node.text().is_some() || name != LabelId::ROOT {
                    let hint = node.text().unwrap_or_default();
                    require(hint == self.text(name), || {
                        format!("the program calls this channel `{}`", plain(hint))
                    })?;
                }
                self.configuration.open(scope.origin)?;
            }
            Event::Communicate { send, receive, channel, digest } => {
                let sent = self.on(channel, send, self.configuration.send(send.origin)?)?;
                require(sent.digest() == digest, || self.other_value(sent))?;
                self.identify(receive, self.configuration.component(receive.origin)?)?;
                self.configuration.communicate(send.origin, receive.origin)?;
            }
            Event::Output { send, channel, ref value } => {
                let sent = self.on(channel, send, self.configuration.send(send.origin)?)?;
                require(sent.data().as_ref() == Ok(value), || self.other_value(sent))?;
                self.configuration.output(send.origin)?;
            }
            Event::Input { receive, channel, ref value } => {
                self.on(channel, receive, self.configuration.receive(receive.origin)?)?;
                self.configuration.input(receive.origin, value)?;
            }
            Event::Crash(label) => {
                self.had_failed = self.has_failed();
                self.configuration.crash(self.label(label)?);
            }
            Event::End(ref ending) => {
                match ending {
                    Ending::Quiescent => self.confirm_quiescence()?,
                    Ending::Stopped if self.is_idle => self.confirm_quiescence()?,
                    // The text is not compared, since its wording may change.
                    Ending::Failed(_) => require(self.has_failed(), || {
                        "no process has failed, so the program has changed or a continuation is not pure"
                            .to_owned()
                    })?,
                    Ending::Stopped | Ending::Limit(_) | Ending::Aborted(_) => {}
                }
                self.ended = true;
            }
            Event::Answer(_) | Event::Remark { .. } => {}
        }
        Ok(())
    }

    #[inline]
    fn label(&self, label: LabelId) -> Result<LabelId, Objection> {
        self.labels
            .get(label.0 as usize)
            .copied()
            .ok_or_else(|| Objection(format!("label {} is not defined", label.0)))
    }

    /// The name that `label` stands for.
    fn text(&self, label: LabelId) -> &str {
        self.label(label).map_or("", |label| self.configuration.labels().segment(label))
    }

    /// Confirms the label that the trace gives `node`.
    #[inline]
    fn identify(&self, party: Party, node: &Node) -> Result<(), Objection> {
        require(node.mark().label == self.label(party.label)?, || {
            format!(
                "component {} has the label `{}`",
                party.origin,
                plain(&self.configuration.labels().path(node.mark().label))
            )
        })
    }

    /// Confirms the label and the channel that the trace gives a send or a receive.
    #[inline]
    fn on<'a>(
        &self,
        claimed: ChannelId,
        party: Party,
        (actual, node): (ChannelId, &'a Node),
    ) -> Result<&'a Node, Objection> {
        self.identify(party, node)?;
        require(actual == claimed, || format!("the channel is {}", self.channel(actual))).map(|()| node)
    }

    fn has_failed(&self) -> bool {
        self.had_failed || self.configuration.failure().is_some()
    }

    fn confirm_quiescence(&self) -> Result<(), Objection> {
        let mut replicates = false;
        for (origin, component) in self.configuration.components() {
            match component.kind() {
                Kind::New | Kind::Lazy => {
                    return Err(Objection(format!("component {origin} can still move")));
                }
                Kind::Fail => {
                    return Err(Objection(format!(
                        "component {origin} has failed: {}",
                        plain(component.text().unwrap_or_default())
                    )));
                }
                Kind::Replicate => replicates = true,
                _ => {}
            }
        }
        if !replicates {
            return self.confirm_stuck(&self.configuration);
        }
        // What two fresh copies could do with each other, one can do with itself.
        let mut unfolded = self.configuration.clone();
        require(unfolded.saturate(1, UNFOLDINGS), || "a replication can unfold without end".to_owned())?;
        self.confirm_stuck(&unfolded)
    }

    fn confirm_stuck(&self, configuration: &Configuration) -> Result<(), Objection> {
        let outputs = self.free.iter().filter(|free| free.taken).map(|free| free.name.id());
        let taken: FxHashSet<ChannelId> = outputs.chain(self.served.iter().copied()).collect();
        let enabled = configuration.moves().find(|step| match *step {
            Move::Communicate(..) => true,
            Move::Output(send) => configuration.send(send).is_ok_and(|(channel, _)| taken.contains(&channel)),
            _ => false,
        });
        enabled.map_or(Ok(()), |step| {
            Err(Objection(format!("it can still do {}", self.describe_move(configuration, step))))
        })
    }
}
