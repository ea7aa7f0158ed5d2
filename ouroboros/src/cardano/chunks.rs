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

#[cfg(test)]
mod tests {
    use natcalc_calculus::Shared;

    use super::super::conway::Conway;
    use super::super::crypto::pool_id;
    use super::super::encoding::{EMPTY_BODY, block, empty_body, encode, items, signed_header};
    use super::super::genesis::{GenesisFile, Public, Registration, Stake};
    use super::super::keys::{Kes, Seed, VrfKey, certify, header_body};
    use super::super::validation::validate;
    use super::Chunks;
    use crate::consensus::{Chain, Hash};

    const ALONZO: u8 = 5;

    /// A public network, and a chunk with a block of Alonzo and one of Conway.
    fn sample() -> (GenesisFile, Vec<u8>) {
        let (vrf, kes) = (VrfKey::new(&[1; 32]), Kes::generate(Seed::new([2; 32])));
        let (certificate, key) = (certify(&Seed::new([3; 32]), &kes, 0, 0), Hash::of(&[vrf.1.as_bytes()]).0);
        let stake = [(0, vec![Stake { pool: 0, stake: 1, vrf: key }])].into();
        let genesis = GenesisFile {
            magic: 2,
            start_ms: 0,
            slot_ms: 1000,
            active_slot_coefficient: 1.0,
            k: 432,
            epoch_slots: 86_400,
            kes_period_slots: 129_600,
            max_kes_evolutions: 62,
            pools: vec![Registration { name: "a".into(), stake: 1, id: pool_id(&certificate.1), vrf: key }],
            public: Some(Public { hash: [4; 32], max_body_bytes: 65_536, stake }),
        };
        let era = Conway::new(genesis.clone());
        let rules = era.rules();
        let body = |chain: &Chain, slot| {
            encode(header_body(&rules.draft(chain, slot, empty_body()), &vrf, &certificate))
        };
        // Alonzo has a second draw, and no arrays around the certificate and the version.
        let first = body(rules.origin(), 5);
        let fields = items(&first).unwrap();
        let flat: [&[u8]; 5] =
            [&[0x8f], &fields[..6].concat()[..], &fields[5..8].concat(), &fields[8][1..], &fields[9][1..]];
        let first = signed_header(&flat.concat(), &[0; 448]);
        let chain = rules.extend(rules.origin(), &Shared::new(era.header(&first, ALONZO).unwrap())).unwrap();
        let second = body(&chain, 30);
        let second = signed_header(&second, &kes.sign(&second));
        let mut chunk = [first, second].map(|header| block(&header, &EMPTY_BODY)).concat();
        chunk[1] = ALONZO;
        (genesis, chunk)
    }

    #[test]
    fn a_damaged_chunk_gives_an_error_with_its_place_or_no_other_chain() {
        let ((genesis, chunk), folder) = (sample(), tempfile::tempdir().unwrap());
        let verify = |bytes: &[u8]| {
            std::fs::write(folder.path().join("00000.chunk"), bytes).unwrap();
            validate(&Conway::new(genesis.clone()), &mut Chunks::open(folder.path())?, true, |_, _| Ok(()))
        };
        let whole = verify(&chunk).unwrap();
        assert_eq!((whole.linked, whole.verified, &whole.invalid), (1, 1, &None));

        // Most bytes are of keys and signatures, so half of the damage goes to where CBOR begins an item.
        let mut decoder = pallas_codec::minicbor::Decoder::new(&chunk);
        let heads = Vec::from_iter(std::iter::from_fn(|| {
            let at = decoder.position();
            let is_array = chunk.get(at)? >> 5 == 4;
            if is_array { decoder.array().map(drop) } else { decoder.skip() }.ok().map(|()| at)
        }));
        let huge = |major: u8| [&[major << 5 | 27], &[0xff; 8][..]].concat();
        let splinters = [huge(0), huge(2), huge(4), vec![0x9f], vec![0x5f], vec![0xff], vec![0x81; 100_000]];
        let mut outcomes = [0; 2];
        for seed in 0..3000u32 {
            let (dice, mut bytes) = (Hash::of(&[&seed.to_le_bytes()]).0, chunk.clone());
            for &[kind, high, low, value] in dice.as_chunks::<4>().0.iter().take(1 + seed as usize % 3) {
                let place = usize::from(u16::from_be_bytes([high, low]));
                let at = if kind & 1 == 0 { heads[place % heads.len()] } else { place } % bytes.len();
                match kind >> 5 {
                    0 => bytes.truncate(at + 1),
                    1..4 => {
                        _ = bytes.splice(at..=at, splinters[usize::from(value) % splinters.len()].clone())
                    }
                    4..6 => bytes[at] = value,
                    _ => bytes[at] ^= 1 << (value % 8),
                }
            }
            let verdict = verify(&bytes).map_err(|error| error.to_string());
            outcomes[usize::from(verdict.is_ok())] += 1;
            let is_right = match &verdict {
                Ok(found) => found.verified == 0 || found.tip == whole.tip,
                Err(error) => {
                    error.contains("00000.chunk: the block at byte") || error.contains("has no epoch")
                }
            };
            assert!(is_right, "seed {seed}: {verdict:?}");
        }
        assert!(outcomes.iter().all(|&count| count > 300), "{outcomes:?}");
    }
}
