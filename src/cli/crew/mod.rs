//! Has jobs done, by OS processes of this machine or by workers elsewhere.

mod job;
mod memory;
#[cfg(feature = "nats")]
pub(super) mod nats;
mod pool;
mod runner;

use std::hash::{BuildHasher, RandomState};
use std::time::SystemTime;

use super::exit::Failure;

pub(super) use job::{Allowance, Answer, Job, Subject, Task, Text, Verdict, hash};
pub(super) use pool::{Pool, PoolArgs, size};
pub(super) use runner::serve;

/// Says whether to give up.
pub(super) type Stop<'a> = dyn Fn() -> bool + Sync + 'a;
pub(super) type Jobs<'a> = dyn Iterator<Item = Job> + Send + 'a;
/// Takes the id of a job, and its answer.
pub(super) type Done<'a> = dyn Fn(&str, Answer) -> Result<(), Failure> + Sync + 'a;

pub(super) trait Crew: Sync {
    /// Returns when all `jobs` are done, or on `stop`. It takes them as there is room. An answer may
    /// come twice, or for a job that an earlier call has given.
    fn run(&self, jobs: &mut Jobs<'_>, stop: &Stop<'_>, done: &Done<'_>) -> Result<(), Failure>;

    /// Why nothing may be happening.
    fn hold_up(&self) -> Option<&'static str> {
        None
    }
}

/// A name that no other study has.
pub(super) fn fresh_name() -> String {
    format!("{:016x}", RandomState::new().hash_one((SystemTime::now(), std::process::id())))
}
