//! Reads a trace once, and then finds any step of it. It needs no program.

use std::io::Cursor;
use std::time::Duration;

use natcalc_calculus::event::{Event, LabelId};

use super::{Bookmark, Header, Names, Step, TraceError, TraceReader};

/// The least number of steps between two places that a search can start from.
const SPACING: u64 = 1 << 13;

/// The start of a frame.
struct Mark {
    steps: u64,
    time: u64,
    bookmark: Bookmark,
}

/// A trace in memory. It yields the events as a [`TraceReader`] does, and can look up the steps that
/// it has passed.
///
/// # Examples
///
/// ```
/// # use natcalc_calculus::program;
/// # use natcalc_runtime::{Runtime, trace::Index};
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("seven.trace");
/// Runtime::new().trace(&path).simulate(program(|free| free.output("out").send(7)))?;
///
/// let trace = std::fs::read(&path)?;
/// let mut index = Index::new(&trace)?;
/// index.try_for_each(|event| event.map(drop))?;
/// assert_eq!(index.steps([index.position()])?[0].action().to_string(), "out ◁ 7");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Index<T> {
    trace: T,
    reader: TraceReader<Cursor<T>>,
    names: Names,
    marks: Vec<Mark>,
    steps: u64,
    time: u64,
}

impl<T: AsRef<[u8]> + Clone> Index<T> {
    /// An index of `trace`, before its first event. It is cloned once, so a reference or an `Arc` is best.
    ///
    /// # Errors
    ///
    /// Fails if it is no trace, is of a newer format, or has a wrong checksum anywhere. One that is cut
    /// short after its header can be read up to there.
    pub fn new(trace: T) -> Result<Self, TraceError> {
        TraceReader::new(trace.as_ref())?.verify()?;
        let reader = TraceReader::new(Cursor::new(trace.clone()))?;
        let marks = vec![Mark { steps: 0, time: 0, bookmark: reader.bookmark() }];
        Ok(Self { trace, reader, names: Names::default(), marks, steps: 0, time: 0 })
    }

    /// What the trace says about its run.
    pub fn header(&self) -> &Header {
        self.reader.header()
    }

    /// The number of the last step that has been read.
    pub fn position(&self) -> u64 {
        self.steps
    }

    /// What the run's clock showed at the last event.
    pub fn time(&self) -> Duration {
        Duration::from_nanos(self.time)
    }

    /// The share of the trace that has been read, from 0 to 1.
    pub fn share(&self) -> f64 {
        self.reader.offset() as f64 / self.trace.as_ref().len() as f64
    }

    /// A label with all its segments, or the name of a channel.
    pub fn label(&self, label: LabelId) -> String {
        self.names.path(label)
    }

    /// Those of the steps with these `numbers` that have been read, in order. A communication has no
    /// value, and an output opens nothing. It is much faster to ask for many at once.
    ///
    /// # Errors
    ///
    /// Fails if the trace cannot be read again.
    pub fn steps(&self, numbers: impl IntoIterator<Item = u64>) -> Result<Vec<Step>, TraceError> {
        let mut wanted =
            Vec::from_iter(numbers.into_iter().filter(|number| (1..=self.steps).contains(number)));
        wanted.sort_unstable();
        wanted.dedup();
        let mut reader = TraceReader::new(Cursor::new(self.trace.as_ref()))?;
        let (mut steps, mut time, mut found) = (0, 0, Vec::new());
        for number in wanted {
            let mark = &self.marks[self.marks.partition_point(|mark| mark.steps < number) - 1];
            if mark.steps > steps {
                reader.resume(&mark.bookmark)?;
                (steps, time) = (mark.steps, mark.time);
            }
            while let Some(event) = (steps < number).then(|| reader.next()).flatten().transpose()? {
                steps += u64::from(event.is_step());
                match event {
                    Event::Time(now) => time = now,
                    _ if steps == number => found.extend(self.names.step(number, time, &event)),
                    _ => {}
                }
            }
        }
        Ok(found)
    }
}

impl<T: AsRef<[u8]>> Iterator for Index<T> {
    type Item = Result<Event, TraceError>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        if self.reader.is_between_frames()
            && self.marks.last().is_some_and(|it| self.steps >= it.steps + SPACING)
        {
            self.marks.push(Mark { steps: self.steps, time: self.time, bookmark: self.reader.bookmark() });
        }
        let next = self.reader.next()?;
        if let Ok(event) = &next {
            self.steps += u64::from(event.is_step());
            self.names.learn(self.steps, event);
            if let Event::Time(time) = *event {
                self.time = time;
            }
        }
        Some(next)
    }
}
