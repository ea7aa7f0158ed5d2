//! Takes what the wire has to say to the mempool, one thing at a time, and keeps the bytes of what that holds.

use std::sync::Arc;

use natcalc_calculus::Chan;
use natcalc_runtime::Host;
use tokio::sync::mpsc::UnboundedReceiver;

use super::services::Environment;
use super::shelf::Heard;
use crate::transactions::{ToMempool, Visit};

/// After so many bytes it asks which of them are still needed.
const SWEEP_BYTES: usize = 512 << 10;

/// A visit, with the transactions that it brings. A connection waits for the mempool's requests, which
/// bounds their queue.
pub(super) type Visitor = (Visit, Vec<Arc<Heard>>);

pub(super) async fn attend(
    environment: Arc<Environment>,
    host: Host,
    inbox: Chan<ToMempool>,
    mut visitors: UnboundedReceiver<Visitor>,
) {
    let ask = async |visit: Visit| {
        let answer = host.new_channel().ok()?;
        host.send(&inbox, ToMempool::Host(visit, answer.clone())).ok()?;
        host.receive(&answer).await
    };
    let (mut chain, mut kept, mut bytes) = (environment.chain.subscribe(), Vec::new(), 0);
    loop {
        let is_due = tokio::select! {
            Some((visit, brought)) = visitors.recv() => {
                bytes += brought.iter().filter_map(|it| it.contents.get()).map(|it| it.0.len() + 100).sum::<usize>();
                kept.extend(brought);
                if ask(visit).await.is_none() {
                    return;
                }
                bytes >= SWEEP_BYTES
            }
            // A rollback returns transactions to the mempool, which may then outlast their blocks.
            Ok(()) = chain.changed() => environment.shelf.has_transactions(),
            else => return,
        };
        if is_due {
            let _leaving = std::mem::take(&mut *environment.shelf.leaving.lock());
            let Some(held) = ask(Visit::Held).await else { return };
            (kept, bytes) =
                (held.into_iter().filter_map(|id| environment.shelf.transaction(id)).collect(), 0);
        }
    }
}
