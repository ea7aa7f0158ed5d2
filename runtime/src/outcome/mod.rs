//! What a run gives back: an outcome, or an error, which may hold one.

mod error;
mod waiting;

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use natcalc_calculus::Value;
use natcalc_calculus::check::Rejection;
use natcalc_calculus::event::Ending;
use natcalc_calculus::interpreter::{ChannelId, Message};
use natcalc_calculus::value::{Data, ValueError, plain};
use parking_lot::Mutex;

use crate::free::{self, Declared, ValueType};

pub use error::Error;
pub(crate) use waiting::{Census, Tally};
pub use waiting::{Waiting, WaitingKind};

/// The result of a run.
pub struct Outcome {
    /// Why it ended.
    pub ending: Ending,
    /// How many basic transitions it took: `ν`, `τ`, inputs and outputs.
    pub transitions: u64,
    /// What its clock showed at the end.
    pub time: Duration,
    /// The checker's verdict, if it was asked for.
    pub check: Option<Result<(), Box<Rejection>>>,
    /// The messages on output channels that the environment did not otherwise take, in order.
    pub outputs: Vec<Output>,
    /// What had no effect and may be a mistake, such as the crash of a label that no process has.
    pub warnings: Vec<String>,
    pub(crate) free: Vec<Declared>,
    pub(crate) census: Census,
}

impl Outcome {
    /// What was left waiting, sorted by kind, label and channel. This includes what waited on
    /// channels that were freed because nothing else could reach them.
    pub fn waiting(&self) -> Vec<Waiting> {
        self.census.waiting()
    }

    /// The values among the [`outputs`](Self::outputs) that were sent on `channel`, in order.
    ///
    /// # Errors
    ///
    /// Fails if the program has no such output channel, or if it carries another type.
    pub fn values<T: Value>(&self, channel: &str) -> Result<Vec<T>, Error> {
        let at =
            free::find(self.free.iter().cloned(), channel, ValueType::of::<T>()).map_err(Error::missed)?;
        if !self.free[at].is_output {
            return Err(Error::Setup(format!(
                "`{channel}` is no output channel; make it with `free.output`"
            )));
        }
        let sent = self.outputs.iter().filter(|output| output.channel() == channel);
        Ok(sent.map(|output| output.message.lock().clone().into_value()).collect::<Result<_, _>>()?)
    }

    /// What to call a channel that occurs in an output.
    pub fn channel_name(&self, id: ChannelId) -> String {
        let free = usize::try_from(id).ok().and_then(|id| self.free.get(id.checked_sub(1)?));
        free.map_or_else(|| format!("#{id}"), |free| free.text.to_string())
    }

    pub(crate) fn into_result(self) -> Result<Self, Error> {
        match (&self.check, &self.ending) {
            (Some(Err(_)), _) => Err(Error::Rejected(Box::new(self))),
            (_, Ending::Failed(_) | Ending::Aborted(_)) => Err(Error::Failed(Box::new(self))),
            (_, Ending::Limit(_)) => Err(Error::Limit(Box::new(self))),
            _ => Ok(self),
        }
    }
}

impl fmt::Debug for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Outcome")
            .field("ending", &self.ending)
            .field("transitions", &self.transitions)
            .field("time", &self.time)
            .field("check", &self.check)
            .finish_non_exhaustive()
    }
}

/// A message on an output channel.
pub struct Output {
    channel: Arc<str>,
    /// Values need not be `Sync`, but errors that hold an outcome must.
    message: Mutex<Message>,
}

impl Output {
    pub(crate) fn new(channel: Arc<str>, message: Message) -> Self {
        Self { channel, message: Mutex::new(message) }
    }

    /// The name of the channel.
    pub fn channel(&self) -> &str {
        &self.channel
    }

    /// The value.
    ///
    /// # Errors
    ///
    /// Fails if it cannot be serialised.
    pub fn data(&self) -> Result<Data, ValueError> {
        self.message.lock().data()
    }
}

impl fmt::Debug for Output {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ◁ {:?}", plain(&self.channel), *self.message.lock())
    }
}
