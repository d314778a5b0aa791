//! The two procedures of docs/merging.md.

use causeway_harness::{Group, Node};

use super::{File, assert_replies, send};
use crate::CAUSEWAY;

#[test]
fn a_node_that_is_refused_brings_its_data_by_a_merge() {
    let (mut group, mut node) = (Group::start(CAUSEWAY, "ab", &[]), Node::start(CAUSEWAY, &[]));
    send(&group["a"], &["SADD tags red"]);
    send(&node, &["SADD tags blue"]);
    let refusal = node.call(format!("MESH JOIN 127.0.0.1 {}", group["a"].port()));
    assert!(refusal.error().contains("`causeway import --merge`"), "{refusal}");

    let file = File::of(&node);
    node.kill();
    file.merge(&group["a"], &[]);
    group.join("c", "a");
    group.assert_converged();
    assert_eq!(group["c"].call("SORT tags ALPHA"), "[blue red]");
}

#[test]
fn two_groups_that_split_by_force_become_one() {
    let mut group = Group::start(CAUSEWAY, "ab", &[]);
    send(&group["a"], &["HSET user name ann", "XADD log 1-0 on both"]);
    group.split();
    for (name, other, id) in [("a", "b", 3), ("b", "a", 2)] {
        let node = &group[name];
        causeway_harness::until("the other is forgotten", || {
            node.call(["MESH", "FORGET", other, "FORCE"]) == "OK"
        });
        send(
            node,
            &[&format!("HSET user {name} 1 city {name}"), &format!("XADD log {id}-0 on {name}")],
        );
    }
    group.nodes().for_each(|node| node.ok("MESH RESUME"));

    let file = File::of(&group["b"]);
    group["b"].wipe();
    let report = file.merge_checked(&group["a"], &[]);
    assert!(report[0].contains(r#"field "city": the group has "a", the file "b""#), "{report:?}");
    group["b"].restart();
    group.wait_formed();
    group.assert_converged();
    assert_replies(&group["b"], &[("HMGET user name a b city", "[ann 1 1 a]"), ("XLEN log", "3")]);
}
