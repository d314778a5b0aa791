//! Stops code that runs too long.

use std::sync::Arc;

use mlua::{HookTriggers, Lua, VmState};

use crate::script_watch::ScriptWatch;
use crate::surroundings::Surroundings;

const INSTRUCTIONS_PER_CHECK: u32 = 1000;
/// A library's loading is limited by count, not by time, so that all members agree on it.
const LOADING_CHECKS: u32 = 50_000;

pub enum Watchdog {
    Loading { checks_left: u32 },
    Running { surroundings: Arc<dyn Surroundings>, watch: Arc<ScriptWatch>, busy_after_ms: u64 },
}

impl Watchdog {
    pub fn loading() -> Self {
        Self::Loading { checks_left: LOADING_CHECKS }
    }

    pub fn running(
        surroundings: Arc<dyn Surroundings>,
        watch: Arc<ScriptWatch>,
        busy_after_ms: u64,
    ) -> Self {
        Self::Running { surroundings, watch, busy_after_ms }
    }

    pub fn install(lua: &Lua) -> mlua::Result<()> {
        let triggers = HookTriggers::new().every_nth_instruction(INSTRUCTIONS_PER_CHECK);
        lua.set_global_hook(triggers, |lua, _| Self::check(lua).map(|()| VmState::Continue))
    }

    /// Once this fails it fails for the rest of the run, so catching the error does not help.
    pub fn check(lua: &Lua) -> mlua::Result<()> {
        let objection = match lua.app_data_mut::<Self>().as_deref_mut() {
            Some(Self::Loading { checks_left }) => {
                *checks_left = checks_left.saturating_sub(1);
                (*checks_left == 0).then_some("FUNCTION LOAD timeout")
            }
            Some(Self::Running { surroundings, watch, busy_after_ms }) => {
                let killed = watch.check(surroundings.now_us() / 1000, *busy_after_ms);
                killed.then_some("Script killed by user with SCRIPT KILL...")
            }
            None => None,
        };
        objection.map_or(Ok(()), |text| Err(mlua::Error::runtime(text)))
    }
}
