//! The list of what a running server consists of.

use std::sync::Arc;

use super::dropper::Dropper;
use super::publish::Publisher;
use super::traffic::Traffic;
use crate::mesh::Mesh;
use crate::migrate::Following;
use crate::net::tls::Tls;
use crate::shared::{Clock, CurrentSettings, EngineLock, Shutdown};
use crate::storage::Storage;

/// Each field guards its own state. Nothing outside this folder sees the whole.
pub(super) struct Server {
    pub engine: Arc<EngineLock<Publisher>>,
    pub storage: Arc<Storage>,
    pub mesh: Arc<Mesh<Publisher>>,
    pub following: Following,
    pub dropper: Arc<Dropper>,
    pub traffic: Traffic,
    pub settings: CurrentSettings,
    pub shutdown: Shutdown,
    pub clock: Clock,
    pub tls: Arc<Tls>,
    /// This is true if all connections run on one thread.
    pub has_one_thread: bool,
}
