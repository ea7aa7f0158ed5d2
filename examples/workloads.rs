//! The benchmark workloads, written with the ordinary API.
//!
//! `workloads WORKLOAD SIZE [TRACE]` prints the result, and records the run if given a file.
//! `workloads WORKLOAD SIZE --check TRACE` checks that file. `TOKIO_WORKER_THREADS` sets the threads.

use std::error::Error;

use natcalc::trace::TraceReader;
use natcalc::{AnyProgram, Chan, Process, Runtime, Service, lazy, new, parallel, program, stop};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const RING: u64 = 503;
const CLIENTS: u64 = 100;

/// Processes in a ring pass a counter round until it is 0, and its holder reports its number.
fn ring(counter: u64, out: Chan<u64>) -> Process {
    fn members(number: u64, own: Chan<u64>, first: Chan<u64>, out: Chan<u64>) -> Process {
        let report = out.clone();
        let member = move |next: Chan<u64>| {
            own.receive_forever(move |n| if n == 0 { report.send(number) } else { next.send(n - 1) })
        };
        if number == RING {
            return member(first);
        }
        new(move |next| member(next.clone()) | members(number + 1, next, first, out))
    }
    new(move |first: Chan<u64>| first.send(counter) | members(1, first.clone(), first, out))
}

/// Receives `count` numbers, and sends their sum.
fn sum(numbers: &Chan<u64>, count: u64, out: Chan<u64>) -> Process {
    numbers.serve((count, 0), move |(left, total), n| {
        (*left, *total) = (*left - 1, *total + n);
        if *left == 0 { out.send(*total) } else { stop() }
    })
}

/// A tree with ten children a node. Leaves send their number, and parents the sum.
fn skynet(first: u64, size: u64, parent: Chan<u64>) -> Process {
    if size <= 1 {
        return parent.send(first);
    }
    new(move |children: Chan<u64>| {
        let child = |index: u64| {
            let children = children.clone();
            lazy(move || skynet(first + index * (size / 10), size / 10, children))
        };
        sum(&children, 10, parent) | parallel((0..10).map(child))
    })
}

/// Producers each send 0, 1, 2, … to one consumer, which adds them up.
fn fanin(messages: u64, out: Chan<u64>) -> Process {
    fn produce(next: u64, end: u64, to: Chan<u64>) -> Process {
        if next == end { stop() } else { to.send(next) | lazy(move || produce(next + 1, end, to)) }
    }
    let each = messages / CLIENTS;
    new(move |numbers| {
        sum(&numbers, each * CLIENTS, out) | parallel((0..CLIENTS).map(|_| produce(0, each, numbers.clone())))
    })
}

/// Clients call one server, one call at a time, with a fresh reply channel for each call.
fn rpc(calls: u64, out: Chan<u64>) -> Process {
    fn client(server: Service<u64, u64>, done: u64, calls: u64, results: Chan<u64>) -> Process {
        if done == calls {
            return results.send(done);
        }
        server.clone().request(done, move |done| client(server, done, calls, results))
    }
    new(move |server: Service<u64, u64>| {
        new(move |results| {
            let clients = (0..CLIENTS).map(|_| client(server.clone(), 0, calls / CLIENTS, results.clone()));
            server.reply(|n| n + 1) | sum(&results, CLIENTS, out) | parallel(clients)
        })
    })
}

/// Independent processes that only compute, `rounds` in all.
fn heavy(processes: u64, rounds: u64, out: Chan<u64>) -> Process {
    let churn = move |seed: u64| {
        (0..rounds / processes)
            .fold(seed, |x, round| (x ^ x >> 7).wrapping_mul(0x9e37_79b9_7f4a_7c15) ^ round)
    };
    new(move |results: Chan<u64>| {
        let worker = |seed| {
            let results = results.clone();
            lazy(move || results.send(churn(seed) % 1000))
        };
        sum(&results, processes, out) | parallel((0..processes).map(worker))
    })
}

/// `count` processes that are all blocked at once, each on a channel that the one before holds.
fn blocked(count: u64, out: Chan<u64>) -> Process {
    fn chain(left: u64, next: Chan<u64>) -> Process {
        if left == 0 {
            return next.send(0);
        }
        new(move |own: Chan<u64>| own.receive(move |n| next.send(n + 1)) | chain(left - 1, own))
    }
    chain(count, out)
}

fn workload(name: &str, size: u64) -> Result<AnyProgram, String> {
    let workload: fn(u64, Chan<u64>) -> Process = match name {
        "ring" => ring,
        "skynet" => |size, out| skynet(0, size, out),
        "fanin" => fanin,
        "rpc" => rpc,
        "heavy-2" => |size, out| heavy(2, size, out),
        "heavy-1000" => |size, out| heavy(1000, size, out),
        "blocked" => blocked,
        _ => {
            return Err(format!(
                "no workload `{name}`: use ring, skynet, fanin, rpc, heavy-2, heavy-1000 or blocked"
            ));
        }
    };
    Ok(program(move |free| workload(size, free.output("out"))))
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [name, size, rest @ ..] = &arguments[..] else {
        return Err("usage: workloads WORKLOAD SIZE [[--check] TRACE]".into());
    };
    let program = workload(name, size.parse()?)?;
    let runtime = match rest {
        [] => Runtime::new(),
        [trace] => Runtime::new().trace(trace),
        [.., trace] => {
            let checked = TraceReader::open(trace)?.check(program);
            println!("{}", checked.transitions);
            return if checked.is_ok() { Ok(()) } else { Err(format!("{checked:?}").into()) };
        }
    };
    println!("{}", runtime.run(program).await?.values::<u64>("out")?.iter().sum::<u64>());
    Ok(())
}
