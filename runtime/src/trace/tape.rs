//! Where the threads of a run record their steps. Its lock puts them in one order.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::thread::JoinHandle;

use natcalc_calculus::event::{Ending, Event};
use natcalc_calculus::interpreter::panic_text;
use parking_lot::Mutex;

use super::encode::Encoder;
use super::layer::Outlet;
use super::recorder::{CheckResult, Recorder, Recording};
use crate::Error;

/// How many batches may wait for the recorder before the run does.
const BACKLOG: usize = 16;

pub(crate) struct Tape {
    head: Mutex<Head>,
    recorder: Mutex<Option<JoinHandle<Result<CheckResult, Error>>>>,
    given_up: Arc<AtomicBool>,
}

struct Head {
    encoder: Encoder,
    outlet: Option<Outlet>,
    sealed: bool,
    /// The latest time that was recorded.
    time: u64,
}

impl Head {
    #[inline(never)]
    fn flush(&mut self) {
        if let (Some(batch), Some(outlet), false) = (self.encoder.take(), &mut self.outlet, self.sealed) {
            outlet.emit(batch);
        }
    }
}

impl Tape {
    pub(crate) fn start(recording: Recording) -> Result<Self, Error> {
        let (batches, inbox) = crossbeam_channel::bounded(BACKLOG);
        let given_up = Arc::new(AtomicBool::new(false));
        let recorder = Recorder::new(recording, given_up.clone())?;
        let thread = std::thread::Builder::new()
            .name("natcalc-recorder".to_owned())
            .spawn(move || recorder.run(&inbox));
        Ok(Self {
            recorder: Mutex::new(Some(
                thread.map_err(|error| Error::Setup(format!("cannot start a thread: {error}")))?,
            )),
            head: Mutex::new(Head {
                encoder: Encoder::default(),
                outlet: Some(Outlet::open(batches)),
                sealed: false,
                time: 0,
            }),
            given_up,
        })
    }

    /// Returns the number of the latest step, and whether another thread was in the way.
    #[inline(always)]
    pub(crate) fn record(&self, event: &Event) -> (u64, bool) {
        let (mut head, collided) = match self.head.try_lock() {
            Some(head) => (head, false),
            None => (self.head.lock(), true),
        };
        let step = head.encoder.push(event);
        if head.encoder.is_full() {
            head.flush();
        }
        (step, collided)
    }

    /// Records the time, unless a later one has been. Both the world and host code tell it.
    pub(crate) fn stamp(&self, time: u64) {
        let mut head = self.head.lock();
        if time > head.time {
            head.time = time;
            head.encoder.push(&Event::Time(time));
        }
        if head.encoder.is_full() {
            head.flush();
        }
    }

    /// Records the latest time again.
    pub(crate) fn restamp(&self) {
        let mut head = self.head.lock();
        let time = head.time;
        head.encoder.push(&Event::Time(time));
    }

    pub(crate) fn flush(&self) {
        self.head.lock().flush();
    }

    /// Drops every further event but the end.
    pub(crate) fn seal(&self) {
        let mut head = self.head.lock();
        head.flush();
        head.sealed = true;
    }

    /// Whether there is no point in going on: the file has failed or the checker has rejected.
    pub(crate) fn has_given_up(&self) -> bool {
        self.given_up.load(Relaxed)
    }

    /// Records the end, and waits for the recorder.
    pub(crate) fn finish(&self, ending: &Ending) -> Result<CheckResult, Error> {
        let mut head = self.head.lock();
        head.flush();
        head.sealed = false;
        head.encoder.push(&Event::End(ending.clone()));
        head.flush();
        head.outlet = None;
        drop(head);
        let Some(recorder) = self.recorder.lock().take() else { return Ok(None) };
        recorder
            .join()
            .unwrap_or_else(|panic| Err(Error::Setup(format!("the recorder {}", panic_text(&*panic)))))
    }
}
