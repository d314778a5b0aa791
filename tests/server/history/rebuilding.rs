//! `causeway rebuild`.

use std::fs;
use std::path::Path;

use causeway_harness::{Group, Load, Node, short_or_long, until};

use super::{RETAINING, causeway, history, printed, rebuild, time_of};
use crate::CAUSEWAY;

#[test]
fn a_flush_under_load_is_undone_as_the_manual_says() {
    let (key_count, batch) = (short_or_long(2000, 1_000_000), 1000);
    let group = Group::start(CAUSEWAY, "abc", RETAINING);
    let load = Load::on(&group, "abc");
    let batches = || (0..key_count).step_by(batch).map(|first| first..first + batch);
    for (numbers, member) in batches().zip(["a", "b", "c"].into_iter().cycle()) {
        let replies = group[member].client().pipeline(numbers.map(|n| format!("SET key:{n} {n}")));
        assert!(replies.iter().all(|reply| *reply == "OK"));
    }
    group.sync();
    group["a"].ok("SAVE");
    group["b"].ok("FLUSHALL");
    group.sync();
    // The snapshots after the mistake would have been the end of the data.
    group.nodes().for_each(|node| node.ok("SAVE"));
    load.run_a_while();
    assert_eq!(group["a"].call("EXISTS key:0"), 0);

    let flushed = time_of(&group["a"], "key:0", "flushall");
    let rebuilt = rebuild(&group["a"].dir(), &["--until", &flushed]).unwrap();
    assert!(rebuilt.printed.contains(&format!("just before {flushed}")), "{}", rebuilt.printed);
    rebuilt.import(&group["c"], &["--match", "key:*"]).unwrap();
    let counted = Node::start(CAUSEWAY, crate::IN_MEMORY);
    rebuilt.import(&counted, &["--match", "total", "--match", "rounds:*"]).unwrap();
    for set in counted.call("KEYS rounds:*").sorted() {
        let members = counted.call(["SMEMBERS", &set]).sorted().join(" ");
        assert!(!group["c"].call(format!("SADD {set} {members}")).is_error());
    }
    assert!(!group["c"].call(format!("INCRBY total {}", counted.call("GET total"))).is_error());

    load.audit(&group);
    for numbers in batches() {
        let replies = group["a"].client().pipeline(numbers.clone().map(|n| format!("GET key:{n}")));
        assert!(numbers.zip(replies).all(|(n, reply)| reply == n.to_string().as_str()));
    }
}

#[test]
fn a_moment_parts_the_writes_of_one_millisecond_and_keeps_every_type() {
    let mut node = Node::start(CAUSEWAY, RETAINING);
    let requests = "SET text v EXAT 4102444800, HSET hash f v, HPEXPIREAT hash 4102444800000 FIELDS 1 f, \
        SADD set m, ZADD zset 1.5 m, RPUSH list a b, XADD stream 1-1 f v, JSON.SET doc $ [1], \
        BF.ADD filter x, CMS.INITBYDIM sketch 10 2, CMS.INCRBY sketch x 3, SELECT 3, SET old v, \
        RENAME old new, FLUSHALL";
    assert!(node.client().pipeline(requests.split(", ")).iter().all(|reply| !reply.is_error()));
    node.restart();
    let flushed = time_of(&node, "text", "flushall");
    let before = rebuild(&node.dir(), &["--until", &flushed]).unwrap().serve();
    let mut client = before.client();
    for (request, expected) in [
        ("EXPIRETIME text", "4102444800"),
        ("HPEXPIRETIME hash FIELDS 1 f", "[4102444800000]"),
        ("SMEMBERS set", "[m]"),
        ("ZSCORE zset m", "1.5"),
        ("LRANGE list 0 -1", "[a b]"),
        ("XRANGE stream - +", "[[1-1 [f v]]]"),
        ("JSON.GET doc", "[1]"),
        ("BF.EXISTS filter x", "1"),
        ("CMS.QUERY sketch x", "[3]"),
        ("SELECT 3", "OK"),
        ("KEYS *", "[new]"),
    ] {
        assert_eq!(client.call(request), expected, "{request}");
    }
    assert!(rebuild(&node.dir(), &[]).unwrap().printed.contains("Wrote 0 keys"));
}

#[test]
fn a_members_writes_are_left_out_and_what_others_based_on_them_remains() {
    let mut group = Group::start(CAUSEWAY, "ab", RETAINING);
    group["a"].ok("MSET kept 1 n 10");
    group.sync();
    group["b"].ok("SET early 1");
    group.sync();
    group["a"].ok("SAVE");
    group["b"].restart();
    group.wait_formed();
    group["b"].client().pipeline(["SET bad 1", "DEL kept", "INCRBY n 100"]);
    group.sync();
    group["a"].client().pipeline(["INCR n", "COPY bad copy", "SAVE"]);

    let without = |flags: &[&str]| rebuild(&group["a"].dir(), &[&["--without"], flags].concat());
    let all = "MGET kept n early bad copy";
    assert_eq!(without(&["b"]).unwrap().serve().call(all), "[1 11 nil nil 1]");
    let since = time_of(&group["a"], "bad", "set");
    assert_eq!(without(&["b", "--since", &since]).unwrap().serve().call(all), "[1 11 1 nil 1]");
    assert!(without(&["z"]).unwrap_err().contains("no member 'z', only a, b"));
}

#[test]
fn what_cannot_be_done_gets_an_error_and_changes_nothing() {
    let mut node = Node::start(CAUSEWAY, &[]);
    node.ok("SET k v");
    rebuild(&node.dir(), &["--until", "now"]).unwrap();
    node.terminate();
    let log = node.dir().join("causeway-0000000000000000.log");
    let mut bytes = fs::read(&log).unwrap();

    for (time, echo) in [("2001-02-03 04:05", "2001-02-03T04:05:00"), ("4102444800", "2100-01-01")]
    {
        let error = rebuild(&node.dir(), &["--until", time]).unwrap_err();
        assert!(error.contains(echo) && error.contains("which reaches from 20"), "{error}");
    }
    assert!(rebuild(&node.dir(), &["--until", "now"]).unwrap_err().contains("outside the history"));
    let error = printed(causeway("rebuild", &node.dir(), &["--out", log.to_str().unwrap()]));
    assert!(error.unwrap_err().contains("the member's own files"));
    assert_eq!(fs::read(&log).unwrap(), bytes);

    let last_write = bytes.len() - 20;
    bytes[last_write] ^= 1;
    fs::write(&log, bytes).unwrap();
    assert!(rebuild(&node.dir(), &[]).unwrap_err().contains(".log at offset"));
}

#[test]
fn a_state_transfer_leaves_a_gap_that_is_named() {
    let mut group = Group::start(CAUSEWAY, "abc", RETAINING);
    group["c"].ok("SET first 1");
    group["c"].ok("FLUSHDB");
    group.sync();
    group["c"].kill();
    until("c is removed", || group["a"].call("MESH FORGET c") == "OK");
    group["a"].ok("SET missed 1");
    group["c"].restart();
    group.wait_formed();
    group["a"].ok("SET last 1");
    group.sync();

    assert_eq!(history(&group["c"], &["--key", "missed"]).last().unwrap()["event"], "transfer");
    let up_to =
        |key, event| rebuild(&group["c"].dir(), &["--until", &time_of(&group["a"], key, event)]);
    let early = up_to("first", "flushdb").unwrap();
    assert!(early.printed.contains("copied its data from a peer"), "{}", early.printed);
    assert_eq!(early.serve().call("KEYS *"), "[first]");
    assert!(up_to("missed", "set").unwrap_err().contains("was out of its group"));
    assert_eq!(up_to("last", "set").unwrap().serve().call("KEYS *"), "[missed]");
}

#[test]
fn the_files_of_the_first_release_are_read() {
    let samples = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/server/durability/samples/v1");
    let node = rebuild(&samples.join("a"), &[]).unwrap().serve();
    assert_eq!(node.call("MGET text gone counter float"), "[Newer nil 7 0.25]");
    assert_eq!(node.call("FCALL answer 0"), 42);
    let table = printed(causeway("history", &samples.join("a"), &["--key", "counter"])).unwrap();
    assert!(table.contains("incrby"), "{table}");
}
