//! The adversaries, as roles.

use natcalc_calculus::Process;
use natcalc_network::{InputError, Io, Network, NodeId, Role, Setup};
use serde::{Deserialize, Serialize};

use super::Ouroboros;
use crate::adversary::{Plan, Strategy};
use crate::consensus::Protocol;
use crate::node::Stored;
use crate::scenario::Adversary;

#[derive(Default, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
struct PrivateChain {
    depth: Option<u64>,
    /// 0 means never.
    give_up: Option<u64>,
}

impl<P: Protocol> Role<Ouroboros<P>> for PrivateChain {
    const NAME: &'static str = "private-chain";

    fn boot(&self, io: Io<Ouroboros<P>>, stored: Option<Stored>) -> Process {
        let (depth, give_up) =
            (self.depth.unwrap_or(3), Some(self.give_up.unwrap_or(3)).filter(|&lag| lag > 0));
        io.protocol().start(&io, stored, Some(Plan { strategy: Strategy::PrivateChain, depth, give_up }))
    }
}

macro_rules! without_parameters {
    ($($strategy:ident $name:literal),*) => {$(
        #[derive(Serialize, Deserialize)]
        struct $strategy;

        impl<P: Protocol> Role<Ouroboros<P>> for $strategy {
            const NAME: &'static str = $name;

            fn boot(&self, io: Io<Ouroboros<P>>, stored: Option<Stored>) -> Process {
                let plan = Plan { strategy: Strategy::$strategy, depth: 0, give_up: None };
                io.protocol().start(&io, stored, Some(plan))
            }
        }
    )*};
}

without_parameters!(Equivocation "equivocation", WithheldBodies "withheld-bodies", InvalidBlocks "invalid-blocks");

pub(super) fn all<P: Protocol>(network: Network<Ouroboros<P>>) -> Network<Ouroboros<P>> {
    network.role::<PrivateChain>().role::<Equivocation>().role::<WithheldBodies>().role::<InvalidBlocks>()
}

/// Gives `node` the role that an `[adversary]` table stands for.
pub(super) fn cast<P: Protocol>(
    setup: &mut Setup<'_>,
    node: NodeId,
    table: &Adversary,
) -> Result<(), InputError> {
    let &Adversary { depth, give_up, .. } = table;
    match table.strategy {
        Strategy::PrivateChain => setup.cast::<Ouroboros<P>, _>(node, &PrivateChain { depth, give_up }),
        Strategy::Equivocation => setup.cast::<Ouroboros<P>, _>(node, &Equivocation),
        Strategy::WithheldBodies => setup.cast::<Ouroboros<P>, _>(node, &WithheldBodies),
        Strategy::InvalidBlocks => setup.cast::<Ouroboros<P>, _>(node, &InvalidBlocks),
    }
}
