//! A node's log. A reader that stalls must not stall the node.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::time::Duration;

use super::exit::{Failure, Status, note, print};

const LINES: usize = 4096;
/// How long the last lines are waited for.
const GRACE: Duration = Duration::from_secs(2);

pub(super) struct Journal {
    pen: Pen,
    /// Closes when all is written.
    written: Receiver<()>,
}

#[derive(Clone)]
pub(super) struct Pen {
    lines: SyncSender<String>,
    left_out: Arc<AtomicU64>,
}

impl Pen {
    pub(super) fn write(&self, line: String) {
        self.left_out.fetch_add(self.lines.try_send(line).is_err().into(), Relaxed);
    }
}

impl Journal {
    /// The lines go to standard output if they are results, and else to standard error.
    pub(super) fn start(are_results: bool) -> Result<Self, Failure> {
        let ((lines, queue), (writing, written)) = (mpsc::sync_channel::<String>(LINES), mpsc::channel());
        let pen = Pen { lines, left_out: Arc::default() };
        let left_out = pen.left_out.clone();
        let write = move || {
            for line in queue {
                if are_results {
                    drop(print(line + "\n", Status::Fine))
                } else {
                    note(line)
                }
                if let count @ 1.. = left_out.swap(0, Relaxed) {
                    note(format_args!(
                        "note: {count} lines are left out, since the output is read too slowly"
                    ));
                }
            }
            drop(writing);
        };
        let started = std::thread::Builder::new().name("natcalc-journal".to_owned()).spawn(write);
        started
            .map(|_| Self { pen, written })
            .map_err(|error| Failure::bad_input(format!("cannot start a thread: {error}")))
    }

    pub(super) fn pen(&self) -> Pen {
        self.pen.clone()
    }

    /// All other pens should have been dropped.
    pub(super) fn finish(self) {
        drop(self.pen);
        _ = self.written.recv_timeout(GRACE);
    }
}
