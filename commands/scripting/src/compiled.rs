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

    pub fn figures(&self, dataset: &Dataset) -> Figures {
        let bytes =
            |store: ScriptStore| store.iter(dataset).map(|(_, text)| text.len()).sum::<usize>();
        Figures {
            script_vm_bytes: self.scripts.used_memory(),
            function_vm_bytes: self.libraries.used_memory(),
            script_bytes: bytes(ScriptStore::SCRIPTS) + self.scripts.sent_bytes(),
            library_bytes: bytes(ScriptStore::LIBRARIES),
            scripts: self.scripts.len(dataset),
            functions: self.libraries.function_count(),
            libraries: ScriptStore::LIBRARIES.len(dataset),
        }
    }

    /// Counts the scripts from EVAL that were dropped to make room, since the last SCRIPT FLUSH.
    pub fn evicted_scripts(&self) -> u64 {
        self.scripts.evicted()
    }
}

/// What INFO and MEMORY STATS say of scripts and functions.
pub struct Figures {
    /// The two interpreters take this much memory.
    pub script_vm_bytes: usize,
    pub function_vm_bytes: usize,
    /// The sources take this much.
    pub script_bytes: usize,
    pub library_bytes: usize,
    pub scripts: usize,
    pub functions: usize,
    pub libraries: usize,
}
