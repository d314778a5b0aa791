//! Chooses the items of a file that `--match` asks for.

use std::ffi::OsString;

use anyhow::{Result, anyhow};
use causeway_rdb::Item;
use causeway_resp::glob;

pub struct Selection {
    /// With none, everything is taken.
    patterns: Vec<Vec<u8>>,
    /// This many keys have matched no pattern.
    pub passed_over: u64,
}

impl Selection {
    pub fn new(patterns: &[OsString]) -> Result<Self> {
        let checked = |pattern: &OsString| match glob::checked(pattern.as_encoded_bytes()) {
            Ok(pattern) => Ok(pattern.to_vec()),
            Err(error) => Err(anyhow!("--match: {}", error.text().trim_start_matches("ERR "))),
        };
        Ok(Self { patterns: patterns.iter().map(checked).collect::<Result<_>>()?, passed_over: 0 })
    }

    /// What belongs to no key, such as a library, matches no pattern.
    pub fn takes(&mut self, item: &Item) -> bool {
        if self.patterns.is_empty() {
            return true;
        }
        let matches = |key: &[u8]| self.patterns.iter().any(|it| glob::matches(it, key));
        match item {
            Item::Key { key, .. }
            | Item::Foreign { key, .. }
            | Item::Module { key: Some((_, key)), .. } => {
                let is_taken = matches(key);
                self.passed_over += u64::from(!is_taken);
                is_taken
            }
            Item::Part { key, .. } => matches(key),
            Item::Library(_) | Item::Property { .. } | Item::Module { key: None, .. } => false,
        }
    }
}
