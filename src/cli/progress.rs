//! Progress on standard error.

use std::io::{IsTerminal, stderr};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};

use super::exit::note;

/// How far some work has got.
pub(super) struct Reading {
    /// The share that is done, if the end is known.
    pub(super) share: Option<f64>,
    pub(super) text: String,
}

/// Does `work` while a bar shows `read`. Off a terminal there is a line every two seconds if
/// `always` is set, and otherwise nothing.
pub(super) fn showing<R>(
    always: bool,
    mut read: impl FnMut() -> Reading + Send,
    work: impl FnOnce() -> R,
) -> R {
    let terminal = stderr().is_terminal();
    if !terminal && !always {
        return work();
    }
    let (working, done) = mpsc::channel::<()>();
    std::thread::scope(|scope| {
        scope.spawn(move || {
            let bar = ProgressBar::new(1000);
            let period = Duration::from_millis(if terminal { 200 } else { 2000 });
            while done.recv_timeout(period) == Err(RecvTimeoutError::Timeout) {
                let Reading { share, text } = read();
                if !terminal {
                    note(text);
                    continue;
                }
                let template = if share.is_some() { "{bar:20} {wide_msg}" } else { "{spinner} {wide_msg}" };
                bar.set_style(
                    ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar()),
                );
                bar.set_position((1000.0 * share.unwrap_or(0.0)) as u64);
                bar.set_message(text);
            }
            bar.finish_and_clear();
        });
        let _working = working;
        work()
    })
}
