//! The pure part of a protocol: blocks, chains, and the rules that judge them.

mod attachment;
mod block;
mod chain;
mod crypto;
mod era;
mod genesis;
mod invalid;
mod nonce;
mod protocol;
mod rules;
mod selection;

pub use attachment::{Attach, Attachment, Attachments};
pub(crate) use block::SlotPoint;
pub use block::{Block, Body, Hash, Header, Point};
pub(crate) use chain::Anchor;
pub use chain::Chain;
pub use crypto::{Crypto, KeyedHash, Vrf};
pub(crate) use era::Era;
#[cfg(feature = "cardano")]
pub(crate) use era::{BABBAGE, CONWAY};
pub use genesis::{Genesis, Parameters, Pool};
pub use invalid::Invalid;
pub use nonce::Nonce;
#[cfg(feature = "cardano")]
pub(crate) use nonce::Nonces;
pub use protocol::{Bft, Praos, Protocol, Ticket};
pub use rules::{Draft, Rules};
pub use selection::Selection;
