//! The fuzz targets, run on seeded mutations of valid inputs and on `tests/fuzz/finds`, the inputs
//! that once broke them. `tests/fuzz/run` runs the same targets under libFuzzer.

#[path = "../fuzz/parsers/mod.rs"]
mod fuzzed;

use std::fs;
use std::panic::catch_unwind;
use std::path::Path;

use causeway_db::storage;

use fuzzed::{seeds, targets};

const MUTATIONS: usize = 300;

macro_rules! parsers {
    ($($name:ident),*) => {$(
        #[test]
        fn $name() {
            withstands(stringify!($name), targets::$name, seeds::$name());
        }
    )*};
}

parsers!(requests, peer_frames, log, snapshot, restore, json_path);

fn withstands(name: &str, target: fn(&[u8]), seeds: Vec<Vec<u8>>) {
    let finds = fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fuzz/finds"));
    let finds = finds.unwrap().map(Result::unwrap);
    let finds = finds.filter(|find| find.file_name().to_string_lossy().starts_with(name));
    let mut random = fastrand::Rng::with_seed(1);
    let mutations = seeds.iter().cycle().take(MUTATIONS).map(|seed| mutate(seed, &mut random));
    let finds = finds.map(|find| fs::read(find.path()).unwrap());
    for input in seeds.iter().cloned().chain(finds).chain(mutations) {
        assert!(catch_unwind(|| target(&input)).is_ok(), "on {}", hex::encode(&input));
    }
}

fn mutate(seed: &[u8], random: &mut fastrand::Rng) -> Vec<u8> {
    /// The largest number in the encoding of records and frames.
    const HUGE: &[u8] = b"\xff\xff\xff\xff\xff\xff\xff\xff\xff\x01";
    let mut input = seed.to_vec();
    for _ in 0..random.usize(1..3) {
        let at = random.usize(..input.len());
        match random.u8(..5) {
            0 => input[at] = random.u8(..),
            1 => input[at] = random.u8(..8),
            2 => input[at] ^= 1 << random.u8(..8),
            3 => input.insert(at, random.u8(..)),
            _ => drop(input.splice(at..=at, HUGE.iter().copied())),
        }
    }
    input
}
