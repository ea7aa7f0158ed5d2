//! The handshake: agrees on a version, within one network.

use std::time::Duration;

use pallas_codec::utils::AnyCbor;
use pallas_network::miniprotocols::handshake::n2n::VersionData;
use pallas_network::miniprotocols::handshake::{self, RefuseReason, VersionTable};

use super::{Fault, HANDSHAKE, Mux};

/// The data of an unknown version may have any form.
type Message = handshake::Message<AnyCbor>;

/// Highest first.
const VERSIONS: [u64; 2] = [15, 14];
const LIMIT: usize = 5_760;
const TIME: Option<Duration> = Some(Duration::from_secs(10));

fn data(magic: u32, initiator_only: bool) -> AnyCbor {
    AnyCbor::from_encode(VersionData::new(magic.into(), initiator_only, Some(0), Some(false)))
}

fn table(magic: u32, initiator_only: bool) -> VersionTable<AnyCbor> {
    VersionTable { values: VERSIONS.map(|version| (version, data(magic, initiator_only))).into() }
}

fn other_network(theirs: u64, ours: u32) -> String {
    format!("it is of another network: its magic is {theirs}, and ours is {ours}")
}

/// Each direction has a connection of its own, so this end only initiates.
pub(in crate::cardano) async fn propose(mux: &Mux, magic: u32) -> Result<(), Fault> {
    mux.send(HANDSHAKE, Message::Propose(table(magic, true))).await;
    let complaint = match mux.receive_within(HANDSHAKE, LIMIT, TIME).await? {
        Message::Accept(version, data) if VERSIONS.contains(&version) => {
            let data: VersionData =
                data.into_decode().map_err(|error| Fault::Malformed(HANDSHAKE, error.to_string()))?;
            if data.network_magic == u64::from(magic) {
                mux.agree();
                return Ok(());
            }
            other_network(data.network_magic, magic)
        }
        Message::Accept(version, _) => format!("it accepted version {version}, which was not proposed"),
        Message::Refuse(RefuseReason::VersionMismatch(versions)) => {
            format!("it refused: it has only the versions {versions:?}")
        }
        Message::Refuse(RefuseReason::HandshakeDecodeError(_, text) | RefuseReason::Refused(_, text)) => {
            format!("it refused: {text}")
        }
        Message::Propose(_) | Message::QueryReply(_) => return Err(Fault::OutOfTurn(HANDSHAKE)),
    };
    Err(Fault::Handshake(complaint))
}

pub(in crate::cardano) async fn answer(mux: &Mux, magic: u32) -> Result<(), Fault> {
    let Message::Propose(mut proposed) = mux.receive_within(HANDSHAKE, LIMIT, TIME).await? else {
        return Err(Fault::OutOfTurn(HANDSHAKE));
    };
    let shared = VERSIONS.into_iter().find_map(|version| Some((version, proposed.values.remove(&version)?)));
    let (reply, complaint) = match shared.map(|(version, data)| (version, data.into_decode::<VersionData>()))
    {
        None => (
            Message::Refuse(RefuseReason::VersionMismatch(vec![14, 15])),
            "it has neither version 14 nor 15".to_owned(),
        ),
        Some((version, Err(error))) => (
            Message::Refuse(RefuseReason::HandshakeDecodeError(version, error.to_string())),
            format!("its version data is malformed: {error}"),
        ),
        Some((version, Ok(theirs))) if theirs.network_magic != u64::from(magic) => (
            Message::Refuse(RefuseReason::Refused(
                version,
                format!("the network magic is {magic}, not {}", theirs.network_magic),
            )),
            other_network(theirs.network_magic, magic),
        ),
        Some((_, Ok(VersionData { query: Some(true), .. }))) => {
            (Message::QueryReply(table(magic, false)), "it only asked for the versions".to_owned())
        }
        Some((version, Ok(theirs))) => {
            mux.agree();
            mux.send(HANDSHAKE, Message::Accept(version, data(magic, theirs.initiator_only_diffusion_mode)))
                .await;
            return Ok(());
        }
    };
    mux.send(HANDSHAKE, reply).await;
    Err(Fault::Handshake(complaint))
}
