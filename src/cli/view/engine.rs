//! A replay on a thread of its own, since a jump may take long and a replay cannot change threads.

use std::io::Cursor;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, mpsc};

use axum::body::Bytes;
use natcalc_calculus::AnyProgram;
use natcalc_network::debug::Recording;
use natcalc_runtime::Control;
use natcalc_runtime::replay::Replay;
use tokio::sync::oneshot;

use crate::cli::network::{AnyNetwork, recording};

/// For earlier states. It leaves room for the chart of a long run within a gigabyte.
const MEMORY: usize = 128 << 20;
/// How many steps are taken between two reports of progress.
const STRIDE: u64 = 1 << 16;
/// As much as the main thread has, on which `replay` runs the same closures.
const STACK: usize = 8 << 20;

type Job = Box<dyn FnOnce(Result<&mut Desk, String>) + Send>;

pub(super) struct Engine {
    jobs: mpsc::Sender<Job>,
    reached: Arc<AtomicU64>,
}

/// What a job works with.
pub(super) struct Desk {
    pub(super) replay: Replay,
    /// The run's network, or why it has none.
    pub(super) recording: Result<Recording, String>,
    pub(super) control: Control,
    reached: Arc<AtomicU64>,
}

/// Interrupts a job when nobody waits for it any more.
struct Interest(Control);

impl Drop for Interest {
    fn drop(&mut self) {
        self.0.stop();
    }
}

pub(super) fn spawn(name: &str, work: impl FnOnce() + Send + 'static) -> Result<(), String> {
    let thread = std::thread::Builder::new().name(name.to_owned()).stack_size(STACK).spawn(work);
    thread.map(drop).map_err(|error| format!("cannot start a thread: {error}"))
}

impl Engine {
    pub(super) fn start(
        trace: Bytes,
        program: Result<AnyProgram, String>,
        network: Option<Arc<dyn AnyNetwork>>,
    ) -> Result<Self, String> {
        let (jobs, queue) = mpsc::channel::<Job>();
        let engine = Self { jobs, reached: Arc::default() };
        let reached = engine.reached.clone();
        spawn("natcalc-replay", move || {
            let replay =
                program.and_then(|it| Replay::read(Cursor::new(trace), it).map_err(|it| it.to_string()));
            let mut desk = replay.map(|mut replay| {
                replay.set_memory(MEMORY);
                let recording = recording(network.as_deref(), &mut replay);
                Desk { replay, recording, control: Control::new(), reached }
            });
            queue.into_iter().for_each(|job| job(desk.as_mut().map_err(|cause| cause.clone())));
        })?;
        Ok(engine)
    }

    /// About the furthest step that has been replayed.
    pub(super) fn reached(&self) -> u64 {
        self.reached.load(Relaxed)
    }

    /// Does `work` when its turn comes. Dropping the future interrupts it.
    pub(super) async fn ask<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Desk) -> Result<T, String> + Send + 'static,
    ) -> Result<T, String> {
        let ((reply, answer), interest) = (oneshot::channel(), Interest(Control::new()));
        let control = interest.0.clone();
        drop(self.jobs.send(Box::new(move |desk| {
            if !control.is_stopped() {
                drop(reply.send(desk.and_then(|desk| {
                    desk.replay.set_control(&control);
                    desk.control = control;
                    work(desk)
                })));
            }
        })));
        answer.await.map_err(|_| "the replay has failed; the terminal says why".to_owned())?
    }
}

impl Desk {
    /// Replays what is new before `step` in strides, so that progress can be shown.
    pub(super) fn reach(&mut self, step: u64) -> Result<(), String> {
        while let Some(next) = Some(self.reached.load(Relaxed) + STRIDE).filter(|&next| next < step) {
            self.replay.goto(next).map_err(|stop| stop.to_string())?;
            self.reached.store(next, Relaxed);
        }
        Ok(())
    }
}
