//! The environment of one node in an OS process of its own.

use std::sync::{Arc, OnceLock, mpsc};
use std::time::{Duration, SystemTime};

use natcalc_calculus::{Chan, Value};
use natcalc_runtime::{Control, World};
use parking_lot::Mutex;
use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;
use tokio::sync::mpsc::UnboundedSender;

use super::disk::{Order, Record};
use super::journal::{Entry, Journal};
use super::links::Links;
use crate::debug::TimedFault;
use crate::input::{FaultKind, InputError};
use crate::node::{Boot, Chance, Cores, Disk, Gateway, Node, ToDisk};
use crate::observe::Audience;
use crate::site::{Routes, below};

/// How often the counts are written down while messages come or go.
const BEAT: Duration = Duration::from_millis(25);
/// A timer that is so late gets a warning.
const LATE: Duration = Duration::from_millis(100);
/// A node that winds down stops once it has had no message for the first of these, or after the second.
const CALM: [Duration; 2] = [Duration::from_secs(2), Duration::from_secs(30)];

/// Work for the world, from another thread.
pub(super) type Errand = Box<dyn FnOnce(&mut World) + Send>;

pub(super) struct Station<N: Node> {
    pub(super) links: Arc<Links>,
    /// Counts the traffic, and measures the protocol's metrics on this node alone.
    pub(super) audience: Arc<Audience<N::Event>>,
    pub(super) journal: Journal,
    pub(super) disk: mpsc::Sender<Order<N::Stored>>,
    pub(super) errands: UnboundedSender<Errand>,
    pub(super) control: Control,
    pub(super) zero: SystemTime,
    /// What has ended the run and is no fault of the protocol, such as a full disk.
    pub(super) trouble: Arc<OnceLock<InputError>>,
}

impl<N: Node> Station<N> {
    fn note(&self, world: &mut World, entry: &Entry<&N::Event>) {
        if let Err(error) = self.journal.write(self.links.causal_time(world), entry) {
            world.abort(self.trouble.get_or_init(|| error).to_string());
        }
    }

    pub(super) fn counts(&self) -> Entry<&N::Event> {
        Entry::Counts(self.control.transitions(), self.audience.sent_by(self.links.mesh.me))
    }

    fn service<T: Value>(
        self: &Arc<Self>,
        world: &mut World,
        name: &str,
        handler: impl Fn(&Self, T, &mut World) + Send + Sync + 'static,
    ) -> Chan<T> {
        let (channel, this) = (world.new_named(name), self.clone());
        world.serve_in_order(&channel, move |value, world| handler(&this, value, world));
        channel
    }

    /// `seed` is the host's.
    pub(super) fn boot(
        self: &Arc<Self>,
        world: &mut World,
        boot: &Chan<Boot<N::Stored, N::Event>>,
        contents: Option<Record<N::Stored>>,
        seed: u64,
    ) {
        let (wiring, node) = (&self.links.wiring, self.links.mesh.me);
        let machine = wiring.ports[node].machine;
        self.keep_timetable(world, world.now());
        self.note(world, &Entry::Booted(contents.as_ref().map(|Record(written, _)| *written)));
        let (changes, inboxes) = wiring.listen(world, node);

        let dice = Mutex::new(Xoshiro256PlusPlus::seed_from_u64(seed));
        let chance = self.service(world, "chance", move |_, (bound, reply): (u64, _), world| {
            world.deliver(machine, Duration::ZERO, &reply, below(&mut dice.lock(), bound));
        });
        let cores = self.service(world, "cores", move |_, (cost, done), world| {
            world.compute(machine, Duration::from_nanos(cost), &done, ());
        });
        let settles = Mutex::new(Duration::ZERO);
        let disk = self.service(world, "disk", move |this, message, world| {
            this.store(world, message, &mut settles.lock())
        });
        let events = self.service(world, "events", move |this, event, world| {
            this.note(world, &Entry::Event(world.cause(), &event));
            this.audience.see(world, node, event);
        });
        let disconnect = self
            .service(world, "disconnect", |this, connection, world| this.links.disconnect(world, connection));

        let outlets = Vec::from_iter(wiring.lanes.all().iter().enumerate().map(|(lane, declared)| {
            let (links, routes) =
                (self.links.clone(), Routes::new(wiring, node, lane, self.audience.tally(node, lane)));
            let gateway: Gateway =
                Box::new(move |world, target, parcel, body| links.send(world, lane, target, parcel, body));
            declared.serve(world, Box::new(routes), Some(gateway))
        }));
        let start = Boot {
            node,
            time_ns: world.local_time(machine).as_nanos() as u64,
            stored: contents.map(|Record(_, stored)| stored),
            lanes: outlets.into_iter().zip(inboxes).collect(),
            peers: wiring.peers(node, changes, disconnect),
            clock: world.clock(machine),
            chance: Chance(chance),
            disk: Disk(disk),
            cores: Cores(cores),
            events,
        };
        world.deliver(machine, Duration::ZERO, boot, start);

        let this = self.clone();
        world.at(wiring.layout.duration, move |world| {
            this.note(world, &Entry::Over);
            if !this.links.wiring.layout.winds_down {
                world.stop();
            }
        });
        self.beat(world, (0, world.now()));
    }

    /// A modelled disk holds each write back, so that a crash can lose it. `settles` is when the last goes on.
    fn store(&self, world: &mut World, message: ToDisk<N::Stored>, settles: &mut Duration) {
        let (wiring, mesh, cause) = (&self.links.wiring, &self.links.mesh, world.cause());
        let order = match message {
            ToDisk::Write(value) => {
                *settles =
                    world.now() + if wiring.is_modelled { wiring.layout.disk_delay } else { Duration::ZERO };
                Order::Write(Record((mesh.life, cause), value))
            }
            ToDisk::Sync(done) => {
                let (errands, machine) = (self.errands.clone(), wiring.ports[mesh.me].machine);
                let answer = move |world: &mut World| {
                    world.answering(cause, |world| world.deliver(machine, Duration::ZERO, &done, ()));
                };
                Order::Sync(Box::new(move || drop(errands.send(Box::new(answer)))))
            }
        };
        let disk = self.disk.clone();
        world.at(*settles, move |_| drop(disk.send(order)));
    }

    /// Crashes and pauses are a launcher's work.
    fn keep_timetable(self: &Arc<Self>, world: &mut World, time: Duration) {
        let (wiring, node) = (&self.links.wiring, self.links.mesh.me);
        let active = wiring.layout.timetable.at(time);
        world.set_skew(wiring.ports[node].machine, active.skew(node));
        self.links.condition(world, &active);
        if let Some(next) = wiring.layout.next_change(time) {
            let this = self.clone();
            world.at(next, move |world| this.keep_timetable(world, next));
        }
    }

    fn mind_the_time(&self, world: &mut World) {
        let (due, now) = (world.now(), self.zero.elapsed().unwrap_or_default());
        let excuses = |fault: &TimedFault| {
            let is_own = fault.kind == FaultKind::Pause && fault.nodes.contains(&self.links.mesh.me);
            is_own && fault.from <= now && fault.until.is_none_or(|until| due <= until + LATE)
        };
        if now > due + LATE && !self.links.wiring.layout.faults().iter().any(excuses) {
            world.warn(format!(
                "a node's timers were over {LATE:?} late, which can change the results: its host is too busy"
            ));
        }
    }

    /// `busy` is the count of messages, and when that last changed.
    fn beat(self: &Arc<Self>, world: &mut World, mut busy: (u64, Duration)) {
        let this = self.clone();
        world.at(world.now() + BEAT, move |world| {
            this.mind_the_time(world);
            let sent: u64 =
                this.audience.sent_by(this.links.mesh.me).iter().map(|[messages, _]| messages).sum();
            let (messages, now, end) =
                (sent + this.links.counts().1, world.now(), this.links.wiring.layout.duration);
            if messages != busy.0 {
                busy = (messages, now);
                this.note(world, &this.counts());
            }
            if now >= (busy.1.max(end) + CALM[0]).min(end + CALM[1]) {
                world.stop();
            }
            this.beat(world, busy);
        });
    }
}
