//! Programs: processes with named free channels, which a trace can refer to.

use std::any::{Any, TypeId, type_name};
use std::fmt;
use std::sync::Arc;

use rustc_hash::FxHashMap;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::channel::{ChannelId, Name};
use crate::term::guarded;
use crate::value::{Data, ValueError};
use crate::{Chan, Clock, Process, Value, fail};

/// A process with parameters, under a name. The implementing type holds the parameters.
///
/// A trace stores the name, the revision and the parameters, so the file is all that a check needs.
pub trait Program: Serialize + DeserializeOwned + Send + Sync + 'static {
    /// What traces and the command line call the program.
    const NAME: &'static str;

    /// Raise this whenever the process changes, so that old traces are not held against it.
    const REVISION: u32;

    /// Builds the process. This must be pure, since the checker calls it again.
    fn process(&self, free: &mut Free<'_>) -> Process;
}

/// A [`Program`] with its type erased, or a bare closure.
#[derive(Clone)]
pub struct AnyProgram {
    name: &'static str,
    revision: u32,
    source: Arc<dyn Source>,
}

trait Source: Any + Send + Sync {
    fn parameters(&self) -> Result<Data, ValueError>;
    fn process(&self, free: &mut Free<'_>) -> Process;
}

impl<P: Program> Source for P {
    fn parameters(&self) -> Result<Data, ValueError> {
        Data::of(self)
    }

    fn process(&self, free: &mut Free<'_>) -> Process {
        Program::process(self, free)
    }
}

/// A closure with the parameters that it was made from.
struct Closure<F>(Box<Parameters>, F);

type Parameters = dyn Fn() -> Result<Data, ValueError> + Send + Sync;

impl<F: Fn(&mut Free<'_>) -> Process + Send + Sync + 'static> Source for Closure<F> {
    fn parameters(&self) -> Result<Data, ValueError> {
        self.0()
    }

    fn process(&self, free: &mut Free<'_>) -> Process {
        self.1(free)
    }
}

/// A program without a name or parameters. To check its trace later, pass it in again.
pub fn program(process: impl Fn(&mut Free<'_>) -> Process + Send + Sync + 'static) -> AnyProgram {
    AnyProgram::new("anonymous", 0, (), process)
}

impl<P: Program> From<P> for AnyProgram {
    fn from(program: P) -> Self {
        Self { name: P::NAME, revision: P::REVISION, source: Arc::new(program) }
    }
}

impl AnyProgram {
    /// A program whose process is no function of a type alone, as that of a [`Program`] is. Whoever
    /// checks its trace must be able to make it again from `parameters`.
    pub fn new(
        name: &'static str,
        revision: u32,
        parameters: impl Serialize + Send + Sync + 'static,
        process: impl Fn(&mut Free<'_>) -> Process + Send + Sync + 'static,
    ) -> Self {
        Self { name, revision, source: Arc::new(Closure(Box::new(move || Data::of(&parameters)), process)) }
    }

    /// The program's name.
    pub fn name(&self) -> &'static str {
        self.name
    }

    /// The program's revision.
    pub fn revision(&self) -> u32 {
        self.revision
    }

    /// The program's parameters.
    ///
    /// # Errors
    ///
    /// Fails if they cannot be serialised.
    pub fn parameters(&self) -> Result<Data, ValueError> {
        self.source.parameters()
    }

    pub(crate) fn downcast<P: Program>(&self) -> Option<&P> {
        (&*self.source as &dyn Any).downcast_ref()
    }

    /// Builds the process. Its free channels are numbered from 1 and made by `allocate`.
    pub(crate) fn instantiate(
        &self,
        allocate: &mut dyn FnMut(ChannelId, &str) -> Name,
    ) -> (Process, Vec<FreeChannel>) {
        let mut free = Free { allocate, channels: Vec::new(), index: FxHashMap::default(), clash: None };
        let process = guarded(|| self.source.process(&mut free));
        (free.clash.map_or(process, fail), free.channels)
    }
}

impl fmt::Debug for AnyProgram {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} (revision {})", self.name, self.revision)
    }
}

/// Hands a program the channels that it shares with its environment.
///
/// The same name gives the same channel. The run fails if a name is used with two types.
pub struct Free<'a> {
    allocate: &'a mut dyn FnMut(ChannelId, &str) -> Name,
    channels: Vec<FreeChannel>,
    index: FxHashMap<Arc<str>, usize>,
    clash: Option<String>,
}

/// A free channel as its program declared it.
#[derive(Clone)]
pub struct FreeChannel {
    /// What the program calls it.
    pub text: Arc<str>,
    /// The channel itself.
    pub name: Name,
    /// Whether the environment takes everything that is sent here.
    pub taken: bool,
    /// The type of its values.
    pub value_type: TypeId,
    /// The name of that type, for errors.
    pub type_name: &'static str,
}

impl Free<'_> {
    /// A channel on which the environment may send and receive.
    pub fn channel<T: Value>(&mut self, name: &str) -> Chan<T> {
        self.declare(name, false)
    }

    /// A channel from which the environment takes every message. What no host code receives ends
    /// up in the outcome of the run.
    pub fn output<T: Value>(&mut self, name: &str) -> Chan<T> {
        self.declare(name, true)
    }

    /// The environment's clock.
    pub fn clock(&mut self) -> Clock {
        Clock::new(self.output(Clock::CHANNEL))
    }

    fn declare<T: Value>(&mut self, text: &str, taken: bool) -> Chan<T> {
        let at = *self.index.entry(text.into()).or_insert_with_key(|text| {
            self.channels.push(FreeChannel {
                text: text.clone(),
                name: (self.allocate)(self.channels.len() as ChannelId + 1, text),
                taken,
                value_type: TypeId::of::<T>(),
                type_name: type_name::<T>(),
            });
            self.channels.len() - 1
        });
        let channel = &mut self.channels[at];
        channel.taken |= taken;
        if channel.value_type != TypeId::of::<T>() {
            let (first, second) = (channel.type_name, type_name::<T>());
            self.clash = Some(format!("the free channel `{text}` is used for both {first} and {second}"));
        }
        Chan::from_name(channel.name.clone())
    }
}
