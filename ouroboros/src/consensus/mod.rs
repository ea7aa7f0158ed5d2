//! The pure part of a protocol: blocks, chains, and the rules that judge them.

mod block;
mod chain;
mod crypto;
mod genesis;
mod nonce;
mod protocol;
mod rules;
mod selection;

pub use block::{Block, Body, Hash, Header, Point};
pub use chain::Chain;
pub use crypto::{Crypto, KeyedHash, Vrf};
pub use genesis::{Genesis, Parameters, Pool};
pub use nonce::Nonce;
pub use protocol::{Bft, Praos, Protocol, Ticket};
pub use rules::{Draft, Invalid, Rules};
pub use selection::Selection;
