//! The settings, for readers that do not hold the engine's lock.

use std::sync::Arc;

use causeway_resp::request::Limits;
use causeway_settings::Settings;
use parking_lot::RwLock;

/// Holds a copy of the engine's settings, which CONFIG SET keeps current. Clones share that copy.
#[derive(Clone)]
pub struct CurrentSettings(Arc<RwLock<Arc<Settings>>>);

impl CurrentSettings {
    pub fn new(settings: Settings) -> Self {
        Self(Arc::new(RwLock::new(Arc::new(settings))))
    }

    pub fn get(&self) -> Arc<Settings> {
        self.0.read().clone()
    }

    pub fn replace(&self, settings: Settings) {
        *self.0.write() = Arc::new(settings);
    }

    /// Connections ask this after every read, so it avoids the reference count of [`Self::get`].
    #[inline]
    pub fn request_limits(&self, authenticated: bool) -> Limits {
        self.0.read().request_limits(authenticated)
    }
}
