//! Opens a connection that the replica has asked for.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::{TcpStream, lookup_host};
use tokio::time::timeout;
use tokio_rustls::rustls::pki_types::ServerName;

use super::admission::{Admission, Admitted};
use super::handshake::{Dialling, Failure};
use super::seeds::Hosts;
use crate::net::Stream;
use crate::net::tls::Tls;

/// One address of a name may take this long to answer before the next is tried.
const CONNECT_LIMIT: Duration = Duration::from_secs(3);
const DIAL_LIMIT: Duration = Duration::from_secs(10);

pub struct Dialler {
    admission: Admission,
    dialling: Dialling,
    tls: Arc<Tls>,
}

type Opened = Result<(Box<dyn Stream>, Admitted), Failure>;

impl Dialler {
    pub fn new(admission: Admission, dialling: Dialling, tls: Arc<Tls>) -> Self {
        Self { admission, dialling, tls }
    }

    /// Connects to `address` and goes through the handshake. A peer that has yet to be given a new
    /// secret is dialled again with the previous one.
    pub async fn open(&self, address: &str, hosts: &Hosts) -> Opened {
        let (secret, previous) = self.admission.secrets();
        match (self.open_with(&secret, address, hosts).await, previous) {
            (Err(failure), Some(previous)) if failure.is_secret_refused() => {
                self.open_with(&previous, address, hosts).await
            }
            (opened, _) => opened,
        }
    }

    async fn open_with(&self, secret: &str, address: &str, hosts: &Hosts) -> Opened {
        let opened = timeout(DIAL_LIMIT, self.open_without_limit(secret, address, hosts)).await;
        opened.unwrap_or_else(|elapsed| Err(Failure::Io(elapsed.into())))
    }

    async fn open_without_limit(&self, secret: &str, address: &str, hosts: &Hosts) -> Opened {
        let socket = self.connect(address).await?;
        socket.set_nodelay(true)?;
        let mut stream: Box<dyn Stream> = match self.tls.connector() {
            Some(connector) => {
                let name = ServerName::try_from(hosts.host_of(address));
                Box::new(connector.connect(name.map_err(io::Error::other)?, socket).await?)
            }
            None => Box::new(socket),
        };
        let admitted = Admission::introduce(&mut stream, secret, self.dialling).await?;
        Ok((stream, admitted))
    }

    /// Resolves the name afresh, since its member may have moved, and tries each address.
    async fn connect(&self, address: &str) -> Result<TcpStream, Failure> {
        let mut outcome = Err(io::Error::other("the name has no address").into());
        for remote in lookup_host(address).await? {
            outcome = async {
                self.admission.may_dial(remote)?;
                Ok(timeout(CONNECT_LIMIT, TcpStream::connect(remote))
                    .await
                    .map_err(io::Error::from)??)
            }
            .await;
            if outcome.is_ok() {
                break;
            }
        }
        outcome
    }
}
