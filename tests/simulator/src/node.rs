//! One machine: its clock, its disk, and the production engine while it runs.

use std::sync::Arc;

use causeway_engine::Engine;
use causeway_engine::{Endpoints, Session};
use causeway_replica::{Config, FeatureLevel, OriginId, Replica};
use causeway_settings::Settings;
use fastrand::Rng;

use crate::disk::Disk;
use crate::host::SimulatedHost;
use crate::plan::{Setup, ShardSetup};

const EPOCH_MS: u64 = 1_800_000_000_000;

pub struct Node {
    pub name: String,
    /// Outside a cluster, every three nodes make a site.
    pub site: String,
    pub setup: Setup,
    pub skew_ms: i64,
    pub disk: Disk,
    pub backup: Disk,
    pub engine: Option<Engine>,
    /// The node has been asked to leave, so it may end outside the group.
    pub may_leave: bool,
    /// The node has stopped for good.
    pub has_vanished: bool,
    /// The node was removed or restored from a backup, and may not know yet.
    pub is_outdated: bool,
    pub host: Arc<SimulatedHost>,
}

impl Node {
    pub fn new(index: usize, setup: Setup) -> Self {
        let site = format!("site{}", setup.shard.map_or(index / 3, |shard| shard.site));
        let (disk, backup, host) =
            (Disk::default(), Disk::default(), Arc::new(SimulatedHost::new(EPOCH_MS)));
        Self {
            name: name_of(index),
            site,
            setup,
            skew_ms: 0,
            disk,
            backup,
            engine: None,
            may_leave: false,
            has_vanished: false,
            is_outdated: false,
            host,
        }
    }

    /// Sets the wall clock for this moment of the run, and returns it.
    pub fn read_clock(&self, now_ms: u64) -> u64 {
        let wall_ms = (EPOCH_MS + now_ms).saturating_add_signed(self.skew_ms);
        self.host.clock.set_ms(wall_ms);
        wall_ms
    }

    pub fn start(
        &mut self,
        peers: Vec<String>,
        now_ms: u64,
        random: &mut Rng,
    ) -> Result<(), String> {
        let config = Config {
            name: self.name.clone(),
            address: format!("{}{}", self.shard_name(), self.name),
            has_peers: !peers.is_empty(),
            logged: self.setup.is_logged,
            memory_window: self.setup.memory_window,
            level_limit: FeatureLevel::limit(self.setup.holds_level.into()),
            ..Config::default()
        };
        let mut replica = Replica::new(config, OriginId(random.u64(..)), [random.u64(..); 4]);
        self.disk.recover(&mut replica).map_err(|fault| format!("cannot recover: {fault}"))?;
        replica.set_tracing(true);
        if let Some(effort) = self.setup.merge_slice {
            replica.dataset_mut().set_merge_slice(effort);
        }
        replica.start(self.read_clock(now_ms)).map_err(|fault| format!("cannot start: {fault}"))?;
        replica.set_seeds(peers, true);
        let mut settings = Settings::default();
        settings.set("conflict-policy", &format!("* {}", self.setup.conflict_policy))?;
        settings.mesh_verify_interval_ms = self.setup.verify_interval_ms;
        settings.set("site", &self.site)?;
        settings.set("coordinate-mode", self.setup.coordinate_mode)?;
        if let Some(ShardSetup { name, peers, .. }) = self.setup.shard {
            let peers = Vec::from_iter(peers.iter().map(|peer| format!("{peer}{}", name_of(0))));
            (settings.cluster_enabled, settings.shard_peers) = (true, peers);
            settings.shard = Some(name.into());
        }
        let engine = Engine::new(replica, settings, self.host.clone(), random.u64(..));
        // The server does this too, once it has loaded its data.
        self.engine.insert(engine).set_loading(false);
        Ok(())
    }

    /// This is empty outside a cluster.
    pub fn shard_name(&self) -> &'static str {
        self.setup.shard.map_or("", |shard| shard.name)
    }

    pub fn replica(&self) -> Option<&Replica> {
        self.engine.as_ref().map(Engine::replica)
    }
}

pub fn connect(engine: &Engine) -> Session {
    engine.shared_state().connect(Endpoints {
        addr: String::new(),
        local_addr: String::new(),
        fd: 0,
    })
}

/// A node's address is its name, after that of its shard if it has one.
pub fn name_of(index: usize) -> String {
    format!("n{index}")
}

pub fn index_of(address: &str) -> Option<usize> {
    address.rsplit_once('n')?.1.parse().ok()
}
