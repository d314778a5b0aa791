//! Founding, joining, leaving and forgetting.

use causeway_harness::{Group, Load, Node, fill, until};

use crate::CAUSEWAY;

#[test]
fn three_members_grow_to_seven_and_shrink_to_three_others() {
    let mut group = Group::start(CAUSEWAY, "abc", &[]);
    let mut load = Load::on(&group, "abc");
    for (name, through) in [("d", "a"), ("e", "d"), ("f", "b"), ("g", "f")] {
        group.join(name, through);
        load.start(&group, name);
        load.run_a_while();
    }
    group.wait_formed();
    let mut departed = Vec::new();
    for name in ["a", "b", "c", "d"] {
        load.stop(name);
        group[name].ok("MESH LEAVE");
        group[name].kill();
        departed.push(group.take(name));
        load.run_a_while();
    }
    group.wait_formed();
    load.audit(&group);
}

#[test]
fn joins_and_leaves_may_all_happen_at_once() {
    let mut group = Group::start(CAUSEWAY, "abcd", &[]);
    let mut load = Load::on(&group, "abcd");
    for (name, through) in [("e", "c"), ("f", "d")] {
        let peer = group[through].address();
        group.add(name).flag("peer", peer).spawn();
    }
    let leaving = ["a", "b"].map(|name| {
        load.stop(name);
        let mut client = group[name].client();
        client.send("MESH LEAVE");
        (group.take(name), client)
    });
    let _departed = leaving.map(|(mut node, mut client)| {
        assert_eq!(client.read(), "OK");
        node.kill();
        node
    });
    for name in ["e", "f"] {
        group[name].wait_ready();
        load.start(&group, name);
    }
    load.run_a_while();
    group.wait_formed();
    load.audit(&group);
}

#[test]
fn a_leaving_member_hands_over_every_write_that_it_took_as_a_member() {
    let group = Group::start(CAUSEWAY, "abc", &[]);
    let (mut leaver, mut writer) = (group["c"].client(), group["c"].client());
    let mut taken = 0;
    until("the member is on its own", || {
        let outcome = writer.pipeline(["MULTI", "INCR n", "INFO mesh", "EXEC"]).remove(3);
        let has_left = outcome.to_string().contains("mesh_members:1");
        if !has_left && !outcome.is_error() {
            taken += 1;
            if taken == 3 {
                leaver.send("MESH LEAVE");
            }
        }
        has_left
    });
    assert_eq!(leaver.read(), "OK");
    group["a"].ok("MESH SYNC 60000");
    assert_eq!(group["b"].call("GET n").integer(), taken);
}

#[test]
fn a_lone_master_with_data_founds_a_group_when_another_joins_it() {
    let mut group = Group::new(CAUSEWAY, "", &[]);
    group.add("a").restart();
    fill(&group["a"], "key", 1000);
    let mut load = Load::on(&group, "a");
    group.join("b", "a");
    assert_eq!(group["b"].call("EXISTS key:0 key:999"), 2);

    group.add("c").restart();
    group["c"].ok(format!("MESH JOIN 127.0.0.1 {}", group["b"].port()));
    assert_eq!(group["c"].call("EXISTS key:0 key:999"), 2);
    load.start(&group, "c");
    load.run_a_while();
    group.wait_formed();
    load.audit(&group);

    // Neither `a` nor `c` has a peer list: they remember their group.
    group.restart();
    group.assert_converged();
}

#[test]
fn a_shared_peer_list_founds_nothing_until_every_address_answers() {
    let mut group = Group::new(CAUSEWAY, "abc", &[]);
    for name in ["a", "b"] {
        group[name].spawn();
    }
    let absent = group["c"].address();
    for node in group.nodes() {
        node.wait_for_log(&format!("cannot link to {absent}"));
        assert!(node.call("SET k v").error().starts_with("LOADING"));
    }
    group["c"].restart();
    group.wait_formed();
}

#[test]
fn a_node_with_other_data_is_refused_and_told_how_to_merge() {
    let group = Group::start(CAUSEWAY, "ab", &[]);
    group["a"].ok("SET ours 1");
    let mut other = Node::start(CAUSEWAY, &["--name", "x"]);
    other.ok("SET theirs 1");
    let refusal = other.call(format!("MESH JOIN 127.0.0.1 {}", group["a"].port()));
    assert!(refusal.error().contains("import"), "{refusal}");

    other.flag("peer", group["a"].address()).spawn();
    assert_eq!(other.wait_exit().code(), Some(1));
    assert!(other.log().lines().last().unwrap().contains("import"));
    other.flags.truncate(2);
    other.restart();
    assert_eq!(other.call("KEYS *"), "[theirs]");
    assert_eq!(group["a"].call("KEYS *"), "[ours]");
    group.wait_formed();
}

#[test]
fn two_groups_do_not_merge() {
    let ours = Group::start(CAUSEWAY, "ab", &[]);
    let theirs = Group::start(CAUSEWAY, "xy", &[]);
    ours["a"].ok("SET ours 1");
    theirs["x"].ok("SET theirs 1");
    assert!(theirs["x"].call(format!("MESH JOIN 127.0.0.1 {}", ours["a"].port())).is_error());
    for (group, keys) in [(&ours, "[ours]"), (&theirs, "[theirs]")] {
        group.wait_formed();
        assert!(group.nodes().all(|node| node.call("KEYS *") == keys));
    }
}

#[test]
fn forgetting_a_dead_member_keeps_what_any_survivor_had_from_it() {
    let mut group = Group::start(CAUSEWAY, "abc", &[]);
    let load = Load::on(&group, "a");
    group.split();
    group["c"].ok("SET last words");
    group.meet("b", "c");
    group["c"].kill();
    group["a"].ok("MESH RESUME");
    group["b"].ok("MESH RESUME");
    until("the survivors link", || group["a"].info("mesh", "mesh_connected") == 1);
    assert!(group["a"].info("mesh", "polog_entries") > 0);

    group["a"].ok("MESH FORGET c");
    group.wait_formed();
    load.audit(&group);
    assert_eq!(group["a"].call("GET last"), "words");
    assert!(group["a"].call("MESH FORGET nobody").is_error());
}

#[test]
fn without_a_majority_forgetting_needs_force() {
    let mut group = Group::start(CAUSEWAY, "abc", &[]);
    let load = Load::on(&group, "c");
    group["a"].kill();
    group["b"].kill();
    group.wait_everywhere("mesh_connected", 0);
    let refusal = group["c"].call("MESH FORGET a");
    assert!(refusal.error().contains("FORCE"), "{refusal}");

    group["c"].ok("MESH FORGET a FORCE");
    group["c"].ok("MESH FORGET b");
    group.wait_formed();
    group.join("d", "c");
    group.wait_formed();
    load.audit(&group);
}

#[test]
fn a_member_that_broke_away_by_force_keeps_its_writes_and_stays_apart() {
    let group = Group::start(CAUSEWAY, "abc", &[]);
    let c = &group["c"];
    c.ok("MESH PAUSE");
    c.ok("MESH FORGET a FORCE");
    c.ok("MESH FORGET b");
    c.ok("SET since the-split");

    c.ok("MESH RESUME");
    let refusal = c.call(format!("MESH JOIN 127.0.0.1 {}", group["a"].port()));
    assert!(refusal.error().contains("import"), "{refusal}");
    assert_eq!(c.call("GET since"), "the-split");
    assert_eq!(group["a"].call("EXISTS since"), 0);
}
