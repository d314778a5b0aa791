//! `maxmemory` on real processes, alone and in a group.

use std::ops::Range;

use causeway_harness::{Group, Node, Reply, until};

use crate::{CAUSEWAY, IN_MEMORY};

/// Large, so that a few keys dwarf the buffers of connections and links.
const VALUE_BYTES: i64 = 64 << 10;
/// How many values fit under the limit, roughly.
const ROOM: i64 = 200;

fn limit(node: &Node, policy: &str) {
    let bytes = node.info("memory", "used_memory") + ROOM * VALUE_BYTES;
    node.ok(format!("CONFIG SET maxmemory-policy {policy} maxmemory {bytes}"));
}

/// `options` follow the value in each SET.
fn write(node: &Node, prefix: &str, numbers: Range<i64>, options: &str) -> Vec<Reply> {
    let (mut client, value) = (node.client(), "v".repeat(VALUE_BYTES as usize));
    let mut set = |number| {
        let key = format!("{prefix}:{number}");
        client.call(
            ["SET", &key, &value].into_iter().chain(options.split_whitespace()).collect::<Vec<_>>(),
        )
    };
    numbers.map(&mut set).collect()
}

fn write_all(node: &Node, prefix: &str, numbers: Range<i64>, options: &str) {
    assert!(write(node, prefix, numbers, options).iter().all(|reply| *reply == "OK"));
}

fn count(node: &Node, prefix: &str) -> i64 {
    node.call(format!("KEYS {prefix}:*")).items().len() as i64
}

#[track_caller]
fn assert_about_full(node: &Node) {
    let keys = node.call("DBSIZE").integer();
    assert!((ROOM / 2..ROOM * 3 / 2).contains(&keys), "{keys} keys");
}

#[test]
fn without_eviction_growth_is_refused_and_all_else_works() {
    let node = Node::start(CAUSEWAY, IN_MEMORY);
    limit(&node, "noeviction");
    let replies = write(&node, "k", 0..2 * ROOM, "");
    let accepted = replies.iter().filter(|reply| !reply.is_error()).count() as i64;
    assert!(replies.last().unwrap().error().starts_with("OOM "));
    assert_eq!(count(&node, "k"), accepted);
    assert_about_full(&node);
    assert_eq!(node.call("STRLEN k:0"), VALUE_BYTES);
    (0..20).for_each(|number| assert_eq!(node.call(format!("DEL k:{number}")), 1));
    until("there is room again", || node.call("SET small v") == "OK");
}

#[test]
fn each_policy_keeps_to_the_limit_and_spares_what_it_must() {
    let node = Node::start(CAUSEWAY, IN_MEMORY);
    let half_full = node.info("memory", "used_memory") + ROOM / 2 * VALUE_BYTES;
    limit(&node, "noeviction");
    for scope in ["allkeys", "volatile"] {
        for order in ["lru", "lfu", "random"] {
            node.ok("FLUSHALL");
            until("the memory is free", || node.info("memory", "used_memory") < half_full);
            node.ok(format!("CONFIG SET maxmemory-policy {scope}-{order}"));
            write_all(&node, "lasting", 0..ROOM / 2, "");
            write_all(&node, "expiring", 0..2 * ROOM, "EX 1000");
            assert_about_full(&node);
            assert_eq!(count(&node, "lasting") == ROOM / 2, scope == "volatile", "{scope}-{order}");
        }
    }
    assert!(node.info("stats", "evicted_keys") > 6 * ROOM);
    assert!(write(&node, "lasting", 0..2 * ROOM, "").last().unwrap().error().starts_with("OOM "));
}

#[test]
fn volatile_ttl_evicts_what_expires_soonest() {
    let node = Node::start(CAUSEWAY, IN_MEMORY);
    limit(&node, "volatile-ttl");
    write_all(&node, "late", 0..ROOM / 2, "EX 2000");
    write_all(&node, "soon", 0..2 * ROOM, "EX 1000");
    assert_eq!(count(&node, "late"), ROOM / 2);
    assert_about_full(&node);
}

#[test]
fn lru_and_lfu_keep_the_keys_in_use() {
    for policy in ["allkeys-lru", "allkeys-lfu"] {
        let node = Node::start(CAUSEWAY, IN_MEMORY);
        write_all(&node, "idle", 0..ROOM, "");
        write_all(&node, "used", 0..ROOM / 4, "");
        let last = format!("OBJECT IDLETIME used:{}", ROOM / 4 - 1);
        until("all keys are idle", || node.call(last.as_str()).integer() > 0);
        node.ok(format!("CONFIG SET maxmemory-policy {policy} maxmemory-samples 10"));
        let touches = (0..ROOM * 10).map(|number| format!("TOUCH used:{}", number % (ROOM / 4)));
        node.client().pipeline(touches);
        let bytes = node.info("memory", "used_memory") - ROOM / 2 * VALUE_BYTES;
        node.ok(format!("CONFIG SET maxmemory {bytes}"));
        until("keys are evicted", || count(&node, "idle") < ROOM * 3 / 4);
        assert_eq!(count(&node, "used"), ROOM / 4, "{policy}");
    }
}

#[test]
fn evictions_reach_every_member() {
    let group = Group::start(CAUSEWAY, "ab", IN_MEMORY);
    limit(&group["a"], "allkeys-random");
    write_all(&group["b"], "k", 0..3 * ROOM, "");
    group.sync();
    until("b has lost keys to a's limit", || count(&group["b"], "k") < ROOM * 3 / 2);
    group["a"].ok("CONFIG SET maxmemory 0");
    group.settle();
    group.assert_converged();
    assert_about_full(&group["b"]);
}

#[test]
fn a_full_member_still_applies_its_peers_writes() {
    let group = Group::start(CAUSEWAY, "ab", IN_MEMORY);
    limit(&group["a"], "noeviction");
    write_all(&group["b"], "k", 0..2 * ROOM, "");
    group.settle();
    assert_eq!(count(&group["a"], "k"), 2 * ROOM);
    assert!(group["a"].call("SET mine v").error().starts_with("OOM "));
}

#[test]
fn a_partition_neither_empties_a_member_nor_lifts_its_limit() {
    let group = Group::start(CAUSEWAY, "ab", IN_MEMORY);
    limit(&group["a"], "allkeys-lru");
    // Without a log these writes all stay in memory, which is more than the default allows.
    group["a"].ok("CONFIG SET mesh-memory-limit 1gb");
    group.split();
    write_all(&group["a"], "k", 0..6 * ROOM, "");
    assert_about_full(&group["a"]);
    group.heal();
    // The backlog is freed while the limit is still in force.
    group.settle();
    group["a"].ok("CONFIG SET maxmemory 0");
    group.settle();
    group.assert_converged();
    assert_about_full(&group["b"]);
}
