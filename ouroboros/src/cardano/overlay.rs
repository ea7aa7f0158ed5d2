//! A file that a database can change while the disk stays as it is.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::Path;

use parking_lot::Mutex;
use redb::{BackendError, StorageBackend};

const PAGE: u64 = 4096;

#[derive(Debug)]
struct State {
    file: File,
    length: u64,
    changed: BTreeMap<u64, Vec<u8>>,
}

#[derive(Debug)]
pub(super) struct Overlay(Mutex<State>);

impl Overlay {
    pub(super) fn on(path: &Path) -> io::Result<Self> {
        let file = File::open(path)?;
        Ok(Self(Mutex::new(State { length: file.metadata()?.len(), file, changed: BTreeMap::new() })))
    }
}

impl State {
    fn page(&mut self, number: u64) -> io::Result<Vec<u8>> {
        if let Some(page) = self.changed.get(&number) {
            return Ok(page.clone());
        }
        let mut page = Vec::with_capacity(PAGE as usize);
        self.file.seek(SeekFrom::Start(number * PAGE))?;
        (&mut self.file).take(PAGE).read_to_end(&mut page)?;
        page.resize(PAGE as usize, 0);
        Ok(page)
    }

    /// Gives `each` the part of every page that `length` bytes from `offset` lie in, and where among them that is.
    fn visit(
        &mut self,
        offset: u64,
        length: usize,
        keep: bool,
        mut each: impl FnMut(&mut [u8], usize),
    ) -> io::Result<()> {
        if offset.saturating_add(length as u64) > self.length {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        let mut done = 0;
        while done < length {
            let (number, start) = ((offset + done as u64) / PAGE, ((offset + done as u64) % PAGE) as usize);
            let (mut page, count) = (self.page(number)?, (length - done).min(PAGE as usize - start));
            each(&mut page[start..start + count], done);
            self.changed.extend(keep.then_some((number, page)));
            done += count;
        }
        Ok(())
    }
}

impl StorageBackend for Overlay {
    fn len(&self) -> Result<u64, BackendError> {
        Ok(self.0.lock().length)
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> Result<(), BackendError> {
        let length = out.len();
        Ok(self
            .0
            .lock()
            .visit(offset, length, false, |part, at| out[at..at + part.len()].copy_from_slice(part))?)
    }

    fn set_len(&self, length: u64) -> Result<(), BackendError> {
        self.0.lock().length = length;
        Ok(())
    }

    fn sync_data(&self) -> Result<(), BackendError> {
        Ok(())
    }

    fn write(&self, offset: u64, data: &[u8]) -> Result<(), BackendError> {
        let write = |part: &mut [u8], at: usize| part.copy_from_slice(&data[at..at + part.len()]);
        Ok(self.0.lock().visit(offset, data.len(), true, write)?)
    }
}
