//! Where the threads of a run record their steps. Its lock puts them in one order.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::thread::JoinHandle;

use natcalc_calculus::event::{Ending, Event};
use natcalc_calculus::interpreter::{ChannelId, Flat, panic_text};
use parking_lot::Mutex;

use super::batch::{Batch, Note, Who};
use super::layer::Outlet;
use super::recorder::{CheckResult, Claims, Recorder, Recording};
use crate::Error;
use crate::sync::latch::{Latch, LatchGuard};

/// How many batches may wait for the recorder before the run does.
const BACKLOG: usize = 16;

pub(crate) struct Tape {
    head: Latch<Head>,
    recorder: Mutex<Option<JoinHandle<Result<CheckResult, Error>>>>,
    given_up: Arc<AtomicBool>,
    claims: Option<Arc<Mutex<Claims>>>,
}

struct Head {
    batch: Batch,
    steps: u64,
    /// The one that took the last step.
    strand: usize,
    outlet: Option<Outlet>,
    sealed: bool,
    /// Whether the last batch was urgent.
    is_written: bool,
    /// The latest time that was recorded.
    time: u64,
}

impl Head {
    #[inline(always)]
    fn note(&mut self, note: Note) {
        self.batch.notes.push(note);
        if self.batch.is_full() {
            self.flush(false);
        }
    }

    fn note_rare(&mut self, event: Event) {
        self.steps += u64::from(event.is_step());
        self.batch.rare.push(event);
        self.note(Note::Rare);
    }

    #[inline(never)]
    fn flush(&mut self, is_urgent: bool) {
        let next = self.batch.successor();
        let batch = Batch { is_urgent, ..std::mem::replace(&mut self.batch, next) };
        // What has gone before may still wait for its frame to fill.
        let is_news = !batch.notes.is_empty() || !self.is_written;
        if let (Some(outlet), true) = (&mut self.outlet, is_news && !self.sealed) {
            self.is_written = is_urgent;
            outlet.emit(batch);
        }
    }
}

impl Tape {
    pub(crate) fn start(recording: Recording) -> Result<Self, Error> {
        let (batches, inbox) = crossbeam_channel::bounded(BACKLOG);
        let given_up = Arc::new(AtomicBool::new(false));
        let recorder = Recorder::new(recording, given_up.clone())?;
        let claims = recorder.claims.clone();
        let thread = std::thread::Builder::new()
            .name("natcalc-recorder".to_owned())
            .spawn(move || recorder.run(&inbox));
        Ok(Self {
            recorder: Mutex::new(Some(
                thread.map_err(|error| Error::Setup(format!("cannot start a thread: {error}")))?,
            )),
            head: Latch::new(Head {
                batch: Batch::default(),
                steps: 0,
                strand: 0,
                outlet: Some(Outlet::open(batches)),
                sealed: false,
                is_written: true,
                time: 0,
            }),
            given_up,
            claims,
        })
    }

    /// With whether another strand than number `strand` had it last.
    #[inline(always)]
    fn lock(&self, strand: usize) -> (LatchGuard<'_, Head>, bool) {
        let mut head = self.head.lock();
        let is_handed_over = std::mem::replace(&mut head.strand, strand) != strand;
        (head, is_handed_over)
    }

    /// Records a step of `strand`. Returns its number, and whether the last was another's.
    #[inline(always)]
    pub(crate) fn step(&self, strand: usize, note: impl FnOnce() -> Note) -> (u64, bool) {
        let (mut head, is_handed_over) = self.lock(strand);
        head.steps += 1;
        head.note(note());
        (head.steps, is_handed_over)
    }

    /// The same for an output, or for an input that `answers` some step or 0. It takes the value.
    pub(crate) fn exchange(
        &self,
        strand: usize,
        answers: Option<u64>,
        party: Who,
        channel: ChannelId,
        value: &mut Flat,
    ) -> (u64, bool) {
        let (mut head, is_handed_over) = self.lock(strand);
        head.steps += 1;
        head.batch.notes.extend(answers.filter(|&output| output > 0).map(Note::Answer));
        head.batch.values.append(value);
        let ends = [head.batch.values.bytes.len(), head.batch.values.shared.len()];
        head.note(Note::Exchange { is_input: answers.is_some(), party, channel, ends });
        (head.steps, is_handed_over)
    }

    /// Records any event, and returns the number of the latest step.
    pub(crate) fn record(&self, event: Event) -> u64 {
        let mut head = self.head.lock();
        head.note_rare(event);
        head.steps
    }

    /// Tells the checker that no send can stay on `channel`, so that it misses one that was lost.
    pub(crate) fn serve(&self, channel: ChannelId) {
        self.claims.iter().for_each(|claims| claims.lock().served.push(channel));
    }

    /// Tells the checker that nothing can move, whatever ends the run.
    pub(crate) fn claim_idle(&self) {
        self.claims.iter().for_each(|claims| claims.lock().is_idle = true);
    }

    /// Records the time, unless a later one has been. Both the world and host code tell it.
    pub(crate) fn stamp(&self, time: u64) {
        let mut head = self.head.lock();
        if time > head.time {
            head.time = time;
            head.note(Note::Time(time));
        }
    }

    /// Records the latest time again.
    pub(crate) fn restamp(&self) {
        let mut head = self.head.lock();
        let time = head.time;
        head.note(Note::Time(time));
    }

    pub(crate) fn flush(&self) {
        self.head.lock().flush(true);
    }

    /// Drops every further event but the end.
    pub(crate) fn seal(&self) {
        let mut head = self.head.lock();
        head.flush(true);
        head.sealed = true;
    }

    /// Whether there is no point in going on: the file has failed or the checker has rejected.
    pub(crate) fn has_given_up(&self) -> bool {
        self.given_up.load(Relaxed)
    }

    /// Records the end, and waits for the recorder.
    pub(crate) fn finish(&self, ending: &Ending) -> Result<CheckResult, Error> {
        let mut head = self.head.lock();
        head.flush(true);
        head.sealed = false;
        head.note_rare(Event::End(ending.clone()));
        head.flush(true);
        head.outlet = None;
        drop(head);
        let Some(recorder) = self.recorder.lock().take() else { return Ok(None) };
        recorder
            .join()
            .unwrap_or_else(|panic| Err(Error::Setup(format!("the recorder {}", panic_text(&*panic)))))
    }
}
