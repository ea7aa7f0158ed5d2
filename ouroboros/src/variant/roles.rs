//! The adversaries, as roles.

use natcalc_calculus::Process;
use natcalc_network::{InputError, Io, Network, NodeId, Role, Setup};
use serde::{Deserialize, Serialize};

use super::{Ouroboros, Part};
use crate::adversary::{Attack, Strategy};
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

impl<P: Protocol, X: Part> Role<Ouroboros<P, X>> for PrivateChain {
    const NAME: &'static str = "private-chain";

    fn boot(&self, io: Io<Ouroboros<P, X>>, stored: Option<Stored>) -> Process {
        let attack = Attack::private_chain(self.depth, self.give_up);
        io.protocol().start(&io, stored, io.protocol().parts().clone(), Some(attack))
    }
}

macro_rules! without_parameters {
    ($($strategy:ident $name:literal),*) => {$(
        #[derive(Serialize, Deserialize)]
        struct $strategy;

        impl<P: Protocol, X: Part> Role<Ouroboros<P, X>> for $strategy {
            const NAME: &'static str = $name;

            fn boot(&self, io: Io<Ouroboros<P, X>>, stored: Option<Stored>) -> Process {
                io.protocol().start(&io, stored, io.protocol().parts().clone(), Some(Strategy::$strategy.into()))
            }
        }
    )*};
}

without_parameters!(Equivocation "equivocation", WithheldBodies "withheld-bodies", InvalidBlocks "invalid-blocks");

pub(super) fn all<P: Protocol, X: Part>(network: Network<Ouroboros<P, X>>) -> Network<Ouroboros<P, X>> {
    network.role::<PrivateChain>().role::<Equivocation>().role::<WithheldBodies>().role::<InvalidBlocks>()
}

/// Gives `node` the role that an `[adversary]` table stands for.
pub(super) fn cast<P: Protocol, X: Part>(
    setup: &mut Setup,
    node: NodeId,
    table: &Adversary,
) -> Result<(), InputError> {
    let &Adversary { depth, give_up, .. } = table;
    match table.strategy {
        Strategy::PrivateChain => setup.cast::<Ouroboros<P, X>, _>(node, &PrivateChain { depth, give_up }),
        Strategy::Equivocation => setup.cast::<Ouroboros<P, X>, _>(node, &Equivocation),
        Strategy::WithheldBodies => setup.cast::<Ouroboros<P, X>, _>(node, &WithheldBodies),
        Strategy::InvalidBlocks => setup.cast::<Ouroboros<P, X>, _>(node, &InvalidBlocks),
    }
}
