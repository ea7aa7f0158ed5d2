//! Praos with its transactions, as the command line runs it.

mod program;
mod typed;

use crate::consensus::Protocol;
use crate::transactions::Transactions;
use crate::variant::Ouroboros;

pub use program::NetworkProgram;
pub use typed::{Network, Observation};

type Plain<P> = Ouroboros<P, Transactions>;

/// The network of nodes that follow the rules `P`, and carry transactions if there is a load. It
/// reads the traces of every release.
pub fn network<P: Protocol>() -> natcalc_network::Network<Ouroboros<P, Transactions>> {
    Ouroboros::network().succeeding::<NetworkProgram<P>>()
}
