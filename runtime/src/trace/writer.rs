//! Writes a trace from given events.

use std::io::{self, Write};

use natcalc_calculus::event::Event;

use super::Header;
use super::encode::Encoder;
use super::frame::FrameWriter;

/// Writes a trace file event by event, for tools that make or edit traces. It checks nothing.
pub struct TraceWriter<W> {
    frames: FrameWriter<W>,
    encoder: Encoder,
}

impl<W: Write> TraceWriter<W> {
    /// Begins a trace with `header`.
    ///
    /// # Errors
    ///
    /// Fails if `out` does.
    pub fn new(out: W, header: &Header) -> io::Result<Self> {
        Ok(Self { frames: FrameWriter::new(out, header)?, encoder: Encoder::default() })
    }

    /// Adds `event`.
    ///
    /// # Errors
    ///
    /// Fails if the writer does.
    pub fn write(&mut self, event: &Event) -> io::Result<()> {
        self.encoder.push(event);
        if self.encoder.is_full() { self.flush() } else { Ok(()) }
    }

    /// Writes what is left. Unless the last event was an end, the trace counts as cut short.
    ///
    /// # Errors
    ///
    /// Fails if the writer does.
    pub fn finish(mut self) -> io::Result<W> {
        self.flush()?;
        Ok(self.frames.into_inner())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.encoder.take().map_or(Ok(()), |batch| self.frames.write(&batch))
    }
}
