use std::collections::BTreeSet;

use causeway_harness::until;

use super::{add, assert_everywhere, pair, stored};

#[test]
fn generated_ids_never_collide() {
    let group = pair();
    // With the last ID in the future, both masters generate within one millisecond.
    add(&group["a"], "9999999999999-0", "first");
    group.split();
    let replies = group.nodes().flat_map(|node| node.client().pipeline(["XADD s * v x"; 200]));
    let ids: BTreeSet<_> = replies.map(|id| id.to_string()).collect();
    assert_eq!(ids.len(), 400);
    group.heal();
    assert_everywhere(&group, "XLEN s", "401");
    assert_eq!(group["b"].call("XINFO STREAM s").field("entries-added"), &401);
    let newest = add(&group["b"], "*", "last");
    assert_eq!(group["b"].call("XREVRANGE s + - COUNT 1"), format!("[[{newest} [v last]]]"));
    group.assert_converged();
}

#[test]
fn one_id_given_to_two_masters_keeps_both_entries() {
    let group = pair();
    group.split();
    add(&group["a"], "5-1", "left");
    add(&group["b"], "5-1", "right");
    group.heal();
    let mut both = stored(&group["a"]);
    assert_eq!(both, stored(&group["b"]));

    let dump = group["a"].call("DUMP s");
    group["a"].ok([&b"RESTORE"[..], b"s", b"0", dump.bytes(), b"REPLACE"]);
    assert_eq!(stored(&group["a"]), both);
    both.sort();
    assert_eq!(both, ["left", "right"]);
    assert_eq!(group["a"].call("XDEL s 5-1"), 2);
    group.assert_converged();
}

#[test]
fn a_trim_spares_the_entries_that_it_had_not_seen() {
    let group = pair();
    add(&group["a"], "1", "old");
    group.split();
    add(&group["b"], "2", "unseen");
    add(&group["a"], "3", "newer");
    assert_eq!(group["a"].call("XTRIM s MINID 9"), 2);
    group.heal();
    assert_everywhere(&group, "XRANGE s - +", "[[2-0 [v unseen]]]");
    assert!(group["b"].call("XADD s 3 v again").is_error());
    group.assert_converged();
}

#[test]
fn xsetid_cannot_hide_a_concurrent_entry() {
    let group = pair();
    add(&group["a"], "1", "old");
    group.split();
    add(&group["a"], "7", "unseen");
    group["b"].ok("XSETID s 2");
    group.heal();
    group.nodes().for_each(|node| assert!(node.call("XADD s 7 v again").is_error()));
    group.assert_converged();
}

#[test]
fn a_write_on_one_master_wakes_a_reader_on_another() {
    let group = pair();
    let mut reader = group["b"].client();
    reader.send("XREAD BLOCK 0 STREAMS s $");
    until("the reader blocks", || group["b"].info("clients", "blocked_clients") == 1);
    add(&group["a"], "1", "news");
    assert_eq!(reader.read(), "[[s [[1-0 [v news]]]]]");
}
