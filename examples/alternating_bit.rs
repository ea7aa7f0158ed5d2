//! The alternating-bit protocol: each word is received once and in order, over links that lose messages.
//!
//! ```sh
//! cargo run --example alternating_bit -- run abp --check
//! cargo run --example alternating_bit -- explore abp --set careless=true --trace bug.trace
//! cargo run --example alternating_bit -- replay bug.trace
//! ```

use std::process::ExitCode;
use std::time::Duration;

use natcalc::{Chan, Cli, Clock, Free, Process, Program, Value};
use natcalc::{StreamReader as Reader, StreamWriter as Writer, fail, first_of, new_named, new_stream, stop};

const TIMEOUT: Duration = Duration::from_millis(100);

/// The alternating bit, and a word. The words count down, so that a repeat shows.
type Frame = (bool, u32);

/// Sends `frame` until its bit comes back, and then the next one.
fn sender(frame: Frame, frames: Writer<Frame>, acks: Reader<bool>, clock: Clock) -> Process {
    match frame {
        (_, 0) => frames.close(),
        _ => frames.write(frame, move |frames| await_ack(frame, frames, acks, clock)),
    }
}

/// A stale acknowledgement sends nothing, or the repeats would multiply.
fn await_ack(frame: Frame, frames: Writer<Frame>, acks: Reader<bool>, clock: Clock) -> Process {
    let (bit, word) = frame;
    let again = (frames.clone(), acks.clone(), clock.clone());
    let timeout = clock.timeout(TIMEOUT, move || sender(frame, again.0, again.1, again.2));
    let ack = acks.branch(move |next: Option<(bool, Reader<bool>)>| match next {
        Some((ack, acks)) if ack == bit => sender((!bit, word - 1), frames, acks, clock),
        Some((_, acks)) => await_ack(frame, frames, acks, clock),
        None => stop(),
    });
    first_of([ack, timeout])
}

/// Acknowledges every frame, since the last acknowledgement may be lost, but delivers only new ones.
fn receiver(due: Frame, from: Reader<Frame>, acks: Writer<bool>, out: Chan<u32>, careless: bool) -> Process {
    from.read(move |next: Option<(Frame, Reader<Frame>)>| {
        let Some(((bit, word), from)) = next else { return acks.close() };
        let (delivery, due) = match bit == due.0 || careless {
            true if word != due.1 => return fail(format!("word {word} was delivered twice")),
            true => (out.send(word), (!bit, word - 1)),
            false => (stop(), due),
        };
        delivery | acks.write(bit, move |acks| receiver(due, from, acks, out, careless))
    })
}

/// Loses up to `losses` messages, which keeps every run finite. One bit is enough only if no
/// message overtakes another, so the ends are streams.
fn link<T: Value>(from: Reader<T>, to: Writer<T>, losses: u32) -> Process {
    from.read(move |next: Option<(T, Reader<T>)>| match next {
        None => to.close(),
        Some((message, from)) if losses == 0 => to.write(message, move |to| link(from, to, 0)),
        // The schedule tosses the coin, so `explore` tries both sides.
        Some((message, from)) => new_named("lost", move |coin: Chan<bool>| {
            let toss = coin.receive(move |lost: bool| match lost {
                true => link(from, to, losses - 1),
                false => to.write(message, move |to| link(from, to, losses)),
            });
            coin.send(true) | coin.send(false) | toss
        }),
    })
}

/// Gives `ends` the two ends of a new link.
fn new_link<T: Value>(
    name: &'static str,
    losses: u32,
    ends: impl FnOnce(Writer<T>, Reader<T>) -> Process + Clone + Send + 'static,
) -> Process {
    new_stream(move |writer, from| {
        new_stream(move |to, reader| link(from, to, losses).label(name) | ends(writer, reader))
    })
}

#[derive(Clone, Copy, serde::Serialize, serde::Deserialize)]
#[serde(default)]
struct Abp {
    words: u32,
    /// How many messages each link may lose.
    losses: u32,
    /// The bug: the receiver ignores the bit.
    careless: bool,
}

impl Default for Abp {
    fn default() -> Self {
        Self { words: 2, losses: 1, careless: false }
    }
}

impl Program for Abp {
    const NAME: &str = "abp";
    const REVISION: u32 = 1;

    fn process(&self, free: &mut Free<'_>) -> Process {
        let Self { words, losses, careless } = *self;
        let (out, clock): (Chan<u32>, Clock) = (free.output("delivered"), free.clock());
        new_link("frame-link", losses, move |frames_in, frames_out| {
            new_link("ack-link", losses, move |acks_in, acks_out| {
                sender((false, words), frames_in, acks_out, clock).label("sender")
                    | receiver((false, words), frames_out, acks_in, out, careless).label("receiver")
            })
        })
    }
}

fn main() -> ExitCode {
    Cli::new().program::<Abp>().main()
}
