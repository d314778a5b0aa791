//! Files that a crash has torn, and files that something else has damaged.

use std::fs;
use std::path::Path;

use causeway_harness::Node;

use super::{SNAPSHOT, segments};
use crate::CAUSEWAY;

fn node_with_three_writes() -> Node {
    let node = Node::start(CAUSEWAY, &[]);
    ["first", "second", "third"].iter().for_each(|word| node.ok(["SET", word, "value"]));
    node
}

fn offset_of(word: &str, path: &Path) -> usize {
    let bytes = fs::read(path).unwrap();
    bytes.windows(word.len()).position(|window| window == word.as_bytes()).unwrap()
}

fn flip_byte(path: &Path, offset: usize) {
    let mut bytes = fs::read(path).unwrap();
    bytes[offset] ^= 1;
    fs::write(path, bytes).unwrap();
}

fn truncate(path: &Path, length: usize) {
    fs::write(path, &fs::read(path).unwrap()[..length]).unwrap();
}

/// Starts the node, and returns the line with which it gives up. The file must stay as it was.
fn refusal(node: &mut Node, path: &Path) -> String {
    let before = fs::read(path).unwrap();
    node.spawn();
    assert!(!node.wait_exit().success());
    assert_eq!(fs::read(path).unwrap(), before);
    let line = node.log().lines().last().unwrap().to_owned();
    assert!(line.contains(path.file_name().unwrap().to_str().unwrap()), "{line}");
    line
}

#[test]
fn a_torn_tail_is_cut_and_reported() {
    let mut node = node_with_three_writes();
    node.kill();
    let log = segments(&node).remove(0);
    truncate(&log, offset_of("third", &log));
    node.restart();
    assert!(node.log().contains("torn tail"));
    assert_eq!(node.call("KEYS *").sorted(), ["first", "second"]);

    node.ok("SET fourth value");
    node.restart();
    assert_eq!(node.call("DBSIZE"), 3);
    assert_eq!(node.log().matches("torn tail").count(), 1);
}

#[test]
fn a_zeroed_page_is_a_torn_tail_unless_the_stop_was_clean() {
    for is_clean in [false, true] {
        let mut node = node_with_three_writes();
        (0..20).for_each(|n| node.ok(format!("SET key:{n} {n:x>1000}")));
        if is_clean {
            node.terminate();
        }
        node.kill();
        let log = segments(&node).remove(0);
        let mut bytes = fs::read(&log).unwrap();
        bytes[2 * 4096..4 * 4096].fill(0);
        fs::write(&log, bytes).unwrap();
        if is_clean {
            assert!(refusal(&mut node, &log).contains("fails its checksum"));
        } else {
            node.restart();
            assert!(node.log().contains("torn tail"));
            assert_eq!(node.call("EXISTS third key:0 key:6"), 3);
            assert_eq!(node.call("DBSIZE"), 10);
        }
    }
}

#[test]
fn damage_stops_the_start_and_its_cure_works() {
    let mut node = node_with_three_writes();
    node.kill();
    let log = segments(&node).remove(0);
    flip_byte(&log, offset_of("second", &log));
    let line = refusal(&mut node, &log);

    let (_, cure) = line.split_once("truncate -s ").expect(&line);
    let offset = cure.split(' ').next().unwrap();
    assert!(line.contains(&format!("at offset {offset}")), "{line}");
    truncate(&log, offset.parse().unwrap());
    node.restart();
    assert_eq!(node.call("KEYS *"), "[first]");
}

#[test]
fn after_a_clean_stop_even_the_last_write_is_guarded() {
    let mut node = node_with_three_writes();
    node.terminate();
    let log = segments(&node).remove(0);
    flip_byte(&log, offset_of("third", &log));
    assert!(refusal(&mut node, &log).contains("fails its checksum"));
}

#[test]
fn a_damaged_snapshot_stops_the_start() {
    let mut node = node_with_three_writes();
    node.ok("SAVE");
    node.kill();
    let snapshot = node.dir().join(SNAPSHOT);
    flip_byte(&snapshot, fs::read(&snapshot).unwrap().len() / 2);
    let line = refusal(&mut node, &snapshot);
    assert!(line.contains("at offset") && line.contains("backup"), "{line}");
}

#[test]
fn a_half_written_snapshot_is_discarded() {
    let mut node = node_with_three_writes();
    node.kill();
    let unfinished = node.dir().join(format!("{SNAPSHOT}.new"));
    fs::write(&unfinished, b"\x01CWY-SNP").unwrap();
    node.restart();
    assert_eq!(node.call("DBSIZE"), 3);
    assert!(!unfinished.exists());
}
