//! Writes the node's selections to its store, in their order.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use futures::StreamExt;
use natcalc_runtime::Receiver;

use super::Event;
use super::selection::Selection;
use super::services::Environment;
use crate::InputError;
use crate::consensus::Block;
use crate::node::Adoption;

/// The least time between commits. A node that catches up puts many blocks into one.
const PAUSE: Duration = Duration::from_millis(20);

/// Ends with the run, once all is written.
pub(super) async fn keep(
    environment: Arc<Environment>,
    mut selection: Selection,
    adoptions: Receiver<Adoption>,
) -> Result<(), InputError> {
    let (mut batches, mut early, mut version) = (adoptions.ready_chunks(16_384), BTreeMap::new(), 0);
    while let Some(batch) = batches.next().await {
        early.extend(batch.into_iter().map(|adoption| (adoption.version, adoption)));
        let due = std::iter::from_fn(|| early.remove(&(version + 1)).inspect(|_| version += 1));
        let blocks = Vec::from_iter(due.flat_map(|adoption| adoption.blocks));
        let Some(tip) = blocks.last().map(|block| block.header.clone()) else { continue };
        let writer = environment.clone();
        let write = move || write(&writer, &blocks, &mut selection).map(|()| selection);
        selection = tokio::task::spawn_blocking(write).await.map_err(InputError::new)??;
        (environment.report)(Event::Adopted {
            height: tip.number,
            slot: tip.slot,
            hash: tip.hash.to_string(),
        });
        tokio::time::sleep(PAUSE).await;
    }
    Ok(())
}

fn write(environment: &Environment, blocks: &[Block], selection: &mut Selection) -> Result<(), InputError> {
    let Environment { rules, shelf, store, .. } = environment;
    let reals: Option<Vec<_>> = blocks.iter().map(|block| shelf.block(&block.header.point())).collect();
    let reals = reals.ok_or_else(|| InputError::new("the node has selected a block that never came"))?;
    reals.iter().for_each(|real| selection.adopt(rules, real.clone()));
    environment.chain.send_replace(selection.chain.clone());
    store.adopt(&environment.era, &reals, selection)?;
    *environment.settled.lock() = (selection.anchor.height(), selection.anchor.slot_point());
    shelf.clear_up_to(selection.anchor.height());
    Ok(())
}
