//! Backup and restore, as docs/migration.md gives them.

use std::fs;

use causeway_harness::{Group, Node, until};

use super::SNAPSHOT;
use crate::CAUSEWAY;

fn back_up(node: &Node) -> Vec<u8> {
    node.ok("SAVE");
    fs::read(node.dir().join(SNAPSHOT)).unwrap()
}

fn restore(node: &mut Node, backup: &[u8]) {
    node.wipe();
    fs::write(node.dir().join(SNAPSHOT), backup).unwrap();
    node.restart();
}

#[test]
fn a_snapshot_alone_restores_a_lone_master() {
    let original = Node::start(CAUSEWAY, &[]);
    original.ok("SET counter 5");
    let backup = back_up(&original);
    original.ok("FLUSHALL");

    let mut restored = Node::new(CAUSEWAY, &[]);
    restore(&mut restored, &backup);
    assert_eq!(restored.call("INCR counter"), 6);
    restored.restart();
    assert_eq!(restored.call("GET counter"), "6");
}

#[test]
fn a_member_restored_into_its_group_catches_up() {
    let mut group = Group::start(CAUSEWAY, "abc", &[]);
    group["c"].call("MSET counter 1 deleted 1");
    let backup = back_up(&group["c"]);
    group["c"].call("INCR counter");
    group["c"].call("DEL deleted");
    group.assert_converged();

    restore(&mut group["c"], &backup);
    until("c has caught up", || group["c"].call("MGET counter deleted") == "[2 nil]");
    group.wait_formed();
    group["c"].call("INCR counter");
    group.assert_converged();
    assert_eq!(group["a"].call("MGET counter deleted"), "[3 nil]");
}

#[test]
fn one_backup_restores_a_lost_group() {
    let mut group = Group::start(CAUSEWAY, "abc", &[]);
    group.nodes().for_each(|node| _ = node.call("INCR counter"));
    group.sync();
    let backup = back_up(&group["a"]);
    ["a", "b", "c"].iter().for_each(|name| group[name].wipe());

    restore(&mut group["a"], &backup);
    assert_eq!(group["a"].call("GET counter"), "3");
    group["a"].ok("MESH FORGET b FORCE");
    group["a"].call("MESH FORGET c FORCE");
    group["b"].restart();
    group["c"].restart();
    group.wait_formed();
    group["c"].call("INCR counter");
    group.assert_converged();
    assert_eq!(group["b"].call("GET counter"), "4");
}
