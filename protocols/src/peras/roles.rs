//! The adversaries against Peras.

use natcalc_calculus::Process;
use natcalc_network::{Io, Network, Role};
use natcalc_ouroboros::{Attack, Ouroboros, Part, Protocol, Stored, Strategy};
use serde::{Deserialize, Serialize};

use super::Peras;
use crate::conduct::{Conduct, roles};

roles! { all, Peras:
    PerasAbstain "peras-abstain" {} => Conduct::Abstain, None;
    PerasDoubleVote "peras-double-vote" {} => Conduct::DoubleVote, None;
    PerasPrivateChain "peras-private-chain" { depth: u64, give_up: u64 } => Conduct::Abstain, Some(race(depth, give_up));
}

fn race(depth: Option<u64>, give_up: Option<u64>) -> Attack {
    let mut attack = Attack::from(Strategy::PrivateChain);
    attack.depth = depth.unwrap_or(attack.depth);
    attack.give_up = give_up.or(attack.give_up).filter(|&lag| lag > 0);
    attack
}
