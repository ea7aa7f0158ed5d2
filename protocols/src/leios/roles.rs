//! The adversaries against Leios.

use natcalc_calculus::Process;
use natcalc_network::{Io, Network, Role};
use natcalc_ouroboros::{Ouroboros, Part, Protocol, Stored, Strategy};
use serde::{Deserialize, Serialize};

use super::Leios;
use crate::conduct::{Conduct, roles};

roles! { all, Leios:
    EquivocatingEb "equivocating-eb" {} => Conduct::Equivocate, Some(Strategy::Equivocation.into());
    WithheldEb "withheld-eb" {} => Conduct::Withhold, None;
    LateEb "late-eb" { delay_slots: u32 } => Conduct::ReleaseLate(delay_slots.unwrap_or(6)), None;
    LeiosAbstain "leios-abstain" {} => Conduct::Abstain, None;
    LeiosDoubleVote "leios-double-vote" {} => Conduct::DoubleVote, None;
}
