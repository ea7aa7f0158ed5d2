//! The nodes of a network as one program.

use std::marker::PhantomData;
use std::sync::Arc;

use natcalc_calculus::{Free, Process, Program, fail};
use serde::{Deserialize, Serialize};

use crate::Strategy;
use crate::adversary::{self, Plan};
use crate::consensus::{Genesis, Protocol, Rules};
use crate::node::{self, Boot, Settings};

pub(super) const BOOT: &str = "boot";

/// The program of a [`Network`](super::Network): it starts a node whenever the environment boots
/// one. Links and costs belong to the environment, so a trace is checked without them.
#[derive(Serialize, Deserialize)]
#[serde(bound = "")]
pub struct NetworkProgram<P> {
    genesis: Arc<Genesis>,
    settings: Settings,
    adversary: Option<(u32, Plan)>,
    #[serde(skip)]
    protocol: PhantomData<fn() -> P>,
}

impl<P> NetworkProgram<P> {
    pub(super) fn new(genesis: Arc<Genesis>, settings: Settings, adversary: Option<(u32, Plan)>) -> Self {
        Self { genesis, settings, adversary, protocol: PhantomData }
    }
}

impl<P: Protocol> Program for NetworkProgram<P> {
    const NAME: &'static str = P::NAME;
    const REVISION: u32 = node::REVISION << 16 | P::REVISION;

    fn process(&self, free: &mut Free<'_>) -> Process {
        let rules = Arc::new(Rules::new::<P>(self.genesis.clone()));
        let (settings, adversary) = (self.settings, self.adversary);
        free.channel(BOOT).receive_forever(move |boot: Boot| {
            let Some(pool) = rules.genesis().pools().get(boot.pool as usize) else {
                return fail("the genesis has no such pool");
            };
            let node = match adversary.filter(|&(index, _)| index == boot.pool) {
                Some((_, plan)) => {
                    let pipelining = settings.pipelining || plan.strategy == Strategy::WithheldBodies;
                    node::boot(rules.clone(), Settings { pipelining, ..settings }, boot, move |start| {
                        adversary::conduct(plan, start)
                    })
                }
                None => node::boot(rules.clone(), settings, boot, node::honest),
            };
            node.label(pool.name.as_str())
        })
    }
}
