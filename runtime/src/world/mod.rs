//! The environment: time, randomness, machines and links.
//!
//! The calculus has none of these. To a process they are outputs and inputs, so they all show in
//! the trace. One world serves both schedulers; only what advances its clock differs.

mod agenda;
mod dice;
mod link;
mod machine;
mod pause;
mod tcp;
mod transmit;
mod weather;
mod wheel;

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use natcalc_calculus::interpreter::{ChanExt, Message, Name, Node};
use natcalc_calculus::{Chan, Clock, Request, Value};

use crate::Error;
use crate::engine::{Common, Halt, Handler, Mailbox, Strand, Taker, offer};
use crate::sync::Mutex;
use agenda::{Agenda, Guard, Task};

pub(crate) use dice::Dice;
pub use link::{Link, LinkId, Transport};
pub use machine::MachineId;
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
/// that it is given. The closures run one at a time. A simulation stays deterministic as long as
/// they take time and chance from the world alone.
pub struct World {
    common: Arc<Common>,
    strand: Arc<Mutex<Strand>>,
    now: u64,
    /// The latest time that a send has been put off to just to keep its order.
    instant_ends: u64,
    agenda: Agenda,
    effects: VecDeque<Effect>,
    dice: Dice,
    machines: Vec<machine::State>,
    /// Apart from the machines, because every message reads one.
    skews: Vec<i64>,
    links: Vec<link::State>,
    /// How many messages wait on links for their turn.
    backlogged: usize,
    /// The machines that are paused, or catching up after that.
    held: BTreeMap<MachineId, pause::Held>,
    has_queues: bool,
}

/// Saturates at 584 years, which counts as never.
pub(crate) fn nanoseconds(duration: Duration) -> u64 {
    u64::try_from(duration.as_nanos()).unwrap_or(u64::MAX)
}

impl World {
    /// The time since the start of the run.
    pub fn now(&self) -> Duration {
        Duration::from_nanos(self.now)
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
        self.effects.push_back(Effect::Send(offer(channel.name().clone(), Message::new(value))));
    }

    /// Offers `value` on `channel` after `delay`.
    pub fn send_after<T: Value>(&mut self, delay: Duration, channel: &Chan<T>, value: T) {
        self.schedule(self.now.saturating_add(nanoseconds(delay)), Guard::ALWAYS, channel, value);
    }

    /// Calls `action` at `time`, or next if that has passed. Actions for one time keep their order.
    pub fn at(&mut self, time: Duration, action: impl FnOnce(&mut Self) + Send + 'static) {
        self.agenda.add(nanoseconds(time).max(self.now), Guard::ALWAYS, Task::Call(Box::new(action)));
    }

    /// Takes every message on `channel`, and calls `handler` with it.
    pub fn serve<T: Value>(
        &mut self,
        channel: &Chan<T>,
        handler: impl Fn(T, &mut Self) + Send + Sync + 'static,
    ) {
        let handler = Handler::World(Box::new(move |message, world| match message.into_value() {
            Ok(value) => handler(value, world),
            Err(error) => world
                .common
                .halt(Halt::Aborted(None, format!("the environment cannot take a message: {error}"))),
        }));
        self.effects.push_back(Effect::Attend(
            channel.name().clone(),
            Taker { handler: Arc::new(handler), repeats: true },
        ));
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
        self.common.warn(text.into());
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
        self.dice.fraction()
    }

    pub(crate) fn new(common: &Arc<Common>, strand: &Arc<Mutex<Strand>>, seed: u64) -> Self {
        Self {
            common: common.clone(),
            strand: strand.clone(),
            now: 0,
            instant_ends: 0,
            agenda: Agenda::default(),
            effects: VecDeque::new(),
            dice: Dice::new(seed, 1),
            machines: Vec::new(),
            skews: Vec::new(),
            links: Vec::new(),
            backlogged: 0,
            held: BTreeMap::new(),
            has_queues: false,
        }
    }

    pub(crate) fn set_up(&mut self, environment: Vec<Environment>) -> Result<(), Error> {
        if let Ok(clock) = self.free::<Request<u64, u64>>(Clock::CHANNEL) {
            self.serve(&clock, |(delay, reply), world| {
                let due = world.now.saturating_add(delay);
                world.schedule(due, Guard::ALWAYS, &reply, due);
            });
        }
        environment.into_iter().try_for_each(|setup| setup(self))
    }

    #[inline]
    fn schedule<T: Value>(&mut self, due: u64, guard: Guard, channel: &Chan<T>, value: T) {
        self.agenda.add(due, guard, Task::Send(offer(channel.name().clone(), Message::new(value))));
    }

    pub(crate) fn nanoseconds(&self) -> u64 {
        self.now
    }

    pub(crate) fn pending(&self) -> usize {
        self.agenda.len() + self.backlogged + self.held_count()
    }

    #[inline(always)]
    pub(crate) fn has_queues(&self) -> bool {
        self.has_queues
    }

    /// Empties the agenda, and gives the messages that were on their way.
    pub(crate) fn take_sends(&mut self) -> impl Iterator<Item = Node> + use<> {
        std::mem::take(&mut self.agenda).into_sends()
    }

    pub(crate) fn next_due(&mut self) -> Option<u64> {
        self.agenda.next_due()
    }

    /// Whether `due` is still the present instant. Sends that keep their order come a nanosecond
    /// apart, and a loop of those must not pass for time going by.
    #[inline]
    pub(crate) fn is_this_instant(&self, due: u64) -> bool {
        due <= self.now || (due <= self.instant_ends && due - self.now == 1)
    }

    /// Sets the clock, which must not pass anything on the agenda.
    pub(crate) fn set_clock(&mut self, time: u64) {
        if time > self.now {
            self.now = time;
            self.common.control.set_time(time);
            self.common.tape.iter().for_each(|tape| tape.stamp(time));
        }
    }

    /// Sets the clock to `due`, and does all that was on the agenda for then.
    pub(crate) fn advance(&mut self, due: u64) {
        self.set_clock(due);
        // What these add for the same time waits for the next call, so that a loop is noticed.
        let added = self.agenda.added();
        while let Some((guard, task)) = self.agenda.take(due, added) {
            match task {
                Task::Send(send) if self.held.is_empty() => self.effects.push_back(Effect::Send(send)),
                Task::Send(send) => {
                    let free = self.hold(guard, send);
                    self.effects.extend(free.map(Effect::Send));
                }
                Task::Call(action) => action(self),
            }
        }
    }

    #[inline]
    pub(crate) fn handle(&mut self, handler: &Handler<Self>, message: Message) {
        if let Handler::World(handler) = handler {
            handler(message, self);
        }
    }

    #[inline]
    pub(crate) fn has_effects(&self) -> bool {
        !self.effects.is_empty()
    }

    #[inline]
    pub(crate) fn next_effect(&mut self) -> Option<Effect> {
        self.effects.pop_front()
    }
}
