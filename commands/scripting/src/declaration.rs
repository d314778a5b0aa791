//! Finds out what a script or function declares, without running it.

use crate::caller::{Caller, with_compiled};
use crate::digest::Digest;
use crate::script_store::ScriptStore;
use crate::shebang::{self, Declared};

/// Tells whether a request runs a script or function that has the flag `no-writes`.
pub fn declares_no_writes(caller: &mut dyn Caller, full_name: &str, words: &[&[u8]]) -> bool {
    let declared = words.get(1).and_then(|word| declared_by(caller, full_name, word));
    declared.is_some_and(|declared| declared.has("no-writes"))
}

fn declared_by(caller: &mut dyn Caller, full_name: &str, word: &[u8]) -> Option<Declared> {
    with_compiled(caller, |caller, compiled| match full_name {
        "eval" => shebang::parse_script(word).ok()?.0,
        "evalsha" => {
            let digest = Digest::parse(word)?;
            let stored = ScriptStore::SCRIPTS.get(caller.dataset(), digest.as_bytes());
            shebang::parse_script(stored.or(compiled.scripts.sent_source(digest))?).ok()?.0
        }
        "fcall" => {
            compiled.libraries.refresh(&caller.view(), |text| caller.surroundings().log(3, text));
            compiled.libraries.find(word, caller.settings()).ok()?.declared
        }
        _ => None,
    })
}
