//! Sets up TLS for clients and peers. One certificate serves both to accept and to dial.

use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use causeway_settings::{Settings, TlsAuthClients};
use tokio_rustls::rustls::crypto::{CryptoProvider, ring};
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::server::WebPkiClientVerifier;
use tokio_rustls::rustls::{ClientConfig, RootCertStore, ServerConfig};
use tokio_rustls::{TlsAcceptor, TlsConnector};

use crate::config::text;

const MISMATCH: &str = "tls-key-file does not fit tls-cert-file";

#[derive(Default)]
pub struct Tls {
    pub acceptor: Option<TlsAcceptor>,
    pub connector: Option<TlsConnector>,
}

impl Tls {
    pub fn load(settings: &Settings) -> Result<Self> {
        if settings.tls_port == 0 {
            return Ok(Self::default());
        }
        let cert = settings.tls_cert_file.as_deref().context("tls-port needs tls-cert-file")?;
        let key = settings.tls_key_file.as_deref().context("tls-port needs tls-key-file")?;
        let authorities = |need: &'static str| settings.tls_ca_cert_file.as_deref().context(need);
        let clients = || {
            let file = authorities("tls-port needs tls-ca-cert-file, or tls-auth-clients no")?;
            anyhow::Ok(WebPkiClientVerifier::builder_with_provider(roots(file)?.into(), provider()))
        };
        let verifier = match settings.tls_auth_clients {
            TlsAuthClients::Yes => clients()?.build()?,
            TlsAuthClients::Optional => clients()?.allow_unauthenticated().build()?,
            TlsAuthClients::No => WebPkiClientVerifier::no_client_auth(),
        };
        let server = ServerConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()?
            .with_client_cert_verifier(verifier);
        let server = server.with_single_cert(chain(cert)?, private_key(key)?).context(MISMATCH)?;
        let connector = settings.tls_replication.then(|| {
            let client =
                client(authorities("tls-replication needs tls-ca-cert-file")?, Some((cert, key)));
            anyhow::Ok(TlsConnector::from(client?))
        });
        Ok(Self { acceptor: Some(Arc::new(server).into()), connector: connector.transpose()? })
    }
}

/// Returns the settings for dialling a member. `identity` is a certificate file and its key file.
pub fn client(authorities: &Path, identity: Option<(&Path, &Path)>) -> Result<Arc<ClientConfig>> {
    let client = ClientConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()?
        .with_root_certificates(roots(authorities)?);
    Ok(Arc::new(match identity {
        Some((cert, key)) => {
            client.with_client_auth_cert(chain(cert)?, private_key(key)?).context(MISMATCH)?
        }
        None => client.with_no_client_auth(),
    }))
}

#[expect(deprecated, reason = "ring lacks post-quantum key exchange, but builds far faster")]
fn provider() -> Arc<CryptoProvider> {
    ring::default_provider().into()
}

fn roots(path: &Path) -> Result<RootCertStore> {
    let mut roots = RootCertStore::empty();
    for certificate in chain(path)? {
        roots.add(certificate).with_context(|| format!("bad certificate in {}", path.display()))?;
    }
    Ok(roots)
}

fn chain(path: &Path) -> Result<Vec<CertificateDer<'static>>> {
    let chain = CertificateDer::pem_slice_iter(text::read(path)?.as_bytes()).collect();
    let chain: Vec<_> = Result::unwrap_or_default(chain);
    ensure!(!chain.is_empty(), "{} holds no certificate in PEM", path.display());
    Ok(chain)
}

fn private_key(path: &Path) -> Result<PrivateKeyDer<'static>> {
    // The parser's own error may quote a line of the key.
    let key = PrivateKeyDer::from_pem_slice(text::read(path)?.as_bytes()).ok();
    key.with_context(|| format!("{} holds no unencrypted private key in PEM", path.display()))
}
