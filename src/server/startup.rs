//! Builds the engine and the services around it, and connects them.

use std::sync::Arc;

use anyhow::{Result, anyhow};
use causeway_engine::Engine;
use causeway_replica::{self as replica, Replica};
use causeway_settings::Settings;
use causeway_trcb::OriginId;
use tokio::runtime::{Builder, Handle, RuntimeFlavor};

use super::dropper::Dropper;
use super::host::Process;
use super::publish::Publisher;
use super::state::Server;
use super::traffic::Traffic;
use crate::config::Config;
use crate::mesh::{Mesh, Outgoing};
use crate::migrate::{Destination, Following};
use crate::net::tls::Tls;
use crate::shared::{Clock, CurrentSettings, EngineLock, Shutdown};
use crate::storage::Storage;

/// Loads no data and accepts no connection yet. It must be called within the runtime.
pub(super) fn build(config: &Config) -> Result<Arc<Server>> {
    let settings = CurrentSettings::new(config.settings.clone());
    let clock = Clock::with_offset_ms(config.clock_offset_ms);
    let shutdown = Shutdown::default();
    let tls = Arc::new(Tls::load(&config.settings)?);

    let mut replica = new_replica(&config.settings)?;
    let outgoing = Arc::new(Outgoing::new(&config.settings, &mut replica)?);
    let process = Process::new(config, settings.clone(), clock);
    let mut engine = Engine::new(replica, config.settings.clone(), process.clone(), random()?);
    load_users(&mut engine)?.into_iter().for_each(|warning| tracing::warn!("{warning}"));

    let storage = Arc::new(Storage::open(settings.clone(), shutdown.clone(), clock)?);
    let dropper = Arc::new(Dropper::start()?);
    let publisher =
        Publisher::new(outgoing.clone(), storage.clone(), dropper.clone(), shutdown.clone());
    let engine = Arc::new(EngineLock::new(engine, publisher));

    let mesh = Mesh::new(engine.clone(), outgoing, settings.clone(), clock, tls.clone());
    let destination = Destination {
        engine: engine.clone(),
        storage: storage.clone(),
        shutdown: shutdown.clone(),
        clock,
    };
    let server = Arc::new(Server {
        engine,
        storage,
        mesh: Arc::new(mesh),
        following: Following::new(destination, settings.clone()),
        dropper,
        traffic: Traffic::default(),
        settings,
        shutdown,
        clock,
        tls,
        has_one_thread: Handle::current().runtime_flavor() == RuntimeFlavor::CurrentThread,
    });
    process.attach(&server);
    Ok(server)
}

/// Reads the users and the certificates as a start would, and returns the warnings about them.
pub fn check(config: &Config) -> Result<Vec<String>> {
    let settings = &config.settings;
    let mut warnings = Tls::load(settings)?.warnings();
    let runtime = Builder::new_current_thread().build()?;
    let _inside = runtime.enter();
    let current = CurrentSettings::new(settings.clone());
    let process = Process::new(config, current, Clock::with_offset_ms(0));
    let mut engine = Engine::new(new_replica(settings)?, settings.clone(), process, random()?);
    warnings.extend(load_users(&mut engine)?);
    Ok(warnings)
}

/// Returns a warning if the users are not what the operator seems to expect.
fn load_users(engine: &mut Engine) -> Result<Option<String>> {
    engine.load_users().map_err(|error| anyhow!("{}", error.text().trim_start_matches("ERR ")))?;
    let is_overridden =
        engine.settings().requirepass.is_some() && engine.shared_state().default_user_is_open();
    let warning = "requirepass has no effect, because the default user is defined with nopass";
    Ok(is_overridden.then(|| warning.into()))
}

fn new_replica(settings: &Settings) -> Result<Replica> {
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
    Ok(Replica::new(replica_config, OriginId(random()?), seed))
}

/// Returns the address at which peers reach this member. That is `advertise` if it is set, or else
/// the first address bound, with the host's name in place of a wildcard.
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
