//! The immutable database of a Cardano node: numbered files of blocks, back to back.

use std::fs;
use std::path::{Path, PathBuf};

use pallas_codec::minicbor::{Decoder, decode};

use super::encoding::{item, parse_header, split_block};
use super::error::fault;
use crate::InputError;

pub(super) struct Chunks {
    /// The last first.
    files: Vec<PathBuf>,
    open: (PathBuf, Vec<u8>, usize),
    /// The bytes of all files.
    pub(super) length: u64,
}

impl Chunks {
    /// `folder` has the chunks, or is a node's database with them in `immutable`.
    pub(super) fn open(folder: &Path) -> Result<Self, InputError> {
        let folder =
            Some(folder.join("immutable")).filter(|inner| inner.is_dir()).unwrap_or(folder.to_owned());
        let entries =
            fs::read_dir(&folder).map_err(|error| fault(&folder, format_args!("cannot open it: {error}")))?;
        let numbered =
            |path: PathBuf| Some((path.file_name()?.to_str()?.strip_suffix(".chunk")?.parse().ok()?, path));
        let mut files: Vec<(u64, PathBuf)> =
            entries.flatten().filter_map(|entry| numbered(entry.path())).collect();
        files.sort_unstable();
        if let Some(missing) =
            (0..files.len().max(1) as u64).find(|&at| files.get(at as usize).is_none_or(|it| it.0 != at))
        {
            return Err(fault(
                &folder,
                format_args!("{missing:05}.chunk is missing; a chain is verified from its genesis on"),
            ));
        }
        let length = files.iter().filter_map(|(_, path)| path.metadata().ok()).map(|it| it.len()).sum();
        Ok(Self {
            files: files.into_iter().rev().map(|(_, path)| path).collect(),
            open: Default::default(),
            length,
        })
    }
}

/// If the body is no CBOR, the header says how long it is. The block is then invalid, and not the file.
fn length(bytes: &[u8]) -> Result<usize, decode::Error> {
    let (era, header, start) = split_block(bytes)?;
    let named = start + parse_header(header, era)?.body.block_body_size as usize;
    match item(&mut Decoder::new(bytes)).map(<[u8]>::len) {
        // An array that does not give its length ends with one more byte.
        Ok(length) if length == named + 1 => Ok(length),
        _ if named <= bytes.len() => Ok(named),
        length => length,
    }
}

impl Iterator for Chunks {
    type Item = Result<Vec<u8>, InputError>;

    fn next(&mut self) -> Option<Self::Item> {
        while self.open.2 == self.open.1.len() {
            let path = self.files.pop()?;
            match fs::read(&path) {
                Ok(bytes) => self.open = (path, bytes, 0),
                Err(error) => return Some(Err(fault(&path, format_args!("cannot read it: {error}")))),
            }
        }
        let (path, bytes, start) = &mut self.open;
        let rest = &bytes[*start..];
        Some(match length(rest) {
            Ok(length) => Ok((*start += length, rest[..length].to_vec()).1),
            Err(error) if error.is_end_of_input() => {
                Err(fault(path, format_args!("the block at byte {start} is cut short")))
            }
            Err(error) => Err(fault(path, format_args!("the block at byte {start} is unreadable: {error}"))),
        })
    }
}
