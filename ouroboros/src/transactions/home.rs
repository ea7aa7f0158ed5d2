//! Where a mempool lives: in a simulated network, or in a real node.

use std::time::Duration;

use natcalc_calculus::{Chan, Process, stop};
use natcalc_network::{ConnectionId, Cores, Lane};

use super::monitor::Report;
use super::submission::Message;
use crate::consensus::Attachment;
use crate::node::PraosNode;

/// A message for a connection, with its place among all of the mempool's.
pub(crate) type Posted = (u64, ConnectionId, Message);

#[derive(Clone)]
pub(super) enum Home {
    Network {
        praos: PraosNode,
        lane: Lane<Message>,
        cores: Cores,
    },
    /// A lane keeps the order of messages, and a host's channel does not.
    Host {
        outbox: Chan<Posted>,
        sent: u64,
    },
}

impl Home {
    #[inline]
    pub(super) fn send(&mut self, to: ConnectionId, message: Message) -> Process {
        match self {
            Self::Network { lane, .. } => lane.send(to, message),
            Self::Host { outbox, sent } => outbox.send((std::mem::replace(sent, *sent + 1), to, message)),
        }
    }

    /// On a host the work has taken its time already.
    pub(super) fn spend(
        &self,
        time: Duration,
        then: impl FnOnce() -> Process + Clone + Send + 'static,
    ) -> Process {
        match self {
            Self::Network { cores, .. } => cores.spend(time, then),
            Self::Host { .. } => then(),
        }
    }

    pub(super) fn report(&self, report: Report) -> Process {
        if let Self::Network { praos, .. } = self { praos.report(report) } else { stop() }
    }

    pub(super) fn store(&self, batch: Attachment) -> Process {
        if let Self::Network { praos, .. } = self { praos.store(batch.hash(), batch) } else { stop() }
    }
}
