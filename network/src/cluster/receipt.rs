//! How a node's trace says where a message came from.

use natcalc_calculus::event::Event;
use serde::{Deserialize, Serialize};

use crate::input::NodeId;
use crate::node::ConnectionId;
use crate::remark::Topic;

/// An input that answers this number plus `n`, which no step has, is the message of the trace's receipt `n`.
pub(super) const AFAR: u64 = 1 << 48;

/// A message has reached the node, which may take it later or never.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Receipt(pub(super) Sending, pub(super) Passage);

/// An output: its node, that node's life, and its step there.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct Sending(pub(super) NodeId, pub(super) u32, pub(super) u64);

/// The lane, the connection, and the time of arrival in nanoseconds by the node's clock.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Passage(pub(super) usize, pub(super) ConnectionId, pub(super) u64);

impl Topic for Receipt {
    const TOPIC: &str = "receipt";
}

impl Receipt {
    pub(super) fn of(event: &Event) -> Option<Self> {
        let Event::Remark { topic, value, .. } = event else { return None };
        Self::decode(topic, value)
    }
}
