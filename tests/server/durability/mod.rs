//! The log and the snapshots, on real processes. `CAUSEWAY_LONG=1` runs the long forms.

mod adoption;
mod backup;
mod crashes;
mod damage;
mod formats;
#[cfg(target_os = "linux")]
mod full_disk;
mod restarts;
mod without_log;

use std::fs;
use std::path::PathBuf;

use causeway_harness::Node;

const SNAPSHOT: &str = "causeway.snapshot";

/// Returns the log's files, oldest first.
fn segments(node: &Node) -> Vec<PathBuf> {
    let paths = fs::read_dir(node.dir()).unwrap().map(|entry| entry.unwrap().path());
    let mut segments: Vec<_> =
        paths.filter(|path| path.extension() == Some("log".as_ref())).collect();
    segments.sort();
    segments
}

/// Writes about `count` kilobytes to a hundred keys.
fn churn(node: &Node, count: usize) {
    let replies =
        node.client().pipeline((0..count).map(|n| format!("SET key:{} {n:01000}", n % 100)));
    assert!(replies.iter().all(|reply| *reply == "OK"));
}
