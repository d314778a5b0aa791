//! What a script needs from whoever runs it.

use std::sync::Arc;

use causeway_data::{View, Writer};
use causeway_polog::Dataset;
use causeway_resp::{Error, Reply, Result};
use causeway_settings::Settings;

use crate::compiled::Scripting;
use crate::script_watch::ScriptWatch;
use crate::surroundings::Surroundings;

/// The rules say what a script's commands may do.
#[derive(Clone, Copy, Debug, Default)]
pub struct ScriptRules {
    pub read_only: bool,
    pub allow_oom: bool,
}

/// The engine implements this for the client on whose behalf a scripting command runs.
pub trait Caller {
    /// Runs a command for the script. After an error nothing is left in `reply`.
    fn call(&mut self, words: &[&[u8]], rules: ScriptRules, reply: &mut Reply) -> Result;
    /// Tells whether the client's user may make this request.
    fn permits(&self, words: &[&[u8]]) -> Result<bool>;
    /// Returns the error that a write would get now, such as MISCONF for a full disk.
    fn write_refusal(&self) -> Option<Error>;
    /// Tells whether commands that need more memory are refused now.
    fn is_out_of_memory(&self) -> bool;

    /// Returns the data, as of the start of the command that runs the script.
    fn view(&self) -> View<'_>;
    /// Returns a writer, with which scripts and libraries are stored.
    fn writer(&mut self) -> Writer<'_>;
    /// Selects the client's database, to undo a script's SELECT.
    fn set_db(&mut self, db: u8);

    /// Returns the compiled scripts and libraries, which the engine keeps between commands.
    fn scripting(&mut self) -> &mut Scripting;
    /// Returns the handle through which other connections see and kill the running script.
    fn script_watch(&self) -> Arc<ScriptWatch>;
    fn surroundings(&self) -> Arc<dyn Surroundings>;

    fn dataset(&self) -> &Dataset {
        self.view().dataset
    }

    fn settings(&self) -> &Settings {
        self.view().settings
    }
}

/// Lends the compiled state to a handler that also needs the rest of the engine.
pub fn with_compiled<T>(
    caller: &mut dyn Caller,
    handle: impl FnOnce(&mut dyn Caller, &mut Scripting) -> T,
) -> T {
    let mut scripting = std::mem::take(caller.scripting());
    let result = handle(caller, &mut scripting);
    *caller.scripting() = scripting;
    result
}
