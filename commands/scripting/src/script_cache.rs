//! The compiled scripts of EVAL and EVALSHA.

use std::collections::BTreeMap;

use causeway_data::View;
use causeway_polog::Dataset;
use causeway_resp::{Error, Result};
use xxhash_rust::xxh3::xxh3_64;

use crate::callee::Callee;
use crate::digest::Digest;
use crate::lua::{Compiled, Interpreter, LazyInterpreter};
use crate::script_store::ScriptStore;
use crate::shebang::{self, Declared};

/// This many scripts stay compiled, beyond the number that were loaded.
const SPARE_SCRIPTS: usize = 500;
const RECENT_SCRIPTS: usize = 256;
pub const NO_SCRIPT: Error = Error::fixed("NOSCRIPT No matching script. Please use EVAL.");

/// Holds the scripts compiled on this member. The one used longest ago makes room for a new one.
#[derive(Default)]
pub struct ScriptCache {
    interpreter: LazyInterpreter,
    scripts: BTreeMap<Digest, Script>,
    /// This names the last script that EVAL sent with each quick hash of its source.
    recent: Vec<Option<Digest>>,
    uses: u64,
    evicted: u64,
}

pub struct Script {
    code: Compiled,
    declared: Option<Declared>,
    /// The source is kept if EVAL sent it, so that EVALSHA works even if it was never loaded.
    sent_source: Option<Vec<u8>>,
    last_use: u64,
}

impl ScriptCache {
    /// Returns the number of scripts that EVALSHA would find.
    pub fn len(&self, dataset: &Dataset) -> usize {
        let only_here = |(digest, script): &(&Digest, &Script)| {
            script.sent_source.is_some()
                && ScriptStore::SCRIPTS.get(dataset, digest.as_bytes()).is_none()
        };
        ScriptStore::SCRIPTS.len(dataset) + self.scripts.iter().filter(only_here).count()
    }

    pub fn used_memory(&self) -> usize {
        self.interpreter.used_memory()
    }

    /// Returns the size of the sources that EVAL has sent.
    pub fn sent_bytes(&self) -> usize {
        self.scripts.values().filter_map(|script| script.sent_source.as_ref()).map(Vec::len).sum()
    }

    pub fn evicted(&self) -> u64 {
        self.evicted
    }

    pub fn sent_source(&self, digest: Digest) -> Option<&[u8]> {
        self.scripts.get(&digest)?.sent_source.as_deref()
    }

    /// Returns the digest of a source. SHA-1 would take longer than a short script runs, so a source
    /// that was sent lately is recognised instead.
    pub fn digest_of(&mut self, source: &[u8]) -> Digest {
        self.recent.resize(RECENT_SCRIPTS, None);
        let place = xxh3_64(source) as usize % RECENT_SCRIPTS;
        let known = self.recent[place].filter(|&digest| self.sent_source(digest) == Some(source));
        *self.recent[place].insert(known.unwrap_or_else(|| Digest::of(source)))
    }

    /// Returns a script's source. That is empty for a script that EVAL has cached, which is
    /// compiled already.
    pub fn source<'a>(&self, dataset: &'a Dataset, digest: Digest) -> Result<&'a [u8]> {
        match self.sent_source(digest) {
            Some(_) => Ok(&[]),
            None => ScriptStore::SCRIPTS.get(dataset, digest.as_bytes()).ok_or(NO_SCRIPT),
        }
    }

    pub fn mark_used(&mut self, digest: Digest) {
        if let Some(script) = self.scripts.get_mut(&digest) {
            self.uses += 1;
            script.last_use = self.uses;
        }
    }

    /// Reads `source` only if the script is not compiled yet.
    pub fn compile(
        &mut self,
        view: &View,
        digest: Digest,
        source: &[u8],
    ) -> Result<(&mut Interpreter, &mut Script)> {
        let interpreter = self.interpreter.get(view.settings)?;
        if !self.scripts.contains_key(&digest) {
            let (declared, code) = shebang::parse_script(source)?;
            let code = interpreter.compile_script(code)?;
            let room = SPARE_SCRIPTS + ScriptStore::SCRIPTS.len(view.dataset);
            if self.scripts.len() >= room {
                let oldest = self.scripts.iter().min_by_key(|(_, script)| script.last_use);
                let dropped = oldest.map(|(&it, _)| it).and_then(|it| self.scripts.remove(&it));
                self.evicted += u64::from(dropped.is_some_and(|it| it.sent_source.is_some()));
            }
            self.scripts.insert(digest, Script { code, declared, sent_source: None, last_use: 0 });
        }
        let script = self.scripts.get_mut(&digest).ok_or(NO_SCRIPT)?;
        self.uses += 1;
        script.last_use = self.uses;
        Ok((interpreter, script))
    }
}

impl Script {
    /// Lets EVALSHA find a script that EVAL has sent.
    pub fn keep_source(&mut self, source: &[u8]) {
        self.sent_source.get_or_insert_with(|| source.to_vec());
    }

    pub fn callee<'a>(
        &'a self,
        interpreter: &'a mut Interpreter,
        digest: &'a Digest,
    ) -> Callee<'a> {
        let (code, declared) = (&self.code, self.declared);
        Callee { interpreter, code, name: digest.as_str(), is_function: false, declared }
    }
}
