//! The handshake: agrees on a version, within one network.

use std::time::Duration;

use pallas_codec::minicbor::decode::{Decode, Decoder, Error};
use pallas_codec::utils::AnyCbor;
use pallas_network::miniprotocols::handshake::{self, RefuseReason, VersionTable};

use super::{Fault, HANDSHAKE, Mux};

/// The data of an unknown version may have any form.
type Message = handshake::Message<AnyCbor>;

/// A message whose versions rise, as Cardano demands. The codec does not keep their order.
struct Ordered(Message);

impl<'b> Decode<'b, ()> for Ordered {
    fn decode(decoder: &mut Decoder<'b>, (): &mut ()) -> Result<Self, Error> {
        let (mut table, message, mut last) = (decoder.clone(), decoder.decode()?, None);
        if matches!(message, Message::Propose(_)) {
            table.array().and_then(|_| table.skip())?;
            for _ in 0..table.map()?.ok_or_else(|| Error::message("its versions have no length"))? {
                if last.replace(table.u64()?) >= last {
                    return Err(Error::message("its versions do not rise"));
                }
                table.skip()?;
            }
        }
        Ok(Self(message))
    }
}

/// Highest first.
const VERSIONS: [u64; 2] = [15, 14];
const LIMIT: usize = 5_760;
const TIME: Option<Duration> = Some(Duration::from_secs(10));

/// The magic, whether a connection is used in one direction only, peer sharing, and whether it is only a query.
type Data = (u32, bool, u8, bool);

/// Each direction has a connection of its own, so neither end may expect more.
fn data(magic: u32) -> AnyCbor {
    AnyCbor::from_encode::<Data>((magic, true, 0, false))
}

fn read(data: AnyCbor) -> Result<Data, String> {
    let read = data.into_decode::<Data>().map_err(|error| error.to_string())?;
    Some(read).filter(|read| read.2 <= 1).ok_or_else(|| "peer sharing is neither 0 nor 1".to_owned())
}

fn table(magic: u32) -> VersionTable<AnyCbor> {
    VersionTable { values: VERSIONS.map(|version| (version, data(magic))).into() }
}

fn other_network(theirs: u32, ours: u32) -> String {
    format!("it is of another network: its magic is {theirs}, and ours is {ours}")
}

/// The version to agree on and whether it is only a query, or the refusal and its cause.
fn choose(mut proposed: VersionTable<AnyCbor>, magic: u32) -> Result<(u64, bool), (RefuseReason, String)> {
    let shared =
        VERSIONS.into_iter().find_map(|version| Some((version, read(proposed.values.remove(&version)?))));
    match shared {
        None => {
            Err((RefuseReason::VersionMismatch(vec![14, 15]), "it has neither version 14 nor 15".to_owned()))
        }
        Some((version, Err(error))) => {
            let complaint = format!("its version data is malformed: {error}");
            Err((RefuseReason::HandshakeDecodeError(version, error), complaint))
        }
        Some((version, Ok((theirs, ..)))) if theirs != magic => {
            let reason =
                RefuseReason::Refused(version, format!("the network magic is {magic}, not {theirs}"));
            Err((reason, other_network(theirs, magic)))
        }
        Some((version, Ok((.., is_query)))) => Ok((version, is_query)),
    }
}

pub(in crate::cardano) async fn propose(mux: &Mux, magic: u32) -> Result<(), Fault> {
    mux.send(HANDSHAKE, Message::Propose(table(magic))).await;
    let Ordered(answer) = mux.receive_within(HANDSHAKE, LIMIT, TIME).await?;
    let agreed = match answer {
        Message::Accept(version, data) if VERSIONS.contains(&version) => {
            let (theirs, ..) = read(data).map_err(|error| Fault::Malformed(HANDSHAKE, error))?;
            if theirs == magic { Ok(()) } else { Err(other_network(theirs, magic)) }
        }
        Message::Accept(version, _) => Err(format!("it accepted version {version}, which was not proposed")),
        // Both ends have opened the connection at once, and each chooses alike.
        Message::Propose(proposed) => choose(proposed, magic).map(drop).map_err(|(_, complaint)| complaint),
        Message::Refuse(RefuseReason::VersionMismatch(versions)) => {
            Err(format!("it refused: it has only the versions {versions:?}"))
        }
        Message::Refuse(RefuseReason::HandshakeDecodeError(_, text) | RefuseReason::Refused(_, text)) => {
            Err(format!("it refused: {text}"))
        }
        Message::QueryReply(_) => return Err(Fault::OutOfTurn(HANDSHAKE)),
    };
    agreed.map(|()| mux.agree()).map_err(Fault::Handshake)
}

pub(in crate::cardano) async fn answer(mux: &Mux, magic: u32) -> Result<(), Fault> {
    let Ordered(Message::Propose(proposed)) = mux.receive_within(HANDSHAKE, LIMIT, TIME).await? else {
        return Err(Fault::OutOfTurn(HANDSHAKE));
    };
    let (reply, complaint) = match choose(proposed, magic) {
        Ok((version, false)) => {
            mux.agree();
            mux.send(HANDSHAKE, Message::Accept(version, data(magic))).await;
            return Ok(());
        }
        Ok(_) => (Message::QueryReply(table(magic)), "it only asked for the versions".to_owned()),
        Err((reason, complaint)) => (Message::Refuse(reason), complaint),
    };
    mux.send(HANDSHAKE, reply).await;
    Err(Fault::Handshake(complaint))
}
