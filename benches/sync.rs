//! How fast a fresh node syncs from one peer, against header verification alone.

use std::error::Error;
use std::io::{BufRead, BufReader};
use std::net::TcpListener;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::Instant;

use serde_json::Value;

type Result<T> = std::result::Result<T, Box<dyn Error>>;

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
}

impl Drop for Node {
    fn drop(&mut self) {
        drop((self.0.kill(), self.0.wait()));
    }
}

fn main() -> Result<()> {
    let (folder, port) = (tempfile::tempdir()?, TcpListener::bind("127.0.0.1:0")?.local_addr()?.port());
    let folder = folder.path();
    let init = format!(
        "devnet init net --nodes 1 --relays 1 --base-port {port} --active-slot-coefficient 0.5 -k 500 --history-slots 60000"
    );
    natcalc(folder, &init).output()?;
    let mut rounds: Vec<[f64; 3]> = Vec::new();
    for _ in 0..ROUNDS {
        let verified: Value =
            serde_json::from_slice(&natcalc(folder, "devnet verify net/node-0 --json").output()?.stdout)?;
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
