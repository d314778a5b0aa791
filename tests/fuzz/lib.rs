//! The targets and seeds of the parsers, for libFuzzer.

mod parsers;

/// Only the file formats are compiled, which spares an instrumented build of the whole server.
#[path = "../../src/storage"]
#[allow(dead_code)]
mod storage {
    mod directory;
    pub mod frame;
    pub mod segment;
    pub mod snapshot;
}

use std::fs;
use std::path::Path;

pub use parsers::{seeds, targets};

/// Puts a target's seeds in its corpus, unless they are there.
pub fn plant(target: &str, seeds: fn() -> Vec<Vec<u8>>) {
    let corpus = Path::new(env!("CARGO_MANIFEST_DIR")).join("corpus").join(target);
    if !corpus.join("seed-0").exists() {
        fs::create_dir_all(&corpus).unwrap();
        for (number, seed) in seeds().iter().enumerate() {
            fs::write(corpus.join(format!("seed-{number}")), seed).unwrap();
        }
    }
}
