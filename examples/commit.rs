//! Two-phase commit, as `docs/processes.md` builds it.
//!
//! ```text
//! cargo run --example commit -- run commit --set 'votes=[true, false, true]' --check
//! cargo run --example commit -- explore commit --set 'votes=[true, false, true]' --set hasty=true
//! ```

use std::process::ExitCode;

use natcalc::{Chan, Cli, Free, Process, Program, broadcast, fail, new_named, parallel, stop};
use serde::{Deserialize, Serialize};

/// A vote, with the channel on which the voter wants the decision.
type Ballot = (bool, Chan<bool>);

fn participant(name: String, vote: bool, ballots: Chan<Ballot>, done: Chan<(String, bool)>) -> Process {
    new_named("decision", move |decision: Chan<bool>| {
        ballots.send((vote, decision.clone()))
            | decision.receive(move |commit| {
                if commit && !vote {
                    fail("it must commit against its vote")
                } else {
                    done.send((name, commit))
                }
            })
    })
}

fn coordinator(ballots: &Chan<Ballot>, voters: usize, hasty: bool) -> Process {
    ballots.serve((true, Vec::new()), move |(commit, waiting), (vote, voter)| {
        // The bug of the hasty one: the last vote decides.
        *commit = vote && (*commit || hasty);
        waiting.push(voter);
        if waiting.len() == voters { broadcast(waiting, commit) } else { stop() }
    })
}

#[derive(Serialize, Deserialize)]
struct Commit {
    votes: Vec<bool>,
    #[serde(default)]
    hasty: bool,
}

impl Program for Commit {
    const NAME: &str = "commit";
    const REVISION: u32 = 1;

    fn process(&self, free: &mut Free<'_>) -> Process {
        let (votes, hasty, done) = (self.votes.clone(), self.hasty, free.output("done"));
        new_named("ballots", move |ballots| {
            let participants = votes.iter().enumerate().map(|(number, &vote)| {
                let name = format!("participant-{number}");
                participant(name.clone(), vote, ballots.clone(), done.clone()).label(name)
            });
            parallel(participants) | coordinator(&ballots, votes.len(), hasty).label("coordinator")
        })
    }
}

fn main() -> ExitCode {
    Cli::new().program::<Commit>().main()
}
