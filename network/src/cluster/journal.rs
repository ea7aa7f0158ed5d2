//! What the observers need of a run. Unlike a trace it is written at once, so a kill loses none of it.

use std::fs::{File, OpenOptions};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::Duration;

use natcalc_calculus::event::Ending;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::disk::Written;
use super::error::{about, unable};
use super::records;
use crate::input::{InputError, NodeId};

/// The launcher's, in the folder of the cluster.
pub(super) const LAUNCHER: &str = "launcher.journal";

/// Of one life of a node.
#[derive(Serialize, Deserialize)]
pub(super) enum Entry<E> {
    /// With the last write that its disk held.
    Booted(Option<Written>),
    /// With its step.
    Event(u64, E),
    /// So far: its transitions, and for each lane the messages and the bytes that it has sent.
    Counts(u64, Vec<[u64; 2]>),
    /// The run's duration is over.
    Over,
    /// With the runtime's warnings.
    Ended(End, Vec<String>),
}

/// Of the launcher.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) enum Deed {
    Killed(NodeId),
    /// Someone else has killed it.
    Lost(NodeId),
    Paused(NodeId),
    Resumed(NodeId),
    /// It is killed since the run is over, which is no crash.
    Removed(NodeId),
    Over,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) enum End {
    Stopped,
    Limit(String),
    Failed(String),
    Aborted(String),
}

impl From<&Ending> for End {
    fn from(ending: &Ending) -> Self {
        match ending.clone() {
            Ending::Limit(text) => Self::Limit(text),
            Ending::Failed(text) => Self::Failed(text),
            Ending::Aborted(text) => Self::Aborted(text),
            _ => Self::Stopped,
        }
    }
}

impl End {
    /// As that of the whole run, if it is a bad one.
    pub(super) fn of_run(self, node: &str) -> Option<Ending> {
        match self {
            Self::Stopped => None,
            // The text has the label of the process.
            Self::Failed(text) => Some(Ending::Failed(text)),
            Self::Limit(text) => Some(Ending::Limit(format!("{node}: {text}"))),
            Self::Aborted(text) => Some(Ending::Aborted(format!("{node}: {text}"))),
        }
    }
}

pub(super) struct Journal {
    path: PathBuf,
    file: File,
}

/// The first record names the cluster.
#[derive(Serialize, Deserialize)]
enum Record<T> {
    Of(String),
    /// With its time in nanoseconds.
    At(u64, T),
}

impl Journal {
    pub(super) fn create(path: PathBuf, cluster: &str) -> Result<Self, InputError> {
        let file = OpenOptions::new().append(true).create_new(true).open(&path);
        let journal = Self { file: file.map_err(|error| unable("write", &path, error))?, path };
        journal.append(&Record::<()>::Of(cluster.to_owned())).map(|()| journal)
    }

    pub(super) fn write(&self, time: Duration, entry: &impl Serialize) -> Result<(), InputError> {
        self.append(&Record::At(time.as_nanos() as u64, entry))
    }

    fn append(&self, record: &impl Serialize) -> Result<(), InputError> {
        let bytes = records::encode(record);
        let bytes =
            bytes.map_err(|cause| about(&self.path, format_args!("an event cannot be written: {cause}")))?;
        (&self.file).write_all(&bytes).map_err(|error| unable("write", &self.path, error))
    }
}

pub(super) fn read<T: DeserializeOwned>(
    path: &Path,
    cluster: &str,
) -> Result<Vec<(Duration, T)>, InputError> {
    let (mut all, mut is_foreign) = (Vec::new(), false);
    records::read(path, |record| match record {
        Record::Of(own) => is_foreign |= own != cluster,
        Record::At(time, entry) => all.push((Duration::from_nanos(time), entry)),
    })?;
    if is_foreign { Err(about(path, "this is of another cluster")) } else { Ok(all) }
}
