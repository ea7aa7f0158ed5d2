//! Reads and checks a trace file.

use std::fs::File;
use std::io::{BufReader, Read, Seek};
use std::path::Path;

use natcalc_calculus::AnyProgram;
use natcalc_calculus::check::{Checker, Rejection};
use natcalc_calculus::event::{Ending, Event};

use super::decode::Decoder;
use super::frame::FrameReader;
use super::{Header, TraceError};

/// The events of a trace, read one frame at a time. It yields nothing after an error.
pub struct TraceReader<R> {
    frames: FrameReader<R>,
    header: Header,
    decoder: Decoder,
    state: State,
}

#[derive(Clone, Copy)]
enum State {
    Reading,
    Ended,
    Done,
}

/// How the check of a trace came out.
#[derive(Debug)]
#[non_exhaustive]
pub struct Checked {
    /// How many basic transitions were accepted.
    pub transitions: u64,
    /// How the run ended, if the check got that far.
    pub ending: Option<Ending>,
    /// The step that the semantics does not allow, if there is one.
    pub rejection: Option<Box<Rejection>>,
    /// What kept the trace from being read to its end, if anything did.
    pub error: Option<TraceError>,
}

impl Checked {
    /// Whether the whole trace was read and accepted.
    pub fn is_ok(&self) -> bool {
        self.rejection.is_none() && self.error.is_none()
    }
}

impl TraceReader<BufReader<File>> {
    /// Opens the trace file at `path`.
    ///
    /// # Errors
    ///
    /// As for [`new`](Self::new).
    pub fn open(path: impl AsRef<Path>) -> Result<Self, TraceError> {
        Self::new(BufReader::new(File::open(path)?))
    }
}

impl<R: Read> TraceReader<R> {
    /// Reads the header of a trace.
    ///
    /// # Errors
    ///
    /// Fails if `input` is no trace, is of a newer format, or has no whole header.
    pub fn new(input: R) -> Result<Self, TraceError> {
        let (frames, header) = FrameReader::new(input)?;
        Ok(Self { frames, header, decoder: Decoder::default(), state: State::Reading })
    }

    /// What the trace says about its run.
    pub fn header(&self) -> &Header {
        &self.header
    }

    /// Checks the trace against the reference semantics of `program`.
    pub fn check(self, program: impl Into<AnyProgram>) -> Checked {
        let mut checker = Checker::new(&program.into());
        let mut checked = Checked { transitions: 0, ending: None, rejection: None, error: None };
        for event in self {
            match event {
                Ok(event) => {
                    if let Err(rejection) = checker.accept(&event) {
                        checked.rejection = Some(rejection);
                        break;
                    } else if let Event::End(ending) = event {
                        checked.ending = Some(ending);
                    }
                }
                Err(error) => checked.error = Some(error),
            }
        }
        Checked { transitions: checker.transitions(), ..checked }
    }

    /// Holds each frame that is whole against its checksums, which is much faster than to read it.
    pub(super) fn verify(mut self) -> Result<(), TraceError> {
        loop {
            match self.frames.compressed() {
                Ok(_) => {}
                Err(TraceError::CutShort { .. }) => return Ok(()),
                Err(error) => return Err(error),
            }
        }
    }

    #[inline]
    pub(super) fn is_between_frames(&self) -> bool {
        self.decoder.is_spent()
    }

    #[inline(always)]
    fn event(&mut self) -> Result<Event, TraceError> {
        while self.decoder.is_spent() {
            self.decoder.load(self.frames.read()?).map_err(|cause| self.frames.damaged(cause))?;
        }
        self.decoder.event().map_err(|cause| self.frames.damaged(cause))
    }
}

/// A place in a trace that a reader can go back to.
pub(crate) struct Bookmark {
    place: (u64, u64),
    decoder: Decoder,
    state: State,
}

impl<R: Seek> TraceReader<R> {
    pub(crate) fn bookmark(&self) -> Bookmark {
        Bookmark { place: self.frames.place(), decoder: self.decoder.rest(), state: self.state }
    }

    /// Where the next frame begins.
    pub(super) fn offset(&self) -> u64 {
        self.frames.place().1
    }

    pub(crate) fn resume(&mut self, bookmark: &Bookmark) -> Result<(), TraceError> {
        (self.decoder, self.state) = (bookmark.decoder.clone(), bookmark.state);
        Ok(self.frames.return_to(bookmark.place)?)
    }
}

impl<R: Read> Iterator for TraceReader<R> {
    type Item = Result<Event, TraceError>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        match self.state {
            State::Reading => {
                let event = self.event();
                match event {
                    Ok(Event::End(_)) => self.state = State::Ended,
                    Err(_) => self.state = State::Done,
                    Ok(_) => {}
                }
                Some(event)
            }
            State::Ended => {
                self.state = State::Done;
                if !self.decoder.is_spent() {
                    return Some(Err(self.frames.damaged("there are events after the end of the run")));
                }
                self.frames.expect_end().err().map(Err)
            }
            State::Done => None,
        }
    }
}
