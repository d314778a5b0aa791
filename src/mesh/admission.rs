//! Decides who may be a peer. Each end of a connection decides for itself.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use bytes::BytesMut;
use causeway_engine::SharedState;
use causeway_trcb::FeatureLevel;
use tokio::time::timeout;

use super::handshake::{Dialling, FIRST_BYTE, Failure, Handshake, Nonce, Terms};
use crate::net::Stream;
use crate::shared::CurrentSettings;

const HANDSHAKE_LIMIT: Duration = Duration::from_secs(10);

const HIGHEST_VERSION: u32 = FeatureLevel::LATEST.0 as u32;

/// A successful handshake yields the terms of the link.
pub struct Admitted {
    pub terms: Terms,
    pub dialling: Dialling,
    /// The peer sent these bytes after the handshake, and they were read along with it.
    pub already_read: BytesMut,
}

#[derive(Clone)]
pub struct Admission {
    settings: CurrentSettings,
    /// The engine's shared state tells whether clients need a password.
    shared_state: Arc<SharedState>,
}

impl Admission {
    pub fn new(settings: CurrentSettings, shared_state: Arc<SharedState>) -> Self {
        Self { settings, shared_state }
    }

    /// Examines a peer that has connected to this member.
    pub async fn admit(
        &self,
        stream: &mut impl Stream,
        remote: SocketAddr,
        lowest_version: u32,
    ) -> Result<Admitted, Failure> {
        let settings = self.settings.get();
        let secret = settings.mesh_secret.as_deref().unwrap_or_default();
        let verdict = judge(secret, remote, self.shared_state.default_user_is_unrestricted());
        let verdict = verdict.map(|()| lowest_version);
        let mut dialling = Dialling::Peer;
        let mut already_read = BytesMut::from(&[FIRST_BYTE][..]);
        let (input, secret) = (&mut already_read, secret.as_bytes());
        let handshake = Handshake {
            stream,
            input,
            secret,
            nonce: nonce()?,
            highest: HIGHEST_VERSION,
            dialling: &mut dialling,
        };
        let previous = settings.mesh_secret_previous.as_deref().map(str::as_bytes);
        let outcome = timeout(HANDSHAKE_LIMIT, handshake.accept(verdict, previous)).await;
        Ok(Admitted { terms: outcome.map_err(io::Error::from)??, dialling, already_read })
    }

    /// Fails if this member may not connect to `remote` at all.
    pub fn may_dial(&self, remote: SocketAddr) -> Result<(), Failure> {
        let settings = self.settings.get();
        let secret = settings.mesh_secret.as_deref().unwrap_or_default();
        judge(secret, remote, self.shared_state.default_user_is_unrestricted())
    }

    /// Returns the secret to dial with, and the one to try on a peer that refuses it.
    pub fn secrets(&self) -> (String, Option<String>) {
        let settings = self.settings.get();
        (settings.mesh_secret.clone().unwrap_or_default(), settings.mesh_secret_previous.clone())
    }

    /// Examines a peer that this member has dialled.
    pub async fn introduce(
        stream: &mut impl Stream,
        secret: &str,
        mut dialling: Dialling,
    ) -> Result<Admitted, Failure> {
        let mut already_read = BytesMut::new();
        let (input, secret) = (&mut already_read, secret.as_bytes());
        let handshake = Handshake {
            stream,
            input,
            secret,
            nonce: nonce()?,
            highest: HIGHEST_VERSION,
            dialling: &mut dialling,
        };
        Ok(Admitted { terms: handshake.dial().await?, dialling, already_read })
    }
}

/// A peer reads and writes everything. So without a secret, a connection may be a peer only if it
/// could do all that as a client anyway.
fn judge(secret: &str, remote: SocketAddr, clients_are_unrestricted: bool) -> Result<(), Failure> {
    if !secret.is_empty() {
        Ok(())
    } else if !remote.ip().to_canonical().is_loopback() {
        Err(Failure::NeedsSecret(
            "peers beyond loopback need mesh-secret, the same on every member",
        ))
    } else if !clients_are_unrestricted {
        Err(Failure::NeedsSecret(
            "a member with a password or ACL rules needs mesh-secret, the same on every member",
        ))
    } else {
        Ok(())
    }
}

fn nonce() -> io::Result<Nonce> {
    let mut nonce = Nonce::default();
    getrandom::fill(&mut nonce).map_err(|error| io::Error::other(error.to_string()))?;
    Ok(nonce)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn is_admitted(secret: &str, remote: &str, clients_are_unrestricted: bool) -> bool {
        judge(secret, remote.parse().unwrap(), clients_are_unrestricted).is_ok()
    }

    #[test]
    fn without_a_secret_only_loopback_is_admitted() {
        for remote in ["127.0.0.1:1", "127.8.9.1:1", "[::1]:1", "[::ffff:127.0.0.1]:1"] {
            assert!(is_admitted("", remote, true), "{remote}");
            assert!(!is_admitted("", remote, false), "{remote}");
        }
        for remote in ["192.0.2.1:1", "[2001:db8::1]:1", "[::ffff:192.0.2.1]:1"] {
            assert!(!is_admitted("", remote, true), "{remote}");
            assert!(is_admitted("secret", remote, false), "{remote}");
        }
    }
}
