//! Decides whose certificates are accepted.
//!
//! rustls follows the rules of the web, and Redis those of OpenSSL. So three kinds that are common
//! around Redis get rules of their own here: certificates of version 1, authorities' certificates
//! used as a client's or a server's, and certificates that name no host. The first two must be
//! signed directly by a trusted authority, which may be the certificate itself.

use std::path::Path;
use std::sync::Arc;

use anyhow::Context;
use tokio_rustls::rustls::client::danger::{
    HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier,
};
use tokio_rustls::rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use tokio_rustls::rustls::crypto::{self, WebPkiSupportedAlgorithms};
use tokio_rustls::rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use tokio_rustls::rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use tokio_rustls::rustls::server::{ParsedCertificate, WebPkiClientVerifier};
use tokio_rustls::rustls::{
    CertificateError, DigitallySignedStruct, DistinguishedName, Error, RootCertStore,
    SignatureScheme,
};

use super::certificate::{Certificate, PublicKey, Purpose};
use super::files::{self, provider};

type Signed = Result<HandshakeSignatureValid, Error>;

#[derive(Debug)]
pub struct Trust {
    roots: Arc<RootCertStore>,
    algorithms: WebPkiSupportedAlgorithms,
    web_clients: Arc<dyn ClientCertVerifier>,
}

/// Whether a server is accepted on its authority's word alone, if its certificate names no host.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Nameless {
    Accepted,
    Refused,
}

#[derive(Debug)]
pub struct TrustInClients {
    trust: Trust,
    is_required: bool,
}

#[derive(Debug)]
pub struct TrustInServers {
    trust: Trust,
    nameless: Nameless,
}

impl Trust {
    pub fn read(authorities: &Path) -> anyhow::Result<Self> {
        let mut roots = RootCertStore::empty();
        for certificate in files::chain(authorities)? {
            let added = roots.add(certificate);
            added.with_context(|| format!("bad certificate in {}", authorities.display()))?;
        }
        let (roots, provider) = (Arc::new(roots), provider());
        let algorithms = provider.signature_verification_algorithms;
        let web_clients = WebPkiClientVerifier::builder_with_provider(roots.clone(), provider);
        Ok(Self { roots, algorithms, web_clients: web_clients.build()? })
    }

    pub fn in_clients(self, is_required: bool) -> TrustInClients {
        TrustInClients { trust: self, is_required }
    }

    pub fn in_servers(self, nameless: Nameless) -> TrustInServers {
        TrustInServers { trust: self, nameless }
    }

    /// Judges a certificate that the web's rules refuse for its kind. Returns `None` for any other.
    fn judge_unusual(
        &self,
        bytes: &CertificateDer,
        purpose: Purpose,
        now: UnixTime,
    ) -> Option<Result<(), Error>> {
        let certificate = Certificate::parse(bytes)?;
        let kind = match certificate {
            Certificate { is_version_one: true, .. } => "has X.509 version 1",
            // rustls reads it first, so that an unknown critical extension is refused.
            _ if certificate.is_authority() && ParsedCertificate::try_from(bytes).is_ok() => {
                "is an authority's (CA:TRUE)"
            }
            _ => return None,
        };
        Some(self.check_directly(&certificate, kind, purpose, now).map_err(Error::General))
    }

    fn check_directly(
        &self,
        certificate: &Certificate,
        kind: &str,
        purpose: Purpose,
        now: UnixTime,
    ) -> Result<(), String> {
        certificate.check_dates(now)?;
        if !certificate.serves(purpose) {
            return Err(format!("the certificate's extended key usage lacks {purpose:?} use"));
        }
        let mut cause = format!(
            "the certificate is not signed by a trusted authority; as it {kind}, its own issuer \
             must be trusted"
        );
        for root in self.roots.roots.iter().filter(|it| it.subject.as_ref() == certificate.issuer) {
            let Some(key) = PublicKey::parse(&root.subject_public_key_info) else { continue };
            match certificate.is_signed_by(&key, self.algorithms.all) {
                Some(true) if root.name_constraints.is_none() => return Ok(()),
                Some(true) => {
                    cause = format!("the certificate {kind}, and its issuer limits names")
                }
                Some(false) => {}
                None => cause = "the certificate is signed with an unsupported algorithm".into(),
            }
        }
        Err(cause)
    }

    fn verify_tls12(
        &self,
        message: &[u8],
        by: &CertificateDer,
        it: &DigitallySignedStruct,
    ) -> Signed {
        let Some(certificate) = version_one(by) else {
            return crypto::verify_tls12_signature(message, by, it, &self.algorithms);
        };
        let fitting = self.algorithms.mapping.iter().find(|(scheme, _)| *scheme == it.scheme);
        match certificate.public_key().zip(fitting) {
            Some((key, (_, algorithms))) if key.has_signed(message, it.signature(), algorithms) => {
                Ok(HandshakeSignatureValid::assertion())
            }
            _ => Err(CertificateError::BadSignature.into()),
        }
    }

    fn verify_tls13(
        &self,
        message: &[u8],
        by: &CertificateDer,
        it: &DigitallySignedStruct,
    ) -> Signed {
        let Some(certificate) = version_one(by) else {
            return crypto::verify_tls13_signature(message, by, it, &self.algorithms);
        };
        let key = certificate.key_info.into();
        crypto::verify_tls13_signature_with_raw_key(message, &key, it, &self.algorithms)
    }
}

fn version_one<'a>(bytes: &'a CertificateDer) -> Option<Certificate<'a>> {
    Certificate::parse(bytes).filter(|certificate| certificate.is_version_one)
}

impl ClientCertVerifier for TrustInClients {
    fn client_auth_mandatory(&self) -> bool {
        self.is_required
    }

    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        self.trust.web_clients.root_hint_subjects()
    }

    fn verify_client_cert(
        &self,
        first: &CertificateDer,
        rest: &[CertificateDer],
        now: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        match self.trust.judge_unusual(first, Purpose::Client, now) {
            Some(verdict) => verdict.map(|()| ClientCertVerified::assertion()),
            None => self.trust.web_clients.verify_client_cert(first, rest, now),
        }
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        by: &CertificateDer,
        it: &DigitallySignedStruct,
    ) -> Signed {
        self.trust.verify_tls12(message, by, it)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        by: &CertificateDer,
        it: &DigitallySignedStruct,
    ) -> Signed {
        self.trust.verify_tls13(message, by, it)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.trust.algorithms.supported_schemes()
    }
}

impl ServerCertVerifier for TrustInServers {
    fn verify_server_cert(
        &self,
        first: &CertificateDer,
        rest: &[CertificateDer],
        name: &ServerName,
        _ocsp_response: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let Trust { roots, algorithms, .. } = &self.trust;
        self.trust.judge_unusual(first, Purpose::Server, now).unwrap_or_else(|| {
            let parsed = ParsedCertificate::try_from(first)?;
            verify_server_cert_signed_by_trust_anchor(&parsed, roots, rest, now, algorithms.all)
        })?;
        if Certificate::parse(first).is_none_or(|certificate| certificate.names_hosts()) {
            verify_server_name(&ParsedCertificate::try_from(first)?, name)?;
        } else if self.nameless == Nameless::Refused {
            return Err(Error::General(format!(
                "the certificate names no host, unlike this member's; give it the subject \
                 alternative name {}",
                name.to_str()
            )));
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        by: &CertificateDer,
        it: &DigitallySignedStruct,
    ) -> Signed {
        self.trust.verify_tls12(message, by, it)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        by: &CertificateDer,
        it: &DigitallySignedStruct,
    ) -> Signed {
        self.trust.verify_tls13(message, by, it)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.trust.algorithms.supported_schemes()
    }
}
