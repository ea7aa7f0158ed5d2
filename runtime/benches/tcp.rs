//! The model of TCP against the kernel's CUBIC, over a TUN device that delays packets. It needs Linux, and
//! runs in a network namespace of its own.

#[cfg(not(target_os = "linux"))]
fn main() {
    println!("this needs Linux");
}

#[cfg(target_os = "linux")]
fn main() -> linux::Result<()> {
    linux::main()
}

#[cfg(target_os = "linux")]
mod linux {
    use std::collections::BTreeMap;
    use std::io::{Read, Write};
    use std::net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream, UdpSocket};
    use std::num::NonZeroU64;
    use std::process::Command;
    use std::sync::{Arc, mpsc};
    use std::thread::{sleep, spawn};
    use std::time::{Duration, Instant};

    use natcalc_calculus::{Chan, program, stop};
    use natcalc_runtime::{Link, Runtime, Transport};
    use socket2::{Domain, Socket, Type};

    pub(super) type Result<T> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

    /// One-way latencies in milliseconds, and bytes per second.
    const LINKS: [(u64, u64); 4] =
        [(10, 12_500_000), (45, 12_500_000), (45, 125_000_000), (130, 125_000_000)];
    const SIZES: [usize; 6] = [1_000, 10_000, 30_000, 90_000, 300_000, 1_000_000];
    /// What comes before the transfer: so many bytes at once, then so many small messages, and a pause in
    /// milliseconds.
    const STATES: [(&str, usize, usize, u64); 5] = [
        ("fresh", 0, 0, 0),
        ("chatty", 0, 10, 0),
        ("warm", 300_000, 0, 0),
        ("cooled", 300_000, 60, 0),
        ("idle", 300_000, 0, 3_000),
    ];
    const SMALL: usize = 4_000;
    const ROUNDS: usize = 3;
    const INSIDE: &str = "--inside";

    /// A packet for the address of a link comes back from it, after that link's time.
    fn mirror() -> Result<()> {
        let mut settings = tun::Configuration::default();
        settings.tun_name("mirror").address((10, 9, 0, 1)).netmask((255, 255, 255, 0)).mtu(1500).up();
        let device = Arc::new(tun::create(&settings)?);
        Command::new("ip").args(["link", "set", "mirror", "txqueuelen", "10000"]).status()?;
        let ((queue, packets), out) = (mpsc::channel::<(Instant, Vec<u8>)>(), device.clone());
        spawn(move || {
            let (mut buffer, mut free) = ([0; 2048], BTreeMap::<[u8; 4], Instant>::new());
            while let Ok(length) = device.recv(&mut buffer) {
                let link = LINKS.get(usize::from(buffer[19]).wrapping_sub(2)).filter(|_| buffer[0] == 0x45);
                let Some(&(latency, bandwidth)) = link else { continue };
                // The checksums do not depend on which address is which.
                buffer[12..20].rotate_left(4);
                let free =
                    free.entry([buffer[20], buffer[21], buffer[22], buffer[23]]).or_insert_with(Instant::now);
                *free = Instant::now().max(*free) + Duration::from_secs_f64(length as f64 / bandwidth as f64);
                drop(queue.send((*free + Duration::from_millis(latency), buffer[..length].to_vec())));
            }
        });
        spawn(move || {
            let mut waiting: BTreeMap<(Instant, u64), Vec<u8>> = BTreeMap::new();
            for serial in 0.. {
                let due = waiting
                    .first_key_value()
                    .map(|(&(due, _), _)| due.saturating_duration_since(Instant::now()));
                match packets.recv_timeout(due.unwrap_or(Duration::from_secs(1))) {
                    Ok((due, packet)) => drop(waiting.insert((due, serial), packet)),
                    Err(_) => due
                        .and_then(|_| waiting.pop_first())
                        .into_iter()
                        .for_each(|(_, it)| drop(out.send(&it))),
                }
            }
        });
        Ok(())
    }

    /// The latency that the link really has, with the time that the threads of this rig take to wake.
    fn ping(link: usize) -> Result<Duration> {
        let socket = UdpSocket::bind((Ipv4Addr::new(10, 9, 0, 1), 0))?;
        socket.connect((Ipv4Addr::new(10, 9, 0, 2 + link as u8), socket.local_addr()?.port()))?;
        let once = |_| {
            let start = Instant::now();
            socket.send(&[0]).and_then(|_| socket.recv(&mut [0])).map(|_| start.elapsed())
        };
        let mut times = (0..21).map(once).collect::<std::io::Result<Vec<Duration>>>()?;
        times.sort();
        Ok(times[10])
    }

    /// When each message was sent, with its size, and how long the last took.
    fn kernel(
        link: usize,
        before: &[usize],
        pause: Duration,
        size: usize,
    ) -> Result<(Vec<(Duration, u64)>, Duration)> {
        let (listener, socket) = (
            TcpListener::bind((Ipv4Addr::new(10, 9, 0, 1), 0))?,
            Socket::new(Domain::IPV4, Type::STREAM, None)?,
        );
        socket.set_tcp_congestion(b"cubic").and_then(|()| socket.set_tcp_nodelay(true))?;
        socket
            .connect(&SocketAddr::from(([10, 9, 0, 2 + link as u8], listener.local_addr()?.port())).into())?;
        let (mut sender, (mut receiver, _)) = (TcpStream::from(socket), listener.accept()?);
        let (began, mut sent) = (Instant::now(), Vec::new());
        let mut transfer = |size: usize| -> Result<Duration> {
            let (data, mut room) = (vec![1; size], vec![1; size]);
            let start = Instant::now();
            sent.push((start - began, size as u64));
            std::thread::scope(|scope| {
                scope.spawn(|| sender.write_all(&data));
                receiver.read_exact(&mut room).map(|()| start.elapsed()).map_err(Into::into)
            })
        };
        for &size in before {
            transfer(size)?;
            // Until it is acknowledged.
            sleep(Duration::from_millis(LINKS[link].0 + 5));
        }
        sleep(pause);
        let taken = transfer(size)?;
        Ok((sent, taken))
    }

    fn model((latency, bandwidth): (Duration, u64), sent: Vec<(Duration, u64)>) -> Result<Duration> {
        let (last, mut link) = (sent.last().map_or(Duration::ZERO, |&(time, _)| time), Link::new(latency));
        (link.bandwidth, link.transport) = (NonZeroU64::new(bandwidth), Transport::Tcp);
        let runtime = Runtime::new().environment(move |world| {
            let ([from, to], inbox): (_, Chan<()>) =
                (["a", "b"].map(|name| world.machine(name, None)), world.new_named("in"));
            let link = world.link(from, to, link);
            for (time, bytes) in sent {
                let inbox = inbox.clone();
                world.at(time, move |world| world.transmit(link, bytes, &inbox, ()));
            }
            Ok(())
        });
        Ok(runtime.simulate(program(|_| stop())).map_err(|error| error.to_string())?.time - last)
    }

    /// A line for each state of a connection, and the errors.
    fn compare(link: usize) -> Result<(String, Vec<f64>)> {
        let ((latency, bandwidth), mut text, mut errors) = (LINKS[link], String::new(), Vec::new());
        let measured = ping(link)?;
        for (state, first, count, pause) in STATES {
            text += &format!("{latency:>4} ms {:>5} Mbit/s {state:<7}", bandwidth / 125_000);
            for size in SIZES {
                // On a long link fewer of them last as many timeouts.
                let small = std::iter::repeat_n(SMALL, count.min(10 + 600 / latency as usize));
                let before = &Vec::from_iter([first].into_iter().filter(|&first| first > 0).chain(small));
                let round = |_| kernel(link, before, Duration::from_millis(pause), size);
                let mut rounds = std::thread::scope(|scope| {
                    // They start apart, so that their bursts seldom meet.
                    let start =
                        |at: usize| (sleep(Duration::from_millis(17)), scope.spawn(move || round(at))).1;
                    let all = Vec::from_iter((0..ROUNDS).map(start));
                    all.into_iter().map(|it| it.join().map_err(|_| "a panic")?).collect::<Result<Vec<_>>>()
                })?;
                rounds.sort_by_key(|&(_, taken)| taken);
                let (sent, taken) = rounds.swap_remove(ROUNDS / 2);
                errors.push(100.0 * (model((measured, bandwidth), sent)?.div_duration_f64(taken) - 1.0));
                text += &format!(" {:>8.1} {:>+6.1}%", taken.as_secs_f64() * 1e3, errors[errors.len() - 1]);
            }
            text.push('\n');
        }
        Ok((text, errors))
    }

    pub(super) fn main() -> Result<()> {
        if !std::env::args().any(|word| word == INSIDE) {
            let mut inside = Command::new("unshare");
            let status = inside
                .args(["--map-root-user", "--net"])
                .arg(std::env::current_exe()?)
                .arg(INSIDE)
                .status()?;
            return if status.success() {
                Ok(())
            } else {
                Err(format!("`unshare` ended with {status}").into())
            };
        }
        mirror()?;
        println!("the kernel's milliseconds and the model's error, for {SIZES:?} bytes");
        let (links, mut all) =
            (Vec::from_iter((0..LINKS.len()).map(|link| spawn(move || compare(link)))), Vec::new());
        for link in links {
            let (text, errors) = link.join().map_err(|_| "a panic")??;
            print!("{text}");
            all.extend(errors.into_iter().map(f64::abs));
        }
        all.sort_by(f64::total_cmp);
        let (within, count) = (all.partition_point(|&error| error <= 5.0), all.len());
        println!(
            "{within} of {count} within 5%; the median error is {:.1}%, and the worst {:.1}%",
            all[count / 2],
            all[count - 1]
        );
        Ok(())
    }
}
