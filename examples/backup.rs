//! The protocol of the tutorial: a primary sends the time to its backups, which store and confirm it.

use std::collections::BTreeMap;
use std::process::ExitCode;
use std::time::Duration;

use natcalc::network::{Io, Network, Node, NodeId, Role};
use natcalc::{Cli, Process, with};
use serde::{Deserialize, Serialize};

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct Backup {
    /// Confirm a value without waiting for the disk.
    hasty: bool,
}

#[derive(Clone, Serialize, Deserialize)]
enum Event {
    Booted { stored: Option<Duration> },
    Received,
    Confirmed { by: NodeId, value: Duration },
}

impl Node for Backup {
    const NAME: &str = "backup";
    const REVISION: u32 = 1;
    type Message = Duration;
    type Stored = Duration;
    type Event = Event;

    fn boot(&self, io: Io<Self>, stored: Option<Duration>) -> Process {
        io.events().send(Event::Booted { stored }) | if io.me() == 0 { primary(io) } else { backup(io) }
    }
}

fn primary(io: Io<Backup>) -> Process {
    let confirmed = with!(io, move |(by, value)| io.events().send(Event::Confirmed { by, value }));
    io.inbox().receive_forever(confirmed) | tick(io)
}

fn tick(io: Io<Backup>) -> Process {
    io.clock().after(Duration::from_millis(100), with!(io, move |now| io.broadcast(now) | tick(io)))
}

fn backup(io: Io<Backup>) -> Process {
    io.inbox().receive_forever(with!(io, move |(primary, value)| {
        let confirm = io.send(primary, value) | io.events().send(Event::Received);
        match io.protocol().hasty {
            false => io.disk().write(value, move || confirm),
            true => io.disk().write_behind(value) | confirm,
        }
    }))
}

fn network() -> Network<Backup> {
    let mut promised: BTreeMap<NodeId, Duration> = BTreeMap::new();
    Network::new()
        .always("what is confirmed is kept", move |seen| match *seen.event {
            Event::Confirmed { by, value } => Ok(_ = promised.insert(by, value)),
            Event::Booted { stored } if stored < promised.get(&seen.node).copied() => {
                Err(format!("it confirmed {:?}, and has {stored:?}", promised[&seen.node]).into())
            }
            _ => Ok(()),
        })
        .eventually_each("all are in touch again", |seen| {
            seen.settled && !matches!(seen.event, Event::Booted { .. })
        })
        .metric("confirmation_s", |seen| match *seen.event {
            Event::Confirmed { value, .. } => Some(seen.time.saturating_sub(value).as_secs_f64()),
            _ => None,
        })
}

#[derive(Serialize, Deserialize)]
struct Liar;

impl Role<Backup> for Liar {
    const NAME: &str = "liar";

    fn boot(&self, io: Io<Backup>, stored: Option<Duration>) -> Process {
        io.events().send(Event::Booted { stored })
            | io.inbox().receive_forever(with!(io, move |(primary, value)| io.send(primary, value)))
    }
}

fn main() -> ExitCode {
    Cli::new().network(network().role::<Liar>()).main()
}

#[test]
fn a_paused_backup_catches_up() -> Result<(), natcalc::Error> {
    let scenario = natcalc::network::Scenario::parse(
        "nodes = 3\nshape = 'full'\nfaults = [{ kind = 'pause', nodes = ['node-1'], until = '5s' }]",
    )?;
    assert_eq!(network().simulate(&scenario, 0)?.violations, []);
    Ok(())
}
