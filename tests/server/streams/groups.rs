use std::time::{SystemTime, UNIX_EPOCH};

use causeway_harness::{Group, until};

use super::{add, assert_everywhere, consume, pair};
use crate::CAUSEWAY;

/// Makes the next write on any member later than all so far.
fn let_the_clock_move() {
    let now_ms = || SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_millis();
    let start_ms = now_ms();
    until("the clock moves", || now_ms() > start_ms + 2);
}

#[test]
fn a_late_entry_with_a_lower_id_is_delivered() {
    let group = pair();
    group["a"].ok("XGROUP CREATE s g $ MKSTREAM");
    group.split();
    add(&group["b"], "1", "late");
    add(&group["a"], "2", "early");
    assert_eq!(consume(&group["a"], "ann"), ["early"]);
    let mut waiting = group["a"].client();
    waiting.send("XREADGROUP GROUP g ann BLOCK 0 STREAMS s >");
    until("the consumer blocks", || group["a"].info("clients", "blocked_clients") == 1);
    group.heal();
    assert_eq!(waiting.read(), "[[s [[1-0 [v late]]]]]");
    group.sync();
    assert!(consume(&group["b"], "bob").is_empty());
    let progress = "[[name g consumers 2 pending 2 last-delivered-id 2-0 entries-read 2 lag 0]]";
    assert_eq!(group["b"].call("XINFO GROUPS s"), progress);
    group.assert_converged();
}

#[test]
fn a_new_group_passes_over_only_what_its_master_had() {
    let group = pair();
    group.split();
    add(&group["b"], "1", "unseen");
    add(&group["a"], "2", "seen");
    group["a"].ok("XGROUP CREATE s g $");
    group.heal();
    assert_eq!(group["b"].call("XINFO GROUPS s").items()[0].field("lag"), &1);
    assert_eq!(consume(&group["b"], "ann"), ["unseen"]);
    group.assert_converged();
}

#[test]
fn of_two_creations_the_earlier_stands() {
    let group = pair();
    group.split();
    group["a"].ok("XGROUP CREATE s g $ MKSTREAM");
    add(&group["b"], "1", "between");
    let_the_clock_move();
    group["b"].ok("XGROUP CREATE s g $");
    group.heal();
    assert_eq!(consume(&group["a"], "ann"), ["between"]);
    group.assert_converged();
}

#[test]
fn an_entry_delivered_on_both_sides_stays_pending_until_both_acknowledge() {
    let group = pair();
    add(&group["a"], "1", "job");
    group["a"].ok("XGROUP CREATE s g 0");
    group.split();
    assert_eq!(consume(&group["a"], "ann"), ["job"]);
    assert_eq!(consume(&group["b"], "bob"), ["job"]);
    assert_eq!(group["b"].call("XACK s g 1"), 1);
    group.heal();
    assert_everywhere(&group, "XPENDING s g", "[1 1-0 1-0 [[ann 1]]]");
    assert_eq!(group["b"].call("XACK s g 1"), 1);
    group.assert_converged();
    assert_everywhere(&group, "XPENDING s g - + 9", "[]");
}

#[test]
fn entries_that_share_an_id_are_delivered_and_acknowledged_one_by_one() {
    let group = pair();
    group["a"].ok("XGROUP CREATE s g 0 MKSTREAM");
    group.split();
    group.nodes().for_each(|node| drop(add(node, "1", "twin")));
    group.heal();
    for _ in 0..2 {
        let read = group["a"].call("XREADGROUP GROUP g ann COUNT 1 STREAMS s >");
        assert_eq!(read, "[[s [[1-0 [v twin]]]]]");
    }
    assert_eq!(group["a"].call("XAUTOCLAIM s g bob 0 - COUNT 1 JUSTID"), "[0-0 [1-0 1-0] []]");
    assert_eq!([1, 1, 0].map(|_| group["a"].call("XACK s g 1").integer()), [1, 1, 0]);
    group.assert_converged();
}

#[test]
fn a_destroyed_group_leaves_nothing_to_its_successor() {
    let group = pair();
    add(&group["a"], "1", "job");
    group["a"].ok("XGROUP CREATE s g 0");
    group.split();
    assert_eq!(group["a"].call("XGROUP DESTROY s g"), 1);
    assert_eq!(consume(&group["b"], "bob"), ["job"]);
    group.heal();
    assert_everywhere(&group, "XINFO GROUPS s", "[]");
    group["a"].ok("XGROUP CREATE s g 0");
    group.sync();
    assert_everywhere(&group, "XINFO CONSUMERS s g", "[]");
    assert_everywhere(&group, "XPENDING s g - + 9", "[]");
    assert_eq!(consume(&group["b"], "ann"), ["job"]);
    group.assert_converged();
}

#[test]
fn a_later_read_does_not_bring_back_a_deleted_stream() {
    let group = pair();
    add(&group["a"], "1", "job");
    group["a"].ok("XGROUP CREATE s g 0");
    group.split();
    assert_eq!(group["a"].call("DEL s"), 1);
    let_the_clock_move();
    assert_eq!(consume(&group["b"], "bob"), ["job"]);
    group.heal();
    group.assert_converged();
    assert_everywhere(&group, "EXISTS s", "0");
    assert_everywhere(&group, "DBSIZE", "0");
    add(&group["b"], "1", "fresh");
    group["b"].ok("XGROUP CREATE s g 0");
    assert_eq!(consume(&group["b"], "ann"), ["fresh"]);
    group.assert_converged();
}

#[test]
fn a_group_keeps_its_place_across_restarts() {
    let mut group = Group::start(CAUSEWAY, "ab", &["--appendfsync", "always"]);
    group["a"].ok("XGROUP CREATE s g $ MKSTREAM");
    add(&group["a"], "*", "one");
    assert_eq!(consume(&group["a"], "ann"), ["one"]);
    add(&group["a"], "*", "two");
    group.restart();
    add(&group["a"], "*", "three");
    group.sync();
    assert_eq!(consume(&group["b"], "bob"), ["two", "three"]);
    assert_eq!(group["b"].call("XPENDING s g").items()[3], "[[ann 1] [bob 2]]");
    group.assert_converged();
}
