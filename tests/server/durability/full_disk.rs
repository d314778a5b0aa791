//! A limit on the size of files stands in for a full disk, which takes privileges to make. It gives
//! no warning, so this is the case of a write that fails.
//! `tests/faults/full-disk` fills a real one.

use causeway_harness::{Group, Node, until};
use rustix::process::{Pid, Resource, Rlimit, prlimit};

use super::churn;
use crate::CAUSEWAY;

fn limit_files(node: &Node, bytes: Option<u64>) {
    let limit = Rlimit { current: bytes, maximum: None };
    prlimit(Pid::from_raw(node.pid() as i32), Resource::Fsize, limit).unwrap();
}

/// Returns the number of appends that were acknowledged.
fn append_until_refused(node: &Node) -> i64 {
    let mut client = node.client();
    for acknowledged in 0..10_000 {
        let reply = client.call(["RPUSH", "list", &"x".repeat(1000)]);
        if reply.is_error() {
            assert!(reply.error().starts_with("MISCONF cannot write the log"), "{reply}");
            return acknowledged;
        }
    }
    panic!("no write was refused");
}

fn wait_for_refusal(node: &Node) {
    until("writes are refused", || {
        node.try_call("DEL absent").is_ok_and(|reply| reply.to_string().contains("are refused"))
    });
}

#[test]
fn nothing_is_acknowledged_that_was_not_written() {
    for policy in ["everysec", "always"] {
        let mut node = Node::start(CAUSEWAY, &["--appendfsync", policy]);
        limit_files(&node, Some(50_000));
        let acknowledged = append_until_refused(&node);
        assert!(acknowledged > 0);
        node.restart();
        assert_eq!(node.call("LLEN list"), acknowledged);
    }
}

#[test]
fn reads_go_on_and_writes_resume_when_there_is_room() {
    let mut node = Node::start(CAUSEWAY, &[]);
    node.ok("SET before 1");
    limit_files(&node, Some(50_000));
    append_until_refused(&node);
    wait_for_refusal(&node);
    assert_eq!(node.call("GET before"), "1");
    assert!(node.call("SET refused 1").error().starts_with("MISCONF"));
    assert!(node.call("SAVE").is_error());
    assert_eq!(node.client().info("persistence")["aof_last_write_status"], "err");

    limit_files(&node, None);
    until("writes are accepted", || node.call("SET after 1") == "OK");
    let digest = node.call("MESH DIGEST");
    node.restart();
    assert_eq!(node.call("MESH DIGEST"), digest);
    assert_eq!(node.call("MGET before refused after"), "[1 nil 1]");
}

#[test]
fn a_member_with_a_full_disk_catches_up() {
    let mut group = Group::start(CAUSEWAY, "ab", &[]);
    limit_files(&group["b"], Some(50_000));
    churn(&group["a"], 500);
    wait_for_refusal(&group["b"]);
    group["a"].ok("SET meanwhile 1");

    limit_files(&group["b"], None);
    group.assert_converged();
    group.restart();
    group.assert_converged();
    assert_eq!(group["b"].call("DBSIZE"), 101);
}
