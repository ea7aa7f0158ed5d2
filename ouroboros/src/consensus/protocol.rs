//! The choices that make a protocol, and the two that are built in.

use super::{Block, Chain, Crypto, Genesis, Header, KeyedHash, Selection};

/// A pool's entry in the lottery of one slot.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Ticket {
    /// The pool's index in the genesis.
    pub pool: u32,
    /// The slot.
    pub slot: u64,
    /// Its verifiable draw, from `0.0..1.0`.
    pub draw: f64,
}

/// A member of the Ouroboros family. Every function has Praos as its default, and must be pure.
///
/// # Examples
///
/// ```
/// use natcalc_ouroboros::{Chain, Genesis, Protocol};
///
/// /// Praos without the tie-break.
/// struct FirstSeen;
///
/// impl Protocol for FirstSeen {
///     const NAME: &str = "first-seen";
///     const REVISION: u32 = 1;
///
///     fn prefers(_: &Genesis, current: &Chain, candidate: &Chain) -> bool {
///         candidate.height() > current.height()
///     }
/// }
/// ```
pub trait Protocol: 'static {
    /// What traces and the command line call it.
    const NAME: &'static str;

    /// Raise this whenever a rule changes. It must stay below 65,536.
    const REVISION: u32;

    /// Fixes f, for a protocol that has no lottery. The windows of the monitors depend on it.
    const ACTIVE_SLOT_COEFFICIENT: Option<f64> = None;

    /// The keys of `[protocol]` that it reads from [`Parameters::extra`](super::Parameters::extra). If it
    /// says, any other gets a warning, and these may be spelt in another case.
    const PARAMETERS: Option<&'static [&'static str]> = None;

    /// The random function and the signatures.
    fn crypto() -> Box<dyn Crypto> {
        Box::new(KeyedHash)
    }

    /// Whether the ticket's pool may forge in its slot. Only pools with stake are asked.
    fn leads(genesis: &Genesis, ticket: Ticket) -> bool {
        ticket.draw < genesis.threshold(ticket.pool)
    }

    /// Further conditions on a header whose link, signature and leadership are right.
    ///
    /// # Errors
    ///
    /// Says why the header is invalid.
    fn check_header(_genesis: &Genesis, _parent: &Chain, _header: &Header) -> Result<(), String> {
        Ok(())
    }

    /// Whether the body of a block with a valid header is valid too.
    fn check_body(_genesis: &Genesis, block: &Block) -> bool {
        block.body.valid
    }

    /// Whether a node should leave `current` for `candidate`.
    fn prefers(genesis: &Genesis, current: &Chain, candidate: &Chain) -> bool {
        genesis.parameters().selection.prefers(genesis.parameters(), current, candidate)
    }

    /// How many blocks a node may roll back. It drops a peer whose chain forks deeper.
    fn rollback_limit(genesis: &Genesis) -> Option<u64> {
        (genesis.parameters().selection == Selection::Praos).then_some(genesis.parameters().k)
    }
}

/// Ouroboros Praos, as Cardano runs it.
#[derive(Clone, Copy, Debug)]
pub struct Praos;

impl Protocol for Praos {
    const NAME: &'static str = "praos";
    const REVISION: u32 = 1;
    const PARAMETERS: Option<&'static [&'static str]> = Some(&[]);
}

/// Ouroboros BFT: the pools with stake take turns, and only a strictly longer chain is adopted.
#[derive(Clone, Copy, Debug)]
pub struct Bft;

impl Protocol for Bft {
    const NAME: &'static str = "bft";
    const REVISION: u32 = 1;
    const ACTIVE_SLOT_COEFFICIENT: Option<f64> = Some(1.0);
    const PARAMETERS: Option<&'static [&'static str]> = Some(&[]);

    fn leads(genesis: &Genesis, ticket: Ticket) -> bool {
        let servers = genesis.staked();
        ticket
            .slot
            .checked_rem(servers.len() as u64)
            .is_some_and(|turn| servers[turn as usize] == ticket.pool)
    }

    fn prefers(genesis: &Genesis, current: &Chain, candidate: &Chain) -> bool {
        let parameters = genesis.parameters();
        parameters
            .selection
            .by_density(parameters, current, candidate)
            .unwrap_or(candidate.height() > current.height())
    }
}
