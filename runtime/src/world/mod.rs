//! The environment: time, randomness, machines and links.
//!
//! The calculus has none of these. To a process they are outputs and inputs, so they all show in
//! the trace. One world serves both schedulers; only what advances its clock differs.

mod advance;
mod agenda;
mod apart;
mod atlas;
mod causes;
mod dice;
mod group;
mod link;
mod machine;
mod partition;
mod pause;
mod remarks;
mod tcp;
mod trails;
mod transmit;
mod weather;
mod wheel;

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use natcalc_calculus::interpreter::{ChanExt, Message, MessageExt, Name, Node};
use natcalc_calculus::{Chan, Clock, Request, Value};

use crate::Error;
use crate::engine::{Common, Halt, Handler, Mailbox, Marked, Strand, Taker, offer};
use crate::sync::Mutex;
use agenda::{Entry, Guard, Task};
use group::{Group, Present};

pub(crate) use atlas::WHOLE;
pub use atlas::{LinkId, MachineId};
pub use causes::Loss;
pub(crate) use dice::Dice;
pub use link::{Link, Transport};
pub(crate) use remarks::Postponed;
pub use remarks::Remarks;
pub use transmit::Parcel;

/// A closure that sets the world up.
pub(crate) type Environment = Box<dyn FnOnce(&mut World) -> Result<(), Error> + Send>;

/// What the world asks its scheduler to do.
pub(crate) enum Effect {
    Send(Node),
    Attend(Name, Taker<World>),
    Crash(Box<[String]>),
}

/// A model of a program's surroundings, driven by messages and a timetable.
///
/// It is handed to [`Runtime::environment`](crate::Runtime::environment), and then to each closure
/// that it is given. The closures run one at a time, unless machines are [kept apart](Self::keep_apart).
/// A simulation stays deterministic as long as they take time and chance from the world alone.
pub struct World {
    common: Arc<Common>,
    pub(crate) strand: Arc<Mutex<Strand>>,
    seed: u64,
    present: Present,
    /// The scheduler's. They are here because each turn of a cluster starts them afresh.
    pub(crate) choices: Dice,
    effects: VecDeque<Effect>,
    /// Empty between calls; kept for its allocation.
    due: Vec<Entry>,
    /// All machines, or once they are kept apart, those of one thread or none.
    here: Group,
    /// The groups from number 1 on, while the world acts as a whole.
    gathered: Vec<Group>,
    apart: apart::Apart,
    has_queues: bool,
}

/// Saturates at 584 years, which counts as never.
pub(crate) fn nanoseconds(duration: Duration) -> u64 {
    u64::try_from(duration.as_nanos()).unwrap_or(u64::MAX)
}

impl World {
    /// The time since the start of the run.
    pub fn now(&self) -> Duration {
        Duration::from_nanos(self.present.now)
    }

    /// The program's free channel called `name`.
    ///
    /// # Errors
    ///
    /// Fails if there is none, or if it carries another type.
    pub fn free<T: Value>(&self, name: &str) -> Result<Chan<T>, Error> {
        self.common.free_channel(name)
    }

    /// A new channel, which the environment can give to processes.
    pub fn new_named<T: Value>(&mut self, name: &str) -> Chan<T> {
        Chan::from_name(self.strand.lock().admit(Some(name)))
    }

    /// Offers `value` on `channel`.
    pub fn send<T: Value>(&mut self, channel: &Chan<T>, value: T) {
        let mut send = offer(channel.name().clone(), Message::new(value));
        send.answer(self.present.cause);
        self.effects.push_back(Effect::Send(send));
    }

    /// Offers `value` on `channel` after `delay`.
    pub fn send_after<T: Value>(&mut self, delay: Duration, channel: &Chan<T>, value: T) {
        let send = Task::Send(offer(channel.name().clone(), Message::new(value)));
        self.plan(self.present.now.saturating_add(nanoseconds(delay)), send);
    }

    /// Calls `action` at `time`, or next if that has passed. Actions for one time keep their order.
    pub fn at(&mut self, time: Duration, action: impl FnOnce(&mut Self) + Send + 'static) {
        self.plan(nanoseconds(time), Task::call(action));
    }

    /// Takes every message on `channel`, and calls `handler` with it.
    pub fn serve<T: Value>(
        &mut self,
        channel: &Chan<T>,
        handler: impl Fn(T, &mut Self) + Send + Sync + 'static,
    ) {
        let handler = Handler::World(Arc::new(move |message: Message, world: &mut Self| {
            world.answering(message.node().cause(), |world| match message.into_value() {
                Ok(value) => handler(value, world),
                Err(error) => world.abort(format!("the environment cannot take a message: {error}")),
            });
        }));
        self.effects.push_back(Effect::Attend(channel.name().clone(), Taker { handler, repeats: true }));
    }

    /// Like [`serve`](Self::serve), but takes each message as soon as it turns up, where the
    /// simulator would let the seed decide. The handler then sees `a.send(1) | a.send(2)` from left
    /// to right, and what a server sends in the order of its steps.
    pub fn serve_in_order<T: Value>(
        &mut self,
        channel: &Chan<T>,
        handler: impl Fn(T, &mut Self) + Send + Sync + 'static,
    ) {
        self.serve(channel, handler);
        self.keep_order(channel);
    }

    /// Makes `channel` a queue, as it is on Tokio, where the simulator would let the seed decide:
    /// what processes send joins it at once, and receivers take the oldest first.
    pub fn keep_order<T: Value>(&mut self, channel: &Chan<T>) {
        self.has_queues = true;
        Mailbox::of(channel.name()).into_iter().for_each(Mailbox::keep_order);
    }

    /// Removes every process whose label begins with the segments of `path`, with all that it has
    /// sent and nobody has yet received. This takes time in proportion to the whole program.
    ///
    /// `"dc/a"` stands for `"dc", "a"`, unless there is a segment of just that text. A label that no
    /// process has had gives a [warning](crate::Outcome::warnings).
    pub fn crash(&mut self, path: &[&str]) {
        self.effects.push_back(Effect::Crash(path.iter().map(|&segment| segment.to_owned()).collect()));
    }

    /// Adds to the [warnings](crate::Outcome::warnings) of the run, unless they hold `text` already.
    pub fn warn(&mut self, text: impl Into<String>) {
        let text = text.into();
        self.in_order(|remarks| remarks.warn(text));
    }

    /// Ends the run.
    pub fn stop(&mut self) {
        self.common.halt(Halt::Stopped);
    }

    /// Ends the run with an error that gives `reason`.
    pub fn abort(&mut self, reason: impl Into<String>) {
        self.common.halt(Halt::Aborted(None, reason.into()));
    }

    /// A number from `0.0..1.0`, drawn from the run's seed.
    pub fn random(&mut self) -> f64 {
        self.present.dice.fraction()
    }

    pub(crate) fn new(common: &Arc<Common>, strand: &Arc<Mutex<Strand>>, seed: u64) -> Self {
        Self {
            common: common.clone(),
            strand: strand.clone(),
            seed,
            present: Present::new(seed, Arc::default()),
            choices: Dice::new(seed, 0),
            effects: VecDeque::new(),
            due: Vec::new(),
            here: Group::default(),
            gathered: Vec::new(),
            apart: apart::Apart::default(),
            has_queues: false,
        }
    }

    pub(crate) fn set_up(&mut self, environment: Vec<Environment>) -> Result<(), Error> {
        if let Ok(clock) = self.free::<Request<u64, u64>>(Clock::CHANNEL) {
            self.serve(&clock, |(delay, reply), world| {
                world.send_after(
                    Duration::from_nanos(delay),
                    &reply,
                    world.present.now.saturating_add(delay),
                );
            });
        }
        environment.into_iter().try_for_each(|setup| setup(self))
    }

    /// Puts a task for no machine on the agenda of the world as a whole.
    fn plan(&mut self, due: u64, task: Task) {
        let earliest = self.present.now.saturating_add(self.notice());
        let entry = self.present.entry(due.max(earliest), Guard::ALWAYS, MachineId::NONE, task);
        self.here.post(WHOLE, entry);
    }
}
