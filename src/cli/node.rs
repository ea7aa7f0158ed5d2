//! `node` and `devnet`.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use clap::{Args, Subcommand};
use natcalc_calculus::value::plain;
use natcalc_ouroboros::cardano::{self, Devnet, Event, Node, NodeError};
use natcalc_runtime::{Control, Error, Runtime};
use serde_json::json;

use super::exit::{Failure, Status, note, print, spare_other_files};
use super::journal::Journal;
use super::progress::{self, Reading};
use super::run::{interruptible, tokio};

#[derive(Args)]
pub(super) struct NodeArgs {
    /// The node's folder, such as net/node-0
    folder: PathBuf,
    /// Record the run in this file
    #[arg(long, value_name = "FILE")]
    trace: Option<PathBuf>,
    #[command(flatten)]
    live: LiveArgs,
}

#[derive(Args)]
pub(super) struct LiveArgs {
    /// Check the run against the reference semantics as it goes
    #[arg(long)]
    check: bool,
    /// Stop after N slots [default: at Ctrl-C]
    #[arg(long, value_name = "N")]
    slots: Option<u32>,
    /// Print each event as a line of JSON on standard output, in place of the log
    #[arg(long)]
    jsonl: bool,
}

#[derive(Subcommand)]
pub(super) enum DevnetCommand {
    /// Make a folder with keys, a genesis and a configuration for each node
    #[command(allow_negative_numbers = true)]
    Init(InitArgs),
    /// Run all nodes of a devnet, with a status line
    Up {
        /// The devnet's folder
        folder: PathBuf,
        #[command(flatten)]
        live: LiveArgs,
    },
    /// Validate a stopped node's stored chain in full
    Verify {
        /// The node's folder
        folder: PathBuf,
        /// Print the result as one JSON object
        #[arg(long)]
        json: bool,
    },
    /// Give a stopped node a new KES key and operational certificate
    Renew {
        /// The node's folder, with its cold key
        folder: PathBuf,
    },
}

#[derive(Args)]
pub(super) struct InitArgs {
    /// The folder to make
    folder: PathBuf,
    /// How many nodes forge, with equal stake
    #[arg(long, value_name = "N", default_value_t = Devnet::default().nodes)]
    nodes: u16,
    /// How many further nodes have no stake
    #[arg(long, value_name = "N", default_value_t = 0)]
    relays: u16,
    /// Node i listens on this port plus i
    #[arg(long, value_name = "PORT", default_value_t = Devnet::default().base_port)]
    base_port: u16,
    /// Tells this network from others in the handshake
    #[arg(long, value_name = "N", default_value_t = Devnet::default().magic)]
    magic: u32,
    /// The length of a slot
    #[arg(long, value_name = "MS", default_value_t = Devnet::default().slot_ms)]
    slot_ms: u64,
    /// The share of slots that have a leader
    #[arg(long, value_name = "F", default_value_t = Devnet::default().active_slot_coefficient)]
    active_slot_coefficient: f64,
    /// The security parameter
    #[arg(long, short, value_name = "BLOCKS", default_value_t = Devnet::default().k)]
    k: u64,
    /// The length of an epoch [default: 10k/f]
    #[arg(long, value_name = "N")]
    epoch_slots: Option<u64>,
    /// The length of a KES period; a certificate lasts for 62 [default: 36 hours]
    #[arg(long, value_name = "N")]
    kes_period_slots: Option<u64>,
    /// Begin N slots ago, and give node-0 the chain of those slots
    #[arg(long, value_name = "N", default_value_t = 0)]
    history_slots: u64,
}

impl From<NodeError> for Failure {
    fn from(error: NodeError) -> Self {
        let is_finding = matches!(error, NodeError::Run(Error::Failed(_) | Error::Rejected(_)));
        Self::new(if is_finding { Status::Finding } else { Status::BadInput }, error)
    }
}

fn name(folder: &Path) -> String {
    plain(&folder.file_name().unwrap_or(folder.as_os_str()).to_string_lossy()).into_owned()
}

fn json_line(node: Option<&str>, event: &Event) -> String {
    let mut object = json!(event);
    node.into_iter().for_each(|node| object["node"] = json!(node));
    object.to_string()
}

impl LiveArgs {
    /// Runs each node until all are stopped. If one fails, the others stop too.
    fn run<R: Fn(Event) + Send + Sync + 'static>(
        &self,
        nodes: Vec<(Node, Runtime, R)>,
    ) -> Result<String, Failure> {
        let (control, tokio): (Control, _) = (interruptible(false), tokio(None)?);
        let time = self.slots.zip(nodes.first()).map(|(slots, (node, ..))| node.slot_length() * slots);
        let stopper = control.clone();
        tokio.spawn(async move {
            tokio::time::sleep(time.unwrap_or(Duration::MAX)).await;
            stopper.stop();
        });
        let runs = nodes.into_iter().map(|(node, runtime, report)| async {
            let outcome = node.run(runtime.check(self.check).control(&control), report).await;
            control.stop();
            outcome.map(|outcome| outcome.transitions)
        });
        let transitions = tokio.block_on(futures::future::join_all(runs)).into_iter().sum::<Result<u64, _>>();
        // A lookup of a name cannot be cancelled, and nothing else is left.
        tokio.shutdown_background();
        let verdict = if self.check { ", and the semantics allows them all" } else { "" };
        Ok(format!("stopped after {} transitions{verdict}", transitions?))
    }
}

pub(super) fn node(NodeArgs { folder, trace, live }: &NodeArgs) -> Result<Status, Failure> {
    let node = Node::open(folder)?;
    // The folder holds keys and the store, which a slip of the hand must not replace.
    trace.iter().try_for_each(|path| spare_other_files(path)).map_err(Failure::bad_input)?;
    let (jsonl, journal) = (live.jsonl, Journal::start(live.jsonl)?);
    let pen = journal.pen();
    let report =
        move |event: Event| pen.write(if jsonl { json_line(None, &event) } else { event.to_string() });
    let summary = live.run(vec![(node, trace.iter().fold(Runtime::new(), Runtime::trace), report)]);
    journal.finish();
    note(summary?);
    Ok(Status::Fine)
}

/// What the status line says of one node.
#[derive(Default)]
struct Standing {
    name: String,
    height: u64,
    hash: String,
    peers: std::collections::BTreeSet<String>,
}

fn status_line(standings: &[Standing]) -> String {
    let agree = standings.iter().all(|node| node.hash == standings[0].hash);
    let each =
        standings.iter().map(|node| format!("{} {} ({} peers)", node.name, node.height, node.peers.len()));
    format!("{}: {}", if agree { "one tip" } else { "tips differ" }, each.collect::<Vec<_>>().join(", "))
}

fn up(folder: &Path, live: &LiveArgs) -> Result<Status, Failure> {
    let (folders, jsonl) = (Devnet::nodes(folder)?, live.jsonl);
    let standings: Vec<Standing> =
        folders.iter().map(|folder| Standing { name: name(folder), ..Standing::default() }).collect();
    let standings = Arc::new(Mutex::new(standings));
    let journal = Journal::start(jsonl)?;
    let open = |(index, folder): (usize, &PathBuf)| {
        let (standings, pen) = (standings.clone(), journal.pen());
        let report = move |event: Event| {
            let Ok(mut standings) = standings.lock() else { return };
            let node = &mut standings[index];
            match &event {
                Event::Started { height, hash, .. } | Event::Adopted { height, hash, .. } => {
                    (node.height, node.hash) = (*height, hash.clone())
                }
                Event::Connected { peer, inbound: false, .. } => _ = node.peers.insert(peer.clone()),
                Event::Dropped { peer, inbound: false, .. } => _ = node.peers.remove(peer),
                _ => {}
            }
            match event {
                _ if jsonl => pen.write(json_line(Some(&node.name), &event)),
                Event::Waiting { .. } | Event::Started { .. } | Event::Missed { .. } => {
                    pen.write(format!("{}: {event}", node.name))
                }
                _ => {}
            }
        };
        Ok((Node::open(folder)?, Runtime::new(), report))
    };
    let nodes = folders.iter().enumerate().map(open).collect::<Result<Vec<_>, NodeError>>()?;
    let status = || standings.lock().map(|standings| status_line(&standings)).unwrap_or_default();
    let summary = progress::showing(!jsonl, || Reading { share: None, text: status() }, || live.run(nodes));
    journal.finish();
    note(format_args!("{}\n{}", status(), summary?));
    Ok(Status::Fine)
}

fn init(arguments: &InitArgs) -> Result<Status, Failure> {
    let mut devnet = Devnet::default();
    macro_rules! setting {
        ($($flag:ident),*) => { $(devnet.$flag = arguments.$flag;)* };
    }
    setting!(
        nodes,
        relays,
        base_port,
        magic,
        slot_ms,
        active_slot_coefficient,
        k,
        epoch_slots,
        kes_period_slots,
        history_slots
    );
    let read = || Reading { share: None, text: "making keys and blocks".to_owned() };
    let folders = progress::showing(false, read, || devnet.create(&arguments.folder))?;
    let list: String = (u32::from(devnet.base_port)..)
        .zip(folders)
        .map(|(port, folder)| format!("{}  port {port}\n", folder.display()))
        .collect();
    print(format_args!("{list}run all with `devnet up`, or one with `node`\n"), Status::Fine)
}

pub(super) fn devnet(command: &DevnetCommand) -> Result<Status, Failure> {
    match command {
        DevnetCommand::Init(arguments) => init(arguments),
        DevnetCommand::Up { folder, live } => up(folder, live),
        DevnetCommand::Renew { folder } => print(
            format_args!("the new certificate has the counter {}\n", cardano::renew(folder)?),
            Status::Fine,
        ),
        DevnetCommand::Verify { folder, json } => super::chain::tell(&cardano::verify(folder)?, *json),
    }
}
