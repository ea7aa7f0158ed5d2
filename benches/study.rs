//! How `sweep` scales with cores, what the queue costs, and its memory. The parts are `cores`,
//! `queue`, which needs `nats-server`, and `memory`.

mod support;

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};

use support::{Measured, Result, side_by_side, wanted};

const NATCALC: &str = env!("CARGO_BIN_EXE_natcalc");
/// Twenty runs of about a second.
const LONG: &str = "praos --nodes 200 --slots 6000 --vary body-bytes=1000,90000 --seeds 0..10";
const ROUNDS: usize = 5;

/// It is ended with the benchmark.
struct Helper(Child);

impl Drop for Helper {
    fn drop(&mut self) {
        drop(self.0.kill().and_then(|()| self.0.wait()));
    }
}

fn sweep(arguments: &str) -> Result<Measured> {
    let (folder, mut command) = (tempfile::tempdir()?, Command::new(NATCALC));
    command.arg("sweep").args(arguments.split(' ')).arg("--out").arg(folder.path()).stderr(Stdio::null());
    Ok(side_by_side(1, &mut [command])?.remove(0))
}

/// The seconds of each in the round with the median ratio, and the least and the greatest ratio.
fn compare(first: &str, second: &str) -> Result<([f64; 2], [f64; 2])> {
    let round = |_| Ok([sweep(first)?.seconds, sweep(second)?.seconds]);
    let mut rounds: Vec<[f64; 2]> = (0..ROUNDS).map(round).collect::<Result<_>>()?;
    rounds.sort_by(|a, b| (a[0] / a[1]).total_cmp(&(b[0] / b[1])));
    Ok((rounds[ROUNDS / 2], [0, ROUNDS - 1].map(|at| rounds[at][0] / rounds[at][1])))
}

fn queue() -> Result<()> {
    let (store, mut command) = (tempfile::tempdir()?, Command::new("nats-server"));
    command.args(["-js", "-a", "127.0.0.1", "-p", "-1", "-sd"]).arg(store.path()).stderr(Stdio::piped());
    let mut server = Helper(command.spawn().map_err(|error| format!("nats-server: {error}"))?);
    let mut log =
        BufReader::new(server.0.stderr.take().ok_or("no log")?).lines().map_while(std::io::Result::ok);
    let address = log.find_map(|line| Some(line.split_once("client connections on ")?.1.to_owned()));
    let address = address.ok_or("the server has not started")?;
    std::thread::spawn(|| log.for_each(drop));
    let _worker =
        Helper(Command::new(NATCALC).args(["worker", "--nats", &address]).stderr(Stdio::null()).spawn()?);
    let ([queued, local], [least, most]) = compare(&format!("{LONG} --nats {address}"), LONG)?;
    println!(
        "queue   {queued:.2} s, and {local:.2} s without: {:.3} times ({least:.3} to {most:.3})",
        queued / local
    );
    Ok(())
}

fn main() -> Result<()> {
    if wanted("cores") {
        let ([one, two], [least, most]) =
            compare(&format!("{LONG} --threads 1"), &format!("{LONG} --threads 2"))?;
        println!(
            "cores   {one:.2} s on one, and {two:.2} s on two: {:.2} times ({least:.2} to {most:.2})",
            one / two
        );
    }
    if wanted("queue") {
        queue()?;
    }
    for seeds in [100, 1000, 10_000].into_iter().filter(|_| wanted("memory")) {
        let run = sweep(&format!("praos --nodes 2 --slots 20 --vary k=1..=10 --seeds 0..{seeds}"))?;
        println!("memory  {} runs: {:.1} MiB, in {:.1} s", 10 * seeds, run.mebibytes(), run.seconds);
    }
    Ok(())
}
