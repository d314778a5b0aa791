//! The port by which a client came in, which decides what kind of server it sees.

use causeway_resp::{Error, Result};
use causeway_settings::Settings;

use crate::rows::Row;

#[derive(Clone, Copy, Debug, Default)]
pub struct Entrance {
    pub mode: Mode,
    /// A client that uses TLS is sent to other members' TLS ports.
    pub is_tls: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Mode {
    #[default]
    Standalone,
    Cluster,
    Sentinel,
}

impl Mode {
    pub fn of_data_port(settings: &Settings) -> Self {
        if settings.cluster_enabled { Self::Cluster } else { Self::Standalone }
    }

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Standalone => "standalone",
            Self::Cluster => "cluster",
            Self::Sentinel => "sentinel",
        }
    }
}

impl Entrance {
    /// Refuses a command that this port does not have.
    #[inline]
    pub(crate) fn check(self, row: &Row) -> Result {
        if self.mode == Mode::Sentinel { check_on_sentinel_port(row) } else { Ok(()) }
    }
}

#[cold]
fn check_on_sentinel_port(row: &Row) -> Result {
    let name = row.full_name.as_str();
    let is_offered = matches!(row.full_name.split('|').next(), Some("sentinel" | "command"))
        || matches!(name, "auth" | "hello" | "ping" | "quit" | "info" | "role" | "acl|whoami")
        || matches!(name, "subscribe" | "psubscribe" | "unsubscribe" | "punsubscribe")
        || matches!(
            name.strip_prefix("client|"),
            Some("id" | "info" | "getname" | "setname" | "setinfo")
        );
    if is_offered {
        return Ok(());
    }
    Err(Error::new(format!("ERR unknown command '{name}' on the Sentinel port")))
}
