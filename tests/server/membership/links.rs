//! Restarts and cuts that the group rides out without changing.

use causeway_harness::{Group, Load, Signal, fill, short_or_long, until};

use crate::CAUSEWAY;

#[test]
fn a_rolling_restart_makes_no_full_transfer_and_no_error() {
    let mut group = Group::start(CAUSEWAY, "abc", &[]);
    let mut load = Load::on(&group, "abc");
    for name in ["a", "b", "c"].repeat(short_or_long(1, 10)) {
        load.stop(name);
        assert!(group[name].terminate().success());
        load.run_a_while();
        group[name].restart();
        load.start(&group, name);
        group.wait_formed();
        assert!(group.nodes().all(|node| node.info("mesh", "mesh_full_syncs") == 0));
    }
    load.audit(&group);
}

#[test]
fn traffic_after_a_cut_follows_what_was_written_during_it() {
    let group = Group::start(CAUSEWAY, "abc", &[]);
    fill(&group["a"], "old", short_or_long(3000, 200_000));
    let sent = || group.nodes().map(|node| node.info("mesh", "mesh_sent_bytes")).sum::<i64>();
    for count in short_or_long([100, 400], [1000, 50_000]) {
        group.assert_converged();
        group.split();
        fill(&group["a"], "new", count);
        let before = sent();
        group.heal();
        // Two members lack the values. While links come up, each may get them by relay as well.
        let (traffic, lacking) = (sent() - before, 2 * 1000 * count as i64);
        println!("{lacking} bytes of values were lacking, and {traffic} bytes were sent");
        assert!((lacking..lacking * 3).contains(&traffic), "{traffic} bytes for {lacking}");
    }
    assert!(group.nodes().all(|node| node.info("mesh", "mesh_full_syncs") == 0));
}

#[test]
fn with_one_link_cut_for_good_all_converge_and_compact() {
    let group = Group::start(CAUSEWAY, "abc", &[]);
    let load = Load::on(&group, "abc");
    group["a"].ok("MESH PAUSE c");
    load.run_a_while();
    load.audit(&group);
    group.wait_everywhere("mesh_backlog_bytes", 0);
    assert_eq!(group["a"].info("mesh", "mesh_connected"), 1);
}

#[test]
fn a_frozen_member_stalls_nobody_and_is_noticed() {
    let group = Group::start(CAUSEWAY, "abc", &[]);
    let load = Load::on(&group, "ab");
    group["c"].signal(Signal::STOP);
    // More than the sockets to it can hold.
    fill(&group["a"], "key", 12_000);
    load.run_a_while();
    until("the silent link is given up", || group["a"].info("mesh", "mesh_connected") == 1);
    group["c"].signal(Signal::CONT);
    group.wait_formed();
    load.audit(&group);
    assert_eq!(group["c"].info("mesh", "mesh_full_syncs"), 0);
}

#[test]
fn a_member_is_found_again_at_a_new_address() {
    let mut group = Group::start(CAUSEWAY, "abc", &[]);
    let load = Load::on(&group, "ab");
    let _old_port = group["c"].change_port();
    group["c"].restart();
    group.wait_formed();
    assert_eq!(group["c"].info("mesh", "mesh_full_syncs"), 0);
    load.audit(&group);

    // Now the others' addresses are new too, so they must dial the one that they learnt.
    let _old_ports = ["a", "b"].map(|name| group[name].change_port());
    group.restart();
}

#[test]
fn a_restarted_member_serves_at_once_and_keeps_no_deleted_key() {
    let mut group = Group::start(CAUSEWAY, "abc", &[]);
    group["c"].ok("MSET kept 1 deleted 1");
    group.assert_converged();
    group["c"].kill();
    assert_eq!(group["a"].call("DEL deleted"), 1);
    group["a"].kill();
    group["b"].kill();

    group["c"].restart();
    assert_eq!(group["c"].call("INCR kept"), 2);
    group["a"].restart();
    group["b"].restart();
    group.wait_formed();
    group.assert_converged();
    assert_eq!(group["b"].call("MGET kept deleted"), "[2 nil]");
}
