//! Function libraries: their stored sources, and this member's compiled copies.
//!
//! A stored source is preceded by its hash, so that a call can check cheaply that the compiled
//! copy is current.

use std::collections::BTreeMap;

use causeway_data::{View, Writer};
use causeway_polog::Dataset;
use causeway_resp::{Error, Result};
use causeway_settings::Settings;
use xxhash_rust::xxh3::xxh3_128;

use crate::callee::Callee;
use crate::lua::{Functions, LazyInterpreter};
use crate::script_store::ScriptStore;
use crate::shebang;

type SourceHash = [u8; 16];

/// Returns the sources of all libraries, in the order of their names.
pub fn library_sources(dataset: &Dataset) -> Vec<&[u8]> {
    let by_name: BTreeMap<_, _> = stored(dataset).map(|(name, _, source)| (name, source)).collect();
    by_name.into_values().collect()
}

/// Stores a library, replacing any of its name. Only its first line is checked.
pub fn import_library(writer: &mut Writer, source: &[u8]) -> Result {
    let (name, _) = shebang::parse_library(source)?;
    ScriptStore::LIBRARIES.set(writer, name.as_bytes(), &[&hash(source), source].concat());
    Ok(())
}

pub fn library_source<'a>(dataset: &'a Dataset, name: &str) -> Option<&'a [u8]> {
    ScriptStore::LIBRARIES.get(dataset, name.as_bytes())?.get(size_of::<SourceHash>()..)
}

pub struct Library {
    hash: SourceHash,
    pub functions: Functions,
}

#[derive(Default)]
pub struct Catalogue {
    interpreter: LazyInterpreter,
    pub libraries: BTreeMap<String, Library>,
}

impl Catalogue {
    /// Catches up with the stored libraries, which another member may have changed.
    pub fn refresh(&mut self, view: &View, warn: impl Fn(&str)) {
        let dataset = view.dataset;
        self.libraries
            .retain(|name, _| ScriptStore::LIBRARIES.get(dataset, name.as_bytes()).is_some());
        for (name, hash, source) in stored(dataset) {
            if self.libraries.get(name).is_none_or(|library| library.hash != hash) {
                let library = self.compile(source, view.settings).unwrap_or_else(|error| {
                    warn(&format!("Library {name} does not load: {error}"));
                    Library { hash, functions: Functions::new() }
                });
                self.libraries.insert(name.to_owned(), library);
            }
        }
    }

    pub fn compile(&mut self, source: &[u8], settings: &Settings) -> Result<Library> {
        let (_, code) = shebang::parse_library(source)?;
        let functions = self.interpreter.get(settings)?.load_library(code)?;
        if functions.is_empty() {
            return Err(Error::fixed("ERR No functions registered"));
        }
        Ok(Library { hash: hash(source), functions })
    }

    /// Libraries loaded concurrently may share a function's name. The first library by name wins.
    pub fn find(&mut self, name: &[u8], settings: &Settings) -> Result<Callee<'_>> {
        let name = String::from_utf8_lossy(name).to_ascii_lowercase();
        let function = self.libraries.values().find_map(|library| library.functions.get(&name));
        let function = function.ok_or(Error::fixed("ERR Function not found"))?;
        Ok(Callee {
            interpreter: self.interpreter.get(settings)?,
            code: &function.code,
            name: &function.name,
            is_function: true,
            declared: Some(function.declared),
        })
    }

    pub fn function_count(&self) -> usize {
        self.libraries.values().map(|library| library.functions.len()).sum()
    }

    pub fn used_memory(&self) -> usize {
        self.interpreter.used_memory()
    }
}

fn stored(dataset: &Dataset) -> impl Iterator<Item = (&str, SourceHash, &[u8])> {
    ScriptStore::LIBRARIES.iter(dataset).filter_map(|(name, content)| {
        let (hash, source) = content.split_first_chunk()?;
        Some((str::from_utf8(name).ok()?, *hash, source))
    })
}

fn hash(source: &[u8]) -> SourceHash {
    xxh3_128(source).to_be_bytes()
}
