//! Gives the engine its view of the world outside. The engine calls all of this under its lock.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock, Weak};

use causeway_engine::{Host, Info, MemoryReport, Responder, Surroundings, Task};
use causeway_resp::{Error, Result};
use causeway_settings::Settings;
use parking_lot::Mutex;
use tokio::runtime::Handle;

use super::state::Server;
use super::{container, info, logging, memory, services, sockets};
use crate::config::{self, Config, text};
use crate::shared::{Clock, CurrentSettings};

pub(super) struct Process {
    /// The server owns the engine, which owns this host, so the way back is weak and set late.
    server: OnceLock<Weak<Server>>,
    runtime: Handle,
    clock: Clock,
    settings: CurrentSettings,
    config_file: Option<PathBuf>,
    /// The configuration file was last read or written with these settings.
    written: Mutex<Settings>,
    acl_file: Option<PathBuf>,
    container_bytes: Option<usize>,
    startup_bytes: usize,
}

impl Process {
    pub fn new(config: &Config, settings: CurrentSettings, clock: Clock) -> Arc<Self> {
        Arc::new(Self {
            server: OnceLock::new(),
            runtime: Handle::current(),
            clock,
            settings,
            config_file: config.file.clone(),
            written: Mutex::new(config.settings.clone()),
            acl_file: config.settings.aclfile.clone(),
            container_bytes: container::memory_limit(),
            startup_bytes: memory::report(0).allocated,
        })
    }

    pub fn attach(&self, server: &Arc<Server>) {
        self.server.get_or_init(|| Arc::downgrade(server));
    }

    fn server(&self) -> Option<Arc<Server>> {
        self.server.get()?.upgrade()
    }
}

impl Surroundings for Process {
    fn now_us(&self) -> u64 {
        self.clock.now_us()
    }

    fn log(&self, level: u8, text: &str) {
        match level {
            0 => tracing::trace!(text, "a script says"),
            1 => tracing::debug!(text, "a script says"),
            2 => tracing::info!(text, "a script says"),
            _ => tracing::warn!(text, "a script says"),
        }
    }
}

impl Host for Process {
    fn used_memory(&self) -> usize {
        memory::used()
    }

    fn resident_memory(&self) -> usize {
        memory::recent_resident()
    }

    fn memory_report(&self) -> MemoryReport {
        memory::report(self.startup_bytes)
    }

    fn reset_stats(&self) {
        self.server().inspect(|server| server.traffic.reset());
    }

    fn container_memory(&self) -> Option<usize> {
        self.container_bytes
    }

    fn info(&self, section: &str, info: &mut Info) {
        let Some(server) = self.server() else { return };
        info::describe(&server, self.config_file.as_deref(), section, info);
    }

    fn apply_settings(&self, old: &Settings, new: &Settings) -> Result {
        if new.maxclients > old.maxclients && new.maxclients > sockets::client_capacity() {
            return Err(Error::new(format!(
                "ERR CONFIG SET failed (possibly related to argument 'maxclients') - The operating \
                 system is not able to handle the specified number of clients, try with {}",
                sockets::client_capacity()
            )));
        }
        if let Some(server) = self.server().filter(|_| new.tls_revision != old.tls_revision) {
            server.tls.reload(new).map_err(|error| {
                Error::new(format!(
                    "ERR CONFIG SET failed - Unable to update TLS configuration: {error:#}"
                ))
            })?;
        }
        logging::set_level(new.loglevel);
        self.settings.replace(new.clone());
        Ok(())
    }

    fn rewrite_config(&self, settings: &Settings) -> Result {
        let none = Error::fixed("ERR The server is running without a config file");
        let path = self.config_file.as_ref().ok_or(none)?;
        let mut written = self.written.lock();
        let text = config::rewrite(&text::read(path).map_err(failure)?, &written, settings);
        replace_file(path, &text).map_err(failure)?;
        written.clone_from(settings);
        Ok(())
    }

    fn read_acl_file(&self) -> Result<Option<String>> {
        self.acl_file.as_deref().map(text::read).transpose().map_err(failure)
    }

    fn write_acl_file(&self, text: &str) -> Result {
        let none = Error::fixed("ERR This instance is not configured to use an ACL file");
        replace_file(self.acl_file.as_ref().ok_or(none)?, text).map_err(failure)
    }

    fn random_bytes(&self, bytes: &mut [u8]) -> Result {
        getrandom::fill(bytes).map_err(failure)
    }

    fn start(&self, task: Task, responder: Responder) {
        if let Some(server) = self.server() {
            services::carry_out(server, &self.runtime, task, responder);
        }
    }
}

fn failure(error: impl std::fmt::Display) -> Error {
    Error::new(format!("ERR {error:#}"))
}

/// A crash leaves the old file or the new one, with the old one's permissions.
fn replace_file(path: &Path, text: &str) -> std::io::Result<()> {
    let path = path.canonicalize()?;
    let draft = path.with_added_extension("new");
    let mut file = std::fs::File::create(&draft)?;
    file.set_permissions(path.metadata()?.permissions())?;
    file.write_all(text.as_bytes())?;
    file.sync_all()?;
    std::fs::rename(draft, path)
}
