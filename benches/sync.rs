//! A real node. `sync`: how fast a fresh one syncs the preview testnet from one peer, against `chain verify`; it
//! needs the chunks in `NATCALC_DATA`. `level`: its memory and its start, at two lengths of a devnet's chain.

mod support;

use std::io::{BufRead, BufReader};
use std::net::TcpListener;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::Instant;

use serde_json::Value;
use support::{Result, outside_data, wanted};

const ROUNDS: usize = 5;

fn natcalc(folder: &Path, line: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_natcalc"));
    command.current_dir(folder).args(line.split(' ')).stdout(Stdio::piped());
    command
}

struct Node(Child);

impl Node {
    /// Starts the node, and waits until it has `height` blocks.
    fn reach(folder: &Path, name: &str, height: u64) -> Result<Self> {
        let mut node = Self(natcalc(folder, &format!("node net/{name} --jsonl")).spawn()?);
        for line in BufReader::new(node.0.stdout.take().ok_or("no output")?).lines() {
            let event: Value = serde_json::from_str(&line?)?;
            if event["height"].as_u64() >= Some(height) && event["event"] != "forged" {
                return Ok(node);
            }
        }
        Err("the node has ended".into())
    }

    /// On Linux.
    fn peak_mebibytes(&self) -> Result<f64> {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.0.id()))?;
        let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.split_whitespace().next());
        Ok(peak.ok_or("no peak")?.parse::<f64>()? / 1024.0)
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        drop((self.0.kill(), self.0.wait()));
    }
}

fn free_port() -> Result<u16> {
    Ok(TcpListener::bind("127.0.0.1:0")?.local_addr()?.port())
}

fn sync(data: &Path, chunks: &str) -> Result<()> {
    let (folder, [source, fresh]) = (tempfile::tempdir()?, [free_port()?, free_port()?]);
    let folder = folder.path();
    let chain = |line: &str, more: &[&str]| -> Result<Value> {
        let mut command = natcalc(folder, &format!("chain {line} --json"));
        command
            .arg("--genesis")
            .arg(data.join("shelley-genesis.json"))
            .arg("--stake")
            .arg(data.join("stake.json"));
        Ok(serde_json::from_slice(&command.args(more).output()?.stdout)?)
    };
    chain(&format!("init net/node-0 --listen 127.0.0.1:{source}"), &["--import", chunks])?;
    chain(&format!("init net/node-1 --listen 127.0.0.1:{fresh} --peer 127.0.0.1:{source}"), &[])?;
    let mut rounds: Vec<[f64; 3]> = Vec::new();
    for _ in 0..ROUNDS {
        let verified = chain("verify", &[chunks])?;
        let (height, seconds) =
            verified["height"].as_u64().zip(verified["time_s"].as_f64()).ok_or("no result")?;
        let _peer = Node::reach(folder, "node-0", height)?;
        drop(std::fs::remove_file(folder.join("net/node-1/chain.redb")));
        let began = Instant::now();
        let _fresh = Node::reach(folder, "node-1", height)?;
        let (alone, sync) = (height as f64 / seconds, height as f64 / began.elapsed().as_secs_f64());
        println!("{height} blocks: {alone:.0} a second verified alone, {sync:.0} synced");
        rounds.push([sync / alone, alone, sync]);
    }
    rounds.sort_by(|a, b| a[0].total_cmp(&b[0]));
    let [ratio, alone, sync] = rounds[ROUNDS / 2];
    println!("median: {sync:.0} of {alone:.0} blocks a second, or {ratio:.2}");
    Ok(())
}

fn level() -> Result<()> {
    let folders = [(6000, tempfile::tempdir()?), (60_000, tempfile::tempdir()?)];
    for (height, folder) in &folders {
        let flags = "--nodes 1 --relays 1 --active-slot-coefficient 1";
        let init = format!("devnet init net {flags} --base-port {} --history-slots {height}", free_port()?);
        natcalc(folder.path(), &init).output()?;
        let source = Node::reach(folder.path(), "node-0", *height)?;
        let fresh = Node::reach(folder.path(), "node-1", *height)?;
        let [serving, syncing] = [source.peak_mebibytes()?, fresh.peak_mebibytes()?];
        println!("{height} blocks: {syncing:.1} MiB to sync them, and {serving:.1} MiB to serve them");
    }
    // The two take turns, and each start follows a kill.
    let mut starts: [Vec<[f64; 2]>; 2] = Default::default();
    for ((height, folder), at) in folders.iter().zip(0..).cycle().take(42) {
        let began = Instant::now();
        let node = Node::reach(folder.path(), "node-1", *height)?;
        starts[at].push([began.elapsed().as_secs_f64(), node.peak_mebibytes()?]);
    }
    for ((height, _), mut starts) in folders.iter().zip(starts) {
        starts.sort_by(|a, b| a[0].total_cmp(&b[0]));
        let [seconds, mebibytes] = starts[starts.len() / 2];
        println!("{height} blocks: a start takes {:.1} ms and {mebibytes:.1} MiB", 1e3 * seconds);
    }
    Ok(())
}

fn main() -> Result<()> {
    if wanted("sync")
        && let Some(chunks) = outside_data("cardano/preview/chunks")
        && let Some(data) = outside_data("cardano/preview")
    {
        sync(&data, &chunks.to_string_lossy())?;
    }
    if wanted("level") { level() } else { Ok(()) }
}
