//! What a member keeps when it stops, and how the log is kept short.

use std::fs;
use std::process::Command;

use causeway_harness::{Group, Node, Port, until};

use super::{SNAPSHOT, churn, segments};
use crate::CAUSEWAY;

fn write_every_type(node: &Node, n: u32) {
    let requests = [
        format!("SET text:{n} value EX 100000"),
        format!("INCRBY counter {n}"),
        format!("RPUSH list a{n} b{n}"),
        "LPOP list".to_owned(),
        format!("SADD set {n}"),
        format!("ZADD zset {n} m{n}"),
        format!("HSET hash f{n} v"),
        format!("HEXPIRE hash 100000 FIELDS 1 f{n}"),
        format!("XADD stream * f {n}"),
        format!("DEL text:{}", n - 1),
        "SELECT 5".to_owned(),
        format!("APPEND elsewhere {n}"),
    ];
    let replies = node.client().pipeline(requests);
    assert!(!replies.iter().any(|reply| reply.is_error()), "{replies:?}");
}

#[test]
fn acknowledged_writes_survive_a_kill_under_every_policy() {
    for policy in ["always", "everysec", "no"] {
        let mut node = Node::start(CAUSEWAY, &["--appendfsync", policy]);
        for round in 1..=3 {
            write_every_type(&node, round);
            if round == 2 {
                node.ok("SAVE");
                node.call("INCR counter");
            }
            let digest = node.call("MESH DIGEST");
            node.restart();
            assert_eq!(node.call("MESH DIGEST"), digest, "{policy}, round {round}");
        }
        assert_eq!(node.call("MGET counter text:2 text:3"), "[7 nil value]");
    }
}

#[test]
fn every_way_to_stop_keeps_the_data() {
    let mut node = Node::start(CAUSEWAY, &[]);
    node.call("INCR stops");
    assert!(node.terminate().success());
    for (request, saves) in
        [("SHUTDOWN", false), ("SHUTDOWN NOSAVE", false), ("SHUTDOWN SAVE", true)]
    {
        node.restart();
        node.call("INCR stops");
        assert!(node.try_call(request).is_err(), "{request} should only close the connection");
        assert!(node.wait_exit().success());
        assert_eq!(node.dir().join(SNAPSHOT).exists(), saves, "{request}");
    }
    node.restart();
    assert_eq!(node.call("GET stops"), "4");
    assert!(!node.log().contains("torn"));
}

#[test]
fn a_snapshot_trims_the_log() {
    let mut node = Node::start(CAUSEWAY, &[]);
    for (count, request) in (1..).zip(["SAVE", "BGSAVE", "BGREWRITEAOF"]) {
        churn(&node, 500);
        assert!(node.info("persistence", "aof_current_size") > 500_000);
        assert!(!node.call(request).is_error());
        until("the snapshot ends", || node.info("persistence", "rdb_bgsave_in_progress") == 0);
        assert_eq!(node.info("persistence", "rdb_saves"), count);
        assert_eq!(node.info("persistence", "rdb_changes_since_last_save"), 0);
        until("the log is trimmed", || segments(&node).len() == 1);
        assert!(fs::metadata(&segments(&node)[0]).unwrap().len() < 10_000);
    }
    let last_save = node.call("LASTSAVE");
    node.restart();
    assert_eq!(node.call("LASTSAVE"), last_save);
    assert_eq!(node.call("DBSIZE"), 100);
}

#[test]
fn a_log_that_grows_is_trimmed_unasked() {
    let mut node = Node::start(CAUSEWAY, &["--auto-aof-rewrite-min-size", "200kb"]);
    churn(&node, 3000);
    until("the log is trimmed", || node.info("persistence", "aof_current_size") < 500_000);
    let digest = node.call("MESH DIGEST");
    node.restart();
    assert_eq!(node.call("MESH DIGEST"), digest);
}

#[test]
fn the_log_is_kept_for_an_absent_member_and_no_longer() {
    let mut group = Group::start(CAUSEWAY, "abc", &[]);
    assert!(group["c"].terminate().success());
    churn(&group["a"], 2000);
    group.sync();
    for name in ["a", "b"] {
        group[name].ok("SAVE");
        group[name].restart();
        assert!(group[name].info("persistence", "aof_current_size") > 2_000_000);
    }

    group["c"].restart();
    group.wait_formed();
    group.assert_converged();
    assert_eq!(group["c"].call("DBSIZE"), 100);
    assert_eq!(group["c"].info("mesh", "mesh_full_syncs"), 0);
    until("the log is trimmed", || group["a"].info("persistence", "aof_current_size") < 500_000);
}

#[test]
fn two_processes_cannot_share_a_directory() {
    let (node, port) = (Node::start(CAUSEWAY, &[]), Port::reserve());
    let mut second = Command::new(&node.program[0]);
    second.args(["--port", &port.to_string(), "--dir"]).arg(node.dir());
    let output = second.env_remove("CAUSEWAY_LONG").output().unwrap();
    assert!(!output.status.success());
    assert!(String::from_utf8_lossy(&output.stderr).contains("in use by another process"));
    node.ok("SET still here");
}

#[test]
fn without_a_log_nothing_is_kept() {
    let mut node = Node::start(CAUSEWAY, &["--appendonly", "no"]);
    node.ok("SET key value");
    for request in ["SAVE", "BGSAVE", "BGREWRITEAOF", "SHUTDOWN SAVE"] {
        assert!(node.call(request).error().contains("keeps nothing on disk"));
    }
    assert!(node.terminate().success());
    assert_eq!(fs::read_dir(node.dir()).unwrap().count(), 0);
}
