//! A real node as a program.

use std::sync::Arc;
use std::time::Duration;

use natcalc_calculus::{Free, Process, Program, fail, stop};
use serde::{Deserialize, Serialize};

use super::conway::Conway;
use super::genesis::GenesisFile;
use crate::consensus::{Praos, Protocol};
use crate::node::{self, Boot, Settings};

pub(super) const BOOT: &str = "boot";

/// The program of a [`Node`](super::Node): the simulator's processes, with Conway's headers. Its
/// parameters are the genesis, so a trace is checked and replayed with no network and no keys.
#[derive(Serialize, Deserialize)]
pub struct NodeProgram {
    pub(super) genesis: GenesisFile,
}

impl Program for NodeProgram {
    const NAME: &'static str = "node";
    const REVISION: u32 = node::REVISION << 16 | Praos::REVISION;

    fn process(&self, free: &mut Free<'_>) -> Process {
        if let Err(cause) = self.genesis.validate() {
            return fail(cause);
        }
        let rules = Arc::new(Conway::new(self.genesis.clone()).rules());
        let settings = Settings {
            slots: u64::MAX,
            body_bytes: 0,
            pipelining: false,
            fetch_timeout: Duration::from_secs(10),
        };
        free.channel(BOOT)
            .receive(move |boot: Boot| node::boot(rules, settings, boot, |_| stop(), node::honest))
    }
}
