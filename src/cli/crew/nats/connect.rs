//! The way to the server. No credential gets into a message.

use std::path::PathBuf;
use std::time::Duration;

use async_nats::connection::State;
use async_nats::jetstream::{self, Context};
use async_nats::{ConnectErrorKind, ConnectOptions, ServerAddr};
use clap::Args;
use futures::TryStreamExt;
use natcalc_calculus::value::plain;
use percent_encoding::percent_decode_str;

use crate::cli::exit::Failure;
use crate::cli::run::tokio;

#[derive(Args)]
pub(in crate::cli) struct NatsArgs {
    /// Share the runs through this NATS server, as in nats://host:4222 or tls://host
    ///
    /// A user and password, or a token, may stand before an @ in it. NATS_USER, NATS_PASSWORD and
    /// NATS_TOKEN in the environment do the same, unseen by other users of the machine.
    #[arg(long, value_name = "URL")]
    pub(in crate::cli) nats: Option<String>,
    /// Log in with this .creds file, or the NKey seed in it
    #[arg(long, value_name = "FILE", requires = "nats")]
    nats_creds: Option<PathBuf>,
    /// Demand TLS, and trust the authority in this PEM file in place of the system's
    #[arg(long, value_name = "FILE", requires = "nats")]
    nats_ca: Option<PathBuf>,
    /// Show the server the certificate in this PEM file
    #[arg(long, value_name = "FILE", requires_all = ["nats", "nats_key"])]
    nats_cert: Option<PathBuf>,
    /// The key of that certificate
    #[arg(long, value_name = "FILE", requires = "nats_cert")]
    nats_key: Option<PathBuf>,
}

pub(in crate::cli) struct Server {
    pub(super) jetstream: Context,
    /// Its host and port.
    pub(super) name: String,
    pub(super) tokio: tokio::runtime::Runtime,
}

pub(super) fn is_connected(jetstream: &Context) -> bool {
    jetstream.client().connection_state() == State::Connected
}

/// The address, and what stands before its `@`. A password may hold anything, so this comes before parsing.
fn split(url: &str) -> (String, Option<&str>) {
    let Some((before, host)) = url.rsplit_once('@') else { return (url.to_owned(), None) };
    match before.split_once("://") {
        Some((scheme, secret)) if !scheme.contains(':') => (format!("{scheme}://{host}"), Some(secret)),
        _ => (host.to_owned(), Some(before)),
    }
}

impl NatsArgs {
    /// The server, if one is named.
    pub(in crate::cli) fn connect(&self) -> Result<Option<Server>, Failure> {
        let Some((address, secret)) = self.nats.as_deref().map(split) else { return Ok(None) };
        let address = address.parse::<ServerAddr>().ok();
        let address = address.filter(|it| !it.is_websocket() && !it.host().is_empty()).ok_or_else(|| {
            Failure::bad_input("--nats takes an address such as nats://host:4222 or tls://host:4222")
        })?;
        let name = plain(&format!("{}:{}", address.host(), address.port())).into_owned();
        let (options, tokio) = (self.options(secret)?, tokio(Some(1))?);
        let jetstream = tokio.block_on(open(options, address)).map_err(|cause| {
            Failure::bad_input(format_args!("cannot use the NATS server at {name}: {}", plain(&cause)))
        })?;
        Ok(Some(Server { jetstream, name, tokio }))
    }

    fn options(&self, secret: Option<&str>) -> Result<ConnectOptions, Failure> {
        let decoded = |text: &str| percent_decode_str(text).decode_utf8_lossy().into_owned();
        let variable = |name: &str| std::env::var(name).ok().filter(|value| !value.is_empty());
        let (user, password) = match secret.map(|secret| secret.split_once(':').ok_or(secret)) {
            Some(Ok((user, password))) => (Some(decoded(user)), Some(decoded(password))),
            Some(Err(alone)) => (Some(decoded(alone)), variable("NATS_PASSWORD")),
            None => (variable("NATS_USER"), variable("NATS_PASSWORD")),
        };
        let options = ConnectOptions::new().name("natcalc");
        let mut options = match (user, password, variable("NATS_TOKEN")) {
            (Some(user), Some(password), _) => options.user_and_password(user, password),
            (Some(token), None, _) if secret.is_some() => options.token(token),
            (.., Some(token)) => options.token(token),
            _ => options,
        };
        // The client reads these only once it has a connection, and then names no file.
        let read = |path: &PathBuf| {
            let complaint =
                |error| Failure::bad_input(format_args!("cannot read {}: {error}", path.display()));
            std::fs::read_to_string(path).map_err(complaint)
        };
        [&self.nats_ca, &self.nats_cert, &self.nats_key]
            .into_iter()
            .flatten()
            .try_for_each(|it| read(it).map(drop))?;
        if let Some(path) = &self.nats_creds {
            if !path.exists() && path.to_string_lossy().starts_with("SU") {
                return Err(Failure::bad_input(
                    "--nats-creds takes the name of a file, and not the seed itself",
                ));
            }
            options = match read(path)?.trim() {
                seed if seed.starts_with("SU") => options.nkey(seed.to_owned()),
                // The crate finds a section only if its closing line has an end.
                credentials => options.credentials(&format!("{credentials}\n")).map_err(|_| {
                    Failure::bad_input(format_args!("{} holds no NATS credentials", path.display()))
                })?,
            };
        }
        if let Some(authority) = &self.nats_ca {
            options = options.add_root_certificates(authority.clone()).require_tls(true);
        }
        if let Some((certificate, key)) = self.nats_cert.clone().zip(self.nats_key.clone()) {
            options = options.add_client_certificate(certificate, key).require_tls(true);
        }
        // The crate leaves the choice to rustls, which panics if a user's binary has a second provider.
        #[allow(deprecated, reason = "the provider with a post-quantum key exchange takes minutes to build")]
        drop(async_nats::rustls::crypto::ring::default_provider().install_default());
        // A dead connection is noticed when a third ping is due, which must be within a claim.
        Ok(options.ping_interval(Duration::from_secs(3)))
    }
}

async fn open(options: ConnectOptions, address: ServerAddr) -> Result<Context, String> {
    let client = options.connect(address).await.map_err(|error| match error.kind() {
        ConnectErrorKind::AuthorizationViolation => "it refuses these credentials, or wants some".to_owned(),
        ConnectErrorKind::Authentication => "the key in the credentials is not good".to_owned(),
        ConnectErrorKind::Io | ConnectErrorKind::TimedOut if !error.to_string().contains("certificate") => {
            format!("{error}; `nats-server -js` starts one")
        }
        _ => error.to_string(),
    })?;
    let (has_jetstream, jetstream) = (client.server_info().jetstream, jetstream::new(client));
    // The crate cannot read what a server of 2.9 says of the account.
    match jetstream.stream_names().try_next().await {
        Ok(_) => Ok(jetstream),
        Err(error) if has_jetstream => Err(format!("this account cannot use JetStream: {error}")),
        Err(_) => Err("it has no JetStream; start it as `nats-server -js`".to_owned()),
    }
}

#[cfg(test)]
mod tests {
    use super::{NatsArgs, split};

    #[test]
    fn credentials_may_end_with_their_seed() {
        let (file, seed) =
            (tempfile::NamedTempFile::new().unwrap(), nkeys::KeyPair::new_user().seed().unwrap());
        let section =
            |name: &str, body: &str| format!("-----BEGIN {name}-----\n{body}\n------END {name}------");
        let text = section("NATS USER JWT", "a.b.c") + "\n\n" + &section("USER NKEY SEED", &seed);
        let (nats_creds, (nats, nats_ca, nats_cert, nats_key)) =
            (Some(file.path().into()), Default::default());
        let arguments = NatsArgs { nats, nats_creds, nats_ca, nats_cert, nats_key };
        for text in [text.clone() + "\n", text.replace('\n', "\r\n"), text] {
            std::fs::write(&file, &text).unwrap();
            assert!(arguments.options(None).is_ok(), "{text}");
        }
    }

    #[test]
    fn no_part_of_a_password_stays_in_the_address() {
        assert_eq!(split("tls://me:a/b@c#d@host:1"), ("tls://host:1".to_owned(), Some("me:a/b@c#d")));
        assert_eq!(split("me:a://b@host"), ("host".to_owned(), Some("me:a://b")));
        assert_eq!(split("nats://host"), ("nats://host".to_owned(), None));
    }
}
