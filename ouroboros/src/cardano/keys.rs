//! A pool's secret keys. They stay in the environment: nothing here can be serialised or printed.

use std::fs::{self, OpenOptions};
use std::io::Write;
use std::path::{Path, PathBuf};

use natcalc_network::{InputError, read_text};
use pallas_crypto::kes::summed_kes::Sum6Kes;
use pallas_crypto::kes::traits::KesSk;
use pallas_crypto::key::ed25519::SecretKey;
use pallas_primitives::VrfCert;
use pallas_primitives::babbage::{HeaderBody, OperationalCert};
use vrf_dalek::vrf03::{PublicKey03, SecretKey03, VrfProof03};
use zeroize::Zeroizing;

use super::conway::Conway;
use super::crypto::{certified_bytes, is_certified, pool_id, vrf_input};
use super::encoding::{encode, signed_header};
use super::error::fault;
use super::files::rename;
use super::genesis::Registration;
use crate::consensus::{Draft, Hash, Nonce};

const COLD: &str = "cold.key";
const VRF: &str = "vrf.key";
const KES: &str = "kes.key";
const CERTIFICATE: &str = "node.cert";

/// The version that headers announce: Conway's second.
const PROTOCOL_VERSION: (u64, u64) = (10, 0);
/// A KES secret, and its evolution in four more bytes.
const KES_BYTES: usize = Sum6Kes::SIZE + 4;

pub(super) type Seed = Zeroizing<[u8; 32]>;

pub(super) fn random_seed() -> Result<Seed, InputError> {
    let mut seed = Seed::default();
    getrandom::fill(&mut *seed)
        .map_err(|error| InputError::new(format_args!("the system gives no random numbers: {error}")))?;
    Ok(seed)
}

/// A Sum6 key. Pallas wipes the buffer that it is lent, so it gets copies.
#[derive(Clone)]
pub(super) struct Kes(pub(super) Zeroizing<[u8; KES_BYTES]>);

impl Kes {
    pub(super) fn generate(mut seed: Seed) -> Self {
        let mut buffer = [0; KES_BYTES];
        Self::of(&Sum6Kes::keygen(&mut buffer, &mut *seed).0)
    }

    fn of(key: &Sum6Kes<'_>) -> Self {
        let mut bytes = Zeroizing::new([0; KES_BYTES]);
        bytes.copy_from_slice(key.as_bytes());
        Self(bytes)
    }

    fn with<T>(&self, work: impl FnOnce(Sum6Kes<'_>) -> Option<T>) -> Option<T> {
        work(Sum6Kes::from_bytes(&mut *self.0.clone()).ok()?)
    }

    fn public(&self) -> Vec<u8> {
        self.with(|key| Some(key.to_pk().as_bytes().to_vec())).unwrap_or_default()
    }

    fn evolution(&self) -> u32 {
        self.with(|key| Some(key.get_period())).unwrap_or_default()
    }

    /// A key can only go forwards.
    pub(super) fn evolved(&self, evolution: u32) -> Option<Self> {
        self.with(|mut key| {
            (0..evolution.checked_sub(key.get_period())?).try_for_each(|_| key.update().ok())?;
            Some(Self::of(&key))
        })
    }

    pub(super) fn sign(&self, message: &[u8]) -> Vec<u8> {
        self.with(|key| Some(key.sign(message).to_bytes().to_vec())).unwrap_or_default()
    }
}

pub(super) struct VrfKey(SecretKey03, pub(super) PublicKey03);

impl VrfKey {
    pub(super) fn new(seed: &[u8; 32]) -> Self {
        let secret = SecretKey03::from_bytes(seed);
        let public = PublicKey03::from(&secret);
        Self(secret, public)
    }

    pub(super) fn prove(&self, input: &[u8]) -> VrfProof03 {
        VrfProof03::generate(&self.1, &self.0, input)
    }

    /// Whether the pool leads `slot` under `nonce`.
    pub(super) fn leads(&self, era: &Conway, pool: u32, nonce: Nonce, slot: u64) -> bool {
        era.leads(pool, slot, &self.prove(&vrf_input(slot, nonce).0).proof_to_hash())
    }
}

/// An operational certificate, and the public cold key that signed it.
pub(super) type Certificate = (OperationalCert, pallas_codec::utils::Bytes);

pub(super) fn certify(cold: &Seed, kes: &Kes, counter: u64, start: u64) -> Certificate {
    let cold = SecretKey::from(**cold);
    let certificate = OperationalCert {
        operational_cert_sigma: cold
            .sign(certified_bytes(&kes.public(), counter, start))
            .as_ref()
            .to_vec()
            .into(),
        operational_cert_hot_vkey: kes.public().into(),
        operational_cert_sequence_number: counter,
        operational_cert_kes_period: start,
    };
    (certificate, cold.public_key().as_ref().to_vec().into())
}

/// The body of the header for `draft`.
pub(super) fn header_body(draft: &Draft, vrf: &VrfKey, (certificate, cold_key): &Certificate) -> HeaderBody {
    let (proof, body) = (vrf.prove(&vrf_input(draft.slot, draft.nonce).0), draft.body);
    HeaderBody {
        block_number: draft.parent.number,
        slot: draft.slot,
        prev_hash: (draft.parent.number > 0).then(|| draft.parent.hash.0.into()),
        issuer_vkey: cold_key.clone(),
        vrf_vkey: vrf.1.as_bytes().to_vec().into(),
        vrf_result: VrfCert(proof.proof_to_hash().to_vec().into(), proof.to_bytes().to_vec().into()),
        block_body_size: body.size,
        block_body_hash: body.hash().0.into(),
        operational_cert: certificate.clone(),
        protocol_version: PROTOCOL_VERSION,
    }
}

/// What a node forges with. The cold key is not among it, and can be kept elsewhere.
pub(super) struct Keys {
    folder: PathBuf,
    pub(super) vrf: VrfKey,
    kes: parking_lot::Mutex<Kes>,
    certificate: Certificate,
}

/// Replaces the file in one step, so that a crash leaves the old key or the new.
fn write(path: &Path, bytes: &[u8]) -> Result<(), InputError> {
    let (new, mut options) = (path.with_extension("new"), OpenOptions::new());
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    drop(fs::remove_file(&new));
    let written = options.write(true).create_new(true).open(&new).and_then(|mut file| {
        writeln!(file, "{}", *Zeroizing::new(hex::encode(bytes)))?;
        file.sync_all()
    });
    written
        .and_then(|()| rename(&new, path))
        .map_err(|error| fault(path, format_args!("cannot write it: {error}")))
}

/// No error quotes what the file holds.
fn read_secret<const N: usize>(path: &Path) -> Result<Zeroizing<[u8; N]>, InputError> {
    if !path.exists() {
        let way_out =
            if path.ends_with(COLD) { "" } else { ", or remove `pool` from node.toml to run a relay" };
        return Err(fault(path, format_args!("this key is missing; put it back{way_out}")));
    }
    #[cfg(unix)]
    if path.metadata().is_ok_and(|metadata| std::os::unix::fs::MetadataExt::mode(&metadata) & 0o077 != 0) {
        return Err(fault(path, "other users have access to this key; give it mode 600 with chmod"));
    }
    let (text, mut bytes) = (Zeroizing::new(read_text(path, 1)?), Zeroizing::new([0; N]));
    hex::decode_to_slice(text.trim(), &mut *bytes)
        .map_err(|_| fault(path, format_args!("this is no key: expected {} hexadecimal digits", 2 * N)))?;
    Ok(bytes)
}

impl Keys {
    /// Makes a pool's keys in `folder`.
    pub(super) fn create(folder: &Path, name: &str, stake: u64) -> Result<Registration, InputError> {
        let (cold, vrf) = (random_seed()?, random_seed()?);
        write(&folder.join(COLD), &*cold)?;
        write(&folder.join(VRF), &*vrf)?;
        let id = pool_id(SecretKey::from(*cold).public_key().as_ref());
        let pool = Registration {
            name: name.to_owned(),
            stake,
            id,
            vrf: Hash::of(&[VrfKey::new(&vrf).1.as_bytes()]).0,
        };
        Self::renew(folder, &pool, 0, 0).map(|()| pool)
    }

    /// Makes a new KES key, and certifies it from period `start` on.
    pub(super) fn renew(
        folder: &Path,
        pool: &Registration,
        counter: u64,
        start: u64,
    ) -> Result<(), InputError> {
        let kes = Kes::generate(random_seed()?);
        let certificate = certify(&read_secret(&folder.join(COLD))?, &kes, counter, start);
        if pool_id(&certificate.1) != pool.id {
            return Err(fault(
                &folder.join(COLD),
                format_args!("this is not the cold key of `{}`", pool.name),
            ));
        }
        write(&folder.join(KES), &*kes.0)?;
        write(&folder.join(CERTIFICATE), &encode(&certificate))
    }

    pub(super) fn read(folder: &Path, pool: &Registration) -> Result<Self, InputError> {
        let (vrf, kes) =
            (VrfKey::new(&*read_secret(&folder.join(VRF))?), Kes(read_secret(&folder.join(KES))?));
        let path = folder.join(CERTIFICATE);
        let bytes = hex::decode(read_text(&path, 1)?.trim()).unwrap_or_default();
        let certificate: Certificate = pallas_codec::minicbor::decode(&bytes)
            .map_err(|_| fault(&path, "this is no operational certificate"))?;
        let wrong =
            |file: &str, cause: &str| Err(fault(&folder.join(file), format_args!("{cause} `{}`", pool.name)));
        if Hash::of(&[vrf.1.as_bytes()]).0 != pool.vrf {
            return wrong(VRF, "this is not the VRF key that the genesis has for");
        } else if pool_id(&certificate.1) != pool.id || !is_certified(&certificate.1, &certificate.0, true) {
            return wrong(CERTIFICATE, "this certificate is not signed by the cold key of");
        } else if kes.public() != certificate.0.operational_cert_hot_vkey[..] || kes.evolution() >= 64 {
            return wrong(
                KES,
                "this is not the key in node.cert; `natcalc devnet renew` makes both anew for",
            );
        }
        Ok(Self { folder: folder.to_owned(), vrf, kes: kes.into(), certificate })
    }

    pub(super) fn counter(&self) -> u64 {
        self.certificate.0.operational_cert_sequence_number
    }

    /// The KES key for `slot`. One that has had its period is replaced on disk too, so that a thief
    /// cannot sign for the past.
    pub(super) fn evolve(&self, era: &Conway, slot: u64) -> Result<Kes, String> {
        let evolution = (era.evolution(slot, self.certificate.0.operational_cert_kes_period))
            .map_err(|invalid| format!("{invalid}; `natcalc devnet renew` makes a new one"))?;
        let mut kes = self.kes.lock();
        if kes.evolution() != evolution {
            let evolved = kes.evolved(evolution).ok_or("its KES key is already past this slot's period")?;
            write(&self.folder.join(KES), &*evolved.0).map_err(|error| error.to_string())?;
            *kes = evolved;
        }
        Ok(kes.clone())
    }

    /// The header for `draft`, whose body is a real one.
    pub(super) fn sign(&self, era: &Conway, draft: &Draft) -> Result<Vec<u8>, String> {
        let signed = encode(header_body(draft, &self.vrf, &self.certificate));
        Ok(signed_header(&signed, &self.evolve(era, draft.slot)?.sign(&signed)))
    }
}
