//! The adversaries of both variants.

use natcalc_calculus::Process;
use natcalc_network::{Io, Network, NodeId, Role};
use natcalc_ouroboros::{Attack, Ouroboros, Part, Protocol, Stored, Strategy};
use serde::{Deserialize, Serialize};

use crate::{Leios, Peras};

/// How a part departs from its protocol.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Conduct {
    #[default]
    Honest,
    Abstain,
    DoubleVote,
    Equivocate,
    Withhold,
    /// By this many slots.
    ReleaseLate(u32),
}

/// Every second one of `followers`, so that two halves can be told different things.
pub(crate) fn half(followers: &[NodeId], which: usize) -> impl Iterator<Item = NodeId> {
    followers.iter().copied().skip(which).step_by(2)
}

macro_rules! roles {
    ($all:ident, $part:ident: $($role:ident $name:literal { $($key:ident: $kind:ty),* } => $conduct:expr, $attack:expr;)*) => {
        $(
            #[derive(Serialize, Deserialize)]
            #[serde(rename_all = "kebab-case")]
            struct $role { $($key: Option<$kind>),* }

            impl<P: Protocol, X: Part> Role<Ouroboros<P, X>> for $role {
                const NAME: &'static str = $name;

                fn boot(&self, io: Io<Ouroboros<P, X>>, stored: Option<Stored>) -> Process {
                    let (&Self { $($key),* }, mut parts) = (self, io.protocol().parts().clone());
                    if let Some(part) = parts.find::<$part>() {
                        part.conduct = $conduct;
                    }
                    io.protocol().start(&io, stored, parts, $attack)
                }
            }
        )*

        pub(crate) fn $all<P: Protocol, X: Part>(network: Network<Ouroboros<P, X>>) -> Network<Ouroboros<P, X>> {
            network$(.role::<$role>())*
        }
    };
}

roles! { against_leios, Leios:
    EquivocatingEb "equivocating-eb" {} => Conduct::Equivocate, Some(Strategy::Equivocation.into());
    WithheldEb "withheld-eb" {} => Conduct::Withhold, None;
    LateEb "late-eb" { delay_slots: u32 } => Conduct::ReleaseLate(delay_slots.unwrap_or(6)), None;
    LeiosAbstain "leios-abstain" {} => Conduct::Abstain, None;
    LeiosDoubleVote "leios-double-vote" {} => Conduct::DoubleVote, None;
}

roles! { against_peras, Peras:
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
