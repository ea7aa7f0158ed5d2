//! The replay prompt on a Praos trace of ten million transitions.

use std::error::Error;
use std::io::{BufRead, BufReader, Write};
use std::process::{Command, Stdio};
use std::time::Instant;

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use wait4::Wait4;

const NATCALC: &str = env!("CARGO_BIN_EXE_natcalc");

fn main() -> Result<(), Box<dyn Error>> {
    let folder = tempfile::tempdir()?;
    for (nodes, slots) in [("100", "32500"), ("750", "3600")] {
        let trace = folder.path().join(nodes);
        let network =
            ["simulate", "praos", "--json", "--shape", "mainnet", "--nodes", nodes, "--slots", slots];
        let run = Command::new(NATCALC).args(network).arg("--trace").arg(&trace).output()?;
        let result: serde_json::Value = serde_json::from_slice(&run.stdout)?;
        println!("{nodes} nodes, {} transitions", result["transitions"]);

        let check = Instant::now();
        Command::new(NATCALC).arg("check").arg(&trace).output()?;
        let (check, began) = (check.elapsed().as_secs_f64(), Instant::now());
        let mut replay = Command::new(NATCALC)
            .arg("replay")
            .arg(&trace)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()?;
        let mut typed = replay.stdin.take().ok_or("no input")?;
        let mut answers = BufReader::new(replay.stdout.take().ok_or("no output")?).lines();
        // The answer to `delete` marks the end of the one before.
        let mut ask = |command: &str| -> Result<(f64, String), Box<dyn Error>> {
            let asked = Instant::now();
            writeln!(typed, "{command}\ndelete")?;
            let lines =
                answers.by_ref().map_while(Result::ok).take_while(|line| line != "there are no breakpoints");
            let answer = lines.collect::<Vec<String>>().concat();
            Ok((asked.elapsed().as_secs_f64(), answer))
        };
        ask("step")?;
        println!("  the first answer after {:.3} s", began.elapsed().as_secs_f64());
        let (seconds, answer) = ask("goto end")?;
        println!("  to the end in {seconds:.2} s, {:.2} times as long as `check`", seconds / check);

        let last: u64 = answer.split_whitespace().next().ok_or("no answer")?.parse()?;
        let mut random = Xoshiro256PlusPlus::seed_from_u64(0);
        let mut times: [Vec<f64>; 3] = Default::default();
        for _ in 0..50 {
            let goto = format!("goto {}", random.random_range(0..last));
            for (command, times) in [&goto, "back", "why"].into_iter().zip(&mut times) {
                times.push(1000.0 * ask(command)?.0);
            }
        }
        for (command, mut times) in ["goto", "back", "why"].into_iter().zip(times) {
            times.sort_by(f64::total_cmp);
            println!(
                "  {command} at 50 random places: median {:.0} ms, slowest {:.0} ms",
                times[25], times[49]
            );
        }
        // Its answer is the longest: a selection has causes on many nodes.
        let mut stories = Vec::new();
        for _ in 0..20 {
            ask(&format!("goto {}", random.random_range(0..last * 9 / 10)))?;
            ask("continue channel events value Selected")?;
            stories.push(1000.0 * ask("why")?.0);
        }
        stories.sort_by(f64::total_cmp);
        println!(
            "  why at 20 selections of a chain: median {:.0} ms, slowest {:.0} ms",
            stories[10], stories[19]
        );
        drop(typed);
        println!("  peak memory {} MiB", replay.wait4()?.rusage.maxrss >> 20);
    }
    Ok(())
}
