//! Raft (Ongaro and Ousterhout, 2014): elections, log replication, and a client at every server.
//! Try `cargo run --release --example raft -- simulate raft --config examples/raft.toml --seeds 0..100`.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use natcalc::network::{Breach, Io, Network, Node, NodeId, Seen};
use natcalc::{Cli, Process, parallel, stop, with};
use serde::{Deserialize, Serialize};

const HEARTBEAT: Duration = Duration::from_millis(100);
const REQUESTS: Duration = Duration::from_millis(500);
const TIMEOUT: Duration = Duration::from_millis(300);

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct Raft {
    /// A bug to catch: it replies before its write is acknowledged.
    hasty: bool,
    /// Another: it does not store its vote.
    forgetful: bool,
}

/// A term, and a client's command: who gave it and when. A new leader's first entry has none.
type Entry = (u64, Option<(NodeId, Duration)>);

/// What a server stores. In a write, `log` replaces the entries after the first `kept`.
#[derive(Clone, Default, Serialize, Deserialize)]
struct Stable {
    term: u64,
    vote: Option<NodeId>,
    kept: usize,
    log: Vec<Entry>,
}

/// Each is sent with its sender's term. A position in a log is its last term and its length.
#[derive(Clone, Serialize, Deserialize)]
enum Message {
    Canvass((u64, usize)),
    Vote,
    Append {
        after: (u64, usize),
        entries: Vec<Entry>,
        commit: usize,
    },
    /// How much of the log now matches, or else how much may.
    Appended(Result<usize, usize>),
    Request(Duration),
    // The timers, which a server sends to itself.
    Timeout,
    Heartbeat,
    Submit(Duration),
}

#[derive(Clone, Serialize, Deserialize)]
enum Event {
    Elected { term: u64, log: Vec<Entry> },
    Committed { term: u64, index: usize, entry: Entry },
}

#[derive(Clone, Default, Serialize)]
struct Server {
    stable: Stable,
    commit: usize,
    leader: Option<NodeId>,
    /// Whether a leader or a candidate has been heard since the last timeout.
    content: bool,
    votes: BTreeSet<NodeId>,
    /// On a leader, for each follower: how much of the log it has been sent, and is known to have.
    progress: BTreeMap<NodeId, (usize, usize)>,
}

impl Node for Raft {
    const NAME: &str = "raft";
    const REVISION: u32 = 1;
    type Message = (u64, Message);
    type Stored = Stable;
    type Event = Event;

    fn boot(&self, io: Io<Self>, stored: Option<Stable>) -> Process {
        let server = Server { stable: stored.unwrap_or_default(), ..Server::default() };
        io.inbox().serve_visible(server, with!(io, move |it, (from, message)| it.step(&io, from, message)))
            | every(io.clone(), TIMEOUT, 2 * TIMEOUT, |_| Message::Timeout)
            | every(io.clone(), HEARTBEAT, HEARTBEAT, |_| Message::Heartbeat)
            | every(io, REQUESTS / 2, REQUESTS * 3 / 2, Message::Submit).label("client")
    }

    fn merge(stored: &mut Stable, write: Stable) {
        (stored.term, stored.vote) = (write.term, write.vote);
        stored.log.splice(write.kept.., write.log);
    }
}

fn every(io: Io<Raft>, least: Duration, most: Duration, make: fn(Duration) -> Message) -> Process {
    let ring =
        with!(io, move |now| io.inbox().send((io.me(), (0, make(now)))) | every(io, least, most, make));
    io.chance().between(least, most, with!(io, move |delay| io.clock().after(delay, ring)))
}

impl Server {
    fn step(&mut self, io: &Io<Raft>, from: NodeId, (term, message): (u64, Message)) -> Process {
        let before = (self.stable.term, self.stable.vote, self.stable.log.len());
        self.stable.kept = self.stable.log.len();
        if term > self.stable.term {
            (self.stable.term, self.stable.vote, self.leader) = (term, None, None);
            self.votes.clear();
        }
        let effects = self.handle(io, from, term == self.stable.term, message) | self.commit_by_count(io);
        let Stable { term, vote, kept, ref log } = self.stable;
        let changed = before != (term, vote, kept) || kept < log.len();
        let vote = vote.filter(|_| !io.protocol().forgetful);
        let write = Stable { term, vote, kept, log: log[kept..].to_vec() };
        let written = if changed { io.disk().write_behind(write) } else { stop() };
        // Nothing leaves the server before all that it has written is acknowledged.
        written | if io.protocol().hasty { effects } else { io.disk().sync(move || effects) }
    }

    fn handle(&mut self, io: &Io<Raft>, from: NodeId, is_current: bool, message: Message) -> Process {
        let (me, term, end) = (io.me(), self.stable.term, self.position(self.stable.log.len()));
        let leads = self.leader == Some(me);
        match message {
            Message::Timeout if !leads && !std::mem::take(&mut self.content) => {
                (self.stable.term, self.stable.vote, self.leader) = (term + 1, Some(me), None);
                self.votes.clear();
                io.broadcast((term + 1, Message::Canvass(end))) | self.count(io, me)
            }
            Message::Canvass(theirs) if is_current && theirs >= end && self.stable.vote.is_none() => {
                (self.stable.vote, self.content) = (Some(from), true);
                io.send(from, (term, Message::Vote))
            }
            Message::Vote if is_current && self.leader.is_none() => self.count(io, from),
            Message::Append { .. } if !is_current => io.send(from, (term, Message::Appended(Err(0)))),
            Message::Append { after, entries, commit } => {
                (self.leader, self.content) = (Some(from), true);
                let result = self.append(after, entries);
                io.send(from, (term, Message::Appended(result)))
                    | self.commit(io, commit.min(result.unwrap_or(0)))
            }
            Message::Appended(result) if is_current && leads => {
                let (sent, held) = self.progress.entry(from).or_default();
                (*sent, *held) =
                    result.map_or_else(|most| (most.min(*sent), *held), |all| (*sent, all.max(*held)));
                stop()
            }
            Message::Submit(at) => parallel(self.leader.map(|to| io.send(to, (term, Message::Request(at))))),
            Message::Request(time) if leads => {
                self.stable.log.push((term, Some((from, time))));
                self.replicate(io)
            }
            Message::Heartbeat if leads => self.replicate(io),
            _ => stop(),
        }
    }

    fn position(&self, length: usize) -> (u64, usize) {
        (self.stable.log[..length].last().map_or(0, |entry| entry.0), length)
    }

    fn count(&mut self, io: &Io<Raft>, voter: NodeId) -> Process {
        self.votes.insert(voter);
        if self.votes.len() <= io.members().len() / 2 {
            return stop();
        }
        let Stable { term, log, .. } = &mut self.stable;
        let elected = io.events().send(Event::Elected { term: *term, log: log.clone() });
        self.progress = io.peers().followers().iter().map(|&node| (node, (log.len(), 0))).collect();
        log.push((*term, None));
        self.leader = Some(io.me());
        elected | self.replicate(io)
    }

    fn replicate(&mut self, io: &Io<Raft>) -> Process {
        let (Stable { term, log, .. }, commit) = (&self.stable, self.commit);
        let all = parallel(self.progress.iter().map(|(&node, &(sent, _))| {
            let (after, entries) = (self.position(sent), log[sent..].to_vec());
            io.send(node, (*term, Message::Append { after, entries, commit }))
        }));
        self.progress.values_mut().for_each(|(sent, _)| *sent = log.len());
        all
    }

    fn append(&mut self, after: (u64, usize), entries: Vec<Entry>) -> Result<usize, usize> {
        if after.1 > self.stable.log.len() || self.position(after.1) != after {
            return Err(self.commit);
        }
        let Stable { kept, log, .. } = &mut self.stable;
        let same = entries.iter().zip(&log[after.1..]).take_while(|(new, old)| new.0 == old.0).count();
        if same < entries.len() {
            *kept = after.1 + same;
            log.splice(*kept.., entries[same..].iter().copied());
        }
        Ok(after.1 + entries.len())
    }

    /// A leader commits what a majority has, once that reaches into its own term.
    fn commit_by_count(&mut self, io: &Io<Raft>) -> Process {
        let mut held = Vec::from_iter(self.progress.values().map(|it| it.1).chain([self.stable.log.len()]));
        held.sort_unstable();
        let length = held.iter().rev().nth(io.members().len() / 2).filter(|_| self.leader == Some(io.me()));
        let length = length.filter(|&&length| self.position(length).0 == self.stable.term);
        length.map_or_else(stop, |&length| self.commit(io, length))
    }

    fn commit(&mut self, io: &Io<Raft>, length: usize) -> Process {
        let (new, term) = (self.commit..length, self.stable.term);
        self.commit = self.commit.max(length);
        let event = |index| Event::Committed { term, index, entry: self.stable.log[index] };
        parallel(new.map(|index| io.events().send(event(index))))
    }
}

/// A leader has every entry that was committed in an earlier term.
fn completeness() -> impl FnMut(&Seen<'_, Event>) -> Result<(), Breach> + Clone + Send + Sync {
    let mut committed: BTreeMap<usize, (u64, Entry)> = BTreeMap::new();
    move |seen| match *seen.event {
        Event::Committed { term, index, entry } => Ok(_ = committed.entry(index).or_insert((term, entry))),
        Event::Elected { term, ref log } => {
            let lost = committed.iter().find(|(at, known)| known.0 < term && log.get(**at) != Some(&known.1));
            lost.map_or(Ok(()), |(at, _)| Err(format!("the leader of term {term} lacks entry {at}").into()))
        }
    }
}

fn main() -> std::process::ExitCode {
    let mut counted: BTreeSet<usize> = BTreeSet::new();
    let network = Network::<Raft>::new()
        .agreement("one leader a term", |seen| match *seen.event {
            Event::Elected { term, .. } => Some((term, seen.node)),
            Event::Committed { .. } => None,
        })
        .agreement("one entry an index", |seen| match *seen.event {
            Event::Committed { index, entry, .. } => Some((index, entry)),
            Event::Elected { .. } => None,
        })
        .always("leaders have all that is committed", completeness())
        .sketch(|seen, sketch| match *seen.event {
            Event::Elected { term, .. } => sketch.node(format!("elected in term {term}"), term),
            Event::Committed { term, index, .. } => sketch.node(format!("term {term}, entry {index}"), term),
        })
        // For each command, the seconds until it is first committed.
        .metric("commits", move |seen| match *seen.event {
            Event::Committed { index, entry: (_, Some((_, given))), .. } if counted.insert(index) => {
                Some(seen.time.as_secs_f64() - given.as_secs_f64())
            }
            _ => None,
        });
    Cli::new().network(network).main()
}
