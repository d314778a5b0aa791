//! The state that families of commands keep in the engine.

use crate::eviction::Evictor;
use crate::reclaim::Reclaimer;
use causeway_scripting::Scripting;

#[derive(Default)]
pub struct Parts {
    pub(super) evictor: Evictor,
    pub(super) reclaimer: Reclaimer,
    /// When the last snapshot was taken; without one, when the server started.
    pub last_save_ms: u64,
    pub(crate) scripting: Scripting,
}
