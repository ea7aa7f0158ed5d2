//! Single operations, each repeated in one run on one thread.

use std::time::Instant;

use criterion::Criterion;
use natcalc::{Chan, Process, Runtime, Service, lazy, new, program, stop};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn unfold(left: u64) -> Process {
    if left == 0 { stop() } else { lazy(move || unfold(left - 1)) }
}

fn open(left: u64) -> Process {
    if left == 0 { stop() } else { new(move |_: Chan<()>| open(left - 1)) }
}

fn receive(count: u64) -> Process {
    fn again(a: Chan<u64>) -> Process {
        a.clone().receive(move |left| if left == 0 { stop() } else { a.send(left - 1) | again(a) })
    }
    new(move |a| a.send(count) | again(a))
}

fn receive_forever(count: u64) -> Process {
    new(move |a: Chan<u64>| {
        a.send(count)
            | a.clone().receive_forever(move |left| if left == 0 { stop() } else { a.send(left - 1) })
    })
}

fn serve(count: u64) -> Process {
    new(move |a: Chan<()>| {
        a.send(())
            | a.clone().serve(count, move |left, ()| {
                *left = left.saturating_sub(1);
                if *left == 0 { stop() } else { a.send(()) }
            })
    })
}

fn request(count: u64) -> Process {
    fn call(service: Service<u64, u64>, left: u64) -> Process {
        if left == 0 { stop() } else { service.clone().request(left, move |left| call(service, left)) }
    }
    new(move |service: Service<u64, u64>| service.reply(|left| left - 1) | call(service, count))
}

fn main() -> std::io::Result<()> {
    type Operation = fn(u64) -> Process;
    let operations: [(&str, Operation); 6] = [
        ("lazy", unfold),
        ("new", open),
        ("receive", receive),
        ("receive_forever", receive_forever),
        ("serve", serve),
        ("request", request),
    ];
    let tokio = tokio::runtime::Builder::new_current_thread().build()?;
    let mut criterion = Criterion::default().configure_from_args();
    for (name, operation) in operations {
        for mode in ["tokio", "recorded", "simulated"] {
            criterion.bench_function(&format!("{name}/{mode}"), |bencher| {
                bencher.iter_custom(|count| {
                    let (program, began) = (program(move |_| operation(count)), Instant::now());
                    let outcome = match mode {
                        "tokio" => tokio.block_on(Runtime::new().run(program)),
                        "recorded" => tokio.block_on(Runtime::new().trace_to(std::io::sink()).run(program)),
                        _ => Runtime::new().simulate(program),
                    };
                    outcome.expect("the operation runs");
                    began.elapsed()
                });
            });
        }
    }
    criterion.final_summary();
    Ok(())
}
