//! One thread's share of a run: the channels that it made, and its counts.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak};

use natcalc_calculus::event::Event;
use natcalc_calculus::interpreter::{ChannelId, Flat, Kind, LabelId, Name, Node, ProgramExt};
use natcalc_calculus::{AnyProgram, Process};

use super::census::Shard;
use super::mailbox::PUBLIC;
use super::{Common, Mailbox, Marked, Scheduler, Taker};
use crate::trace::Tape;

pub(crate) struct Strand {
    pub(crate) common: Arc<Common>,
    /// Its number among those of the run.
    pub(super) index: usize,
    pub(super) shard: Arc<Shard>,
    /// Lets a crash and the end of the run find everything that waits, and break cycles.
    pub(super) channels: Vec<Weak<Mailbox>>,
    sweep_at: usize,
    /// The channel that it made last, which is not among those yet. A reply's is used again and again.
    latest: Option<Arc<Mailbox>>,
    /// An instance of a repeated receive that has had its message, to be used again.
    pub(super) spent: Option<Node>,
    /// Empty between steps; kept for its allocation.
    pub(super) value: Flat,
    /// Without a trace there are no step numbers, so each strand counts its own channels.
    last_id: ChannelId,
    /// Empty between steps; kept for its allocation.
    pub(super) pending: Vec<(Process, LabelId)>,
    /// The process that is being run, to blame for a panic outside its closures.
    pub(crate) running: LabelId,
    /// The cluster whose turn it is, or 0 unless machines are kept apart.
    pub(crate) cluster: u32,
    /// How often it has used a mailbox, or the tape, that another thread used last.
    pub(crate) handovers: u32,
    /// How many sends have joined a long queue.
    pub(crate) piled: u32,
    pub(super) transitions: u64,
    /// How many of all its transitions were a `ν`.
    pub(super) openings: u64,
    /// Whether it has made a channel for the environment.
    has_admitted: bool,
    pub(super) sends: i64,
    pub(super) receives: i64,
}

/// Small, so that freed mailboxes are used again while they are still in the cache.
const SMALLEST_SWEEP: usize = 128;

impl Strand {
    pub(crate) fn new(common: &Arc<Common>, index: usize) -> Self {
        Self {
            common: common.clone(),
            index,
            shard: Arc::new(Shard::new(common)),
            channels: Vec::new(),
            sweep_at: SMALLEST_SWEEP,
            latest: None,
            spent: None,
            value: Flat::default(),
            last_id: (index as u64 + 1) << 48,
            pending: Vec::new(),
            running: LabelId::ROOT,
            cluster: 0,
            handovers: 0,
            piled: 0,
            transitions: 0,
            openings: 0,
            has_admitted: false,
            sends: 0,
            receives: 0,
        }
    }

    /// Builds the program's process and makes its free channels.
    pub(crate) fn instantiate(&mut self, program: &AnyProgram) -> Process {
        self.cluster = PUBLIC;
        let (process, free) = program.instantiate(&mut |id, text| {
            let name = self.common.name(Some(text));
            self.common.record(Event::Free { name });
            self.allocate(id, name)
        });
        self.cluster = 0;
        self.common.free.get_or_init(|| free);
        process
    }

    /// Makes a channel of the environment.
    pub(crate) fn admit(&mut self, text: Option<&str>) -> Name {
        // A time in the trace ends the program's own channels, which alone go by their bare names.
        if !std::mem::replace(&mut self.has_admitted, true) {
            self.common.tape.iter().for_each(Tape::restamp);
        }
        let name = self.common.name(text);
        let step = self.common.record(Event::Free { name });
        self.allocate(step, name)
    }

    #[inline(always)]
    fn id(&mut self, step: u64) -> ChannelId {
        self.last_id += 1;
        if step == 0 { self.last_id } else { step }
    }

    #[inline(always)]
    fn mailbox_of(&self, id: ChannelId, name: LabelId) -> Arc<Mailbox> {
        Arc::new(Mailbox::new(id, name, self.cluster, self.shard.clone()))
    }

    #[inline]
    fn register(&mut self, mailbox: &Arc<Mailbox>) {
        if self.channels.len() >= self.sweep_at {
            self.channels.retain(|channel| channel.strong_count() > 0);
            self.sweep_at = SMALLEST_SWEEP.max(2 * self.channels.len());
        }
        self.channels.push(Arc::downgrade(mailbox));
    }

    /// Makes the channel of `step`, which is 0 without a trace.
    #[inline]
    pub(super) fn allocate(&mut self, step: u64, name: LabelId) -> Name {
        let id = self.id(step);
        let mailbox = self.mailbox_of(id, name);
        self.register(&mailbox);
        mailbox
    }

    /// The same, out of the last one if nothing can reach that any more.
    #[inline]
    pub(super) fn reallocate(&mut self, step: u64, name: LabelId) -> Name {
        let id = self.id(step);
        if let Some(latest) = &mut self.latest
            && Arc::get_mut(latest).is_some_and(|unused| unused.renew(id, name))
        {
            return latest.clone();
        }
        let mailbox = self.mailbox_of(id, name);
        self.latest.replace(mailbox.clone()).iter().for_each(|earlier| self.register(earlier));
        mailbox
    }

    /// Gives up what it keeps for use again, so that what nothing else can reach is freed.
    pub(crate) fn let_go(&mut self) {
        self.spent = None;
        self.latest.take().iter().for_each(|latest| self.register(latest));
    }

    /// Adds this strand's counts to those of the run.
    pub(crate) fn report(&mut self) {
        let transitions = std::mem::take(&mut self.transitions);
        self.common.transitions.fetch_add(transitions, Relaxed);
        self.common.control.add_transitions(transitions);
        self.common.load.sends.fetch_add(std::mem::take(&mut self.sends), Relaxed);
        self.common.load.receives.fetch_add(std::mem::take(&mut self.receives), Relaxed);
    }

    fn collector<W>(&self, index: usize) -> Taker<W> {
        let outputs = self.common.outputs.clone();
        Taker::host(true, move |message| {
            outputs.lock().push((index, message));
            None
        })
    }

    /// From now on, keeps the outputs that nobody in the environment waits for.
    pub(crate) fn collect_outputs(&mut self, scheduler: &mut impl Scheduler) {
        let common = self.common.clone();
        for (index, free) in common.free().iter().enumerate().filter(|(_, free)| free.taken) {
            if Mailbox::of(&free.name).is_some_and(|mailbox| !mailbox.is_attended()) {
                self.attend(&free.name, self.collector(index), scheduler);
            }
        }
    }

    /// Keeps the outputs that still wait when nothing else can move. Says whether there were any.
    pub(crate) fn last_call(&mut self, scheduler: &mut impl Scheduler) -> bool {
        let common = self.common.clone();
        let mut any = false;
        for (index, free) in common.free().iter().enumerate().filter(|(_, free)| free.taken) {
            let Some(mailbox) = Mailbox::of(&free.name) else { continue };
            let outputs =
                mailbox.queue.lock().extract(|entry| entry.kind() == Kind::Send && !entry.is_offered());
            for send in outputs {
                any = true;
                self.sends -= 1;
                self.output(mailbox.id, send, self.collector(index).handler, scheduler);
            }
        }
        any
    }
}
