//! Entries and consumer groups.

use causeway_harness::{Group, Node};

use super::{File, assert_replies, send};
use crate::{CAUSEWAY, IN_MEMORY};

/// Returns the IDs that a consumer group has yet to deliver, and delivers them.
fn read_new(node: &Node, group: &str) -> String {
    let reply = node.call(format!("XREADGROUP GROUP {group} reader STREAMS s >"));
    if reply == "nil" {
        return String::new();
    }
    let entries = reply.items()[0].items()[1].items();
    Vec::from_iter(entries.iter().map(|entry| entry.items()[0].to_string())).join(" ")
}

#[test]
fn old_entries_reach_each_group_that_has_not_had_them() {
    let file = File::after(&[
        "XADD s 1-0 on both",
        "XADD s 2-0 acknowledged there",
        "XADD s 3-0 pending there",
        "XADD s 4-0 waiting there",
        "XADD s 5-0 on file",
        "XADD s 20-0 deleted there",
        "XDEL s 20-0",
        "XGROUP CREATE s shared 0",
        "XREADGROUP GROUP shared bob COUNT 3 STREAMS s >",
        "XACK s shared 2-0",
        "XGROUP CREATE s theirs 0",
        "XREADGROUP GROUP theirs cy COUNT 2 STREAMS s >",
    ]);
    for (side, fifth) in [("group", "[[5-0 [on group]]]"), ("file", "[[5-0 [on file]]]")] {
        let (group, lone) =
            (Group::start(CAUSEWAY, "ab", IN_MEMORY), Node::start(CAUSEWAY, IN_MEMORY));
        for (merger, reader) in [(&group["a"], &group["b"]), (&lone, &lone)] {
            send(merger, &["XADD s 1-0 on both", "XADD s 5-0 on group", "XADD s 9-0 only here"]);
            send(merger, &["XGROUP CREATE s shared $", "XGROUP CREATE s own $"]);
            let report = file.merge_checked(merger, &["--prefer", side]);
            let clash = r#"entry 5-0: the group has ["on" "group"], the file ["on" "file"]"#;
            assert_eq!(report[0], format!("Clash in key \"s\", {clash}; the {side} wins."));
            assert_eq!(report[1], "Found 1 clash.");
            group.assert_converged();
            assert_replies(
                reader,
                &[
                    ("XLEN s", "6"),
                    ("XRANGE s 5 5", fifth),
                    ("XPENDING s shared", "[1 3-0 3-0 [[bob 1]]]"),
                    ("XPENDING s theirs", "[2 1-0 2-0 [[cy 2]]]"),
                ],
            );
            assert_eq!(*reader.call("XINFO STREAM s").field("last-generated-id"), "20-0");
            let replaced = if side == "file" { " 5-0" } else { "" };
            assert_eq!(read_new(reader, "shared"), format!("4-0{replaced}"));
            assert_eq!(read_new(reader, "own"), format!("2-0 3-0 4-0{replaced}"));
            assert_eq!(read_new(reader, "theirs"), "3-0 4-0 5-0 9-0");
            assert_eq!(reader.call("XACK s theirs 1-0 2-0"), 2);
            group.sync();

            // Neither an acknowledgement nor a delivery is undone by another merge.
            file.merge(merger, &["--prefer", side]);
            assert_eq!(merger.call("XPENDING s theirs").items()[1], "3-0");
            assert_eq!(read_new(merger, "own"), "");
        }
    }
}

#[test]
fn an_entry_that_comes_back_is_delivered_again() {
    let (file, node) =
        (File::after(&["XADD s 1-0 f 1", "XADD s 2-0 f 2"]), Node::start(CAUSEWAY, IN_MEMORY));
    send(&node, &["XGROUP CREATE s g 0 MKSTREAM"]);
    file.merge(&node, &[]);
    assert_eq!(read_new(&node, "g"), "1-0 2-0");
    assert_eq!(node.call("XDEL s 1-0"), 1);
    file.merge_checked(&node, &[]);
    assert_eq!(read_new(&node, "g"), "1-0");
}

#[test]
fn entries_that_share_an_id_arrive_once_each_even_from_two_members() {
    let source = Group::start(CAUSEWAY, "ab", IN_MEMORY);
    source.split();
    send(&source["a"], &["XADD s 1-0 from a"]);
    send(&source["b"], &["XADD s 1-0 from b"]);
    source.heal();
    let file = File::of(&source["a"]);
    source["a"].ok("FLUSHALL");
    source.split();
    source.nodes().for_each(|node| _ = file.merge_checked(node, &[]));
    source.heal();
    source.assert_converged();
    assert_eq!(source["b"].call("XRANGE s - +").sorted(), ["[1-0 [from a]]", "[1-0 [from b]]"]);
}
