//! Sets up TLS for clients and peers, and replaces the certificates while the server runs.
//!
//! `files` reads certificates and keys, `trust` decides whose certificates are accepted, and
//! `certificate` reads the fields that it needs for that.

mod certificate;
mod files;
mod trust;

use std::io;
use std::net::SocketAddr;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use causeway_settings::{Settings, TlsAuthClients};
use parking_lot::{Mutex, RwLock};
use tokio::net::TcpStream;
use tokio_rustls::rustls::pki_types::UnixTime;
use tokio_rustls::rustls::server::danger::ClientCertVerifier;
use tokio_rustls::rustls::sign::SingleCertAndKey;
use tokio_rustls::rustls::{self, CertificateError, ClientConfig, ServerConfig};
use tokio_rustls::server::TlsStream;
use tokio_rustls::{TlsAcceptor, TlsConnector};

use crate::config;
use files::{Identity, provider};
use trust::{Nameless, Trust};

/// Failed handshakes are logged as warnings at most this often.
const WARNING_INTERVAL: Duration = Duration::from_secs(10);

/// Holds the certificates in use. A connection keeps those with which it was opened.
pub struct Tls {
    loaded: RwLock<Loaded>,
    last_warning: Mutex<Option<Instant>>,
}

#[derive(Default)]
struct Loaded {
    acceptor: Option<TlsAcceptor>,
    connector: Option<TlsConnector>,
    warnings: Vec<String>,
    versions: Vec<FileVersion>,
}

/// A file's inode and the time of its last change, in seconds and nanoseconds.
type FileVersion = Option<(u64, i64, i64)>;

impl Tls {
    pub fn load(settings: &Settings) -> Result<Self> {
        Ok(Self { loaded: RwLock::new(Loaded::read(settings)?), last_warning: Mutex::default() })
    }

    /// Reads the files again. After an error the old certificates stay in use.
    pub fn reload(&self, settings: &Settings) -> Result<()> {
        if settings.tls_port != 0 {
            let loaded = Loaded::read(settings)?;
            *self.loaded.write() = loaded;
            tracing::info!("reloaded the certificates");
        }
        Ok(())
    }

    pub fn have_files_changed(&self, settings: &Settings) -> bool {
        versions(settings) != self.loaded.read().versions
    }

    /// Returns the reasons why others will refuse this member's certificates.
    pub fn warnings(&self) -> Vec<String> {
        self.loaded.read().warnings.clone()
    }

    /// Returns how to dial a peer, if that is by TLS.
    pub fn connector(&self) -> Option<TlsConnector> {
        self.loaded.read().connector.clone()
    }

    pub async fn accept(&self, stream: TcpStream) -> io::Result<TlsStream<TcpStream>> {
        let acceptor = self.loaded.read().acceptor.clone();
        acceptor.ok_or(io::ErrorKind::Unsupported)?.accept(stream).await
    }

    /// Logs why [`accept`](Self::accept) has failed. The other end learns little but that it has.
    pub fn report_failure(&self, remote: SocketAddr, error: &io::Error) {
        let cause = error.get_ref().and_then(|inner| inner.downcast_ref()).and_then(explain);
        let mut last_warning = self.last_warning.lock();
        match cause {
            Some(cause) if last_warning.is_none_or(|at| at.elapsed() >= WARNING_INTERVAL) => {
                *last_warning = Some(Instant::now());
                tracing::warn!(%remote, "a TLS handshake failed: {cause}");
            }
            _ => tracing::debug!(%remote, %error, "a TLS handshake failed"),
        }
    }
}

impl Loaded {
    fn read(settings: &Settings) -> Result<Self> {
        if settings.tls_port == 0 {
            return Ok(Self::default());
        }
        let versions = versions(settings);
        let required = |path, need: &'static str| locate(settings, path).context(need);
        let own = Identity::read(
            &required(&settings.tls_cert_file, "tls-port needs tls-cert-file")?,
            &required(&settings.tls_key_file, "tls-port needs tls-key-file")?,
        )?;
        let mut warnings = Vec::from_iter(own.complaint_about_dates());

        let server = ServerConfig::builder_with_provider(provider());
        let server = server.with_safe_default_protocol_versions()?;
        let server = match settings.tls_auth_clients {
            TlsAuthClients::No => server.with_no_client_auth(),
            mode => {
                let need = "tls-port needs tls-ca-cert-file, or tls-auth-clients no";
                let trust = Trust::read(&required(&settings.tls_ca_cert_file, need)?)?;
                let is_required = mode == TlsAuthClients::Yes;
                server.with_client_cert_verifier(Arc::new(trust.in_clients(is_required)))
            }
        };
        let server = server.with_cert_resolver(Arc::new(SingleCertAndKey::from(own.key.clone())));

        let mut connector = None;
        if settings.tls_replication {
            let need = "tls-replication needs tls-ca-cert-file";
            let authorities = required(&settings.tls_ca_cert_file, need)?;
            let shown = dialling_identity(settings)?.unwrap_or_else(|| own.clone());
            warnings.extend(complaint_as_client(&shown, &authorities)?);
            // A group whose certificates name their hosts keeps the protection of that.
            let nameless = if own.names_hosts() { Nameless::Refused } else { Nameless::Accepted };
            connector = Some(dialling(&authorities, Some(shown), nameless)?.into());
        }
        warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
        Ok(Self { acceptor: Some(Arc::new(server).into()), connector, warnings, versions })
    }
}

/// Returns the settings with which a tool dials a server. `identity` is a certificate file and its
/// key file.
pub fn client(authorities: &Path, identity: Option<(&Path, &Path)>) -> Result<Arc<ClientConfig>> {
    let identity = identity.map(|(chain, key)| Identity::read(chain, key)).transpose()?;
    dialling(authorities, identity, Nameless::Accepted)
}

/// Returns the settings with which this member dials a Redis, from the files as they are now.
pub fn redis_client(settings: &Settings) -> Result<Arc<ClientConfig>> {
    let authorities = locate(settings, &settings.follow_tls_ca_cert_file)
        .or_else(|| locate(settings, &settings.tls_ca_cert_file))
        .context("follow-tls needs follow-tls-ca-cert-file or tls-ca-cert-file")?;
    dialling(&authorities, dialling_identity(settings)?, Nameless::Accepted)
}

fn dialling(
    authorities: &Path,
    identity: Option<Identity>,
    nameless: Nameless,
) -> Result<Arc<ClientConfig>> {
    let client = ClientConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(Trust::read(authorities)?.in_servers(nameless)));
    Ok(Arc::new(match identity {
        Some(own) => client.with_client_cert_resolver(Arc::new(SingleCertAndKey::from(own.key))),
        None => client.with_no_client_auth(),
    }))
}

fn dialling_identity(settings: &Settings) -> Result<Option<Identity>> {
    let (chain, key, need) = match settings.tls_client_cert_file {
        Some(_) => (
            &settings.tls_client_cert_file,
            &settings.tls_client_key_file,
            "tls-client-cert-file needs tls-client-key-file",
        ),
        None => {
            (&settings.tls_cert_file, &settings.tls_key_file, "tls-cert-file needs tls-key-file")
        }
    };
    let read = |chain: PathBuf| Identity::read(&chain, &locate(settings, key).context(need)?);
    locate(settings, chain).map(read).transpose()
}

/// Says why a peer that trusts the same authorities would refuse `shown`, if it would.
fn complaint_as_client(shown: &Identity, authorities: &Path) -> Result<Option<String>> {
    let (first, rest) = shown.key.cert.split_first().context("no certificate")?;
    let peer = Trust::read(authorities)?.in_clients(true);
    Ok(peer.verify_client_cert(first, rest, UnixTime::now()).err().map(|error| {
        let cause = explain(&error).unwrap_or_else(|| error.to_string());
        format!("peers that ask for a certificate may refuse {}: {cause}", shown.path.display())
    }))
}

/// Words a failure that has to do with certificates or versions, and not with a stray connection.
fn explain(error: &rustls::Error) -> Option<String> {
    use rustls::Error::*;
    Some(match error {
        NoCertificatesPresented => "no certificate was shown, and tls-auth-clients is yes".into(),
        InvalidCertificate(CertificateError::UnknownIssuer | CertificateError::BadSignature) => {
            "the certificate is not signed by an authority in tls-ca-cert-file".into()
        }
        AlertReceived(alert) => format!("the other end gave up, with the alert {alert:?}"),
        General(cause) => cause.clone(),
        InvalidCertificate(_) | PeerIncompatible(_) => error.to_string(),
        _ => return None,
    })
}

fn locate(settings: &Settings, path: &Option<PathBuf>) -> Option<PathBuf> {
    path.as_deref().map(|path| config::locate(&settings.dir, path))
}

fn versions(settings: &Settings) -> Vec<FileVersion> {
    let paths = [
        &settings.tls_cert_file,
        &settings.tls_key_file,
        &settings.tls_client_cert_file,
        &settings.tls_client_key_file,
        &settings.tls_ca_cert_file,
    ];
    let files = paths.map(|path| locate(settings, path)?.metadata().ok());
    files.map(|file| file.map(|it| (it.ino(), it.ctime(), it.ctime_nsec()))).into()
}
