//! Merges into groups that are written to, cut, short of a member, or sharded.

use causeway_harness::{Group, Load, Node, short_or_long, until};

use super::super::run;
use super::{File, assert_replies, send};
use crate::{CAUSEWAY, IN_MEMORY};

/// The cut makes every write on `b` concurrent with the merge, and earlier than it.
#[test]
fn a_write_on_another_member_does_not_lose_to_the_merge() {
    let file = File::after(&[
        "SET new file PXAT 4102444800000",
        "SET old file",
        "SET counter 500",
        "HSET hash new file old file other file",
        "HPEXPIREAT hash 4102444800000 FIELDS 1 new",
        "ZADD zset 1 new 1 old",
        "SADD set file",
        "RPUSH list file",
        "PFADD visitors file",
        "XADD stream 1-0 from file",
        "BF.RESERVE filter 0.001 50",
        "BF.ADD filter file",
        "CMS.INITBYDIM counts 10 2",
    ]);
    for side in ["group", "file"] {
        let group = Group::start(CAUSEWAY, "ab", IN_MEMORY);
        send(&group["a"], &["MSET old base counter 10", "HSET hash old base", "ZADD zset 2 old"]);
        group.split();
        send(
            &group["b"],
            &[
                "MSET new client old client",
                "INCR counter",
                "HSET hash new client old client",
                "ZADD zset 3 new 3 old",
                "SADD set client",
                "RPUSH list client",
                "PFADD visitors client",
                "XADD stream 2-0 from client",
                "BF.ADD filter client",
                "CMS.INITBYDIM counts 20 2",
                "CMS.INCRBY counts client 4",
            ],
        );
        file.merge(&group["a"], &["--prefer", side]);
        group.heal();
        group.assert_converged();
        assert_replies(
            &group["a"],
            &[
                ("MGET new old counter", "[client client 11]"),
                ("PTTL new", "-1"),
                ("HMGET hash new old other", "[client client file]"),
                ("HPTTL hash FIELDS 1 new", "[-1]"),
                ("ZMSCORE zset new old", "[3 3]"),
                ("SORT set ALPHA", "[client file]"),
                ("LRANGE list 0 -1", "[client file]"),
                ("PFCOUNT visitors", "2"),
                ("XLEN stream", "2"),
                ("BF.MEXISTS filter client file", "[1 1]"),
                ("CMS.QUERY counts client", "[4]"),
            ],
        );
    }
}

#[test]
fn large_keys_merge_in_parts_under_load_while_a_member_is_down() {
    let count = short_or_long(3000, 300_000);
    let source = Node::start(CAUSEWAY, IN_MEMORY);
    let mut group = Group::start(CAUSEWAY, "abc", &["--proto-max-bulk-len", "1mb"]);
    let value = "v".repeat(short_or_long(500, 20));
    let fill = |node: &Node, numbers: std::ops::Range<i64>| {
        let requests = numbers.flat_map(|n| {
            let (hash, stream) = (format!("HSET hash {n} {value}"), format!("XADD s {n}-1 f {n}"));
            [format!("SADD set m{n}"), format!("ZADD zset {n} {n}"), hash, stream]
        });
        assert!(!node.client().pipeline(requests).iter().any(|reply| reply.is_error()));
    };
    fill(&source, 0..count);
    send(
        &source,
        &["XGROUP CREATE s g 0", &format!("XREADGROUP GROUP g c COUNT {} STREAMS s >", count - 5)],
    );
    send(&source, &["PEXPIREAT zset 4102444800000", "COPY set mixed"]);
    let file = File::of(&source);
    fill(&group["a"], count - 100..count + 100);
    send(&group["a"], &["SET mixed text"]);
    group.sync();
    group["c"].kill();

    let load = Load::on(&group, "ab");
    let report = file.merge(&group["a"], &[]);
    assert!(
        report[0].contains("\"mixed\", type") && report[1].contains("\"zset\", TTL"),
        "{report:?}"
    );
    assert_eq!(report[2..], ["Found 2 clashes.", "Merged 5 keys: 0 new, 4 changed, 1 unchanged."]);
    load.run_a_while();
    group["c"].restart();
    load.audit(&group);
    for request in ["SCARD set", "ZCARD zset", "HLEN hash", "XLEN s"] {
        assert_eq!(group["c"].call(request), count + 100, "{request}");
    }
    assert_eq!(group["c"].call("XPENDING s g").items()[0], count - 5);
    assert_eq!(*group["c"].call("XINFO GROUPS s").items()[0].field("lag"), 105);
    assert_eq!(file.merge(&group["c"], &[])[3], "Merged 5 keys: 0 new, 0 changed, 5 unchanged.");
}

#[test]
fn each_shard_merges_its_own_keys_while_a_member_is_down() {
    let flags = ["--appendonly", "no", "--cluster-enabled", "yes", "--shard"];
    let mut first = Group::start(CAUSEWAY, "ab", &[&flags[..], &["one"]].concat());
    let second = Node::start(
        CAUSEWAY,
        &[&flags[..], &["two", "--shard-peer", &first["a"].address()]].concat(),
    );
    let shards = |node: &Node| node.call("SHARD LIST").items().to_vec();
    let primary = |node: &Node| shards(node)[0].field("primary").to_string();
    until("the shards meet", || {
        let is_met = |node| shards(node).iter().filter(|it| *it.field("answers") == 1).count() == 2;
        first.nodes().chain([&second]).all(is_met)
    });
    until("the slots move", || first["a"].call("SHARD MOVE 0-8191 two") == 0);
    first["a"].kill();
    until("b is the primary", || {
        [&first["b"], &second].into_iter().all(|node| primary(node) == first["b"].address())
    });

    // The slot of `b` is 3300, and that of `a` 15495.
    send(&second, &["SADD b group"]);
    send(&first["b"], &["HSET a f group"]);
    let library =
        r##"FUNCTION LOAD "#!lua name=l\nredis.register_function('f', function() return 1 end)""##;
    let file = File::after(&["SADD b file", "HSET a f file g file", library]);
    assert_eq!(
        file.merge_checked(&second, &[]),
        [
            r#"Clash in key "a", field "f": the group has "group", the file "file"; the group wins."#,
            "Found 1 clash.",
            "Merged 1 function library: 1 new, 0 changed, 0 unchanged.",
            "Merged 2 keys: 0 new, 2 changed, 0 unchanged.",
        ]
    );
    assert_replies(&second, &[("SCARD b", "2"), ("FCALL f 0", "1")]);
    assert_replies(&first["b"], &[("HMGET a f g", "[group file]"), ("FCALL f 0", "1")]);

    let elsewhere = File::after(&["SELECT 1", "SET a 1"]);
    let (succeeded, output) = run("import", &elsewhere.path(), &second, &["--merge"]);
    assert!(!succeeded && output.contains("Left out key \"a\" in database 1"), "{output}");
}
