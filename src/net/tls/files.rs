//! Reads certificates and private keys, and says what is wrong with those that cannot be used.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use tokio_rustls::rustls::crypto::{CryptoProvider, ring};
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer, UnixTime};
use tokio_rustls::rustls::sign::{CertifiedKey, SigningKey};

use super::certificate::Certificate;
use crate::config::text;

/// A certificate chain and the key of its first certificate.
#[derive(Clone)]
pub struct Identity {
    pub key: Arc<CertifiedKey>,
    pub path: PathBuf,
}

impl Identity {
    pub fn read(chain_path: &Path, key_path: &Path) -> Result<Self> {
        let (chain, key) = (chain(chain_path)?, private_key(key_path)?);
        // rustls's own check of the key would refuse a certificate of version 1.
        let first = Certificate::parse(&chain[0]);
        let first =
            first.with_context(|| format!("bad certificate in {}", chain_path.display()))?;
        ensure!(
            key.public_key().is_none_or(|public| public.as_ref() == first.key_info),
            "the key in {} does not fit the first certificate in {}",
            key_path.display(),
            chain_path.display()
        );
        Ok(Self { key: Arc::new(CertifiedKey::new(chain, key)), path: chain_path.into() })
    }

    pub fn names_hosts(&self) -> bool {
        Certificate::parse(&self.key.cert[0]).is_some_and(|first| first.names_hosts())
    }

    pub fn complaint_about_dates(&self) -> Option<String> {
        let why = Certificate::parse(&self.key.cert[0])?.check_dates(UnixTime::now()).err()?;
        Some(format!("{}: {why}", self.path.display()))
    }
}

#[expect(deprecated, reason = "ring lacks post-quantum key exchange, but builds far faster")]
pub fn provider() -> Arc<CryptoProvider> {
    ring::default_provider().into()
}

/// Returns at least one certificate.
pub fn chain(path: &Path) -> Result<Vec<CertificateDer<'static>>> {
    let chain = CertificateDer::pem_slice_iter(read(path)?.as_bytes()).collect();
    let chain: Vec<_> = Result::unwrap_or_default(chain);
    ensure!(!chain.is_empty(), "{} holds no certificate in PEM", path.display());
    Ok(chain)
}

fn private_key(path: &Path) -> Result<Arc<dyn SigningKey>> {
    let (pem, name) = (read(path)?, path.display());
    ensure!(
        !pem.contains("BEGIN ENCRYPTED") && !pem.contains("Proc-Type: 4,ENCRYPTED"),
        "the key in {name} is encrypted; decrypt it with `openssl pkey`"
    );
    // The parser's own error may quote a line of the key.
    let key = PrivateKeyDer::from_pem_slice(pem.as_bytes()).ok();
    let key = key.with_context(|| format!("{name} holds no private key in PEM"))?;
    provider().key_provider.load_private_key(key).ok().with_context(|| {
        format!(
            "the key in {name} is of no supported kind: RSA of 2048 to 4096 bits, ECDSA on P-256 \
             or P-384, or Ed25519"
        )
    })
}

fn read(path: &Path) -> Result<String> {
    // CONFIG SET reads under the engine's lock, and a pipe could keep that for ever.
    ensure!(path.is_file() || !path.exists(), "{} is not a regular file", path.display());
    text::read(path)
}
