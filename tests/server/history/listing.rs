//! `causeway history`.

use causeway_harness::{Group, Node};
use serde_json::Value;

use super::{RETAINING, causeway, history, printed, rebuild, time_of};
use crate::CAUSEWAY;

fn summaries(changes: &[Value]) -> Vec<String> {
    let summary = |change: &Value| {
        let fields =
            ["member", "key", "event", "change"].map(|it| change[it].as_str().unwrap_or("-"));
        fields.join(" ")
    };
    changes.iter().map(summary).collect()
}

#[test]
fn it_says_who_changed_a_key_and_how_across_snapshots_restarts_and_a_removal() {
    let mut group = Group::start(CAUSEWAY, "abc", RETAINING);
    for (member, request) in [
        ("a", "SET user:1 ann"),
        ("b", "HSET user:2 name bob"),
        ("a", "SAVE"),
        ("c", "INCRBY other 5"),
        ("c", "HDEL user:2 name"),
        ("a", "SAVE"),
    ] {
        assert!(!group[member].call(request).is_error());
        group.sync();
    }
    group["c"].ok("MESH LEAVE");
    drop(group.take("c"));
    group.restart();
    group["b"].ok("FLUSHALL");
    group.assert_converged();
    group["a"].ok("SAVE");

    let expected = [
        "a user:1 set sets the string to 'ann'",
        "b user:2 hset sets field 'name' to 'bob'",
        "c user:2 hdel removes field 'name'",
        "b - flushall empties every database",
    ];
    let found = summaries(&history(&group["a"], &["--key", "user:*"]));
    assert_eq!(found, expected);
    let since = time_of(&group["a"], "other", "incrby");
    assert_eq!(history(&group["a"], &["--since", &since]).len(), 3);
    let table = printed(causeway("history", &group["a"].dir(), &["--key", "other"])).unwrap();
    let row = Vec::from_iter(table.lines().nth(1).unwrap().split_whitespace()).join(" ");
    assert_eq!(row, format!("{since} c 0 other incrby adds 5 to the string"));
}

#[test]
fn it_shows_neither_secrets_nor_raw_bytes() {
    let group = Group::start(CAUSEWAY, "ab", &[]);
    group.wait_everywhere("mesh_level", 2);
    group["a"].ok("MESH ACL SETUSER hidden on >hunter2 ~* +@all");
    group["a"].ok("MESH CONFIG SET coordinate-keys hidden");
    assert_eq!(group["a"].call("PUBLISH hidden hunter2"), 0);
    group["a"].ok([&b"SET"[..], b"\xff\x1b[2J", b"\x1b[2J\n"]);
    group["a"].ok("SET größe 1");

    let changes = history(&group["a"], &[]);
    assert_eq!(changes.len(), 2, "{changes:?}");
    assert_eq!([&changes[0]["key_hex"], &changes[1]["key"]], ["ff1b5b324a", "größe"]);
    let table = printed(causeway("history", &group["a"].dir(), &[])).unwrap();
    assert!(table.contains("größe") && !table.contains('\x1b'), "{table}");
    let file = std::fs::read(&rebuild(&group["a"].dir(), &[]).unwrap().file).unwrap();
    assert!(!file.windows(6).any(|bytes| bytes == b"hidden"));
}

#[test]
fn a_directory_without_a_log_gets_an_error() {
    let node = Node::new(CAUSEWAY, &[]);
    let error = printed(causeway("history", &node.dir(), &[])).unwrap_err();
    assert!(error.contains("holds no snapshot"), "{error}");
    let error = printed(causeway("history", &node.dir(), &["--since", "soon"])).unwrap_err();
    assert!(error.contains("10m ago"), "{error}");
    assert_eq!(node.dir().read_dir().unwrap().count(), 0);
}
