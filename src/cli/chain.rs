//! `chain` and `submit`.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, Subcommand};
use natcalc_network::parse_duration;
use natcalc_ouroboros::cardano::{Fate, NodeError, Submission, Testnet, Verified};
use parking_lot::Mutex;
use serde_json::{Map, Value, json};

use super::exit::{Failure, Status, print};
use super::progress::{self, Reading};
use super::run::tokio;

#[derive(Subcommand)]
pub(super) enum ChainCommand {
    /// Validate the headers in a Cardano node's immutable database: exit 1 for an invalid one
    Verify {
        /// The folder with the .chunk files
        #[arg(value_name = "DIR")]
        chunks: PathBuf,
        #[command(flatten)]
        network: TestnetArgs,
    },
    /// Make the folder of a node that follows such a network, to run with `node`
    Init {
        /// The folder to make
        folder: PathBuf,
        #[command(flatten)]
        network: TestnetArgs,
        /// Follow this node; it may be repeated
        #[arg(long, value_name = "HOST:PORT")]
        peer: Vec<String>,
        /// Serve the chain here
        #[arg(long, value_name = "IP:PORT", default_value = "127.0.0.1:3000")]
        listen: SocketAddr,
        /// Begin with the chain of this immutable database, as far as that is valid
        #[arg(long, value_name = "DIR")]
        import: Option<PathBuf>,
    },
}

#[derive(Args)]
pub(super) struct TestnetArgs {
    /// The network's Shelley genesis
    #[arg(long, value_name = "FILE.json")]
    genesis: PathBuf,
    /// For each epoch and pool id, its `stake` and the hash of its `vrf` key
    #[arg(long, value_name = "FILE.json")]
    stake: PathBuf,
    /// Print the result as one JSON object
    #[arg(long)]
    json: bool,
}

#[derive(Args)]
pub(super) struct SubmitArgs {
    /// The folder of a devnet's node, such as net/node-0
    folder: PathBuf,
    /// Spend this coin, from 0 to 4194303; anyone may, once
    #[arg(long, value_name = "N")]
    coin: u32,
    /// Text for the transaction to carry
    #[arg(long, value_name = "TEXT", default_value = "", hide_default_value = true)]
    note: String,
    /// Give it to this node of the devnet [default: that of the folder]
    #[arg(long, value_name = "HOST:PORT")]
    to: Option<String>,
    /// Wait until it is in a block: exit 1 if another spends its coin, and 3 if the time runs out
    #[arg(long)]
    wait: bool,
    /// Wait for this long
    #[arg(long, value_name = "TIME", default_value = "5m", requires = "wait", value_parser = parse_duration)]
    timeout: Duration,
    /// Print the result as one JSON object
    #[arg(long)]
    json: bool,
}

type Progress<'a> = &'a mut dyn FnMut(&Verified, f64);

fn watched(work: impl FnOnce(Progress<'_>) -> Result<Verified, NodeError>) -> Result<Verified, NodeError> {
    let latest = Mutex::new((0, 0.0));
    let read = || {
        let (blocks, share): (u64, f64) = *latest.lock();
        Reading {
            share: Some(share),
            text: format!("{blocks} blocks are valid, {:.0}% of the bytes", 100.0 * share),
        }
    };
    progress::showing(true, read, || work(&mut |found, share| *latest.lock() = (found.tip.number, share)))
}

pub(super) fn chain(command: &ChainCommand) -> Result<Status, Failure> {
    let (ChainCommand::Verify { network, .. } | ChainCommand::Init { network, .. }) = command;
    let testnet = Testnet::open(&network.genesis, &network.stake)?;
    let found = match command {
        ChainCommand::Verify { chunks, .. } => watched(|progress| testnet.verify(chunks, progress))?,
        ChainCommand::Init { folder, peer, listen, import, .. } => {
            testnet.create(folder, *listen, peer)?;
            match import {
                Some(chunks) => watched(|progress| testnet.import(chunks, folder, progress))?,
                None if network.json => Verified::default(),
                None => {
                    return print(format_args!("run it with `node {}`\n", folder.display()), Status::Fine);
                }
            }
        }
    };
    tell(&found, network.json)
}

pub(super) fn tell(found: &Verified, json: bool) -> Result<Status, Failure> {
    let Verified { tip, verified, linked, .. } = found;
    let invalid = found.invalid.as_ref().zip(found.culprit.as_ref());
    let problem = invalid.map(|(rule, (slot, pool))| {
        format!("the block at height {}, of slot {slot} and pool {pool}, is invalid: {rule}", tip.number + 1)
    });
    let status = if problem.is_some() { Status::Finding } else { Status::Fine };
    if json {
        let nonces = found.nonces.iter().map(|(epoch, nonce)| (epoch.to_string(), nonce.to_string().into()));
        let object = json!({
            "height": tip.number, "hash": tip.hash.to_string(), "verified": verified, "linked": linked, "problem": problem,
            "invalid": invalid.map(|(rule, (slot, pool))| json!({ "slot": slot, "pool": pool, "rule": rule.to_string() })),
            "nonces": Map::from_iter(nonces), "time_s": found.time.as_secs_f64(),
        });
        return print(format_args!("{object}\n"), status);
    }
    let text = problem.unwrap_or_else(|| match linked {
        0 => format!("ok: all {verified} blocks are valid, up to {}", tip.hash),
        _ => format!(
            "ok: {verified} headers are valid, and {linked} from before Babbage link up, up to {}",
            tip.hash
        ),
    });
    print(text + "\n", status)
}

pub(super) fn submit(arguments: &SubmitArgs) -> Result<Status, Failure> {
    let submission = Submission::new(&arguments.folder, arguments.coin, arguments.note.as_bytes())?;
    let submission = arguments.to.as_deref().into_iter().fold(submission, Submission::to);
    let fate = tokio(Some(1))?.block_on(submission.send(arguments.wait.then_some(arguments.timeout)))?;
    let (word, status, block, text) = match fate {
        Fate::Included { height, slot, block, .. } => {
            ("included", Status::Fine, Some((height, slot, block)), "is".to_owned())
        }
        Fate::Beaten { by, height, slot, block, .. } => (
            "beaten",
            Status::Finding,
            Some((height, slot, block)),
            format!("has lost its coin to {by}, which is"),
        ),
        Fate::Pending => (
            "pending",
            Status::NoVerdict,
            None,
            "is in no new block; its coin may have been spent before".to_owned(),
        ),
        _ => ("handed", Status::Fine, None, "has been handed over".to_owned()),
    };
    let id = submission.id().to_string();
    if arguments.json {
        let block = block
            .map(|(height, slot, hash)| json!({ "height": height, "slot": slot, "hash": hash.to_string() }));
        let object: Value = json!({ "id": id, "fate": word, "block": block });
        return print(format_args!("{object}\n"), status);
    }
    let place = block
        .map(|(height, slot, hash)| format!(" in the block {hash:.16} of slot {slot}, at height {height}"));
    print(format_args!("{id} {text}{}\n", place.unwrap_or_default()), status)
}
