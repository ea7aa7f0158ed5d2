//! Hands a transaction to a node of a devnet.

use std::path::Path;
use std::time::Duration;

use tokio::net::TcpStream;

use super::coins::{self, COINS, LARGEST};
use super::config::{Config, LOOPBACK};
use super::genesis::GenesisFile;
use super::wire::{Fault, Mux, handshake, keep_alive, submit};
use super::{NodeError, error::fault};
use crate::InputError;
use crate::consensus::Hash;

/// A transaction for a devnet, and the node to give it to.
///
/// The ledger has 4,194,304 numbered coins, and anyone may spend each of them once.
///
/// # Examples
///
/// ```no_run
/// # use natcalc_ouroboros::cardano::{Fate, NodeError, Submission};
/// # async fn example() -> Result<(), NodeError> {
/// let submission = Submission::new("net/node-0", 7, b"for the bakery")?;
/// let fate = submission.send(Some(std::time::Duration::from_secs(60))).await?;
/// assert!(matches!(fate, Fate::Included { .. }));
/// # Ok(())
/// # }
/// ```
#[derive(Clone, Debug)]
pub struct Submission {
    address: String,
    magic: u32,
    coin: u32,
    body: Vec<u8>,
}

/// What has become of a [`Submission`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the fields say what they are")]
pub enum Fate {
    /// The node has taken it. The protocol has no word for a refusal.
    Handed,
    /// It is in this block of the node's chain, which may still be rolled back.
    #[non_exhaustive]
    Included { height: u64, slot: u64, block: Hash },
    /// Another transaction has spent its coin, in this block.
    #[non_exhaustive]
    Beaten { by: Hash, height: u64, slot: u64, block: Hash },
    /// The node has taken it, but no block has spent its coin in the time. It may have been spent before.
    Pending,
}

/// A node takes a transaction at once, unless its mempool is full.
const HANDING: Duration = Duration::from_secs(60);

impl Submission {
    /// One that spends `coin`, for the node in `folder`. The note tells it from others that do.
    ///
    /// # Errors
    ///
    /// Fails if the folder is not of a devnet's node, there is no such coin, or the note is too long.
    pub fn new(folder: impl AsRef<Path>, coin: u32, note: &[u8]) -> Result<Self, NodeError> {
        let (folder, body) = (folder.as_ref(), coins::body(coin, note));
        let Config { mut listen, shelley_genesis, .. } = Config::read(folder)?;
        if shelley_genesis.is_some() {
            return Err(
                fault(folder, "this node follows a public network, and so takes no transactions").into()
            );
        } else if coins::coin(&body).is_none() {
            let cause = format!("a transaction spends a coin below {COINS}, and has at most {LARGEST} bytes");
            return Err(InputError::new(cause).into());
        } else if listen.ip().is_unspecified() {
            listen.set_ip(LOOPBACK);
        }
        Ok(Self { address: listen.to_string(), magic: GenesisFile::read(folder)?.magic, coin, body })
    }

    /// The same for the node of that devnet at `HOST:PORT`.
    #[must_use]
    pub fn to(self, address: &str) -> Self {
        Self { address: address.to_owned(), ..self }
    }

    /// The hash of its body.
    pub fn id(&self) -> Hash {
        Hash::of(&[&self.body])
    }

    /// Hands it over, and then watches the node's chain for as long as `wait`. It needs a Tokio
    /// runtime with I/O and timers.
    ///
    /// # Errors
    ///
    /// Fails if the node cannot be reached, breaks the protocol, or has no room for a minute.
    pub async fn send(&self, wait: Option<Duration>) -> Result<Fate, NodeError> {
        let mux = Mux::new(true);
        let hand = async {
            submit::go_to_tip(&mux).await?;
            let full =
                |_| Fault::Consensus("it has not taken the transaction; its mempool may be full".to_owned());
            tokio::time::timeout(HANDING, submit::hand_over(&mux, &self.body, self.coin))
                .await
                .map_err(full)??;
            let Some(wait) = wait else { return Ok(Fate::Handed) };
            let Ok(spent) = tokio::time::timeout(wait, submit::watch(&mux, self.coin)).await else {
                return Ok(Fate::Pending);
            };
            spent.map(|((height, slot, block), by)| match by == self.id() {
                true => Fate::Included { height, slot, block },
                false => Fate::Beaten { by, height, slot, block },
            })
        };
        let converse = async {
            handshake::propose(&mux, self.magic).await?;
            tokio::select! { fate = hand => fate, Err(fault) = keep_alive::client(&mux) => Err(fault) }
        };
        let fate = async { mux.carry(TcpStream::connect(&self.address).await?, converse).await }.await;
        Ok(fate.map_err(|fault| InputError::new(format_args!("the node at {}: {fault}", self.address)))?)
    }
}
