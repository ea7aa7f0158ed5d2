//! Headers and blocks as CBOR, from Shelley to Conway.

use pallas_codec::minicbor::data::Type;
use pallas_codec::minicbor::{self, Decoder, decode};
use pallas_codec::utils::Bytes;
use pallas_primitives::VrfCert;
use pallas_primitives::babbage::{HeaderBody, OperationalCert};

use crate::consensus::{BABBAGE, Body, CONWAY, Hash};

/// No transactions, no witnesses, no auxiliary data, no invalid transactions.
pub(super) const EMPTY_BODY: [&[u8]; 4] = [&[0x80], &[0x80], &[0xa0], &[0x80]];
/// The first bytes of arrays of two and of five.
const PAIR: u8 = 0x82;
const QUINTUPLE: u8 = 0x85;
const SHELLEY: u8 = 2;
/// The first era whose bodies have a fourth part.
const ALONZO: u8 = 5;
/// Cardano's ledger decodes no higher major version.
const HIGHEST_VERSION: u64 = 13;

type Result<T> = std::result::Result<T, decode::Error>;
pub(super) type Parts<'a> = Vec<&'a [u8]>;

pub(super) struct Parsed<'a> {
    pub(super) body: HeaderBody,
    /// The body as it was received.
    pub(super) received: &'a [u8],
    pub(super) signature: &'a [u8],
}

pub(super) fn require(holds: bool, otherwise: impl std::fmt::Display) -> Result<()> {
    if holds { Ok(()) } else { Err(decode::Error::message(otherwise)) }
}

/// An array of just `length` items, with its length given or not.
pub(super) fn record<'a, T>(
    decoder: &mut Decoder<'a>,
    length: u64,
    read: impl FnOnce(&mut Decoder<'a>) -> Result<T>,
) -> Result<T> {
    let (given, complaint) = (decoder.array()?, format_args!("expected an array of {length}"));
    require(given.is_none_or(|given| given == length), complaint)?;
    let value = read(decoder)?;
    if given.is_none() {
        require(decoder.datatype()? == Type::Break, complaint)?;
        decoder.set_position(decoder.position() + 1);
    }
    Ok(value)
}

/// The bytes of the next item.
pub(super) fn item<'a>(decoder: &mut Decoder<'a>) -> Result<&'a [u8]> {
    let start = decoder.position();
    decoder.skip().map(|()| &decoder.input()[start..decoder.position()])
}

/// The items of the array that is all of `bytes`.
pub(super) fn items(bytes: &[u8]) -> Result<Vec<&[u8]>> {
    let mut decoder = Decoder::new(bytes);
    let (length, mut all) = (decoder.array()?, Vec::new());
    while length
        .map_or_else(|| decoder.datatype().map(|next| next != Type::Break), |it| Ok(it > all.len() as u64))?
    {
        all.push(item(&mut decoder)?);
    }
    Ok(all)
}

pub(super) fn end(decoder: &Decoder<'_>) -> Result<()> {
    require(decoder.position() == decoder.input().len(), "there is more after its end")
}

pub(super) fn fixed<const N: usize>(decoder: &mut Decoder<'_>) -> Result<[u8; N]> {
    decoder.bytes()?.try_into().map_err(|_| decode::Error::message(format_args!("expected {N} bytes")))
}

fn bytes<const N: usize>(decoder: &mut Decoder<'_>) -> Result<Bytes> {
    fixed::<N>(decoder).map(|bytes| bytes.to_vec().into())
}

fn draw(decoder: &mut Decoder<'_>) -> Result<VrfCert> {
    // Unlike the other arrays, this one must give its length.
    require(decoder.array()? == Some(2), "expected an array of 2")?;
    Ok(VrfCert(decoder.decode()?, bytes::<80>(decoder)?))
}

fn certificate(decoder: &mut Decoder<'_>) -> Result<OperationalCert> {
    Ok(OperationalCert {
        operational_cert_hot_vkey: bytes::<32>(decoder)?,
        operational_cert_sequence_number: decoder.u64()?,
        operational_cert_kes_period: decoder.u64()?,
        operational_cert_sigma: bytes::<64>(decoder)?,
    })
}

fn version(decoder: &mut Decoder<'_>) -> Result<(u64, u64)> {
    let major = decoder.u64()?;
    require(major <= HIGHEST_VERSION, format_args!("there is no protocol version {major}"))?;
    Ok((major, decoder.u32()?.into()))
}

/// Before Babbage a body has a second draw, for the leader, and no inner arrays. The nonce's draw is kept.
fn header_body(decoder: &mut Decoder<'_>, is_praos: bool) -> Result<HeaderBody> {
    let (block_number, slot) = (decoder.u64()?, decoder.u64()?);
    let is_first = decoder.datatype()? == Type::Null;
    let prev_hash =
        if is_first { decoder.null().map(|()| None)? } else { Some(fixed::<32>(decoder)?.into()) };
    let (issuer_vkey, vrf_vkey, vrf_result) = (bytes::<32>(decoder)?, bytes::<32>(decoder)?, draw(decoder)?);
    if !is_praos {
        draw(decoder)?;
    }
    let (block_body_size, block_body_hash) = (decoder.u32()?.into(), fixed::<32>(decoder)?.into());
    let (operational_cert, protocol_version) = match is_praos {
        true => (record(decoder, 4, certificate)?, record(decoder, 2, version)?),
        false => (certificate(decoder)?, version(decoder)?),
    };
    Ok(HeaderBody {
        block_number,
        slot,
        prev_hash,
        issuer_vkey,
        vrf_vkey,
        vrf_result,
        block_body_size,
        block_body_hash,
        operational_cert,
        protocol_version,
    })
}

/// As Cardano's ledger does.
pub(super) fn parse_header(bytes: &[u8], era: u8) -> Result<Parsed<'_>> {
    let (mut decoder, is_praos) = (Decoder::new(bytes), era >= BABBAGE);
    let parsed = record(&mut decoder, 2, |decoder| {
        let start = decoder.position();
        let body = record(decoder, if is_praos { 10 } else { 15 }, |decoder| header_body(decoder, is_praos))?;
        Ok(Parsed { body, received: &bytes[start..decoder.position()], signature: decoder.bytes()? })
    })?;
    require(parsed.signature.len() == 448, "expected 448 bytes").and(end(&decoder)).map(|()| parsed)
}

/// As release 0.1 did, whose stores and traces may hold what only this takes.
pub(super) fn parse_header_leniently(bytes: &[u8]) -> Result<Parsed<'_>> {
    let mut decoder = Decoder::new(bytes);
    require(decoder.array()? == Some(2), "expected an array of 2")?;
    let (received, signature) = (item(&mut decoder)?, decoder.bytes()?);
    end(&decoder)?;
    require(Decoder::new(received).array()? == Some(10), "expected an array of 10")?;
    Ok(Parsed { body: minicbor::decode(received)?, received, signature })
}

/// CBOR in memory, where nothing can fail.
pub(super) fn encode(value: impl minicbor::Encode<()>) -> Vec<u8> {
    minicbor::to_vec(value).unwrap_or_default()
}

pub(super) fn signed_header(signed: &[u8], signature: &[u8]) -> Vec<u8> {
    [&[PAIR], signed, &encode(<&minicbor::bytes::ByteSlice>::from(signature))].concat()
}

/// Nothing in it is judged.
pub(super) fn body(parts: &[impl AsRef<[u8]>]) -> Body {
    let hashes = Vec::from_iter(parts.iter().map(|part| Hash::of(&[part.as_ref()]).0));
    let size = parts.iter().map(|part| part.as_ref().len() as u64).sum();
    Body { real: Some(Hash::of(&[hashes.as_flattened()])), ..Body::new(size) }
}

pub(super) fn empty_body() -> Body {
    body(&EMPTY_BODY)
}

pub(super) fn known_era(era: u8) -> Result<u8> {
    require(era >= SHELLEY, "it is of Byron, and only chains that begin with a later era can be read")?;
    require(era <= CONWAY, format_args!("it is of era {era}, which comes after Conway")).map(|()| era)
}

/// The era and the header of `[era, block]`, and where the body begins. Nothing after that is read.
pub(super) fn split_block(bytes: &[u8]) -> Result<(u8, &[u8], usize)> {
    let mut decoder = Decoder::new(bytes);
    require(decoder.array()? == Some(2), "expected an array of 2")?;
    let era = known_era(decoder.u8()?)?;
    decoder.array()?;
    Ok((era, item(&mut decoder)?, decoder.position()))
}

/// The era, the header and the parts of the body of `[era, block]`.
pub(super) fn parse_block(bytes: &[u8]) -> Result<(u8, &[u8], Parts<'_>)> {
    let mut decoder = Decoder::new(bytes);
    require(decoder.array()? == Some(2), "expected an array of 2")?;
    let era = known_era(decoder.u8()?)?;
    let parts = if era < ALONZO { 3 } else { 4 };
    let (header, parts) = record(&mut decoder, 1 + parts, |decoder| {
        Ok((item(decoder)?, (0..parts).map(|_| item(decoder)).collect::<Result<_>>()?))
    })?;
    end(&decoder).map(|()| (era, header, parts))
}

/// `[era, block]` of Conway.
pub(super) fn block(header: &[u8], parts: &[impl AsRef<[u8]>; 4]) -> Vec<u8> {
    let [a, b, c, d] = parts.each_ref().map(AsRef::as_ref);
    [&[PAIR, CONWAY, QUINTUPLE], header, a, b, c, d].concat()
}
