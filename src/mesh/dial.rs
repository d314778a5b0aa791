//! Opens a connection that the replica has asked for.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use causeway_replica::LinkId;
use tokio::net::{TcpStream, lookup_host};
use tokio::time::timeout;
use tokio_rustls::rustls::pki_types::ServerName;

use super::admission::Admitted;
use super::handshake::Failure;
use super::{Stream, admission, link};
use crate::server::Shared;

/// How long one address of a name may take to answer before the next is tried.
const CONNECT_LIMIT: Duration = Duration::from_secs(3);
const DIAL_LIMIT: Duration = Duration::from_secs(10);

/// Dials `address` and serves the link until it ends. The replica decides when to try again.
pub async fn run(shared: Arc<Shared>, link: LinkId, address: String) {
    let opened = timeout(DIAL_LIMIT, open(&shared, &address)).await;
    match opened.unwrap_or_else(|elapsed| Err(Failure::Io(elapsed.into()))) {
        Ok((stream, admitted)) => link::serve(&shared, link, stream, admitted).await,
        Err(failure) => {
            shared.mesh.complaints.warn_if_repeated(format!("cannot link to {address}: {failure}"));
            link::report_down(&shared, link).await;
        }
    }
}

async fn open(shared: &Shared, address: &str) -> Result<(Box<dyn Stream>, Admitted), Failure> {
    let socket = connect(shared, address).await?;
    socket.set_nodelay(true)?;
    let mut stream: Box<dyn Stream> = match shared.tls_connector() {
        Some(connector) => {
            let name = ServerName::try_from(shared.mesh.hosts.host_of(address));
            Box::new(connector.connect(name.map_err(io::Error::other)?, socket).await?)
        }
        None => Box::new(socket),
    };
    let admitted = admission::introduce(shared, &mut stream).await?;
    Ok((stream, admitted))
}

/// Resolves the name afresh, since its member may have moved, and tries each address.
async fn connect(shared: &Shared, address: &str) -> Result<TcpStream, Failure> {
    let mut outcome = Err(io::Error::other("the name has no address").into());
    for remote in lookup_host(address).await? {
        outcome = async {
            admission::may_dial(shared, remote)?;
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
