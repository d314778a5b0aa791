//! The few things that connections, links and the disk all use. Each is passed on its own to
//! whoever needs it, and none knows its users.

mod clock;
mod lock;
mod priority;
mod settings;
mod shutdown;

pub use clock::Clock;
pub use lock::{EngineLock, LOCK_PATIENCE, Publish, WriteGuard};
pub use settings::CurrentSettings;
pub use shutdown::Shutdown;
