//! What Bloom filters and count-min sketches promise in a group.

use std::ops::Range;

use causeway_harness::{Group, Node, Reply};

use crate::{CAUSEWAY, IN_MEMORY};

fn with_items(command: &str, items: Range<u32>) -> Vec<String> {
    command.split(' ').map(String::from).chain(items.map(|item| item.to_string())).collect()
}

fn count_found(node: &Node, key: &str, items: Range<u32>) -> usize {
    let found = node.call(with_items(&format!("BF.MEXISTS {key}"), items));
    found.items().iter().filter(|&found| *found == 1).count()
}

/// Each master fills every filter to its capacity, so that combining their bits would give more
/// than 25% of false positives.
#[test]
fn filters_that_were_filled_apart_keep_their_items_and_their_error_rate() {
    let mut group = Group::start(CAUSEWAY, "abc", &[]);
    group["a"].ok("BF.RESERVE shared 0.01 1000");
    group["a"].ok("BF.RESERVE fixed 0.01 1000 NONSCALING");
    group.split();
    for (name, capacity) in [("a", 700), ("b", 9), ("c", 4000)] {
        group[name].ok(format!("BF.RESERVE apart 0.01 {capacity}"));
        // Stamps follow the wall clock only to within a millisecond.
        std::thread::sleep(std::time::Duration::from_millis(3));
    }
    for (start, name) in (0..3000).step_by(100).zip(["a", "b", "c"].into_iter().cycle()) {
        for key in ["shared", "fixed", "apart"] {
            let added = group[name].call(with_items(&format!("BF.MADD {key}"), start..start + 100));
            assert!(!added.items().iter().any(Reply::is_error));
        }
    }
    // The ways to take the adds back must survive in a snapshot.
    group["b"].ok("SAVE");
    group["b"].restart();
    group.heal();
    group.assert_converged();
    for key in ["shared", "fixed", "apart"] {
        assert_eq!(count_found(&group["b"], key, 0..3000), 3000, "{key}");
        let false_hits = count_found(&group["b"], key, 3000..23_000);
        assert!(false_hits < 240, "{key} has {false_hits} false positives in 20,000");
    }
    assert!(group["b"].call("BF.DEBUG apart").items()[1].to_string().contains("capacity:700 "));
    assert_eq!(group["b"].call("BF.ADD fixed more").error(), "ERR non scaling filter is full");
    assert_eq!(*group["a"].call("MESH VERIFY").field("different"), "[]");
}

#[test]
fn merges_into_a_total_add_up_with_each_other_and_with_increments() {
    let group = Group::start(CAUSEWAY, "abc", IN_MEMORY);
    group["a"].ok("CMS.INITBYDIM total 100 4");
    group["a"].call("CMS.INCRBY total page 1");
    group.split();
    group["c"].call("CMS.INCRBY total page 10");
    for (name, count) in [("a", 100), ("b", 1000)] {
        group[name].ok(format!("CMS.INITBYDIM {name} 100 4"));
        group[name].call(format!("CMS.INCRBY {name} page {count}"));
        group[name].ok(format!("CMS.MERGE total 2 total {name}"));
    }
    let inspected = group["c"].call("MESH INSPECT total").to_string();
    assert!(inspected.contains("adds 10 to the count of 'page'"), "{inspected}");
    group.heal();
    group.assert_converged();
    assert_eq!(group["c"].call("CMS.QUERY total page other"), "[1111 0]");
    assert_eq!(group["c"].call("CMS.INFO total"), "[width 100 depth 4 count 1111]");
}

#[test]
fn no_filter_or_sketch_is_made_below_its_feature_level() {
    let lone = Node::start(CAUSEWAY, IN_MEMORY);
    lone.call("BF.ADD f item");
    let (payload, header) = (lone.call("DUMP f"), lone.call("BF.SCANDUMP f 0"));
    let group = Group::start(CAUSEWAY, "ab", &["--mesh-level-limit", "1"]);
    let commands = ["BF.ADD f item", "BF.RESERVE f 0.1 9", "CMS.INITBYDIM f 9 2"];
    let mut replies = Vec::from(commands.map(|command| group["a"].call(command)));
    replies.push(group["a"].call([b"RESTORE", &b"f"[..], b"0", payload.bytes()]));
    replies.push(group["a"].call([b"BF.LOADCHUNK", &b"f"[..], b"1", header.items()[1].bytes()]));
    for reply in replies {
        assert!(reply.error().contains("lift mesh-level-limit on a"), "{reply}");
    }
    assert_eq!(group["a"].call("DBSIZE"), 0);
}

#[test]
fn filters_are_evicted_like_any_key() {
    let node = Node::start(CAUSEWAY, &["--appendonly", "no", "--maxmemory-policy", "allkeys-lru"]);
    let limit = node.info("memory", "used_memory") + (8 << 20);
    node.ok(format!("CONFIG SET maxmemory {limit}"));
    for n in 0..30 {
        node.ok(format!("BF.RESERVE f{n} 0.01 1000000"));
    }
    assert!(node.call("DBSIZE").integer() < 15);
    assert!(node.info("stats", "evicted_keys") > 15);
}
