//! The state that connections, links and the disk share.

use std::ops::{Deref, DerefMut};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Duration;

use anyhow::{Result, anyhow};
use causeway_engine::{Engine, SharedState, Surroundings};
use causeway_replica::{self as replica, Replica};
use causeway_resp::request::Limits;
use causeway_settings::Settings;
use causeway_trcb::OriginId;
use parking_lot::{Mutex, RwLock, RwLockReadGuard, RwLockWriteGuard};
use tokio::runtime::{Handle, RuntimeFlavor};
use tokio::sync::watch;
use tokio_rustls::TlsConnector;

use super::dropper::Dropper;
use super::host::Process;
use super::priority::WaitingClients;
use super::tls::Tls;
use crate::config::Config;
use crate::mesh::Mesh;
use crate::migrate::Following;
use crate::storage::Storage;

/// How long a task may block its thread for the lock. Only a script holds the lock for longer.
pub(super) const LOCK_PATIENCE: Duration = Duration::from_millis(2);

pub struct Shared {
    pub lobby: Arc<SharedState>,
    pub(crate) storage: Storage,
    pub(crate) following: Following,
    pub(crate) mesh: Mesh,
    pub(crate) traffic: Traffic,
    pub(super) engine: RwLock<Engine>,
    /// Whether clients have issued operations that the log and the links have yet to get.
    pub(super) unpublished: AtomicBool,
    pub(super) waiting_clients: WaitingClients,
    pub(super) has_one_thread: bool,
    pub(super) dropper: Dropper,
    pub(super) settings: RwLock<Arc<Settings>>,
    pub(super) tls: Tls,
    process: Arc<Process>,
    stopping: watch::Sender<bool>,
    is_stopping: AtomicBool,
    failure: Mutex<Option<anyhow::Error>>,
}

/// Counts of the clients' traffic.
#[derive(Default)]
pub(crate) struct Traffic {
    pub received_bytes: AtomicU64,
    pub sent_bytes: AtomicU64,
    pub rejected_connections: AtomicU64,
}

pub type ReadGuard<'a> = RwLockReadGuard<'a, Engine>;

/// Dropping it hands what was done under it to the log and the links.
pub struct WriteGuard<'a> {
    shared: &'a Shared,
    engine: RwLockWriteGuard<'a, Engine>,
}

impl Shared {
    pub(super) fn new(config: &Config) -> Result<Arc<Self>> {
        let settings = &config.settings;
        let tls = Tls::load(settings)?;
        let replica_config = replica::Config {
            name: settings.name.clone().unwrap_or_else(|| own_address(settings)),
            name_is_default: settings.name.is_none(),
            address: own_address(settings),
            has_peers: !settings.peers.is_empty(),
            logged: settings.appendonly,
            backlog_limit: settings.mesh_backlog_limit,
            level_limit: replica::FeatureLevel::limit(settings.mesh_level_limit),
            ..Default::default()
        };
        let seed = [random()?, random()?, random()?, random()?];
        let mut replica = Replica::new(replica_config, OriginId(random()?), seed);
        let mesh = Mesh::new(settings, &mut replica)?;
        let process = Process::new(config);
        let mut engine = Engine::new(replica, settings.clone(), process.clone(), random()?);
        engine
            .load_users()
            .map_err(|error| anyhow!("{}", error.text().trim_start_matches("ERR ")))?;

        let shared = Arc::new(Self {
            lobby: engine.shared_state(),
            storage: Storage::open(settings)?,
            following: Following::default(),
            mesh,
            traffic: Traffic::default(),
            engine: RwLock::new(engine),
            unpublished: AtomicBool::new(false),
            waiting_clients: WaitingClients::default(),
            has_one_thread: Handle::current().runtime_flavor() == RuntimeFlavor::CurrentThread,
            dropper: Dropper::start()?,
            settings: RwLock::new(Arc::new(settings.clone())),
            tls,
            process,
            stopping: watch::Sender::new(false),
            is_stopping: AtomicBool::new(false),
            failure: Mutex::new(None),
        });
        shared.process.attach(&shared);
        Ok(shared)
    }

    /// Blocks, so it is for plain threads.
    pub fn read(&self) -> ReadGuard<'_> {
        self.engine.read()
    }

    /// Blocks, so it is for plain threads.
    pub fn write(&self) -> WriteGuard<'_> {
        WriteGuard { shared: self, engine: self.engine.write() }
    }

    /// Lets the thread's other tasks run while a script holds the lock.
    pub async fn read_async(&self) -> ReadGuard<'_> {
        loop {
            if let Some(engine) = self.engine.try_read_for(self.patience()) {
                return engine;
            }
            tokio::time::sleep(LOCK_PATIENCE).await;
        }
    }

    /// Lets the thread's other tasks run while a script holds the lock.
    pub async fn write_async(&self) -> WriteGuard<'_> {
        self.waiting_clients.give_way().await;
        loop {
            if let Some(engine) = self.try_write_for(self.patience()) {
                return engine;
            }
            tokio::time::sleep(LOCK_PATIENCE).await;
        }
    }

    pub(super) fn try_write_for(&self, patience: Duration) -> Option<WriteGuard<'_>> {
        Some(WriteGuard { shared: self, engine: self.engine.try_write_for(patience)? })
    }

    pub(super) fn patience(&self) -> Duration {
        if self.lobby.is_busy() { Duration::ZERO } else { LOCK_PATIENCE }
    }

    /// The current settings, without the engine's lock.
    pub fn settings(&self) -> Arc<Settings> {
        self.settings.read().clone()
    }

    pub(super) fn limits(&self, authenticated: bool) -> Limits {
        self.settings.read().request_limits(authenticated)
    }

    pub fn now_us(&self) -> u64 {
        self.process.now_us()
    }

    pub fn now_ms(&self) -> u64 {
        self.now_us() / 1000
    }

    /// Some with `tls-replication`.
    pub fn tls_connector(&self) -> Option<TlsConnector> {
        self.tls.connector.clone()
    }

    /// Begins a graceful shutdown: no further request is run.
    pub fn stop(&self) {
        self.is_stopping.store(true, Ordering::Release);
        self.stopping.send_replace(true);
    }

    /// Shuts down, and makes the program exit with `error`.
    pub fn fail(&self, error: anyhow::Error) {
        self.failure.lock().get_or_insert(error);
        self.stop();
    }

    pub fn is_stopping(&self) -> bool {
        self.is_stopping.load(Ordering::Acquire)
    }

    pub async fn stopping(&self) {
        let _ = self.stopping.subscribe().wait_for(|&stopping| stopping).await;
    }

    pub(super) fn take_failure(&self) -> Option<anyhow::Error> {
        self.failure.lock().take()
    }
}

/// Where peers reach this member: `advertise`, else the first address bound, or the host's name
/// when that is a wildcard.
pub(super) fn own_address(settings: &Settings) -> String {
    if let Some(address) = &settings.advertise {
        return address.clone();
    }
    let by_tls = settings.tls_replication || settings.port == 0;
    let port = if by_tls { settings.tls_port } else { settings.port };
    match settings.bind.first().map_or("*", |host| host.trim_start_matches('-')) {
        "*" | "0.0.0.0" | "::" | "::*" => {
            format!("{}:{port}", rustix::system::uname().nodename().to_string_lossy())
        }
        host if host.contains(':') => format!("[{host}]:{port}"),
        host => format!("{host}:{port}"),
    }
}

fn random() -> Result<u64> {
    getrandom::u64().map_err(|error| anyhow!("the system gives no random numbers: {error}"))
}

impl Deref for WriteGuard<'_> {
    type Target = Engine;

    fn deref(&self) -> &Engine {
        &self.engine
    }
}

impl DerefMut for WriteGuard<'_> {
    fn deref_mut(&mut self) -> &mut Engine {
        &mut self.engine
    }
}

impl Drop for WriteGuard<'_> {
    fn drop(&mut self) {
        self.shared.publish(&mut self.engine);
    }
}
