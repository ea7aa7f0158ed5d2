//! Values as bytes. A shared value is written once, and referred to while it is in the window.

use std::collections::VecDeque;
use std::sync::Arc;

use natcalc_calculus::interpreter::value_tag::*;
use natcalc_calculus::interpreter::{BlobExt, DataExt, Flat};
use natcalc_calculus::value::{Blob, Data, MAX_DEPTH};
use rustc_hash::FxHashMap;

use super::bytes::{ByteReader, Damage, put};

/// The latest shared values. Writer and reader keep the same ones, so both stay bounded.
#[derive(Clone, Default)]
pub(super) struct Window {
    /// Each with the length of its encoding.
    blobs: VecDeque<(Arc<Blob>, usize)>,
    bytes: usize,
}

const WINDOW_VALUES: usize = 4096;
const WINDOW_BYTES: usize = 16 << 20;

impl Window {
    fn add(&mut self, blob: Arc<Blob>, length: usize, mut evicted: impl FnMut(Arc<Blob>)) {
        self.blobs.push_back((blob, length));
        self.bytes += length;
        while self.blobs.len() > WINDOW_VALUES || (self.bytes > WINDOW_BYTES && self.blobs.len() > 1) {
            let Some((oldest, length)) = self.blobs.pop_front() else { break };
            self.bytes -= length;
            evicted(oldest);
        }
    }

    pub(super) fn read(&mut self, input: &mut ByteReader<'_>) -> Result<Data, Damage> {
        let data = self.read_at(input, 0)?;
        if data.shares_too_much() { Err("a value is larger than 1 GiB when written out") } else { Ok(data) }
    }

    fn read_at(&mut self, input: &mut ByteReader<'_>, depth: usize) -> Result<Data, Damage> {
        const DEEP: Damage = "a value is nested too deeply";
        if depth > MAX_DEPTH {
            return Err(DEEP);
        }
        let mut child = |input: &mut ByteReader<'_>| self.read_at(input, depth + 1);
        Ok(match input.byte()? {
            UNIT => Data::Unit,
            NONE => Data::None,
            FALSE => Data::Bool(false),
            TRUE => Data::Bool(true),
            NATURAL => Data::Natural(input.number()?.into()),
            WIDE_NATURAL => Data::Natural(u128::from_le_bytes(input.array()?)),
            NEGATIVE => Data::Negative(!i128::from(input.number()?)),
            WIDE_NEGATIVE => Data::Negative(i128::from_le_bytes(input.array()?)),
            FLOAT => Data::Float(u64::from_le_bytes(input.array()?)),
            TEXT => Data::Text(input.text()?),
            BYTES => Data::Bytes(input.bytes()?.to_vec()),
            CHANNEL => Data::Channel(input.number()?),
            SOME => Data::Some(Box::new(child(input)?)),
            LIST => Data::List(many(input, child)?),
            TUPLE => Data::Tuple(many(input, child)?),
            MAP => Data::Map(many(input, |input| Ok((child(input)?, child(input)?)))?),
            RECORD => Data::Record(many(input, |input| Ok((input.text()?.into(), child(input)?)))?),
            VARIANT => Data::Variant(input.text()?.into(), Box::new(child(input)?)),
            SHARED => {
                let before = input.0.len();
                let blob = Blob::new(child(input)?);
                self.add(blob.clone(), before - input.0.len(), drop);
                Data::Shared(blob)
            }
            SHARED_AGAIN => {
                let back = input.small()? as usize;
                let (blob, _) = self.blobs.iter().nth_back(back).ok_or("a shared value is not defined")?;
                if depth + 1 + blob.depth() > MAX_DEPTH {
                    return Err(DEEP);
                }
                Data::Shared(blob.clone())
            }
            _ => return Err("a value is of no known kind"),
        })
    }
}

fn many<T>(
    input: &mut ByteReader<'_>,
    mut one: impl FnMut(&mut ByteReader<'_>) -> Result<T, Damage>,
) -> Result<Vec<T>, Damage> {
    let count = input.count()?;
    let mut all = Vec::with_capacity(count.min(1024));
    for _ in 0..count {
        all.push(one(input)?);
    }
    Ok(all)
}

#[derive(Default)]
pub(super) struct ValueWriter {
    window: Window,
    /// For each value in the window, how many had been written up to and including it.
    numbers: FxHashMap<Arc<Blob>, u64>,
    written: u64,
}

impl ValueWriter {
    pub(super) fn write(&mut self, out: &mut Vec<u8>, data: &Data) {
        let mut flat = Flat::default();
        flat.add(data);
        self.write_flat(out, &flat.bytes, 0, &flat.shared);
    }

    /// Writes `bytes` from `start` on, with the `shared` values in their places.
    #[inline]
    pub(super) fn write_flat(
        &mut self,
        out: &mut Vec<u8>,
        bytes: &[u8],
        mut start: usize,
        shared: &[(usize, Arc<Blob>)],
    ) {
        for (place, blob) in shared {
            out.extend_from_slice(&bytes[std::mem::replace(&mut start, *place)..*place]);
            self.write_shared(out, blob);
        }
        out.extend_from_slice(&bytes[start..]);
    }

    fn write_shared(&mut self, out: &mut Vec<u8>, blob: &Arc<Blob>) {
        if let Some(number) = self.numbers.get(blob) {
            out.push(SHARED_AGAIN);
            return put(out, self.written - number);
        }
        out.push(SHARED);
        let before = out.len();
        self.write(out, blob.data());
        self.written += 1;
        self.numbers.insert(blob.clone(), self.written);
        self.window.add(blob.clone(), out.len() - before, |oldest| _ = self.numbers.remove(&oldest));
    }
}
