//! Writes the node's selections to its store, in their order.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use futures::StreamExt;
use natcalc_runtime::Receiver;

use super::Event;
use super::services::Environment;
use crate::InputError;
use crate::node::Adoption;

/// The least time between commits. A node that catches up puts many blocks into one.
const PAUSE: Duration = Duration::from_millis(20);

/// Ends with the run, once all is written.
pub(super) async fn keep(
    environment: Arc<Environment>,
    adoptions: Receiver<Adoption>,
) -> Result<(), InputError> {
    let (mut batches, mut early, mut version) = (adoptions.ready_chunks(16_384), BTreeMap::new(), 0);
    while let Some(batch) = batches.next().await {
        early.extend(batch.into_iter().map(|adoption| (adoption.version, adoption)));
        let due: Vec<Adoption> =
            std::iter::from_fn(|| early.remove(&(version + 1)).inspect(|_| version += 1)).collect();
        let Some(tip) =
            due.last().and_then(|adoption| adoption.blocks.last()).map(|block| block.header.clone())
        else {
            continue;
        };
        *environment.tip.lock() = Some(tip.clone());
        let (writer, height) = (environment.clone(), tip.number);
        let write = move || writer.store.adopt(due.iter().flat_map(|adoption| &adoption.blocks), height);
        tokio::task::spawn_blocking(write).await.map_err(InputError::new)??;
        (environment.report)(Event::Adopted { height, slot: tip.slot, hash: tip.hash.to_string() });
        tokio::time::sleep(PAUSE).await;
    }
    Ok(())
}
