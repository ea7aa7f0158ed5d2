//! The selected chain on disk.
//!
//! | table | holds |
//! | --- | --- |
//! | `about` | `format`, `genesis` (its hash) and `forged` (the last slot), numbers as 8 big-endian bytes |
//! | | `anchor` (its height, nonces and counters by pool id) and `spent` (a bit for each coin), as CBOR after its hash |
//! | `blocks` | for each height, `[era, block]` as block-fetch sends it |
//!
//! Format 1 has no anchor and no transactions. It becomes format 2 with the first block that is added.

use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::fs;
use std::io::ErrorKind;
use std::ops::RangeInclusive;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use natcalc_calculus::Shared;
use redb::{
    Builder, Database, DatabaseError, ReadOnlyTable, ReadTransaction, ReadableDatabase, ReadableTable,
    StorageError, TableDefinition,
};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::conway::Conway;
use super::encoding::split_block;
use super::error::fault;
use super::files::rename;
use super::overlay::Overlay;
use super::selection::Selection;
use super::shelf::{Real, Shelf};
use crate::InputError;
use crate::consensus::{Anchor, Hash, Header, Nonces, Rules, SlotPoint};

const FILE: &str = "chain.redb";
/// The version that this release writes, and the latest that it reads.
const FORMAT: u64 = 2;
/// Every page of a file up to this size is checked at a start. For a larger one that would take too long.
const CHECKED_BYTES: u64 = 4 << 20;

const ABOUT: TableDefinition<&str, &[u8]> = TableDefinition::new("about");
const BLOCKS: TableDefinition<u64, &[u8]> = TableDefinition::new("blocks");

pub(super) type Cause = Box<dyn std::error::Error>;
/// An anchor, with its height in place of its header. Pools go by id, since a stake file may be edited.
type StoredAnchor = (u64, Nonces, BTreeMap<[u8; 28], u64>);

pub(super) struct Store {
    path: PathBuf,
    database: Database,
}

/// What a node starts from.
pub(super) struct Contents {
    pub(super) selection: Selection,
    pub(super) last_forged: Option<u64>,
}

/// The stored blocks at one moment.
pub(super) struct Blocks(ReadOnlyTable<u64, &'static [u8]>);

/// The system caches the file too, so a large cache would only hold it twice.
fn builder(is_checked: bool) -> Builder {
    let mut builder = Builder::new();
    builder.set_cache_size(2 << 20).set_check_integrity_on_open(is_checked);
    builder
}

fn damaged(cause: impl std::fmt::Display) -> Cause {
    format!(
        "this is no store, or it is damaged ({cause}); move it away, and the node fetches the chain again"
    )
    .into()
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
        error => damaged(error),
    }
}

/// redb may panic at a damaged page that it has not checked.
fn guarded<T>(path: &Path, work: impl FnOnce() -> Result<T, Cause>) -> Result<T, InputError> {
    let result =
        catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|_| Err(damaged("a page is unreadable")));
    result.map_err(|cause| fault(path, cause))
}

fn number(bytes: &[u8]) -> Result<u64, Cause> {
    Ok(u64::from_be_bytes(bytes.try_into().map_err(|_| damaged("a number is not one"))?))
}

fn sealed(value: &impl Serialize) -> Result<Vec<u8>, Cause> {
    let mut bytes = Vec::new();
    ciborium::into_writer(value, &mut bytes)?;
    Ok([&Hash::of(&[&bytes]).0[..], &bytes].concat())
}

fn unsealed<T: DeserializeOwned>(bytes: Vec<u8>) -> Result<T, Cause> {
    let whole = bytes.split_first_chunk().filter(|(hash, rest)| Hash::of(&[rest]).0 == **hash);
    whole
        .and_then(|(_, rest)| ciborium::from_reader(rest).ok())
        .ok_or_else(|| damaged("its anchor has changed"))
}

fn entry(transaction: &ReadTransaction, key: &str) -> Result<Option<Vec<u8>>, Cause> {
    let about = transaction.open_table(ABOUT).map_err(|_| "this is a database, but no node's store")?;
    Ok(about.get(key)?.map(|bytes| bytes.value().to_vec()))
}

/// Reads the store in `folder`, if there is one, and changes nothing.
fn inspect<T>(
    folder: &Path,
    genesis: Hash,
    is_thorough: bool,
    read: impl FnOnce(&ReadTransaction) -> Result<T, Cause>,
) -> Result<Option<T>, InputError> {
    let path = folder.join(FILE);
    let Ok(metadata) = path.metadata() else { return Ok(None) };
    let of = |transaction: ReadTransaction| {
        let entry = |key: &str| entry(&transaction, key).map(Option::unwrap_or_default);
        let (format, theirs) = (number(&entry("format")?)?, entry("genesis")?);
        if format > FORMAT {
            return Err(format!("the store has format version {format}, and this natcalc reads up to {FORMAT}: use a newer natcalc").into());
        } else if theirs != genesis.0 {
            return Err(format!(
                "the store is from another genesis ({:.16}) than this node's ({genesis:.16}); restore that genesis, or move the store away",
                hex::encode(theirs),
            )
            .into());
        }
        read(&transaction).map(Some)
    };
    let builder = builder(is_thorough || metadata.len() <= CHECKED_BYTES);
    guarded(&path, || match builder.open_read_only(&path) {
        // Its node was killed, and recovery writes.
        Err(DatabaseError::RepairAborted) => {
            let database = builder.create_with_backend(Overlay::on(&path)?).map_err(explain)?;
            of(database.begin_read()?)
        }
        opened => {
            let database = opened.map_err(explain)?;
            of(database.begin_read()?)
        }
    })
}

/// Gives `read` all blocks of the store in `folder`, after checking each of its pages.
pub(super) fn scan<T>(
    folder: &Path,
    genesis: Hash,
    read: impl FnOnce(&mut dyn Iterator<Item = Result<Vec<u8>, InputError>>) -> T,
) -> Result<Option<T>, InputError> {
    inspect(folder, genesis, true, |transaction| {
        let table = transaction.open_table(BLOCKS)?;
        let unreadable = |error| fault(&folder.join(FILE), error);
        Ok(read(&mut table.iter()?.map(|entry| Ok(entry.map_err(unreadable)?.1.value().to_vec()))))
    })
}

impl Contents {
    /// Reads the blocks above the anchor. Their hashes link them to the tip, and that is verified.
    pub(super) fn read(folder: &Path, era: &Arc<Conway>, shelf: &Shelf) -> Result<Self, InputError> {
        let rules = era.rules();
        let contents = inspect(folder, era.genesis.hash(), false, |transaction| {
            let (blocks, mut anchor) = (Blocks(transaction.open_table(BLOCKS)?), rules.origin().clone());
            let damaged_at = |height: u64| damaged(format_args!("at height {height}"));
            if let Some((height, nonces, counters)) =
                entry(transaction, "anchor")?.map(unsealed::<StoredAnchor>).transpose()?
            {
                let header = Shared::new(blocks.header(era, height)?);
                let pools = BTreeMap::from_iter(era.genesis.pools.iter().map(|pool| pool.id).zip(0..));
                let numbered = |(id, counter): ([u8; 28], u64)| match pools.get(&id) {
                    Some(&pool) => Ok((pool, counter)),
                    None => {
                        Err(format!("it has blocks of pool {}, which the stake file lacks", hex::encode(id)))
                    }
                };
                let counters = counters.into_iter().map(numbered).collect::<Result<_, _>>()?;
                anchor = anchor.anchored(Anchor { header, nonces, counters });
            }
            let spent = entry(transaction, "spent")?.map(unsealed).transpose()?.unwrap_or_default();
            let mut selection = Selection::new(anchor, spent);
            for entry in blocks.0.range(selection.anchor.height() + 1..)? {
                let (chain, real) = (&selection.chain, shelf.read(era, entry?.1.value().to_vec()).ok());
                let real =
                    real.filter(|it| it.has_its_body() && Rules::check_link(chain, &it.block.header).is_ok());
                let real = real.ok_or_else(|| damaged_at(chain.height() + 1))?;
                selection.adopt(&rules, real);
            }
            if let (Some(tip), chain) = (selection.chain.tip(), &selection.chain) {
                let verdict = era.reconsider(tip, chain.nonces().epoch, tip.counter);
                verdict.map_err(|invalid| damaged(format_args!("its last block is invalid: {invalid}")))?;
            }
            Ok(Self {
                selection,
                last_forged: entry(transaction, "forged")?.as_deref().map(number).transpose()?,
            })
        })?;
        let empty = || Selection::new(rules.origin().clone(), Default::default());
        Ok(contents.unwrap_or_else(|| Self { selection: empty(), last_forged: None }))
    }
}

impl Blocks {
    pub(super) fn range(&self, heights: RangeInclusive<u64>) -> Result<Vec<Vec<u8>>, Cause> {
        self.0.range(heights)?.map(|entry| Ok(entry?.1.value().to_vec())).collect()
    }

    pub(super) fn header(&self, era: &Conway, height: u64) -> Result<Header, Cause> {
        let read =
            |bytes: &[u8]| split_block(bytes).and_then(|(number, header, _)| era.header(header, number)).ok();
        let header = self.0.get(height)?.and_then(|bytes| read(bytes.value()));
        header
            .filter(|header| header.number == height)
            .ok_or_else(|| damaged(format_args!("at height {height}")))
    }

    /// The height of `point`, if it is among the first `count` blocks. The search widens from `guess`.
    pub(super) fn locate(
        &self,
        era: &Conway,
        point: SlotPoint,
        count: u64,
        mut guess: Option<u64>,
    ) -> Result<Option<u64>, Cause> {
        let (mut low, mut high, mut stride) = (1, count, 1_u64);
        while low <= high {
            guess = guess.filter(|guess| (low..=high).contains(guess));
            let header = self.header(era, guess.unwrap_or(low.midpoint(high)))?;
            match header.slot.cmp(&point.slot) {
                Ordering::Less => {
                    (low, guess) = (header.number + 1, guess.and_then(|it| it.checked_add(stride)))
                }
                Ordering::Greater => {
                    (high, guess) = (header.number - 1, guess.and_then(|it| it.checked_sub(stride)))
                }
                Ordering::Equal => return Ok((header.hash == point.hash).then_some(header.number)),
            }
            stride = stride.saturating_mul(2);
        }
        Ok(None)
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
            builder(false).open(&path).map_err(explain)
        };
        Ok(Self { database: guarded(&path, open)?, path })
    }

    pub(super) fn create(folder: &Path, genesis: Hash) -> Result<Self, InputError> {
        let path = folder.join(FILE);
        if path.exists() {
            Err(fault(&path, "the node has a store already"))
        } else {
            Self::open(folder, genesis)
        }
    }

    pub(super) fn read<T>(&self, read: impl FnOnce(&Blocks) -> Result<T, Cause>) -> Result<T, InputError> {
        guarded(&self.path, || read(&Blocks(self.database.begin_read()?.open_table(BLOCKS)?)))
    }

    /// One transaction, which is on the disk when this returns.
    fn write(
        &self,
        change: impl FnOnce(&redb::WriteTransaction) -> Result<(), Cause>,
    ) -> Result<(), InputError> {
        let commit = || -> Result<(), Cause> {
            let mut transaction = self.database.begin_write()?;
            // Else recovery reads the whole file, and takes a damaged last commit for an unfinished one.
            transaction.set_quick_repair(true);
            change(&transaction)?;
            Ok(transaction.commit()?)
        };
        guarded(&self.path, || commit().map_err(|cause| format!("cannot write it: {cause}").into()))
    }

    pub(super) fn record_forged(&self, slot: u64) -> Result<(), InputError> {
        self.write(|transaction| {
            Ok(transaction.open_table(ABOUT)?.insert("forged", &slot.to_be_bytes()[..]).map(drop)?)
        })
    }

    /// Puts each block at its height, in order. `selection` has adopted them.
    pub(super) fn adopt(
        &self,
        era: &Conway,
        blocks: &[Arc<Real>],
        selection: &mut Selection,
    ) -> Result<(), InputError> {
        self.write(|transaction| {
            let (mut table, mut about) = (transaction.open_table(BLOCKS)?, transaction.open_table(ABOUT)?);
            for real in blocks {
                table.insert(real.block.header.number, &real.bytes[..])?;
            }
            about.insert("format", &FORMAT.to_be_bytes()[..])?;
            if let Some(Anchor { header, nonces, counters }) = selection.anchor.anchor() {
                let named =
                    |(pool, counter): (u32, u64)| Some((era.genesis.pools.get(pool as usize)?.id, counter));
                let anchor: StoredAnchor =
                    (header.number, nonces, counters.into_iter().filter_map(named).collect());
                about.insert("anchor", &sealed(&anchor)?[..])?;
            }
            if std::mem::take(&mut selection.has_spent_more) {
                about.insert("spent", &sealed(&selection.spent)?[..])?;
            }
            Ok(table.retain_in(selection.chain.height() + 1.., |_, _| false)?)
        })
    }
}

/// The file gets its name only when it is whole.
fn create(path: &Path, genesis: Hash) -> Result<(), Cause> {
    let new = path.with_extension("new");
    drop(fs::remove_file(&new));
    let database = builder(false).create(&new)?;
    let transaction = database.begin_write()?;
    transaction.open_table(BLOCKS)?;
    for (key, value) in [("format", &FORMAT.to_be_bytes()[..]), ("genesis", &genesis.0)] {
        transaction.open_table(ABOUT)?.insert(key, value)?;
    }
    transaction.commit()?;
    database.close()?;
    Ok(rename(&new, path)?)
}
