//! Healing after both sides of a cut have edited the same keys.

use causeway_harness::{Group, Node, Reply, until};

use crate::CAUSEWAY;

/// Enough edits of a float on each side that their merge is put off.
const EDITS: usize = 3000;

#[track_caller]
fn feed(node: &Node, requests: impl IntoIterator<Item = String>) {
    let replies = node.client().pipeline(requests);
    assert_eq!(replies.iter().find(|reply| reply.is_error()), None);
}

/// Each transaction adds one to both `hot` and `count`, so a reader must always find them equal.
fn edit_apart(group: &Group) {
    group.split();
    for name in ["a", "b"] {
        let unit = ["MULTI", "INCRBYFLOAT hot 1", "INCR count", "EXEC"].map(String::from);
        feed(&group[name], (0..EDITS).flat_map(|_| unit.clone()));
    }
}

#[test]
fn no_way_of_reading_shows_a_key_that_is_behind() {
    let script = "return {redis.call('GET', 'hot'), redis.call('GET', 'count')}";
    let transaction = ["MULTI", "INCRBYFLOAT hot 0", "GET count", "EXEC"];
    let ways: [&dyn Fn(&Node) -> Reply; 3] = [
        &|node| node.call("MGET hot count"),
        &|node| node.client().pipeline(transaction).remove(3),
        &|node| node.call(["EVAL", script, "0"]),
    ];
    for read in ways {
        let group = Group::start(CAUSEWAY, "ab", &["--appendonly", "no"]);
        edit_apart(&group);
        group.nodes().for_each(|node| node.ok("MESH RESUME"));
        until("the last edit shows", || {
            let both = read(&group["b"]);
            assert_eq!(both.items()[0], both.items()[1]);
            both.items()[0] == (2 * EDITS).to_string()
        });
        group.assert_converged();
    }
}

#[test]
fn a_snapshot_and_a_restart_in_the_middle_of_a_heal_lose_nothing() {
    let mut group = Group::start(CAUSEWAY, "ab", &[]);
    edit_apart(&group);
    group.nodes().for_each(|node| node.ok("MESH RESUME"));
    until("the heal begins", || group["b"].call("GET count") != EDITS.to_string());
    group["b"].ok("SAVE");
    group.restart();
    group.assert_converged();
    assert_eq!(group["b"].call("GET hot").to_string(), (2 * EDITS).to_string());
}

#[test]
fn a_capped_stream_keeps_a_capped_polog_with_a_member_down() {
    let mut group = Group::start(CAUSEWAY, "abc", &[]);
    group["a"].ok("XGROUP CREATE s g $ MKSTREAM");
    group.sync();
    group["c"].kill();
    let job = |n: usize| {
        [
            format!("XADD s MAXLEN 20 {n}-1 f v"),
            format!("XADD s {n}-2 f v"),
            "XREADGROUP GROUP g w STREAMS s >".into(),
            format!("XCLAIM s g other 0 {n}-1"),
            format!("XACK s g {n}-1 {n}-2"),
            format!("XDEL s {n}-2"),
            "XTRIM s MAXLEN 10".into(),
        ]
    };
    let [few, many] = [1..200, 200..2000].map(|jobs| {
        feed(&group["a"], jobs.flat_map(job));
        group.sync();
        ["polog_entries", "polog_bytes"].map(|field| group["b"].info("mesh", field))
    });
    assert_eq!(few[0], many[0]);
    assert!(many[1] - few[1] < 1800 * 24, "{few:?} then {many:?}");
    group["c"].restart();
    group.assert_converged();
    assert_eq!(*group["c"].call("XINFO STREAM s").field("entries-added"), 2 * 1999);
}

#[test]
fn consumers_that_find_nothing_write_nothing() {
    let group = Group::start(CAUSEWAY, "ab", &["--appendonly", "no"]);
    let node = &group["a"];
    node.ok("XGROUP CREATE s g $ MKSTREAM");
    let _blocked = ["first", "idle"].map(|name| {
        let (mut client, before) = (node.client(), node.info("clients", "blocked_clients"));
        client.send(format!("XREADGROUP GROUP g {name} BLOCK 0 STREAMS s >"));
        until("the consumer blocks", || node.info("clients", "blocked_clients") > before);
        client
    });
    let idle_consumer = || {
        let stream = node.call("XINFO STREAM s FULL");
        stream.field("groups").items()[0].field("consumers").items()[1].clone()
    };
    let before = idle_consumer();
    assert_eq!(node.call("XREAD BLOCK 5 STREAMS s $"), Reply::Nil);
    node.call("XADD s * f v");
    assert_eq!(idle_consumer(), before);

    node.call("XREADGROUP GROUP g poller STREAMS s >");
    let written = node.call("MESH TOKEN");
    node.call("XREADGROUP GROUP g poller BLOCK 5 STREAMS s >");
    node.call("XREADGROUP GROUP g poller STREAMS s 0");
    node.call("XAUTOCLAIM s g poller 3600000 0");
    assert_eq!(node.call("MESH TOKEN"), written);
}
