//! The selected chain on disk.
//!
//! | table | holds |
//! | --- | --- |
//! | `about` | `format`, `genesis` (its hash) and `forged` (the last slot), numbers as 8 big-endian bytes |
//! | `blocks` | for each height, `[era, block]` as block-fetch sends it |

use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use redb::backends::InMemoryBackend;
use redb::{
    Builder, Database, DatabaseError, ReadableDatabase, ReadableTable, StorageBackend, StorageError,
    TableDefinition,
};

use super::conway::Conway;
use super::encoding::empty_block;
use super::error::fault;
use super::files::rename;
use crate::InputError;
use crate::consensus::{Block, Hash};

const FILE: &str = "chain.redb";
/// The version that this release writes, and the latest that it reads.
const FORMAT: u64 = 1;

const ABOUT: TableDefinition<&str, &[u8]> = TableDefinition::new("about");
const BLOCKS: TableDefinition<u64, &[u8]> = TableDefinition::new("blocks");

type Cause = Box<dyn std::error::Error>;

pub(super) struct Store {
    path: PathBuf,
    database: Database,
}

/// What a store holds.
#[derive(Default)]
pub(super) struct Contents {
    /// They link up, but are not validated.
    pub(super) blocks: Vec<Block>,
    pub(super) last_forged: Option<u64>,
}

/// The chain is read once, so a cache would only hold it twice.
fn builder() -> Builder {
    let mut builder = Builder::new();
    builder.set_cache_size(4 << 20).set_check_integrity_on_open(true);
    builder
}

fn explain(error: DatabaseError) -> Cause {
    match error {
        DatabaseError::DatabaseAlreadyOpen | DatabaseError::LockProtocolMismatch => {
            "a running node has this store open".into()
        }
        // These two kinds are how redb reports a file that is not one of its own.
        DatabaseError::Storage(StorageError::Io(error))
            if !matches!(error.kind(), ErrorKind::InvalidData | ErrorKind::UnexpectedEof) =>
        {
            format!("cannot open it: {error}").into()
        }
        error => format!(
            "this is no store, or it is damaged ({error}); move it away, and the node fetches the chain again"
        )
        .into(),
    }
}

fn number(bytes: &[u8]) -> Result<u64, Cause> {
    Ok(u64::from_be_bytes(bytes.try_into().map_err(|_| "the store is damaged: a number is not one")?))
}

impl Contents {
    /// Reads the store in `folder`, if there is one, and changes nothing.
    pub(super) fn read(folder: &Path, era: &Conway) -> Result<Self, InputError> {
        let path = folder.join(FILE);
        let read = || match builder().open_read_only(&path) {
            // Its node was killed. Recovery writes, so it is done on a copy.
            Err(DatabaseError::RepairAborted) => {
                let (bytes, copy) = (fs::read(&path)?, InMemoryBackend::new());
                copy.set_len(bytes.len() as u64).and_then(|()| copy.write(0, &bytes))?;
                drop(bytes);
                Self::of(&builder().create_with_backend(copy).map_err(explain)?, era)
            }
            opened => Self::of(&opened.map_err(explain)?, era),
        };
        if path.exists() { read().map_err(|cause| fault(&path, cause)) } else { Ok(Self::default()) }
    }

    fn of(database: &impl ReadableDatabase, era: &Conway) -> Result<Self, Cause> {
        let transaction = database.begin_read()?;
        let about = transaction.open_table(ABOUT).map_err(|_| "this is a database, but no node's store")?;
        let entry = |key: &str| about.get(key).map(|found| found.map(|bytes| bytes.value().to_vec()));
        let (format, genesis) =
            (number(&entry("format")?.unwrap_or_default())?, entry("genesis")?.unwrap_or_default());
        if format > FORMAT {
            return Err(format!("the store has format version {format}, and this natcalc reads up to {FORMAT}: use a newer natcalc").into());
        } else if genesis != era.genesis.hash().0 {
            return Err(format!(
                "the store is from another genesis ({:.16}) than genesis.toml ({:.16}); restore that genesis, or move the store away",
                hex::encode(genesis),
                era.genesis.hash()
            )
            .into());
        }
        let mut blocks: Vec<Block> = Vec::new();
        for (height, entry) in (1..).zip(transaction.open_table(BLOCKS)?.iter()?) {
            let parent = blocks.last().map_or_else(Hash::default, |parent| parent.header.hash);
            let is_whole = |Block { header, body }: &Block| {
                (header.number, header.parent, header.body_hash) == (height, parent, body.hash())
            };
            let block = era.block(entry?.1.value()).ok().filter(is_whole);
            blocks.push(block.ok_or_else(|| format!("the store is damaged at height {height}"))?);
        }
        Ok(Self { blocks, last_forged: entry("forged")?.as_deref().map(number).transpose()? })
    }
}

impl Store {
    /// Opens the store whose [`Contents`] have been read, or makes one.
    pub(super) fn open(folder: &Path, genesis: Hash) -> Result<Self, InputError> {
        let path = folder.join(FILE);
        let open = || {
            if !path.exists() {
                create(&path, genesis)?;
            }
            builder().open(&path).map_err(explain)
        };
        Ok(Self { database: open().map_err(|cause| fault(&path, cause))?, path })
    }

    /// One transaction, which is on the disk when this returns.
    fn write(
        &self,
        change: impl FnOnce(&redb::WriteTransaction) -> Result<(), Cause>,
    ) -> Result<(), InputError> {
        let commit = || -> Result<(), Cause> {
            let mut transaction = self.database.begin_write()?;
            // Else recovery takes a damaged last commit for an unfinished one, and drops it.
            transaction.set_two_phase_commit(true);
            change(&transaction)?;
            Ok(transaction.commit()?)
        };
        commit().map_err(|cause| fault(&self.path, format_args!("cannot write it: {cause}")))
    }

    pub(super) fn record_forged(&self, slot: u64) -> Result<(), InputError> {
        self.write(|transaction| {
            Ok(transaction.open_table(ABOUT)?.insert("forged", &slot.to_be_bytes()[..]).map(drop)?)
        })
    }

    /// Puts each block at its height, in order, and ends the chain at `height`.
    pub(super) fn adopt<'a>(
        &self,
        blocks: impl Iterator<Item = &'a Block>,
        height: u64,
    ) -> Result<(), InputError> {
        self.write(|transaction| {
            let mut table = transaction.open_table(BLOCKS)?;
            for Block { header, .. } in blocks {
                table.insert(header.number, &empty_block(&header.encoding)[..])?;
            }
            Ok(table.retain_in(height + 1.., |_, _| false)?)
        })
    }
}

/// The file gets its name only when it is whole.
fn create(path: &Path, genesis: Hash) -> Result<(), Cause> {
    let new = path.with_extension("new");
    drop(fs::remove_file(&new));
    let database = builder().create(&new)?;
    let transaction = database.begin_write()?;
    transaction.open_table(BLOCKS)?;
    for (key, value) in [("format", &FORMAT.to_be_bytes()[..]), ("genesis", &genesis.0)] {
        transaction.open_table(ABOUT)?.insert(key, value)?;
    }
    transaction.commit()?;
    database.close()?;
    Ok(rename(&new, path)?)
}
