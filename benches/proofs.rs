//! How long `equiv` takes on laws with unbounded state, and on relay networks by their size.

#[path = "../tests/suite/support/relays.rs"]
mod relays;
mod support;

use std::process::{Command, Stdio};
use std::time::Instant;

use relays::{all_links, broadcast, network};
use support::Result;

/// The median of three runs in seconds, each of which must end with `code`.
fn timed(arguments: &[&str], code: i32) -> Result<f64> {
    let mut seconds: Vec<f64> = Vec::new();
    for _ in 0..3 {
        let began = Instant::now();
        let status =
            Command::new(env!("CARGO_BIN_EXE_natcalc")).args(arguments).stdout(Stdio::null()).status()?;
        if status.code() != Some(code) {
            return Err(format!("{arguments:?} ended with {status}").into());
        }
        seconds.push(began.elapsed().as_secs_f64());
    }
    seconds.sort_by(f64::total_cmp);
    Ok(seconds[1])
}

fn equiv(left: &str, right: &str, more: &[&str], code: i32) -> Result<f64> {
    timed(&[&["equiv", left, right, "--weak", "--values", "0,1"], more].concat(), code)
}

fn main() -> Result<()> {
    for line in include_str!("../tests/laws/laws-unbounded.tsv").lines().skip(1) {
        let [name, verdict, left, right] = line.split('\t').collect::<Vec<&str>>()[..] else {
            return Err(format!("a row has not four columns: {line}").into());
        };
        println!("{:6.2} s  {name}", equiv(left, right, &[], i32::from(verdict == "different"))?);
    }
    let folder = tempfile::tempdir()?;
    let file = folder.path().join("proof").display().to_string();
    for nodes in 2..=6 {
        let ring: Vec<(usize, usize)> = (0..nodes).map(|node| (node, (node + 1) % nodes)).collect();
        let deaf: Vec<(usize, usize)> = all_links(nodes).into_iter().filter(|link| link.1 != 0).collect();
        let seconds = |links: &[(usize, usize)], more: &[&str], code: i32| {
            equiv(&network(nodes, links), &broadcast(nodes), more, code)
        };
        println!(
            "{nodes} nodes: a ring {:.2} s, all links {:.2} s, certified in {:.2} s with {} lines; without links to one node {:.2} s",
            seconds(&ring, &[], 0)?,
            seconds(&all_links(nodes), &["--certificate", &file], 0)?,
            timed(&["certify", &file], 0)?,
            std::fs::read_to_string(&file)?.lines().count(),
            seconds(&deaf, &[], 1)?,
        );
    }
    Ok(())
}
