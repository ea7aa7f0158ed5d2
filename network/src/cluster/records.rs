//! Files that only grow, of which a kill or a loss of power can tear only the last record.
//!
//! A record is its length, the CRC-32 of that, the CRC-32 of its body, and the body in CBOR.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::error::{about, unable};
use crate::input::InputError;
use crate::node::cbor;

const HEAD: usize = 12;

pub(super) fn encode(value: &impl Serialize) -> Result<Vec<u8>, String> {
    let body = cbor::encode(value)?;
    let length = u32::try_from(body.len()).map_err(|_| "it is larger than 4 GiB")?.to_le_bytes();
    let [of_length, of_body] = [&length, &body[..]].map(|bytes| crc32fast::hash(bytes).to_le_bytes());
    Ok([&length, &of_length, &of_body, &body[..]].concat())
}

/// Gives `take` each whole record, and returns where the last ends. A file that is not there has none.
pub(super) fn read<T: DeserializeOwned>(path: &Path, mut take: impl FnMut(T)) -> Result<u64, InputError> {
    let mut bytes = Vec::new();
    match File::open(path).and_then(|file| (&file).take(file.metadata()?.len()).read_to_end(&mut bytes)) {
        Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(unable("read", path, error)),
        _ => {}
    }
    let mut start = 0;
    while let Some((head, rest)) = bytes[start..].split_first_chunk::<HEAD>() {
        let [length, of_length, of_body] = [0, 1, 2].map(|at| u32::from_le_bytes(head.as_chunks().0[at]));
        let damaged =
            |cause: &str| about(path, format_args!("the record at byte {start} is damaged: {cause}"));
        // After a loss of power, a file can be longer than what was written to it.
        let ends_here = |rest: &[u8]| rest.iter().all(|&byte| byte == 0);
        if crc32fast::hash(&head[..4]) != of_length {
            return if ends_here(rest) { Ok(start as u64) } else { Err(damaged("its length is wrong")) };
        }
        let Some((body, rest)) = rest.split_at_checked(length as usize) else { break };
        if crc32fast::hash(body) != of_body {
            let is_torn = body.last() == Some(&0) && ends_here(rest);
            return if is_torn { Ok(start as u64) } else { Err(damaged("its checksum is wrong")) };
        }
        take(cbor::decode(body).map_err(|cause| damaged(&cause))?);
        start += HEAD + body.len();
    }
    Ok(start as u64)
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_torn_end_is_dropped_and_any_other_damage_is_an_error() {
        let (folder, words) = (tempfile::tempdir().unwrap(), ["one", "two", "three"]);
        let records = words.map(|word| super::encode(&word).unwrap());
        let (bytes, path) = (records.concat(), folder.path().join("file"));
        let read = |bytes: &[u8]| {
            let mut found: Vec<String> = Vec::new();
            std::fs::write(&path, bytes).unwrap();
            super::read(&path, |word| found.push(word)).map(|length| (found, length as usize))
        };
        for length in 0..=bytes.len() {
            let whole = (0..=3).rfind(|&count| records[..count].concat().len() <= length).unwrap();
            for zeros in [0, 40] {
                let (found, end) = read(&[&bytes[..length], &vec![0; zeros]].concat()).unwrap();
                assert!(found == words[..whole] && end == records[..whole].concat().len(), "{length}");
            }
        }
        for at in 0..bytes.len() {
            let mut damaged = bytes.clone();
            damaged[at] ^= 1;
            assert!(read(&damaged).unwrap_err().to_string().contains("is damaged"), "{at}");
        }
    }
}
