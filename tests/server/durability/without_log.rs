//! Members that keep snapshots and no log, as a stock redis.conf asks.

use std::fs;
use std::thread;

use causeway_harness::{Group, Node, Signal, until};

use super::{SNAPSHOT, churn, segments};
use crate::CAUSEWAY;

const AT_SHUTDOWN: &[&str] = &["--appendonly", "no", "--save", "3600 1"];

#[test]
fn each_way_to_stop_saves_as_in_redis() {
    for (rules, way, is_kept) in [
        ("3600 1", "SIGTERM", true),
        ("3600 1", "SIGINT", true),
        ("3600 1", "SHUTDOWN", true),
        ("3600 1", "SHUTDOWN NOSAVE", false),
        ("", "SIGTERM", false),
        ("", "SHUTDOWN SAVE", true),
    ] {
        let mut node = Node::start(CAUSEWAY, &["--appendonly", "no", "--save", rules]);
        node.ok("SET key value");
        match way {
            "SIGTERM" => node.signal(Signal::TERM),
            "SIGINT" => node.signal(Signal::INT),
            _ => assert!(node.try_call(way).is_err(), "{way} has no reply"),
        }
        assert!(node.wait_exit().success());
        node.restart();
        assert_eq!(node.call("DBSIZE"), i64::from(is_kept), "{rules:?}, {way}");
        assert!(segments(&node).is_empty());
    }
}

#[test]
fn commands_and_rules_take_snapshots() {
    let mut node = Node::start(CAUSEWAY, AT_SHUTDOWN);
    for (count, request) in (1..).zip(["SAVE", "BGSAVE", "CONFIG SET save 1\t1"]) {
        assert_eq!(node.call("INCR n"), count);
        assert!(!node.call(request.split(' ').collect::<Vec<_>>()).is_error());
        until("it is saved", || node.info("persistence", "rdb_saves") == 1);
        assert_eq!(node.call("LASTSAVE"), node.info("persistence", "rdb_last_save_time"));
        assert_eq!(node.info("persistence", "rdb_changes_since_last_save"), 0);
        node.restart();
        assert_eq!(node.info("persistence", "rdb_last_load_keys_loaded"), 1);
    }
    assert_eq!(node.info("persistence", "aof_enabled"), 0);

    node.ok(["CONFIG", "SET", "save", "1 1"]);
    let library = "#!lua name=l\nredis.register_function('f', function() return 7 end)";
    node.call(["FUNCTION", "LOAD", library]);
    until("the library is saved", || node.info("persistence", "rdb_saves") == 1);
    node.restart();
    assert_eq!(node.call("FCALL f 0"), 7);
}

#[test]
fn no_write_is_acknowledged_after_the_last_snapshot_begins() {
    let mut node = Node::start(CAUSEWAY, AT_SHUTDOWN);
    node.client().pipeline((0..20_000).map(|n| format!("SET {n} v")));
    let writers = [(); 4].map(|()| {
        let mut client = node.client();
        let acknowledged = move || client.try_call("INCR n").ok().filter(|it| !it.is_error());
        thread::spawn(move || std::iter::from_fn(acknowledged).count() as i64)
    });
    until("they write", || node.call("EXISTS n") == 1);
    assert!(node.terminate().success());
    let acknowledged: i64 = writers.into_iter().map(|writer| writer.join().unwrap()).sum();
    node.restart();
    let kept: i64 = node.call("GET n").to_string().parse().unwrap();
    assert!(kept >= acknowledged, "{kept} of {acknowledged}");
}

#[test]
fn a_failed_snapshot_stops_writes_and_the_shutdown() {
    let mut node = Node::start(CAUSEWAY, AT_SHUTDOWN);
    node.ok("SET key value");
    let obstacle = node.dir().join(format!("{SNAPSHOT}.new"));
    fs::create_dir(&obstacle).unwrap();
    assert!(node.call("SHUTDOWN").error().starts_with("ERR cannot save"));
    node.signal(Signal::TERM);
    node.wait_for_log("not shutting down");
    assert!(node.call("SET other value").error().starts_with("MISCONF"));
    assert_eq!(node.call("GET key"), "value");

    node.ok("CONFIG SET stop-writes-on-bgsave-error no");
    until("writes are taken", || node.call("SET other value") == "OK");
    node.ok("CONFIG SET stop-writes-on-bgsave-error yes");
    fs::remove_dir(&obstacle).unwrap();
    node.ok("SAVE");
    node.ok("SET third value");
    assert!(node.terminate().success());
    node.restart();
    assert_eq!(node.call("DBSIZE"), 3);
}

#[test]
fn data_that_was_not_loaded_is_not_overwritten() {
    let mut node = Node::start(CAUSEWAY, &[]);
    node.ok("SET key value");
    node.flag("appendonly", "no").restart();
    node.ok(["CONFIG", "SET", "save", "3600 1"]);
    assert!(node.call("SAVE").error().contains("has not loaded"));
    node.flag("appendonly", "yes").restart();
    assert_eq!(node.call("GET key"), "value");
}

#[test]
fn a_node_that_waits_for_its_group_stops_at_once() {
    let mut group = Group::new(CAUSEWAY, "ab", AT_SHUTDOWN);
    group["a"].spawn();
    group["a"].wait_for_log("ready to accept");
    assert!(group["a"].terminate().success());
}

/// There are more of these than a member with a log keeps in memory.
#[test]
fn writes_that_no_peer_has_outlast_restarts_with_and_without_a_log() {
    let mut group = Group::start(CAUSEWAY, "ab", AT_SHUTDOWN);
    group.split();
    group["b"].call("INCR n");
    let large = "v".repeat(1 << 20);
    (0..18).for_each(|_| group["a"].ok(["SET", "large", &large]));
    for appendonly in ["no", "yes", "no", "no"] {
        group["a"].call("INCR n");
        assert!(group["a"].terminate().success());
        group["a"].flag("appendonly", appendonly).restart();
    }
    assert!(segments(&group["a"]).is_empty());

    group.heal();
    group.assert_converged();
    assert_eq!(group["b"].call("GET n"), "5");
    assert_eq!(group["b"].call("STRLEN large"), 1 << 20);
    assert!(group.nodes().all(|node| !node.log().contains("returning by state transfer")));
}

#[test]
fn a_member_that_crashes_returns_from_its_old_snapshot() {
    let mut group = Group::start(CAUSEWAY, "abc", AT_SHUTDOWN);
    group["c"].call("MSET n 1 deleted 1");
    group["c"].ok("SAVE");
    group["c"].call("INCR n");
    group["c"].call("DEL deleted");
    group.assert_converged();

    // It takes a write on top of the old snapshot, and that must survive another restart.
    group.split();
    group["c"].restart();
    assert_eq!(group["c"].call("INCRBY n 10"), 11);
    assert!(group["c"].terminate().success());
    group["c"].restart();
    ["a", "b"].iter().for_each(|name| group[name].ok("MESH RESUME"));
    until("the write arrives", || group.nodes().all(|it| it.call("MGET n deleted") == "[12 nil]"));
    group.wait_formed();
    group.assert_converged();
}

#[test]
fn a_whole_group_stops_or_crashes_and_goes_on() {
    let mut group = Group::start(CAUSEWAY, "abc", AT_SHUTDOWN);
    churn(&group["a"], 100);
    group.nodes().for_each(|node| _ = node.call("INCR n"));
    group.nodes().for_each(|node| node.signal(Signal::TERM));
    ["a", "b", "c"].iter().for_each(|name| assert!(group[name].wait_exit().success()));
    let restart_and_expect = |group: &mut Group, sum: &str| {
        ["a", "b", "c"].iter().for_each(|name| group[name].kill());
        ["a", "b", "c"].iter().for_each(|name| group[name].restart());
        until("all have the sum", || group.nodes().all(|node| node.call("GET n") == sum));
        group.wait_formed();
        group.assert_converged();
    };
    restart_and_expect(&mut group, "3");

    // Each snapshot is of another time, and the group goes on from the latest.
    for name in ["b", "c", "a"] {
        group[name].call("INCR n");
        group.assert_converged();
        group[name].ok("SAVE");
    }
    restart_and_expect(&mut group, "6");
}
