//! What an absent member costs in memory.

use causeway_harness::{Group, Node, Reply, until};

use crate::CAUSEWAY;

const LIMIT_BYTES: i64 = 1_000_000;
const VALUE_BYTES: usize = 10_000;
/// Without a log, every unstable message stays in memory.
const SMALL_LIMIT: &[&str] = &[
    "--mesh-memory-limit",
    "1000000",
    "--maxmemory",
    "1gb",
    "--mesh-timeout",
    "1500",
    "--appendonly",
    "no",
];

/// Writes three times the limit, and checks after each write that the limit holds. Returns how many
/// writes were taken, and the first refusal.
fn write_past_the_limit(node: &Node, command: &str) -> (i64, Option<Reply>) {
    let (mut client, value) = (node.client(), "v".repeat(VALUE_BYTES));
    let count = 3 * LIMIT_BYTES / VALUE_BYTES as i64;
    for number in 0..count {
        let reply = client.call(format!("{command} key:{number} {value}"));
        if reply.is_error() {
            return (number, Some(reply));
        }
        let kept_bytes = node.info("mesh", "mesh_memory_bytes");
        assert!(kept_bytes < LIMIT_BYTES + 3 * VALUE_BYTES as i64, "{kept_bytes} bytes");
    }
    (count, None)
}

#[test]
fn at_the_memory_limit_writes_wait_until_a_majority_removes_the_absent_member() {
    let mut group = Group::start(CAUSEWAY, "abc", SMALL_LIMIT);
    group["c"].kill();
    let (taken, refusal) = write_past_the_limit(&group["a"], "SET");
    assert_eq!(refusal, None);
    group.wait_formed();

    group["c"].restart();
    group.wait_formed();
    group.assert_converged();
    assert_eq!(group["c"].call("DBSIZE"), taken);
}

#[test]
fn at_the_memory_limit_a_minority_refuses_writes_and_shows_for_whom() {
    let group = Group::start(CAUSEWAY, "abc", SMALL_LIMIT);
    group["c"].ok("MESH PAUSE");
    let refusal = write_past_the_limit(&group["c"], "PUBLISH").1.expect("a refusal");
    let expected = "has reached mesh-memory-limit and no majority is linked";
    assert!(refusal.error().starts_with("READONLY") && refusal.error().contains(expected));
    assert_eq!(group["c"].call("EXISTS key"), 0);

    let info = group["c"].client().info("mesh");
    for (field, name) in [("mesh_absent0", "name=a,"), ("mesh_absent1", "name=b,")] {
        let bytes: i64 = info[field].rsplit_once("memory_bytes=").unwrap().1.parse().unwrap();
        assert!(info[field].starts_with(name) && bytes > LIMIT_BYTES / 2, "{}", info[field]);
    }

    group.heal();
    until("writes are taken again", || group["c"].call("SET key v") == "OK");
    group.assert_converged();
}

#[test]
fn a_burst_over_the_memory_limit_is_slowed_and_removes_nobody() {
    let group = Group::start(CAUSEWAY, "abc", SMALL_LIMIT);
    let value = "v".repeat(VALUE_BYTES);
    let replies = group["a"].client().pipeline((0..1000).map(|n| format!("SET key:{n} {value}")));
    assert!(replies.iter().all(|reply| *reply == "OK"));
    group.assert_converged();
    assert_eq!(group["a"].info("mesh", "mesh_members"), 3);
}

#[test]
fn messages_that_are_in_the_log_leave_memory_before_the_limit() {
    let group = Group::start(CAUSEWAY, "ab", &SMALL_LIMIT[..6]);
    group.split();
    assert_eq!(write_past_the_limit(&group["a"], "PUBLISH").1, None);
    assert!(group["a"].info("mesh", "mesh_backlog_bytes") > 3 * LIMIT_BYTES);
}
