//! A node's disk: a file of its writes, which a thread of its own appends to and syncs.

use std::fs::{self, File, OpenOptions};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::mpsc;

use serde::{Deserialize, Serialize};

use super::error::{about, unable};
use super::{os, records};
use crate::input::InputError;
use crate::node::Node;

/// The writes are merged into one when the file has grown to twice its size after that, and by this much.
const SLACK: u64 = 1 << 20;

/// The life and the step of a write.
pub(super) type Written = (u32, u64);

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Record<S>(pub(super) Written, pub(super) S);

pub(super) enum Order<S> {
    Write(Record<S>),
    /// It is called once all earlier writes are on the disk.
    Sync(Box<dyn FnOnce() + Send>),
}

pub(super) struct DiskFile<N: Node> {
    path: PathBuf,
    file: File,
    /// All the writes as one.
    pub(super) contents: Option<Record<N::Stored>>,
    length: u64,
    merged_length: u64,
}

fn merge<N: Node>(contents: &mut Option<Record<N::Stored>>, Record(written, write): Record<N::Stored>) {
    match contents {
        Some(Record(last, stored)) => {
            *last = written;
            N::merge(stored, write);
        }
        None => *contents = Some(Record(written, write)),
    }
}

impl<N: Node> DiskFile<N> {
    pub(super) fn open(folder: &Path) -> Result<Self, InputError> {
        let (path, mut contents) = (folder.join("disk"), None);
        let length = records::read(&path, |record| merge::<N>(&mut contents, record))?;
        let open = || {
            let file = OpenOptions::new().append(true).create(true).open(&path)?;
            if file.metadata()?.len() > length {
                file.set_len(length)?;
            }
            // What a killed life wrote may not be synced yet, and this one will rely on it.
            if length > 0 {
                file.sync_data()?;
            }
            os::sync_folder(folder).map(|()| file)
        };
        let file = open().map_err(|error| unable("write", &path, error))?;
        Ok(Self { path, file, contents, length, merged_length: 0 })
    }

    /// Until no more orders can come. Those that have piled up share one sync.
    pub(super) fn serve(mut self, orders: &mpsc::Receiver<Order<N::Stored>>) -> Result<(), InputError> {
        while let Ok(first) = orders.recv() {
            let (mut bytes, mut waiting) = (Vec::new(), Vec::new());
            for order in [first].into_iter().chain(orders.try_iter()) {
                match order {
                    Order::Write(record) => {
                        bytes.extend(self.encode(&record)?);
                        merge::<N>(&mut self.contents, record);
                    }
                    Order::Sync(done) => waiting.push(done),
                }
            }
            if !bytes.is_empty() {
                let written = self.file.write_all(&bytes).and_then(|()| self.file.sync_data());
                written.map_err(|error| unable("write", &self.path, error))?;
                self.length += bytes.len() as u64;
            }
            waiting.into_iter().for_each(|done| done());
            if let Some(contents) =
                self.contents.as_ref().filter(|_| self.length > 2 * self.merged_length + SLACK)
            {
                let bytes = self.encode(contents)?;
                self.replace(&bytes).map_err(|error| unable("write", &self.path, error))?;
            }
        }
        Ok(())
    }

    fn encode(&self, record: &Record<N::Stored>) -> Result<Vec<u8>, InputError> {
        records::encode(record)
            .map_err(|cause| about(&self.path, format_args!("a write cannot be stored: {cause}")))
    }

    fn replace(&mut self, bytes: &[u8]) -> io::Result<()> {
        let next = self.path.with_extension("new");
        self.file = File::create(&next)?;
        self.file.write_all(bytes).and_then(|()| self.file.sync_data())?;
        fs::rename(&next, &self.path)?;
        (self.length, self.merged_length) = (bytes.len() as u64, bytes.len() as u64);
        self.path.parent().into_iter().try_for_each(os::sync_folder)
    }
}
