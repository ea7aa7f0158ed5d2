//! A place in a trace, with the state of the program there.

use std::io::{Read, Seek};
use std::sync::Arc;
use std::time::Duration;

use natcalc_calculus::AnyProgram;
use natcalc_calculus::check::Checker;
use natcalc_calculus::event::{Event, Origin};
use natcalc_calculus::interpreter::{CheckerExt, Checkpoint};
use rustc_hash::FxHashSet;

use super::moves::is_stop;
use super::outline::Causes;
use super::{Remark, Stop};
use crate::trace::{Bookmark, Names, Step, TraceError, TraceReader};

pub(super) trait Input: Read + Seek {}
impl<R: Read + Seek> Input for R {}

/// The steps between checkpoints, at first. Going back takes at most this many again.
const SPACING: u64 = 1 << 14;
const MEMORY: usize = 512 << 20;
/// What a bookmark takes.
const BOOKMARK: usize = 256 << 10;

/// All that the cursor knows beside the checker and the reader.
#[derive(Clone, Default)]
struct Place {
    /// How many events have been read.
    events: u64,
    /// The time of the last step, and of the next.
    time: u64,
    clock: u64,
    /// The numbers of the last transition or crash, and of the one before.
    stops: [u64; 2],
    /// The output that the next input answers, or 0.
    answers: u64,
    /// The next step, once it has been read, or what is there instead.
    ahead: Option<Result<Event, Stop>>,
}

struct Saved {
    step: u64,
    checkpoint: Checkpoint,
    bookmark: Bookmark,
    place: Place,
}

/// What is known from reading alone, as far as any pass has got.
#[derive(Default)]
pub(super) struct Lore {
    pub(super) names: Names,
    pub(super) remarks: Vec<Remark>,
    events: u64,
    /// All that comes before this step has been read.
    pub(super) frontier: u64,
}

impl Lore {
    /// Takes the event at `place`, which comes after so many `steps`.
    #[inline]
    fn learn(&mut self, place: &mut Place, steps: u64, event: &Event) {
        place.events += 1;
        match *event {
            Event::Time(time) => place.clock = time,
            Event::Answer(output) => place.answers = output,
            _ => {}
        }
        if place.events <= self.events {
            return;
        }
        self.events += 1;
        self.names.learn(steps + 1, event);
        match event {
            Event::Remark { topic, about, value } => self.remarks.push(Remark {
                topic: topic.clone(),
                about: *about,
                after: steps,
                time: Duration::from_nanos(place.clock),
                value: self.names.payload((**value).clone()),
            }),
            Event::End(_) => self.frontier = u64::MAX,
            _ => self.frontier = steps + u64::from(event.is_step()),
        }
    }
}

pub(super) struct Cursor {
    pub(super) reader: TraceReader<Box<dyn Input>>,
    pub(super) checker: Checker,
    pub(super) lore: Lore,
    pub(super) causes: Causes,
    place: Place,
    beginning: Bookmark,
    /// Sorted by step. The first is the start.
    saved: Vec<Saved>,
    spacing: u64,
    bytes: usize,
    /// Past about this many bytes of checkpoints every other one is dropped, and the spacing doubles.
    pub(super) memory: usize,
    /// The step of the checkpoint that the checker descends from, and who in it has received since.
    base: u64,
    received: FxHashSet<Origin>,
}

impl From<TraceError> for Stop {
    fn from(error: TraceError) -> Self {
        Self::Unreadable(Arc::new(error))
    }
}

impl Cursor {
    pub(super) fn new(input: Box<dyn Input>, program: &AnyProgram) -> Result<Self, TraceError> {
        let reader = TraceReader::new(input)?;
        let mut cursor = Self {
            beginning: reader.bookmark(),
            reader,
            checker: Checker::new(program).keeping_garbage(),
            lore: Lore::default(),
            causes: Causes::default(),
            place: Place::default(),
            saved: Vec::new(),
            spacing: u64::MAX,
            bytes: 0,
            memory: MEMORY,
            base: 0,
            received: FxHashSet::default(),
        };
        while cursor.position() < cursor.checker.free().len() as u64 && cursor.advance().is_ok() {}
        cursor.spacing = SPACING;
        cursor.save();
        Ok(cursor)
    }

    pub(super) fn position(&self) -> u64 {
        self.checker.configuration().steps()
    }

    /// The position at which the free channels are there, and nothing has moved.
    pub(super) fn start(&self) -> u64 {
        self.saved[0].step
    }

    /// The number of the transition before the last, if there is one.
    pub(super) fn previous(&self) -> Option<u64> {
        Some(self.place.stops[1]).filter(|&step| step > 0)
    }

    pub(super) fn time(&self) -> u64 {
        self.place.time
    }

    /// The event of the next step, its time, and the names to read it with.
    #[inline]
    pub(super) fn peek(&mut self) -> Result<(&Event, u64, &Names), Stop> {
        let ahead = match self.place.ahead.take() {
            Some(ahead) => ahead,
            None => self.read(),
        };
        let event = self.place.ahead.insert(ahead).as_ref().map_err(Stop::clone)?;
        Ok((event, self.place.clock, &self.lore.names))
    }

    #[inline]
    fn read(&mut self) -> Result<Event, Stop> {
        loop {
            let event = self.reader.next().unwrap_or(Err(TraceError::CutShort { offset: 0 }))?;
            let steps = self.position();
            self.lore.learn(&mut self.place, steps, &event);
            if event.is_step() {
                return Ok(event);
            }
            self.checker.accept(&event).map_err(Stop::Differs)?;
            if let Event::End(ending) = event {
                return Err(Stop::End(ending));
            }
        }
    }

    /// Takes the next step.
    #[inline]
    pub(super) fn advance(&mut self) -> Result<(), Stop> {
        let next = self.place.ahead.take().unwrap_or_else(|| self.read());
        match next.and_then(|event| self.checker.accept(&event).map(|()| event).map_err(Stop::Differs)) {
            Ok(event) => {
                let answers = std::mem::take(&mut self.place.answers);
                self.causes.note(&event, answers, self.checker.configuration(), &self.lore.names);
                if is_stop(&event) {
                    self.place.stops = [self.position(), self.place.stops[0]];
                }
                if let Event::Communicate { receive, .. } | Event::Input { receive, .. } = event {
                    self.received.extend(Some(receive.origin).filter(|origin| origin.step <= self.base));
                }
            }
            Err(stop) => {
                self.place.ahead = Some(Err(stop.clone()));
                return Err(stop);
            }
        }
        self.place.time = self.place.clock;
        if self.position().saturating_sub(self.saved.last().map_or(0, |last| last.step)) >= self.spacing {
            self.save();
        }
        Ok(())
    }

    /// The next step in full, as the trace claims it.
    pub(super) fn describe(&mut self) -> Result<Step, Stop> {
        let event = &self.peek()?.0.clone();
        let configuration = self.checker.configuration();
        let mut step =
            self.lore.names.step(self.position() + 1, self.place.clock, event).ok_or(Stop::Start)?;
        match event {
            Event::Communicate { send, .. } => {
                let sent = configuration.component(send.origin).ok().and_then(|send| send.data().ok());
                step.value = sent.map(|sent| self.lore.names.payload(sent));
            }
            Event::Output { value, .. } => {
                let private = value.channels().into_iter().filter(|&id| !configuration.is_public(id));
                step.opened = private.map(|id| self.lore.names.channel(id)).collect();
            }
            _ => {}
        }
        Ok(step)
    }

    fn save(&mut self) {
        // A second run up to a checkpoint makes its channels anew, so it cannot share with it.
        let earlier = self.saved.last().filter(|last| last.step == self.base).map(|last| &last.checkpoint);
        let checkpoint = self.checker.checkpoint(earlier, &|origin| self.received.contains(&origin));
        let (step, bookmark, place) = (self.position(), self.reader.bookmark(), self.place.clone());
        self.bytes += checkpoint.bytes() + BOOKMARK;
        if self.bytes > self.memory {
            self.bytes /= 2;
            self.saved = std::mem::take(&mut self.saved).into_iter().step_by(2).collect();
            self.spacing = self.spacing.saturating_mul(2);
        }
        self.saved.push(Saved { step, checkpoint, bookmark, place });
        self.base = step;
        self.received.clear();
    }

    fn saved_by(&self, step: u64) -> usize {
        self.saved.partition_point(|saved| saved.step <= step).saturating_sub(1)
    }

    /// The step of the last checkpoint that is not after `step`, or the start.
    pub(super) fn checkpoint_by(&self, step: u64) -> u64 {
        self.saved[self.saved_by(step)].step
    }

    /// The same for a time.
    pub(super) fn checkpoint_by_time(&self, time: u64) -> u64 {
        self.saved[self.saved.partition_point(|saved| saved.place.time <= time).saturating_sub(1)].step
    }

    /// Goes to the nearest known state that is not after `step`.
    pub(super) fn approach(&mut self, step: u64) -> Result<(), Stop> {
        let saved = &self.saved[self.saved_by(step)];
        if !(saved.step..=step.max(saved.step)).contains(&self.position()) {
            self.reader.resume(&saved.bookmark)?;
            (self.checker, self.place, self.base) =
                (saved.checkpoint.restore(), saved.place.clone(), saved.step);
            self.received.clear();
        }
        Ok(())
    }

    /// Gives `visit` each step's number, time and event, from the checkpoint before `first` until it
    /// says no more. They are only read, which is much faster than to take them.
    pub(super) fn scan(
        &mut self,
        first: u64,
        mut visit: impl FnMut(u64, u64, Event, &Names) -> bool,
    ) -> Result<(), Stop> {
        let (saved, here) = (&self.saved[self.saved_by(first.saturating_sub(1))], self.reader.bookmark());
        let (mut steps, mut place) = (saved.step, saved.place.clone());
        self.reader.resume(&saved.bookmark)?;
        let scanned = loop {
            let event = match place.ahead.take() {
                Some(ahead) => ahead,
                None => match self.reader.next().unwrap_or(Err(TraceError::CutShort { offset: 0 })) {
                    Ok(event) => {
                        self.lore.learn(&mut place, steps, &event);
                        Ok(event)
                    }
                    Err(error) => Err(error.into()),
                },
            };
            match event {
                Ok(Event::End(ending)) => break Err(Stop::End(ending)),
                Ok(event) if event.is_step() => {
                    steps += 1;
                    if !visit(steps, place.clock, event, &self.lore.names) {
                        break Ok(());
                    }
                }
                Ok(_) => {}
                Err(stop) => break Err(stop),
            }
        };
        self.reader.resume(&here)?;
        scanned
    }

    /// The events of the steps up to `last`, since the checkpoint before it, with their numbers.
    pub(super) fn block(&mut self, last: u64) -> Result<Vec<(u64, Event)>, Stop> {
        let mut block = Vec::new();
        self.scan(last, |number, _, event, _| {
            block.push((number, event));
            number < last
        })?;
        Ok(block)
    }

    /// Gives `read` all events from the beginning, and stays in place.
    pub(super) fn reread<T>(
        &mut self,
        read: impl FnOnce(&mut dyn Iterator<Item = Result<Event, TraceError>>) -> T,
    ) -> Result<T, TraceError> {
        let here = self.reader.bookmark();
        self.reader.resume(&self.beginning)?;
        let result = read(&mut self.reader);
        self.reader.resume(&here).map(|()| result)
    }
}
