//! What becomes of each type, and of each source.

use std::fs;
use std::path::Path;

use causeway_harness::{Group, Node};
use tempfile::TempDir;

use super::super::append_only::encoded;
use super::super::{SAMPLE, contents, node_with_sample_commands, run};
use super::{File, assert_replies, send};
use crate::{CAUSEWAY, IN_MEMORY};

const IN_GROUP: &[&str] = &[
    "SADD set a b",
    "HSET hash own 1 same 1 clash old timed 1",
    "HPEXPIREAT hash 4102444800001 FIELDS 1 clash",
    "ZADD zset 1 own 2 same 3 clash",
    "PFADD visitors a b c",
    "SET same 1",
    "SET string old PXAT 4102444800002",
    "SET session v",
    "RPUSH list a b",
    "RPUSH same-list a b",
    r#"JSON.SET json $ '{"a":1}'"#,
    r#"JSON.SET same-json $ '{"a":1,"b":2}'"#,
    "CMS.INITBYDIM counts 10 2",
    "CMS.INCRBY counts a 1",
    "SET mixed text",
    r##"FUNCTION LOAD "#!lua name=lib\nredis.register_function('f', function() return 1 end)""##,
];

const IN_FILE: &[&str] = &[
    "SADD set b c",
    "HSET hash other 2 same 1 clash new timed 1",
    "HPEXPIREAT hash 4102444800003 FIELDS 2 other timed",
    "ZADD zset 4 other 2 same 5.5 clash",
    "PFADD visitors c d e",
    "SET same 1",
    r#"SET string "new\x1b""#,
    "SET session v PXAT 4102444800004",
    "RPUSH list c",
    "RPUSH same-list a b",
    r#"JSON.SET json $ '{"b":2}'"#,
    r#"JSON.SET same-json $ '{"b":2,"a":1}'"#,
    "CMS.INITBYDIM counts 10 2",
    "CMS.INCRBY counts a 7",
    "SADD mixed member",
    "SET fresh v PXAT 4102444800005",
    r##"FUNCTION LOAD "#!lua name=lib\nredis.register_function('f', function() return 22 end)""##,
    r##"FUNCTION LOAD "#!lua name=more\nredis.register_function('g', function() return 3 end)""##,
];

const CLASHES: [&str; 10] = [
    r#"key "counts", value: the group has a count of 1 at width 10 and depth 2, the file a count of 7 at width 10 and depth 2"#,
    r#"key "hash", TTL of field "timed": the group has none, the file the deadline 4102444800003"#,
    r#"key "hash", field "clash": the group has "old", the file "new""#,
    r#"key "json", value: the group has "{\"a\":1}", the file "{\"b\":2}""#,
    r#"key "list", value: the group has ["a" "b"], the file ["c"]"#,
    r#"key "mixed", type: the group has string, the file set"#,
    r#"key "session", TTL: the group has none, the file the deadline 4102444800004"#,
    r#"key "string", value: the group has "old", the file "new\x1b""#,
    r#"key "zset", score of "clash": the group has 3, the file 5.5"#,
    r##"the library "#!lua name=lib", from line 2: the group has 68 bytes of code, the file 69 bytes of code"##,
];

/// Each request comes with its reply where the group wins, and where the file does.
const RESULTS: &[(&str, [&str; 2])] = &[
    ("SORT set ALPHA", ["[a b c]"; 2]),
    ("HMGET hash own other same clash", ["[1 2 1 old]", "[1 2 1 new]"]),
    ("HPEXPIRETIME hash FIELDS 2 own other", ["[-1 4102444800003]"; 2]),
    ("HPEXPIRETIME hash FIELDS 2 clash timed", ["[4102444800001 -1]", "[-1 4102444800003]"]),
    ("ZMSCORE zset own other same clash", ["[1 4 2 3]", "[1 4 2 5.5]"]),
    ("PFCOUNT visitors", ["5"; 2]),
    ("GET string", ["old", "new\x1b"]),
    ("PEXPIRETIME string", ["4102444800002", "-1"]),
    ("PEXPIRETIME session", ["-1", "4102444800004"]),
    ("PEXPIRETIME fresh", ["4102444800005"; 2]),
    ("LRANGE list 0 -1", ["[a b]", "[c]"]),
    ("LRANGE same-list 0 -1", ["[a b]"; 2]),
    ("JSON.GET json", [r#"{"a":1}"#, r#"{"b":2}"#]),
    ("CMS.QUERY counts a", ["[1]", "[7]"]),
    ("TYPE mixed", ["string", "set"]),
    ("FCALL f 0", ["1", "22"]),
    ("FCALL g 0", ["3"; 2]),
];

#[test]
fn collections_unite_and_the_chosen_side_wins_each_clash() {
    let file = File::after(IN_FILE);
    let totals = [
        [
            "14 keys: 1 new, 4 changed, 9 unchanged",
            "2 function libraries: 1 new, 0 changed, 1 unchanged",
        ],
        [
            "14 keys: 1 new, 10 changed, 3 unchanged",
            "2 function libraries: 1 new, 1 changed, 0 unchanged",
        ],
    ];
    for (at, side) in ["group", "file"].into_iter().enumerate() {
        let mut group = Group::start(CAUSEWAY, "ab", &[]);
        let lone = Node::start(CAUSEWAY, &[]);
        for node in [&group["a"], &lone] {
            send(node, IN_GROUP);
            let clashes = CLASHES.iter().map(|it| format!("Clash in {it}; the {side} wins."));
            let mut report = Vec::from_iter(clashes);
            report.push("Found 10 clashes.".into());
            report.extend(totals[at].map(|it| format!("Merged {it}.")));
            assert_eq!(file.merge_checked(node, &["--prefer", side]), report);
        }
        let results = Vec::from_iter(RESULTS.iter().map(|(request, its)| (*request, its[at])));
        group.sync();
        group.restart();
        group.assert_converged();
        [&group["a"], &group["b"], &lone].into_iter().for_each(|it| assert_replies(it, &results));
    }
}

#[test]
fn a_filter_forgets_no_item_whatever_its_parameters() {
    let add = |key: &str, items: std::ops::Range<u32>| {
        format!("BF.MADD {key} {}", Vec::from_iter(items.map(|n| n.to_string())).join(" "))
    };
    let file = File::after(&[
        "BF.RESERVE alike 0.001 1000",
        &add("alike", 50..200),
        "BF.RESERVE unlike 0.01 30",
        &add("unlike", 50..200),
    ]);
    for side in ["group", "file"] {
        let node = Node::start(CAUSEWAY, IN_MEMORY);
        send(&node, &["BF.RESERVE alike 0.001 1000", "BF.RESERVE unlike 0.001 500 NONSCALING"]);
        send(&node, &[&add("alike", 0..100), &add("unlike", 0..100)]);
        let report = file.merge_checked(&node, &["--prefer", side]);
        assert!(report[0].starts_with("Clash in key \"unlike\", filter: the group has 100 items"));
        assert!(report[0].ends_with("both are kept, and their error rates add up."));
        assert_eq!(report[1], "Found 1 clash.");
        for key in ["alike", "unlike"] {
            let found = node.call(add(key, 0..200).replace("MADD", "MEXISTS"));
            assert!(found.items().iter().all(|it| *it == 1), "{found}");
            assert!(!node.call(add(key, 200..900)).items().iter().any(|it| it.is_error()));
        }
    }
}

#[test]
fn filters_that_cannot_be_united_fail_the_merge() {
    let (source, node) = (Node::start(CAUSEWAY, IN_MEMORY), Node::start(CAUSEWAY, IN_MEMORY));
    send(&node, &["BF.ADD seen mine"]);
    // Without this option a filter hashes as those of RedisBloom 1 do.
    let mut header = node.call("BF.SCANDUMP seen 0").items()[1].bytes().to_vec();
    header[12] &= !4;
    source.ok([&b"BF.LOADCHUNK"[..], b"seen", b"1", &header]);
    send(&source, &["BF.ADD seen theirs"]);
    let flags = ["--merge", "--prefer", "file"];
    let (succeeded, output) = run("import", &File::of(&source).path(), &node, &flags);
    assert!(!succeeded && output.contains("two filters cannot be united"), "{output}");
    assert_eq!(node.call("BF.EXISTS seen mine"), 1);
}

#[test]
fn a_merge_into_nothing_gives_what_redis_held() {
    let (group, file) = (Group::start(CAUSEWAY, "ab", IN_MEMORY), File(TempDir::new().unwrap()));
    fs::copy(SAMPLE, file.path()).unwrap();
    file.merge_checked(&group["a"], &[]);
    group.assert_converged();
    let same = node_with_sample_commands();
    assert_eq!(contents(&group["b"]), contents(&same));
    let report = file.merge(&same, &[]);
    assert_eq!(report[0], "Found 0 clashes.");
    assert_eq!(report[2], "Merged 22 keys: 0 new, 0 changed, 22 unchanged.");
}

#[test]
fn a_log_merges_by_its_result_and_only_where_it_matches() {
    let (node, file) = (Node::start(CAUSEWAY, IN_MEMORY), File(TempDir::new().unwrap()));
    send(&node, &["SADD tags mine", "SET kept 1"]);
    let log = ["SADD tags gone", "FLUSHALL", "SADD draft new", "RENAME draft tags", "SET other 1"];
    fs::write(file.path(), encoded(&log)).unwrap();
    assert_eq!(
        file.merge_checked(&node, &["--match", "t*"]),
        [
            "1 key did not match.",
            "Found 0 clashes.",
            "Merged 1 key: 0 new, 1 changed, 0 unchanged."
        ]
    );
    assert_replies(&node, &[("SORT tags ALPHA", "[mine new]"), ("MGET kept other", "[1 nil]")]);
}

#[test]
fn a_merge_that_cannot_run_says_why_and_writes_nothing() {
    let group = Group::start(CAUSEWAY, "ab", &["--appendonly", "no", "--mesh-level-limit", "1"]);
    for (flags, reason) in [
        (&["--merge"][..], "needs feature level 2"),
        (&["--merge", "--replace"], "cannot be used with"),
        (&["--dry-run", "--replace"], "cannot be used with"),
        (&["--dry-run"], "--merge"),
        (&["--prefer", "file"], "--merge"),
        (&["--merge", "--prefer", "mine"], "possible values: group, file"),
    ] {
        let (succeeded, output) = run("import", Path::new(SAMPLE), &group["a"], flags);
        assert!(!succeeded && output.contains(reason), "{output}");
        assert_eq!(group["a"].call("DBSIZE"), 0);
    }
}
