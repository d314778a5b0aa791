//! The scripts and libraries that this member has compiled.

use causeway_polog::Dataset;

use crate::digest::Digest;
use crate::library::Catalogue;
use crate::script_cache::ScriptCache;
use crate::script_store::ScriptStore;

/// Scripts and functions have separate interpreters, so that
/// flushing one kind frees all its memory and leaves the other's state alone.
#[derive(Default)]
pub struct Scripting {
    pub(crate) scripts: ScriptCache,
    pub(crate) libraries: Catalogue,
}

impl Scripting {
    /// Returns the source of a script that EVAL has cached here, which other members may lack.
    pub fn cached_source(&self, digest: &[u8]) -> Option<&[u8]> {
        self.scripts.sent_source(Digest::parse(digest)?)
    }

    /// Returns lines for the memory section of INFO.
    pub fn figures(&self, dataset: &Dataset) -> [(&'static str, usize); 5] {
        [
            ("used_memory_lua", self.scripts.used_memory()),
            ("used_memory_vm_functions", self.libraries.used_memory()),
            ("number_of_cached_scripts", self.scripts.len(dataset)),
            ("number_of_functions", self.libraries.function_count()),
            ("number_of_libraries", ScriptStore::LIBRARIES.len(dataset)),
        ]
    }
}
