//! Members that come back with less than the group expects of them, or after their removal.

use std::fs;
use std::path::Path;

use causeway_harness::{Group, Load, until};

use super::status_field;
use crate::CAUSEWAY;

#[test]
fn a_removed_member_returns_without_losing_its_writes_or_destroying_newer_ones() {
    let group = Group::start(CAUSEWAY, "abc", &[]);
    let (a, c) = (&group["a"], &group["c"]);
    assert_eq!(c.call("INCRBY counter 100"), 100);
    a.ok("MSET contested old deleted old");
    group.assert_converged();

    c.ok("MESH PAUSE");
    assert_eq!(c.call("INCRBY counter 7"), 107);
    assert_eq!(c.call("SADD set from-c"), 1);
    c.ok("SET fresh from-c");
    c.ok("SET contested from-c");
    until("the cut is noticed", || a.info("mesh", "mesh_connected") == 1);
    a.ok("MESH FORGET c");
    assert_eq!(a.call("INCRBY counter 20"), 120);
    assert_eq!(a.call("SADD set from-a"), 1);
    a.ok("SET contested from-a");
    assert_eq!(a.call("DEL deleted"), 1);
    until("two members compact", || a.info("mesh", "polog_entries") == 0);

    c.ok("MESH RESUME");
    group.wait_formed();
    group.wait_everywhere("mesh_stranded_messages", 0);
    group.assert_converged();
    assert_eq!(c.call("MGET counter fresh contested deleted"), "[127 from-c from-a nil]");
    assert_eq!(c.call("SMEMBERS set").sorted(), ["from-a", "from-c"]);

    let replay_file = status_field(c, "replay_commands=1 ", "replay_file");
    c.wait_for_log(&replay_file);
    let expected = "*3\r\n$3\r\nSET\r\n$9\r\ncontested\r\n$6\r\nfrom-c\r\n";
    until("the write that lost is in the replay file", || {
        fs::read_to_string(c.dir().join(&replay_file)).is_ok_and(|text| text.contains(expected))
    });
}

#[test]
fn a_removed_member_issues_its_writes_once_however_often_it_restarts() {
    let mut group = Group::start(CAUSEWAY, "abc", &[]);
    let mut load = Load::on(&group, "abc");
    group["c"].ok("MESH PAUSE");
    load.run_a_while();
    load.stop("c");
    group["c"].kill();
    group.wait_everywhere("mesh_connected", 1);
    group["a"].ok("MESH FORGET c");
    for lifetime_ms in [10, 30, 60, 120, 250] {
        group["c"].spawn();
        group["c"].wait_listening();
        std::thread::sleep(std::time::Duration::from_millis(lifetime_ms));
    }
    group["c"].restart();
    group.wait_formed();
    group.wait_everywhere("mesh_stranded_messages", 0);
    load.audit(&group);
}

#[test]
fn a_wiped_member_returns_by_state_transfer() {
    let mut group = Group::start(CAUSEWAY, "abc", &[]);
    let mut load = Load::on(&group, "abc");
    load.stop("c");
    group.sync();
    group["c"].wipe();
    group["c"].restart();
    load.start(&group, "c");
    group.wait_formed();
    load.audit(&group);
    assert_eq!(group["c"].info("mesh", "mesh_full_syncs"), 1);
}

#[test]
fn a_member_without_a_log_returns_by_state_transfer() {
    let mut group = Group::start(CAUSEWAY, "abc", &["--appendonly", "no"]);
    let mut load = Load::on(&group, "abc");
    for name in ["a", "b", "c"] {
        load.stop(name);
        assert_eq!(group[name].call("MESH SYNC 60000"), "OK");
        group[name].restart();
        load.start(&group, name);
        group.wait_formed();
    }
    load.audit(&group);
}

#[test]
fn a_member_restored_from_an_old_backup_brings_nothing_back_and_repeats_nothing() {
    let mut group = Group::start(CAUSEWAY, "abc", &[]);
    let mut load = Load::on(&group, "abc");
    group["c"].ok("SET deleted old");
    load.stop("c");
    assert!(group["c"].terminate().success());
    let backup = tempfile::tempdir().unwrap();
    copy_files(&group["c"].dir(), backup.path());

    group["c"].restart();
    load.start(&group, "c");
    load.run_a_while();
    load.stop("c");
    group.wait_formed();
    assert_eq!(group["a"].call("DEL deleted"), 1);
    // Only a member that has promised more than its backup holds needs a transfer.
    assert_eq!(group["a"].call("WAITAOF 1 2 0"), "[1 2]");

    group["c"].wipe();
    copy_files(backup.path(), &group["c"].dir());
    group["c"].restart();
    until("the transfer", || group["c"].info("mesh", "mesh_full_syncs") == 1);
    group["c"].wait_ready();
    load.start(&group, "c");
    group.wait_formed();
    load.audit(&group);
    assert_eq!(group["c"].call("EXISTS deleted"), 0);
}

fn copy_files(from: &Path, to: &Path) {
    for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
        fs::copy(entry.path(), to.join(entry.file_name())).unwrap();
    }
}
