//! The flags by which the subcommands find their server.

use std::path::PathBuf;

use anyhow::Result;
use clap::ValueHint;

use super::connection::Connection;
use crate::net::tls;

/// Which server to talk to, and how.
#[derive(clap::Args, Default)]
pub struct ServerArgs {
    /// The address of any member
    #[arg(long, default_value = "127.0.0.1")]
    host: String,
    /// Its port
    #[arg(long, short, default_value_t = 6379)]
    port: u16,
    /// The ACL user to log in as
    #[arg(long)]
    user: Option<String>,
    /// The password; the variable REDISCLI_AUTH keeps it out of the process list
    #[arg(long, short = 'a')]
    password: Option<String>,
    /// Uses TLS, trusting the authorities in this file
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    cacert: Option<PathBuf>,
    /// A client certificate
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    #[arg(requires_all = ["cacert", "key"])]
    cert: Option<PathBuf>,
    /// The certificate's private key
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath, requires = "cert")]
    key: Option<PathBuf>,
}

impl ServerArgs {
    pub fn local(port: u16) -> Self {
        Self { host: "127.0.0.1".into(), port, ..Self::default() }
    }

    pub fn connect(&self) -> Result<Connection> {
        self.connect_to(&self.host, self.port)
    }

    /// Connects in the same way to another member.
    pub fn connect_to(&self, host: &str, port: u16) -> Result<Connection> {
        let identity = self.cert.as_deref().zip(self.key.as_deref());
        let tls = self.cacert.as_deref().map(|cacert| tls::client(cacert, identity)).transpose()?;
        let password = self.password.clone().or_else(|| std::env::var("REDISCLI_AUTH").ok());
        let mut connection = Connection::open(host, port, tls)?;
        connection.log_in(self.user.as_deref(), password.as_deref())?;
        Ok(connection)
    }
}
