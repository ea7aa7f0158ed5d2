//! The keys of a cluster, and mutual TLS with them.
//!
//! An authority signs a certificate for each node, and is then thrown away, so nobody can join later.

use std::io::Write;
use std::path::Path;
use std::sync::Arc;

use rcgen::{BasicConstraints, CertificateParams, DnType, IsCa, Issuer, KeyPair};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName};
use rustls::server::{ParsedCertificate, WebPkiClientVerifier};
use rustls::version::TLS13;
use rustls::{ClientConfig, RootCertStore, ServerConfig};
use tokio_rustls::{TlsAcceptor, TlsConnector};

use super::error::{about, unable};
use super::os;
use crate::input::{InputError, NodeId};

const AUTHORITY: &str = "authority.pem";
const CERTIFICATE: &str = "certificate.pem";
const KEY: &str = "key.pem";

/// What a node's certificate calls it. Its own name could be any text.
fn subject(node: NodeId) -> String {
    format!("node-{node}.natcalc.invalid")
}

pub(super) fn server_name(node: NodeId) -> ServerName<'static> {
    ServerName::try_from(subject(node)).expect("it is a DNS name")
}

/// Whether `certificate`, which the authority has signed, is that of `node`.
pub(super) fn is_of(certificate: &CertificateDer<'_>, node: NodeId) -> bool {
    let parsed = ParsedCertificate::try_from(certificate);
    parsed.and_then(|parsed| rustls::client::verify_server_name(&parsed, &server_name(node))).is_ok()
}

pub(super) struct Authority {
    issuer: Issuer<'static, KeyPair>,
    certificate: String,
}

fn failed(error: rcgen::Error) -> InputError {
    InputError::new(format_args!("cannot make a key: {error}"))
}

impl Authority {
    pub(super) fn new() -> Result<Self, InputError> {
        let (key, mut own) = (KeyPair::generate().map_err(failed)?, CertificateParams::default());
        own.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
        own.distinguished_name.push(DnType::CommonName, "natcalc cluster");
        let certificate = own.self_signed(&key).map_err(failed)?.pem();
        Ok(Self { issuer: Issuer::new(own, key), certificate })
    }

    /// Writes the files of `node`.
    pub(super) fn issue(&self, node: NodeId, folder: &Path) -> Result<(), InputError> {
        let key = KeyPair::generate().map_err(failed)?;
        let own = CertificateParams::new([subject(node)]).and_then(|own| own.signed_by(&key, &self.issuer));
        let files = [
            (AUTHORITY, self.certificate.clone()),
            (CERTIFICATE, own.map_err(failed)?.pem()),
            (KEY, key.serialize_pem()),
        ];
        files.into_iter().try_for_each(|(name, text)| {
            let path = folder.join(name);
            let written = os::create_secret(&path).and_then(|mut file| file.write_all(text.as_bytes()));
            written.map_err(|error| unable("write", &path, error))
        })
    }
}

fn read<T: PemObject>(folder: &Path, name: &str) -> Result<T, InputError> {
    let path = folder.join(name);
    T::from_pem_file(&path).map_err(|error| unable("read", &path, error))
}

/// Both ends of TLS for `node`.
pub(super) fn load(folder: &Path, node: NodeId) -> Result<(TlsConnector, TlsAcceptor), InputError> {
    let (key, path) = (read::<PrivateKeyDer<'static>>(folder, KEY)?, folder.join(KEY));
    if !os::is_secret(&path).map_err(|error| unable("read", &path, error))? {
        return Err(about(&path, "others can read this key; `chmod 600` mends that"));
    }
    let chain: Vec<CertificateDer<'static>> = vec![read(folder, CERTIFICATE)?];
    if !is_of(&chain[0], node) {
        return Err(about(&folder.join(CERTIFICATE), "this is the certificate of another node"));
    }
    let unfit =
        |error: &dyn std::error::Error| about(folder, format_args!("its keys cannot be used: {error}"));
    #[allow(deprecated, reason = "the provider with a post-quantum key exchange takes minutes to build")]
    let (mut roots, provider) = (RootCertStore::empty(), Arc::new(rustls::crypto::ring::default_provider()));
    roots.add(read(folder, AUTHORITY)?).map_err(|error| unfit(&error))?;
    let peers =
        WebPkiClientVerifier::builder_with_provider(Arc::new(roots.clone()), provider.clone()).build();
    let peers = peers.map_err(|error| unfit(&error))?;

    // The default versions take in 1.2 as soon as any crate in a user's binary asks for it.
    let client = ClientConfig::builder_with_provider(provider.clone()).with_protocol_versions(&[&TLS13]);
    let client = client.and_then(|it| {
        it.with_root_certificates(roots).with_client_auth_cert(chain.clone(), key.clone_key())
    });
    let server = ServerConfig::builder_with_provider(provider).with_protocol_versions(&[&TLS13]);
    let server = server.and_then(|it| it.with_client_cert_verifier(peers).with_single_cert(chain, key));
    let (client, mut server) =
        client.and_then(|client| Ok((client, server?))).map_err(|error| unfit(&error))?;
    // Each connection shows its certificate.
    server.send_tls13_tickets = 0;
    Ok((Arc::new(client).into(), Arc::new(server).into()))
}
