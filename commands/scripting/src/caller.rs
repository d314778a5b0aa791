//! What a script needs from whoever runs it.

use std::sync::Arc;

use causeway_data::{View, Writer};
use causeway_polog::Store;
use causeway_resp::{Error, Reply, Result};
use causeway_settings::Settings;

use crate::{ScriptWatch, Scripting};

/// What a script's commands may do.
#[derive(Clone, Copy, Debug, Default)]
pub struct ScriptRules {
    pub read_only: bool,
    pub allow_oom: bool,
}

/// The client on whose behalf a script runs, and the engine that serves it.
pub trait Caller {
    /// Runs a command for the script. After an error nothing is left in `reply`.
    fn call(&mut self, words: &[&[u8]], rules: ScriptRules, reply: &mut Reply) -> Result;
    /// Whether the client's user may make this request.
    fn permits(&self, words: &[&[u8]]) -> Result<bool>;
    fn write_refusal(&self) -> Option<Error>;
    fn is_out_of_memory(&self) -> bool;

    /// The data, as of the start of the command that runs the script.
    fn view(&self) -> View<'_>;
    fn writer(&mut self) -> Writer<'_>;
    fn set_db(&mut self, db: u8);

    fn scripting(&mut self) -> &mut Scripting;
    fn script_watch(&self) -> Arc<ScriptWatch>;
    fn surroundings(&self) -> Arc<dyn Surroundings>;

    fn store(&self) -> &Store {
        self.view().store
    }

    fn settings(&self) -> &Settings {
        self.view().settings
    }

    fn db(&self) -> u8 {
        self.view().db
    }

    fn now_ms(&self) -> u64 {
        self.view().now_ms()
    }
}

/// The clock and the log, which a running script reaches without its caller.
pub trait Surroundings: Send + Sync {
    /// The wall clock.
    fn now_us(&self) -> u64;

    /// Writes a script's line to the log. Levels go from 0 for debug to 3 for a warning.
    fn log(&self, _level: u8, _text: &str) {}
}
