//! The state that all threads of a run share.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicI64, AtomicU64};
use std::sync::{Arc, OnceLock};

use natcalc_calculus::event::Event;
use natcalc_calculus::interpreter::{ChanExt, FreeChannel, LabelId, Labels, Message, Name};
use natcalc_calculus::{Chan, Value};
use parking_lot::{Mutex, RwLock};

use crate::free::{self, Declared, ValueType};
use crate::sync::AtomicBool;
use crate::trace::Tape;
use crate::{Control, Error, Limits};

const MOST_WARNINGS: usize = 100;

/// Why a run ends.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Halt {
    Quiescent,
    Stopped,
    Failed(LabelId, String),
    /// A failure that the semantics does not have, with the process that met it, if any did.
    Aborted(Option<LabelId>, String),
    TooManyMessages,
    TooManyProcesses,
    /// This process keeps virtual time from passing.
    Spinning(LabelId),
}

pub(crate) struct Common {
    /// Tells this run's channels from those of others. No process can see it.
    pub(super) id: u64,
    pub(crate) tape: Option<Tape>,
    pub(crate) control: Control,
    pub(crate) limits: Limits,
    pub(super) labels: RwLock<Labels>,
    /// The labels that first came up as the name of a channel.
    pub(super) channel_names: Mutex<Vec<LabelId>>,
    pub(super) free: OnceLock<Vec<FreeChannel>>,
    /// The outputs that no host code took, with the index of their free channel.
    pub(super) outputs: Arc<Mutex<Vec<(usize, Message)>>>,
    pub(super) load: Arc<Load>,
    pub(super) transitions: AtomicU64,
    pub(super) warnings: Mutex<Vec<String>>,
    /// What the world does once the last step has been taken.
    pub(crate) epilogue: Mutex<Vec<Box<LastWord>>>,
    halted: AtomicBool,
    halt: Mutex<Option<Halt>>,
}

type LastWord = dyn FnOnce(&Common) + Send;

/// What waits in all mailboxes. Threads report in batches, so it lags a little.
#[derive(Default)]
pub(super) struct Load {
    pub(super) sends: AtomicI64,
    pub(super) receives: AtomicI64,
    /// What the world has yet to handle or deliver.
    in_transit: AtomicU64,
}

impl Common {
    pub(crate) fn new(tape: Option<Tape>, control: Control, limits: Limits) -> Arc<Self> {
        static RUNS: AtomicU64 = AtomicU64::new(0);
        Arc::new(Self {
            id: RUNS.fetch_add(1, Relaxed),
            tape,
            control,
            limits,
            labels: RwLock::default(),
            channel_names: Mutex::default(),
            free: OnceLock::new(),
            outputs: Arc::default(),
            load: Arc::default(),
            transitions: AtomicU64::new(0),
            warnings: Mutex::default(),
            epilogue: Mutex::default(),
            halted: AtomicBool::new(false),
            halt: Mutex::new(None),
        })
    }

    /// Ends the run. The first reason stands, except that a failure is never hidden.
    #[cold]
    pub(crate) fn halt(&self, reason: Halt) {
        let mut halt = self.halt.lock();
        if halt.is_none()
            || (*halt == Some(Halt::Stopped) && matches!(reason, Halt::Failed(..) | Halt::Aborted(..)))
        {
            *halt = Some(reason);
        }
        drop(halt);
        self.halted.store(true, SeqCst);
    }

    /// Notes for the outcome, once, that something had no effect.
    #[cold]
    pub(crate) fn warn(&self, text: String) {
        let mut warnings = self.warnings.lock();
        if warnings.len() < MOST_WARNINGS && !warnings.contains(&text) {
            warnings.push(text);
        }
    }

    #[inline]
    pub(crate) fn is_halted(&self) -> bool {
        self.halted.load(Relaxed)
    }

    pub(crate) fn reason(&self) -> Option<Halt> {
        self.halt.lock().clone()
    }

    /// Changes one world's part of what is in transit, which was `reported`, to `count`.
    pub(crate) fn set_in_transit(&self, reported: &mut usize, count: usize) {
        let before = std::mem::replace(reported, count);
        self.load.in_transit.fetch_add((count as u64).wrapping_sub(before as u64), Relaxed);
    }

    /// Ends the run if the user or the recorder asks for it, or if a limit is passed. `ready` and
    /// `unsent` are the processes and the sends that the scheduler holds.
    pub(crate) fn enforce(&self, ready: usize, unsent: usize) {
        let over = |count: &AtomicI64, more: usize, limit: Option<u64>| {
            limit.is_some_and(|limit| count.load(Relaxed).max(0) as u64 + more as u64 > limit)
        };
        let outside = unsent + self.outputs.lock().len() + self.load.in_transit.load(Relaxed) as usize;
        if self.control.is_stopped() || self.tape.as_ref().is_some_and(Tape::has_given_up) {
            self.halt(Halt::Stopped);
        } else if over(&self.load.sends, outside, self.limits.messages) {
            self.halt(Halt::TooManyMessages);
        } else if over(&self.load.receives, ready, self.limits.processes) {
            self.halt(Halt::TooManyProcesses);
        }
    }

    /// Records an event that is not on the hot path, and returns its step, or 0 without a trace.
    pub(crate) fn record(&self, event: Event) -> u64 {
        self.tape.as_ref().map_or(0, |tape| tape.record(event))
    }

    pub(crate) fn label(&self, parent: LabelId, segment: &str) -> LabelId {
        if let Some(known) = self.labels.read().find(parent, segment) {
            return known;
        }
        let mut labels = self.labels.write();
        labels.find(parent, segment).unwrap_or_else(|| {
            // Recorded under the lock, so that the trace numbers labels as we do.
            self.record(Event::Label { parent, segment: segment.to_owned() });
            labels.enter(parent, segment)
        })
    }

    /// The label that stands for a channel's name.
    #[inline(always)]
    pub(super) fn name(&self, text: Option<&str>) -> LabelId {
        text.map_or(LabelId::ROOT, |text| self.given_name(text))
    }

    fn given_name(&self, text: &str) -> LabelId {
        let known = self.labels.read().find(LabelId::ROOT, text);
        known.unwrap_or_else(|| {
            let name = self.label(LabelId::ROOT, text);
            self.channel_names.lock().push(name);
            name
        })
    }

    pub(super) fn free(&self) -> &[FreeChannel] {
        self.free.get().map_or(&[], Vec::as_slice)
    }

    /// The program's free channel called `name`.
    pub(crate) fn free_channel<T: Value>(&self, name: &str) -> Result<Chan<T>, Error> {
        let at = free::find(self.free().iter().map(Declared::of), name, ValueType::of::<T>())
            .map_err(Error::missed)?;
        Ok(Chan::from_name(Name::clone(&self.free()[at].name)))
    }
}
