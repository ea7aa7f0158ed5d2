//! The nodes of a network as a program with a type of its own.

use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;

use natcalc_calculus::{Free, Process, Program, fail, stop};
use natcalc_network::{Cast, Node};
use serde::{Deserialize, Serialize};

use super::Plain;
use crate::adversary::{self, Attack};
use crate::consensus::{Genesis, Protocol, Rules};
use crate::node::{Boot, Settings};

/// The program of a [`Network`](super::Network), or of any trace of a network that runs `P`.
#[derive(Serialize, Deserialize)]
#[serde(transparent, bound = "")]
pub struct NetworkProgram<P>(pub(super) Form<P>);

// The rules inside are a cache, which a panic leaves whole.
impl<P> UnwindSafe for NetworkProgram<P> {}
impl<P> RefUnwindSafe for NetworkProgram<P> {}

#[derive(Serialize, Deserialize)]
#[serde(untagged, bound = "", expecting = "they are not those of an Ouroboros network")]
pub(super) enum Form<P> {
    Members(Cast<Plain<P>>),
    /// In the traces of release 0.1, each node is served by a host, as a real one is.
    Hosted {
        genesis: Arc<Genesis>,
        settings: Settings,
        adversary: Option<(u32, Attack)>,
    },
}

impl<P: Protocol> Program for NetworkProgram<P> {
    const NAME: &'static str = P::NAME;
    const REVISION: u32 = Plain::<P>::REVISION;

    fn process(&self, free: &mut Free<'_>) -> Process {
        let (rules, settings, adversary) = match &self.0 {
            Form::Members(cast) => return Plain::network().process(cast, free),
            Form::Hosted { genesis, settings, adversary } => {
                (Arc::new(Rules::new::<P>(genesis.clone())), *settings, *adversary)
            }
        };
        free.channel("boot").receive_forever(move |boot: Boot| {
            let Some(pool) = rules.genesis().pools().get(boot.pool as usize) else {
                return fail("the genesis has no such pool");
            };
            let attack = adversary.filter(|&(index, _)| index == boot.pool).map(|(_, attack)| attack);
            adversary::boot(rules.clone(), settings, boot.into(), attack, |_| stop())
                .label(pool.name.as_str())
        })
    }
}
