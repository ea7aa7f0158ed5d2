//! The blocks that are too old for the node's processes, from the store.

use std::ops::RangeInclusive;
use std::sync::Arc;

use super::Fault;
use crate::InputError;
use crate::cardano::services::Environment;
use crate::cardano::store::{Blocks, Cause};
use crate::consensus::{Header, SlotPoint};

#[derive(Clone, Copy)]
pub(super) struct Archive<'a>(pub(super) &'a Arc<Environment>);

impl Archive<'_> {
    /// The height of its last block.
    pub(super) fn height(self) -> u64 {
        self.0.settled.lock().0
    }

    async fn read<T: Send + 'static>(
        self,
        read: impl FnOnce(&Environment, &Blocks) -> Result<T, Cause> + Send + 'static,
    ) -> Result<T, Fault> {
        let environment = self.0.clone();
        let reading =
            tokio::task::spawn_blocking(move || environment.store.read(|it| read(&environment, it)));
        Ok(reading.await.map_err(InputError::new)??)
    }

    /// The first of `points` that it has, with its height. It always has the origin.
    pub(super) async fn locate(
        self,
        points: &[SlotPoint],
        guess: Option<u64>,
    ) -> Result<Option<(SlotPoint, u64)>, Fault> {
        /// A request may have 1,500 points, and an honest one has some twenty.
        const SEARCHES: usize = 128;

        let (height, last) = *self.0.settled.lock();
        let old =
            Vec::from_iter(points.iter().copied().filter(|point| point.slot <= last.slot).take(SEARCHES));
        if old.first().is_none_or(|&first| first == SlotPoint::default()) {
            return Ok(old.first().map(|&origin| (origin, 0)));
        }
        self.read(move |environment, blocks| {
            let find = |point: SlotPoint| match point == SlotPoint::default() {
                true => Some(Ok((point, 0))),
                false => blocks
                    .locate(&environment.era, point, height, guess)
                    .transpose()
                    .map(|it| Ok((point, it?))),
            };
            old.into_iter().find_map(find).transpose()
        })
        .await
    }

    pub(super) async fn headers(self, heights: RangeInclusive<u64>) -> Result<Vec<Header>, Fault> {
        self.read(|environment, blocks| heights.map(|at| blocks.header(&environment.era, at)).collect()).await
    }

    pub(super) async fn blocks(self, heights: RangeInclusive<u64>) -> Result<Vec<Vec<u8>>, Fault> {
        self.read(|_, blocks| blocks.range(heights)).await
    }
}
