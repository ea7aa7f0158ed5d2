//! The client of `submit`: offers one transaction, and watches the chain for its coin.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use pallas_network::miniprotocols::chainsync::{self, HeaderContent, Tip};
use pallas_network::miniprotocols::{Point, blockfetch};

use super::tx_submission::{Message, Offers};
use super::{BLOCK_FETCH, CHAIN_SYNC, Fault, LARGE, Mux, SMALL, TX_SUBMISSION};
use crate::cardano::coins;
use crate::cardano::encoding::{parse_block, parse_header};
use crate::cardano::shelf::Heard;
use crate::consensus::{CONWAY, Hash};

type Sync = chainsync::Message<HeaderContent>;

const REPLY_TIME: Option<Duration> = Some(Duration::from_secs(10));

/// Ends when the node has acknowledged the offer, which it does once it has the transaction.
pub(in crate::cardano) async fn hand_over(mux: &Mux, body: &[u8], coin: u32) -> Result<(), Fault> {
    let (mut offers, contents) = (Offers::default(), OnceLock::from((body.to_vec(), coin)));
    offers.fresh.push_back(Arc::new(Heard { hash: Hash::of(&[body]), id: 0, contents }));
    mux.send(TX_SUBMISSION, Message::Init).await;
    while let Some(reply) = offers.answer(mux.receive(TX_SUBMISSION, SMALL).await?)? {
        mux.send(TX_SUBMISSION, reply).await;
    }
    mux.send(TX_SUBMISSION, Message::Done).await;
    Ok(())
}

/// Puts chain-sync at the node's tip.
pub(in crate::cardano) async fn go_to_tip(mux: &Mux) -> Result<(), Fault> {
    let mut points = Vec::new();
    loop {
        mux.send(CHAIN_SYNC, Sync::FindIntersect(points)).await;
        match mux.receive_within(CHAIN_SYNC, SMALL, REPLY_TIME).await? {
            Sync::IntersectFound(..) => return Ok(()),
            Sync::IntersectNotFound(Tip(tip, _)) => points = vec![tip],
            _ => return Err(Fault::OutOfTurn(CHAIN_SYNC)),
        }
    }
}

/// The next block that spends `coin`, as its height, slot and hash, and the id of the transaction that does.
pub(in crate::cardano) async fn watch(mux: &Mux, coin: u32) -> Result<((u64, u64, Hash), Hash), Fault> {
    loop {
        mux.send(CHAIN_SYNC, Sync::RequestNext).await;
        let mut reply = mux.receive_within(CHAIN_SYNC, SMALL, REPLY_TIME).await?;
        if let Sync::AwaitReply = reply {
            reply = mux.receive(CHAIN_SYNC, SMALL).await?;
        }
        let Sync::RollForward(HeaderContent { cbor, .. }, _) = reply else { continue };
        let header =
            parse_header(&cbor, CONWAY).map_err(|it| Fault::Malformed(CHAIN_SYNC, it.to_string()))?.body;
        let block = (header.block_number.saturating_add(1), header.slot, Hash::of(&[&cbor]));
        let point = Point::Specific(block.1, block.2.0.to_vec());
        mux.send(BLOCK_FETCH, blockfetch::Message::RequestRange { range: (point.clone(), point) }).await;
        loop {
            let body = match mux.receive_within(BLOCK_FETCH, LARGE, REPLY_TIME).await? {
                blockfetch::Message::StartBatch => continue,
                blockfetch::Message::Block { body } => body,
                _ => break,
            };
            let all =
                parse_block(&body).ok().and_then(|(.., parts)| coins::of_parts(&parts)).unwrap_or_default();
            if let Some((spender, _)) = all.into_iter().find(|&(_, spent)| spent == coin) {
                return Ok((block, Hash::of(&[spender])));
            }
        }
    }
}
