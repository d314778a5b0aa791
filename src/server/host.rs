//! The world outside, as the engine sees it. All of this is called under the engine's lock.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock, Weak};

use causeway_engine::{Host, Info, Responder, Surroundings, Task};
use causeway_resp::{Error, Result};
use causeway_settings::Settings;
use parking_lot::Mutex;
use rustix::time::{ClockId, clock_gettime};
use tokio::runtime::Handle;

use super::{Shared, container, logging, memory, services, sockets};
use crate::config::{self, Config, text};

pub(super) struct Process {
    shared: OnceLock<Weak<Shared>>,
    runtime: Handle,
    clock_offset_us: i64,
    config_file: Option<PathBuf>,
    /// The settings that the file was last read or written with.
    written: Mutex<Settings>,
    acl_file: Option<PathBuf>,
    container_bytes: Option<usize>,
}

impl Process {
    pub fn new(config: &Config) -> Arc<Self> {
        Arc::new(Self {
            shared: OnceLock::new(),
            runtime: Handle::current(),
            clock_offset_us: config.clock_offset_ms.saturating_mul(1000),
            config_file: config.file.clone(),
            written: Mutex::new(config.settings.clone()),
            acl_file: config.settings.aclfile.clone(),
            container_bytes: container::memory_limit(),
        })
    }

    pub fn attach(&self, shared: &Arc<Shared>) {
        self.shared.get_or_init(|| Arc::downgrade(shared));
    }

    fn shared(&self) -> Option<Arc<Shared>> {
        self.shared.get()?.upgrade()
    }
}

impl Surroundings for Process {
    fn now_us(&self) -> u64 {
        // Every command pays for this, so it goes without the conversions of `SystemTime`.
        let now = clock_gettime(ClockId::Realtime);
        let now_us = now.tv_sec * 1_000_000 + now.tv_nsec / 1000;
        now_us.saturating_add(self.clock_offset_us).try_into().unwrap_or(0)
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

    fn container_memory(&self) -> Option<usize> {
        self.container_bytes
    }

    fn info(&self, section: &str, info: &mut Info) {
        let Some(shared) = self.shared() else { return };
        match section {
            "server" => {
                let system = rustix::system::uname();
                let os = [system.sysname(), system.release(), system.machine()];
                info.field("os", os.map(|part| part.to_string_lossy()).join(" "));
                info.field("process_id", std::process::id());
                let settings = shared.settings();
                info.field(
                    "tcp_port",
                    if settings.port == 0 { settings.tls_port } else { settings.port },
                );
                info.field("executable", std::env::current_exe().unwrap_or_default().display());
                info.field("config_file", self.config_file.clone().unwrap_or_default().display());
            }
            "memory" => {
                let resident = memory::resident();
                let ratio = resident as f64 / memory::used().max(1) as f64;
                info.bytes("used_memory_rss", resident);
                info.field("mem_fragmentation_ratio", format_args!("{ratio:.2}"));
                info.field("mem_allocator", "jemalloc");
                shared.dropper.describe(info);
            }
            "stats" => {
                let traffic = &shared.traffic;
                info.field("total_net_input_bytes", traffic.received_bytes.load(Relaxed));
                info.field("total_net_output_bytes", traffic.sent_bytes.load(Relaxed));
                info.field("rejected_connections", traffic.rejected_connections.load(Relaxed));
            }
            "cpu" => {
                if let Some([user, system]) = cpu_seconds() {
                    info.field("used_cpu_sys", format_args!("{system:.6}"));
                    info.field("used_cpu_user", format_args!("{user:.6}"));
                }
            }
            _ => {}
        }
        services::info(&shared, section, info);
    }

    fn apply_settings(&self, old: &Settings, new: &Settings) -> Result {
        if new.maxclients > old.maxclients && new.maxclients > sockets::client_capacity() {
            return Err(Error::new(format!(
                "ERR CONFIG SET failed (possibly related to argument 'maxclients') - The operating \
                 system is not able to handle the specified number of clients, try with {}",
                sockets::client_capacity()
            )));
        }
        logging::set_level(new.loglevel);
        if let Some(shared) = self.shared() {
            *shared.settings.write() = Arc::new(new.clone());
        }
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
        if let Some(shared) = self.shared() {
            services::carry_out(shared, &self.runtime, task, responder);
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

/// User and system time, where /proc tells them.
fn cpu_seconds() -> Option<[f64; 2]> {
    let stat = std::fs::read_to_string("/proc/self/stat").ok()?;
    let mut ticks = stat.rsplit_once(") ")?.1.split(' ').skip(11).map(str::parse::<f64>);
    let per_second = rustix::param::clock_ticks_per_second() as f64;
    Some([ticks.next()?.ok()?, ticks.next()?.ok()?].map(|ticks| ticks / per_second))
}
