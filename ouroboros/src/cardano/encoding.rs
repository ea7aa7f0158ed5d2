//! Conway's headers and blocks as CBOR. Babbage has the same layout.

use pallas_codec::minicbor::{self, Decoder, decode};
use pallas_primitives::babbage::HeaderBody;

use crate::consensus::{Body, Hash};

/// No transactions, no witnesses, no auxiliary data, no invalid transactions.
const EMPTY_BODY: [u8; 4] = [0x80, 0x80, 0xa0, 0x80];
/// The first bytes of arrays of two and of five.
const PAIR: u8 = 0x82;
const QUINTUPLE: u8 = 0x85;
/// Conway's number in block-fetch, where Byron counts twice.
const BLOCK_ERA: u8 = 7;

pub(super) struct Parsed<'a> {
    pub(super) body: HeaderBody,
    /// The body as it was received, which is what is signed.
    pub(super) signed: &'a [u8],
    pub(super) signature: &'a [u8],
}

fn array(decoder: &mut Decoder<'_>, length: u64) -> Result<(), decode::Error> {
    let complaint = || decode::Error::message(format_args!("expected an array of {length}"));
    decoder.array()?.filter(|&found| found == length).map(drop).ok_or_else(complaint)
}

/// The bytes of the next item.
pub(super) fn item<'a>(decoder: &mut Decoder<'a>) -> Result<&'a [u8], decode::Error> {
    let start = decoder.position();
    decoder.skip().map(|()| &decoder.input()[start..decoder.position()])
}

fn end(decoder: &Decoder<'_>) -> Result<(), decode::Error> {
    let is_spent = decoder.position() == decoder.input().len();
    if is_spent { Ok(()) } else { Err(decode::Error::message("there is more after its end")) }
}

pub(super) fn parse_header(bytes: &[u8]) -> Result<Parsed<'_>, decode::Error> {
    let mut decoder = Decoder::new(bytes);
    array(&mut decoder, 2)?;
    let (signed, signature) = (item(&mut decoder)?, decoder.bytes()?);
    end(&decoder)?;
    array(&mut Decoder::new(signed), 10)?;
    Ok(Parsed { body: minicbor::decode(signed)?, signed, signature })
}

/// CBOR in memory, where nothing can fail.
pub(super) fn encode(value: impl minicbor::Encode<()>) -> Vec<u8> {
    minicbor::to_vec(value).unwrap_or_default()
}

pub(super) fn signed_header(signed: &[u8], signature: &[u8]) -> Vec<u8> {
    [&[PAIR], signed, &encode(<&minicbor::bytes::ByteSlice>::from(signature))].concat()
}

/// Without a ledger, only an empty body is known to be valid.
fn body(parts: [&[u8]; 4]) -> Body {
    let hashes = parts.map(|part| Hash::of(&[part]).0);
    let size = parts.iter().map(|part| part.len() as u64).sum();
    let valid = size == 4 && parts.concat() == EMPTY_BODY;
    Body { valid, real: Some(Hash::of(&[hashes.as_flattened()])), ..Body::new(size) }
}

pub(super) fn empty_body() -> Body {
    body(std::array::from_fn(|at| &EMPTY_BODY[at..=at]))
}

/// The era's number, the header's bytes and the body of `[era, block]`.
pub(super) fn parse_block(bytes: &[u8]) -> Result<(u8, &[u8], Body), decode::Error> {
    let mut decoder = Decoder::new(bytes);
    array(&mut decoder, 2)?;
    let era = decoder.u8()?;
    array(&mut decoder, 5)?;
    let mut next = || item(&mut decoder);
    let (header, parts) = (next()?, [next()?, next()?, next()?, next()?]);
    end(&decoder).map(|()| (era, header, body(parts)))
}

/// The same for a block that must be Conway's.
pub(super) fn parse_conway_block(bytes: &[u8]) -> Result<(&[u8], Body), decode::Error> {
    match parse_block(bytes)? {
        (BLOCK_ERA, header, body) => Ok((header, body)),
        (era, ..) => Err(decode::Error::message(format_args!("it is of era {era}, and not Conway"))),
    }
}

/// `[era, block]` for a header with an empty body.
pub(super) fn empty_block(header: &[u8]) -> Vec<u8> {
    [&[PAIR, BLOCK_ERA, QUINTUPLE], header, &EMPTY_BODY].concat()
}
