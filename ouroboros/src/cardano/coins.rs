//! The transactions of a devnet. Each spends one numbered coin, and nobody signs it.
//!
//! One is `[body, {}, true, null]`, as in Conway, and its id is the hash of the body. That is a map whose
//! key 0 lists one input, `[32 bytes, coin]`. Nothing else in it is looked at.

use pallas_codec::minicbor::data::Type;
use pallas_codec::minicbor::{Decoder, Encoder, bytes::ByteSlice};

use super::encoding::{EMPTY_BODY, encode, fixed, items, record};
use crate::transactions::{Inputs, Ledger, Transaction};

/// How many coins there are.
pub(super) const COINS: u32 = 1 << 22;
pub(super) const LARGEST: usize = 16_384;
/// What stands before and after the body.
const FRAME: [&[u8]; 2] = [&[0x84], &[0xa0, 0xf5, 0xf6]];
/// What a transaction takes beyond its share of a block, which is its body and its empty witnesses.
pub(super) const OVERHEAD: u32 = 3;

/// The body of one that spends `coin`, with a note to tell it from others that do.
pub(super) fn body(coin: u32, note: &[u8]) -> Vec<u8> {
    let input = encode([(<&ByteSlice>::from(&[0; 32][..]), coin)]);
    // No outputs and no fee. The note has a key that Conway does not use.
    [&[0xa4, 0], &input[..], &[1, 0x80, 2, 0, 0x18, 0xff], &encode(<&ByteSlice>::from(note))].concat()
}

pub(super) fn framed(body: &[u8]) -> Vec<u8> {
    [FRAME[0], body, FRAME[1]].concat()
}

/// The body of any transaction of Cardano, and whether all else is as ours have it.
pub(super) fn unframed(transaction: &[u8]) -> Option<(&[u8], bool)> {
    items(transaction).ok()?.first().map(|&body| (body, framed(body) == transaction))
}

/// The coin that it spends, unless the ledger has no such transaction.
pub(super) fn coin(body: &[u8]) -> Option<u32> {
    let mut decoder = Decoder::new(body);
    decoder.map().ok().filter(|_| body.len() + 4 <= LARGEST && decoder.u8().is_ok_and(|key| key == 0))?;
    // Conway may mark the list as a set.
    if decoder.datatype().ok()? == Type::Tag {
        decoder.tag().ok().filter(|tag| tag.as_u64() == 258)?;
    }
    let input = |decoder: &mut Decoder<'_>| record(decoder, 2, |it| fixed::<32>(it).and_then(|_| it.u32()));
    record(&mut decoder, 1, input).ok().filter(|&coin| coin < COINS)
}

/// The parts of a block's body.
pub(super) fn parts(bodies: &[&[u8]]) -> [Vec<u8>; 4] {
    let mut length = Encoder::new(Vec::new());
    drop(length.array(bodies.len() as u64));
    let length = length.into_writer();
    let lists = [bodies.concat(), vec![0xa0; bodies.len()]].map(|list| [&length[..], &list].concat());
    let [bodies, witnesses] = lists;
    [bodies, witnesses, EMPTY_BODY[2].to_vec(), EMPTY_BODY[3].to_vec()]
}

/// The bodies of the transactions in those, each with its coin, unless the ledger cannot have such a block.
pub(super) fn of_parts<'a>(given: &[&'a [u8]]) -> Option<Vec<(&'a [u8], u32)>> {
    let bodies = items(given.first()?).ok().filter(|bodies| parts(bodies) == given)?;
    bodies.into_iter().map(|body| Some((body, coin(body)?))).collect()
}

/// A bit for each coin that is spent.
#[derive(Clone, Default, serde::Serialize, serde::Deserialize)]
#[serde(transparent)]
pub(super) struct Spent(#[serde(with = "serde_bytes")] pub(super) Vec<u8>);

impl Spent {
    pub(super) fn insert(&mut self, coin: u32) {
        self.0.resize(self.0.len().max(coin as usize / 8 + 1), 0);
        self.0[coin as usize / 8] |= 1 << (coin % 8);
    }

    pub(super) fn ledger(&self) -> Inputs {
        let (mut ledger, bytes) =
            (Inputs::default(), (0..COINS / 8).zip(&self.0).filter(|&(_, &byte)| byte != 0));
        let coins = bytes.flat_map(|(at, byte)| {
            (0..8).filter(move |bit| byte >> bit & 1 == 1).map(move |bit| 8 * at + bit)
        });
        coins.for_each(|coin| ledger.apply(&Transaction::from((0, coin, 0))));
        ledger
    }
}
