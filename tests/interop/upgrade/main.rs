//! This build beside the last release. `tests/interop/upgrade/run` builds that and runs these.

use causeway_harness::{Client, Group, Load, Node, Port, until};

const CURRENT: &str = env!("CARGO_BIN_EXE_causeway");
const HELD: [&str; 2] = ["--mesh-level-limit", "1"];

/// Each member runs these, with its name for `@`, once before a cut and once during it.
const WORKLOAD: &str = "SET text @ EX 9000; INCR text:count; EXPIRE text:count 9000; APPEND log @
    INCRBYFLOAT float 0.1; SETRANGE range 3 @; SETBIT bits 9 1; PFADD sketch @ x
    HSET hash @ 1 both @; HINCRBY hash n 2; HEXPIRE hash 9000 FIELDS 1 n; HINCRBY hash n 2
    SADD set @ x; SREM set x; SUNIONSTORE union set; ZINCRBY board 1.5 p; ZADD board 1 @
    RPUSH list @ z; LINSERT list BEFORE z @1; LINSERT list AFTER @1 @2; LINSERT list BEFORE @2 @3
    COPY list copy REPLACE; SORT list ALPHA STORE sorted; RPUSH old @; RENAME old new; LTRIM list 1 -1
    MULTI; DEL fill; RPUSH fill @; EXEC; SET gone @; DEL gone; SET brief @ PX 1; PUBLISH news @
    XADD stream MAXLEN 3 * by @; XGROUP CREATE stream @ 0; XAUTOCLAIM stream @ w 0 0
    INCR hot; INCR hot; INCR hot; INCR hot; INCR hot";

fn released() -> String {
    std::env::var("RELEASED_CAUSEWAY").expect("run these tests with tests/interop/upgrade/run")
}

/// Members with these names, of which those in `current` run this build.
fn mixed_group(names: &str, current: &str, flags: &[&str]) -> Group {
    let mut group = Group::new(CURRENT, names, flags);
    for name in names.chars().filter(|&name| !current.contains(name)) {
        group[&name.to_string()].program = vec![released().into()];
    }
    group.restart();
    group
}

/// Restarts a member with another program, and with the level held or not.
fn replace(node: &mut Node, program: &str, is_held: bool) {
    node.flags.retain(|flag| !HELD.contains(&flag.as_str()));
    node.flags.extend(HELD.iter().filter(|_| is_held).map(|flag| flag.to_string()));
    node.program = vec![program.into()];
    node.restart();
}

fn run_workload(group: &Group, names: &str) {
    for name in names.chars().map(String::from) {
        let requests = WORKLOAD.replace('@', &name);
        let replies = group[&name].client().pipeline(requests.split([';', '\n']).map(str::trim));
        let is_fault = |reply: &&_| {
            let text = format!("{reply}");
            text.starts_with("-ERR") || text.starts_with("-WRONGTYPE")
        };
        assert_eq!(replies.iter().find(is_fault), None);
    }
}

fn assert_workloads_merged(group: &Group, runs: i64) {
    group.assert_converged();
    for node in group.nodes() {
        assert_eq!(node.call("GET hot").integer(), 5 * runs);
        assert_eq!(node.call("HGET hash n").integer(), 4 * runs);
        assert_eq!(node.call("STRLEN log"), runs);
        assert_eq!(node.info("mesh", "mesh_full_syncs"), 0);
        assert!(!node.log().contains("malformed"), "{}", node.log());
    }
}

#[test]
fn a_group_is_upgraded_one_member_at_a_time_under_load() {
    let mut group = mixed_group("abc", "", &[]);
    let mut load = Load::on(&group, "abc");
    for name in ["a", "b", "c"] {
        load.stop(name);
        assert!(group[name].terminate().success());
        replace(&mut group[name], CURRENT, false);
        load.start(&group, name);
        group.wait_formed();
        run_workload(&group, "abc");
        load.run_a_while();
        assert!(name == "c" || group[name].info("mesh", "mesh_level") == 1);
    }
    group.wait_everywhere("mesh_level", 2);
    load.run_a_while();
    load.audit(&group);
    assert!(group.nodes().all(|node| node.info("mesh", "mesh_full_syncs") == 0));
}

#[test]
fn sentinel_and_cluster_name_the_first_upgraded_member_throughout_an_upgrade() {
    let (mut group, sentinels) = (mixed_group("abc", "", &[]), Port::reserve_run(3));
    let (port, moved) = (group["b"].port(), format!("-MOVED 12182 {}", group["b"].address()));
    for (name, sentinel) in ["b", "c", "a"].into_iter().zip(&sentinels) {
        group[name].flag("sentinel-port", sentinel).flag("cluster-enabled", "yes");
        replace(&mut group[name], CURRENT, false);
        let mut sentinel = Client::connect(sentinel.number());
        until("the upgraded member names the first", || {
            sentinel.call("SENTINEL GET-MASTER-ADDR-BY-NAME mymaster")
                == format!("[127.0.0.1 {port}]")
        });
        assert!(!group["b"].call("INCR foo").is_error());
        assert!(name == "b" || group[name].call("GET foo") == moved);
        group.wait_formed();
    }
    group.assert_converged();
    assert!(group.nodes().all(|node| !node.log().contains("malformed")));
}

#[test]
fn a_mixed_group_converges_after_a_cut_whichever_build_founded_it() {
    for current in ["ab", "c"] {
        let group = mixed_group("abc", current, &[]);
        run_workload(&group, "a");
        group.split();
        run_workload(&group, "abcabc");
        group.heal();
        assert_workloads_merged(&group, 7);
        assert_eq!(group[&current[..1]].info("mesh", "mesh_level"), 1);
    }
}

#[test]
fn a_released_node_joins_from_a_member_that_holds_unmerged_writes() {
    let mut group = Group::start(CURRENT, "ab", &HELD);
    run_workload(&group, "a");
    group.split();
    run_workload(&group, "abab");
    group["a"].ok("MESH RESUME");
    let (donor, joiner) = (group["a"].address(), group.add("c"));
    replace(joiner.flag("peer", donor), &released(), false);
    group["b"].ok("MESH RESUME");
    group.wait_formed();
    group.assert_converged();
    assert_eq!(group["c"].call("GET hot"), "25");
}

/// Leaves each member with conflicts in its snapshot and in its log, and stops it.
fn stop_with_unmerged_conflicts(group: &mut Group) {
    run_workload(group, "a");
    group.split();
    run_workload(group, "abc");
    group.meet("a", "b");
    group.nodes().for_each(|node| node.ok("SAVE"));
    run_workload(group, "abc");
    assert!(group.nodes().all(|node| node.info("mesh", "polog_entries") > 0));
    ["a", "b", "c"].into_iter().for_each(|name| group[name].kill());
}

#[test]
fn directories_of_the_release_open_with_their_conflicts_unmerged() {
    let mut group = mixed_group("abc", "", &[]);
    stop_with_unmerged_conflicts(&mut group);
    ["a", "b", "c"].into_iter().for_each(|name| replace(&mut group[name], CURRENT, false));
    group.wait_formed();
    assert_workloads_merged(&group, 7);
    group.wait_everywhere("mesh_level", 2);
}

#[test]
fn an_upgrade_is_rolled_back_while_the_level_is_held() {
    let mut group = mixed_group("abc", "", &[]);
    ["a", "b", "c"].into_iter().for_each(|name| replace(&mut group[name], CURRENT, true));
    group.wait_formed();
    stop_with_unmerged_conflicts(&mut group);
    ["a", "b", "c"].into_iter().for_each(|name| replace(&mut group[name], &released(), false));
    group.wait_formed();
    assert_workloads_merged(&group, 7);
}

#[test]
fn an_absent_member_or_a_limit_holds_the_level() {
    let mut group = mixed_group("abc", "ab", &[]);
    group["c"].kill();
    run_workload(&group, "ab");
    group.sync();
    group.wait_everywhere("mesh_connected", 1);
    assert_eq!(group["a"].info("mesh", "mesh_level"), 1);

    replace(&mut group["c"], CURRENT, true);
    group.wait_formed();
    group.assert_converged();
    assert_eq!(group["a"].info("mesh", "mesh_level"), 1);
    group["c"].ok("CONFIG SET mesh-level-limit 0");
    group.wait_everywhere("mesh_level", 2);
}

#[test]
fn a_build_that_is_too_old_prints_why_and_loses_nothing() {
    let mut group = Group::start(CURRENT, "ab", &[]);
    group.wait_everywhere("mesh_level", 2);
    run_workload(&group, "ab");
    group.sync();

    let mut joiner = Node::new(CURRENT, &["--peer", &group["a"].address()]);
    joiner.program = vec![released().into()];
    joiner.spawn();
    joiner.wait_for_log("the group is at feature level 2, and this build supports 1: upgrade it");
    assert_eq!(group["a"].info("mesh", "mesh_members"), 2);

    for has_snapshot in [false, true] {
        if has_snapshot {
            group["b"].ok("SAVE");
        }
        let refusals =
            |group: &Group| group["b"].log().matches("this release does not know").count();
        let before = refusals(&group);
        group["b"].program = vec![released().into()];
        group["b"].spawn();
        assert!(!group["b"].wait_exit().success());
        until("the old build names the format", || refusals(&group) > before);
        replace(&mut group["b"], CURRENT, false);
    }
    group.wait_formed();
    assert_workloads_merged(&group, 2);
}
