//! The outer layer of a trace file: a signature, a version, and checksummed, compressed frames.

use std::io::{self, Read, Seek, SeekFrom, Write};

use natcalc_calculus::AnyProgram;
use natcalc_calculus::value::{Data, ValueError};

use super::TraceError;
use super::bytes::{ByteReader, Damage, put, put_bytes};
use super::values::{ValueWriter, Window};

/// The version of the trace format that this release writes, and the latest that it reads.
pub const FORMAT_VERSION: u32 = 2;

const SIGNATURE: &[u8; 8] = b"NATTRACE";
const LARGEST_FRAME: usize = 1 << 30;

/// What a trace says about its run.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Header {
    /// The program's name.
    pub program: String,
    /// The program's revision.
    pub revision: u32,
    /// The program's parameters.
    pub parameters: Data,
    /// Whether the run was in virtual time.
    pub simulated: bool,
    /// The run's seed.
    pub seed: u64,
}

impl Header {
    /// The header for a run of `program`.
    ///
    /// # Errors
    ///
    /// Fails if the program's parameters cannot be serialised.
    pub fn new(program: &AnyProgram, simulated: bool, seed: u64) -> Result<Self, ValueError> {
        let parameters = program.parameters()?;
        Ok(Self {
            program: program.name().to_owned(),
            revision: program.revision(),
            parameters,
            simulated,
            seed,
        })
    }

    fn encode(&self) -> Vec<u8> {
        let mut out = Vec::new();
        put_bytes(&mut out, self.program.as_bytes());
        [self.revision.into(), self.simulated.into(), self.seed]
            .into_iter()
            .for_each(|number| put(&mut out, number));
        ValueWriter::default().write(&mut out, &self.parameters);
        out
    }

    fn decode(mut input: ByteReader<'_>) -> Result<Self, Damage> {
        Ok(Self {
            program: input.text()?,
            revision: input.small()?,
            simulated: input.number()? != 0,
            seed: input.number()?,
            parameters: Window::default().read(&mut input)?,
        })
    }
}

/// The checksum of a frame's head. It covers the frame's place, so a moved frame fails it.
fn head_checksum(head: &[u8], offset: u64) -> u32 {
    crc32fast::hash(&[head, &offset.to_le_bytes()].concat())
}

pub(super) struct FrameWriter<W> {
    out: W,
    offset: u64,
    compressor: zstd::bulk::Compressor<'static>,
}

impl<W: Write> FrameWriter<W> {
    pub(super) fn new(mut out: W, header: &Header) -> io::Result<Self> {
        let start = [&SIGNATURE[..], &FORMAT_VERSION.to_le_bytes()].concat();
        out.write_all(&start)?;
        let mut writer =
            Self { out, offset: start.len() as u64, compressor: zstd::bulk::Compressor::new(1)? };
        writer.write(&header.encode())?;
        Ok(writer)
    }

    /// Writes a frame and flushes it, so that a killed run leaves whole frames.
    pub(super) fn write(&mut self, contents: &[u8]) -> io::Result<()> {
        if contents.len() > LARGEST_FRAME {
            return Err(io::Error::other("a value is larger than the 1 GiB that a frame can hold"));
        }
        let body = self.compressor.compress(contents)?;
        let mut frame =
            [body.len() as u32, contents.len() as u32, crc32fast::hash(&body)].map(u32::to_le_bytes).concat();
        frame.extend(head_checksum(&frame, self.offset).to_le_bytes());
        frame.extend(body);
        self.out.write_all(&frame)?;
        self.offset += frame.len() as u64;
        self.out.flush()
    }

    pub(super) fn into_inner(self) -> W {
        self.out
    }
}

pub(super) struct FrameReader<R> {
    input: R,
    /// Where the latest frame begins, and where the next does.
    start: u64,
    offset: u64,
    decompressor: zstd::bulk::Decompressor<'static>,
}

impl<R: Read> FrameReader<R> {
    pub(super) fn new(input: R) -> Result<(Self, Header), TraceError> {
        let mut reader = Self { input, start: 0, offset: 0, decompressor: zstd::bulk::Decompressor::new()? };
        let start = reader.up_to(12)?;
        if start.is_empty() {
            return Err(TraceError::NotATrace("the file is empty"));
        } else if !SIGNATURE.starts_with(&start[..start.len().min(8)]) {
            return Err(TraceError::NotATrace("it does not begin with `NATTRACE`"));
        }
        match start.get(8..).and_then(|rest| rest.try_into().ok()).map(u32::from_le_bytes) {
            None => return Err(TraceError::CutShort { offset: 0 }),
            Some(0) => return Err(reader.damaged("there is no format version 0")),
            Some(version) if version > FORMAT_VERSION => return Err(TraceError::Newer(version)),
            Some(_) => reader.offset = 12,
        }
        let header = Header::decode(ByteReader(&reader.read()?)).map_err(|cause| reader.damaged(cause))?;
        Ok((reader, header))
    }

    pub(super) fn read(&mut self) -> Result<Vec<u8>, TraceError> {
        let (body, size) = self.compressed()?;
        self.decompressor.decompress(&body, size).map_err(|_| self.damaged("it cannot be decompressed"))
    }

    /// The next frame as it is stored, and the size of its contents.
    pub(super) fn compressed(&mut self) -> Result<(Vec<u8>, usize), TraceError> {
        self.start = self.offset;
        let head = self.exactly(16)?;
        let word = |index: usize| u32::from_le_bytes(head.as_chunks().0[index]);
        let (length, size) = (word(0) as usize, word(1) as usize);
        if head_checksum(&head[..12], self.start) != word(3) {
            return Err(self.damaged("the checksum of its head does not match"));
        } else if size > LARGEST_FRAME {
            return Err(self.damaged("it is larger than 1 GiB"));
        }
        let body = self.exactly(length)?;
        if crc32fast::hash(&body) != word(2) {
            return Err(self.damaged("its checksum does not match"));
        }
        self.offset += 16 + length as u64;
        Ok((body, size))
    }

    pub(super) fn expect_end(&mut self) -> Result<(), TraceError> {
        self.start = self.offset;
        if self.up_to(1)?.is_empty() {
            Ok(())
        } else {
            Err(self.damaged("there is more after the end of the run"))
        }
    }

    pub(super) fn damaged(&self, cause: Damage) -> TraceError {
        TraceError::Damaged { offset: self.start, cause }
    }

    fn exactly(&mut self, length: usize) -> Result<Vec<u8>, TraceError> {
        Some(self.up_to(length)?)
            .filter(|bytes| bytes.len() == length)
            .ok_or(TraceError::CutShort { offset: self.start })
    }

    fn up_to(&mut self, length: usize) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::with_capacity(length.min(1 << 20));
        self.input.by_ref().take(length as u64).read_to_end(&mut bytes)?;
        Ok(bytes)
    }
}

impl<R: Seek> FrameReader<R> {
    pub(super) fn place(&self) -> (u64, u64) {
        (self.start, self.offset)
    }

    pub(super) fn return_to(&mut self, place: (u64, u64)) -> io::Result<()> {
        (self.start, self.offset) = place;
        self.input.seek(SeekFrom::Start(self.offset)).map(drop)
    }
}
