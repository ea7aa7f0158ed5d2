//! A program of your own with the whole command line: leader election on a ring.
//!
//! ```text
//! cargo run --example election -- run election --set 'ids=[3, 9, 4]' --trace election.trace
//! cargo run --example election -- check election.trace
//! cargo run --example election -- simulate election --seeds 0..100 --check
//! ```

use std::process::ExitCode;

use natcalc::{Chan, Cli, Free, Process, Program, fail, new_named, stop};
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Election {
    /// The members, in the order of the ring.
    ids: Vec<u64>,
}

impl Default for Election {
    fn default() -> Self {
        Self { ids: vec![3, 7, 1, 8, 5] }
    }
}

/// Sends its own number round, and passes on only larger ones. Whose number comes back has won.
fn member(id: u64, inbox: &Chan<u64>, next: Chan<u64>, elected: Chan<u64>) -> Process {
    next.send(id)
        | inbox.receive_forever(move |other| match other.cmp(&id) {
            std::cmp::Ordering::Less => stop(),
            std::cmp::Ordering::Equal => elected.send(id),
            std::cmp::Ordering::Greater => next.send(other),
        })
}

/// The members `ids`, from the one that listens on `inbox` to the one that sends to `first`.
fn ring(mut ids: std::vec::IntoIter<u64>, inbox: Chan<u64>, first: Chan<u64>, elected: Chan<u64>) -> Process {
    let Some(id) = ids.next() else { return stop() };
    let label = format!("member-{id}");
    if ids.len() == 0 {
        return member(id, &inbox, first, elected).label(label);
    }
    new_named("link", move |next: Chan<u64>| {
        member(id, &inbox, next.clone(), elected.clone()).label(label) | ring(ids, next, first, elected)
    })
}

/// Fails the run unless there is just one leader, and it has the largest number.
fn referee(elected: &Chan<u64>, largest: Option<u64>, out: Chan<u64>) -> Process {
    elected.serve(false, move |decided, leader| {
        if std::mem::replace(decided, true) || Some(leader) != largest {
            fail(format!("{leader} was wrongly elected"))
        } else {
            out.send(leader)
        }
    })
}

impl Program for Election {
    const NAME: &str = "election";
    const REVISION: u32 = 1;

    fn process(&self, free: &mut Free<'_>) -> Process {
        let (ids, out) = (self.ids.clone(), free.output("leader"));
        new_named("elected", move |elected| {
            referee(&elected, ids.iter().copied().max(), out).label("referee")
                | new_named("link", move |first: Chan<u64>| {
                    ring(ids.into_iter(), first.clone(), first, elected)
                })
        })
    }
}

fn main() -> ExitCode {
    Cli::new().program::<Election>().main()
}
