//! The adversaries against Peras.

use natcalc_calculus::Process;
use natcalc_network::{Io, Network, Role};
use natcalc_ouroboros::{Attack, Ouroboros, Part, Protocol, Stored};
use serde::{Deserialize, Serialize};

use super::Peras;
use crate::conduct::{Conduct, roles};

roles! { all, Peras:
    PerasAbstain "peras-abstain" {} => Conduct::Abstain, None;
    PerasDoubleVote "peras-double-vote" {} => Conduct::DoubleVote, None;
    PerasPrivateChain "peras-private-chain" { depth: u64, give_up: u64 } => Conduct::Abstain, Some(Attack::private_chain(depth, give_up));
}
