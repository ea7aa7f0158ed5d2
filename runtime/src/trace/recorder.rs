//! The thread that encodes, writes, checks and logs a run's batches.

use std::io::Write;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use crossbeam_channel::Receiver;
use natcalc_calculus::AnyProgram;
use natcalc_calculus::check::{Checker, Rejection};
use natcalc_calculus::event::Event;
use natcalc_calculus::interpreter::{ChannelId, CheckerExt};
use parking_lot::Mutex;
use tracing::Dispatch;

use super::batch::Batch;
use super::bytes::Damage;
use super::decode::Decoder;
use super::encode::Encoder;
use super::frame::FrameWriter;
use super::{Header, Listing, System};
use crate::Error;

/// What to do with a run's events.
pub(crate) struct Recording {
    pub(crate) header: Header,
    /// With its name for errors.
    pub(crate) file: Option<(String, Box<dyn Write + Send>)>,
    pub(crate) check: Option<AnyProgram>,
    pub(crate) log: bool,
}

/// `None` if no check was asked for.
pub(crate) type CheckResult = Option<Result<(), Box<Rejection>>>;

/// What lets a checker see a step that was lost.
#[derive(Default)]
pub(super) struct Claims {
    /// The channels on which the world takes every output.
    pub(super) served: Vec<ChannelId>,
    /// Whether nothing could move at the end.
    pub(super) is_idle: bool,
}

pub(super) struct Recorder {
    file: Option<(String, FrameWriter<Box<dyn Write + Send>>)>,
    check: Option<AnyProgram>,
    log: Option<(Dispatch, Listing)>,
    given_up: Arc<AtomicBool>,
    /// `None` without a check.
    pub(super) claims: Option<Arc<Mutex<Claims>>>,
}

impl Recorder {
    /// Writes the header at once, so that a bad destination keeps the run from starting.
    pub(super) fn new(recording: Recording, given_up: Arc<AtomicBool>) -> Result<Self, Error> {
        let file = recording.file.map(|(target, out)| match FrameWriter::new(out, &recording.header) {
            Ok(frames) => Ok((target, frames)),
            Err(source) => Err(Error::Trace { target, source }),
        });
        let log = recording
            .log
            .then(|| (tracing::dispatcher::get_default(Dispatch::clone), Listing::new(System::Basic)));
        let claims = recording.check.is_some().then(Arc::default);
        Ok(Self { file: file.transpose()?, check: recording.check, log, given_up, claims })
    }

    pub(super) fn run(mut self, batches: &Receiver<Batch>) -> Result<CheckResult, Error> {
        let _subscriber = self.log.as_ref().map(|(dispatch, _)| tracing::dispatcher::set_default(dispatch));
        let mut checker = self.check.as_ref().map(Checker::new);
        let mut verdict = checker.as_ref().map(|_| Ok(()));
        let mut decoder = Decoder::default();
        let unreadable =
            |cause: Damage| Error::Setup(format!("the recorder cannot read its own events: {cause}"));
        let mut take = |frame: Vec<u8>| {
            if let Some((target, frames)) = &mut self.file {
                frames.write(&frame).map_err(|source| Error::Trace { target: target.clone(), source })?;
            }
            if checker.is_none() && self.log.is_none() {
                return Ok(());
            }
            decoder.load(frame).map_err(unreadable)?;
            while !decoder.is_spent() {
                let event = decoder.event().map_err(unreadable)?;
                if let Some(step) = self.log.as_mut().and_then(|(_, listing)| listing.step(&event)) {
                    tracing::trace!(target: "natcalc::transition", step = step.number, "{}", step.text());
                }
                if let (Event::End(_), Some(checker), Some(claims)) = (&event, &mut checker, &self.claims) {
                    let claims = claims.lock();
                    checker.expect(&claims.served, claims.is_idle);
                }
                if let Some(Err(rejection)) = checker.as_mut().map(|checker| checker.accept(&event)) {
                    (checker, verdict) = (None, Some(Err(rejection)));
                    self.given_up.store(true, Relaxed);
                }
            }
            Ok::<(), Error>(())
        };
        let mut encoder = Encoder::default();
        batches.iter().try_for_each(|batch| encoder.push_all(&batch, &mut take))?;
        Ok(verdict)
    }
}

/// However the thread ends, the run must not go on unrecorded.
impl Drop for Recorder {
    fn drop(&mut self) {
        self.given_up.store(true, Relaxed);
    }
}
