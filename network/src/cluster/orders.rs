//! What a launcher and its nodes say to each other, a line at a time on standard input and output.

use std::io::Write;
use std::time::SystemTime;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::input::NodeId;

/// Tells these lines from what a user's own code prints.
const MARK: &str = "\u{1}natcalc ";

/// When no more can come, the node stops.
#[derive(Serialize, Deserialize)]
pub(super) enum Order {
    Address(NodeId, String),
    /// Time zero.
    Start(SystemTime),
}

#[derive(Serialize, Deserialize)]
pub(super) enum Reply {
    Listening(String),
    /// It is connected to all that it can reach at time zero.
    Ready,
}

/// If the other end is gone, its own end tells of that.
pub(super) fn say(out: &mut impl Write, what: &impl Serialize) {
    let line = serde_json::to_string(what).map(|text| format!("{MARK}{text}\n")).unwrap_or_default();
    drop(out.write_all(line.as_bytes()).and_then(|()| out.flush()));
}

pub(super) fn parse<T: DeserializeOwned>(line: &str) -> Option<T> {
    serde_json::from_str(line.split_once(MARK)?.1).ok()
}
