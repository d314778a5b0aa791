//! Settings and users that are given once, for the whole group.

use std::fs;

use causeway_harness::{Client, Group, Node, Port, until};

use super::wire::WITH_SECRET;
use crate::{CAUSEWAY, IN_MEMORY};

fn setting(node: &Node, name: &str) -> String {
    node.call(["CONFIG", "GET", name]).items()[1].to_string()
}

fn admits(node: &Node, user: &str, password: &str) -> bool {
    Client::connect(node.port()).call(["AUTH", user, password]) == "OK"
}

#[test]
fn absent_and_future_members_get_them_and_a_restart_keeps_them() {
    let mut group = Group::start(CAUSEWAY, "abc", &["--loglevel", "debug"]);
    group["a"].ok("MESH ACL SETUSER temp on >hunter2 +@all ~*");
    group.sync();
    let mut connected = group["b"].client();
    assert_eq!(connected.call("AUTH temp hunter2"), "OK");

    group["c"].kill();
    group["a"].ok("MESH CONFIG SET coordinate-keys lock:* maxmemory 1gb");
    group["a"].ok("MESH ACL SETUSER app on >hunter2 +get ~*");
    group["a"].ok("MESH ACL DELUSER temp");
    group.sync();
    assert!(connected.try_call("PING").is_err());
    group["a"].ok("SAVE");
    group["c"].restart();
    group.join("d", "b");
    group.wait_formed();
    let check = |node: &Node| {
        assert_eq!(setting(node, "coordinate-keys"), "lock:*");
        assert!(admits(node, "app", "hunter2") && !admits(node, "temp", "hunter2"));
    };
    group.nodes().for_each(check);
    group.assert_converged();

    // Each starts alone, so it has nothing but its own disk.
    ["a", "b", "c", "d"].into_iter().for_each(|name| group[name].kill());
    for name in ["a", "b", "c", "d"] {
        group[name].restart();
        check(&group[name]);
        group[name].kill();
        assert!(!group[name].log().contains("hunter2"));
    }
    // This member has the entries in its log, which is not compressed.
    let files = fs::read_dir(group["b"].dir()).unwrap();
    let stored = files.flat_map(|file| fs::read(file.unwrap().path()).unwrap_or_default());
    let stored = String::from_utf8_lossy(&Vec::from_iter(stored)).into_owned();
    assert!(stored.contains("group-users") && !stored.contains("hunter2"));
}

#[test]
fn a_deletion_holds_against_a_members_acl_file() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("users.acl");
    fs::write(&path, "user old on >pw +ping\nuser kept on >pw +ping\n").unwrap();
    let mut group = Group::new(CAUSEWAY, "ab", &[]);
    group["b"].flag("aclfile", path.display());
    group.restart();
    group["a"].ok("MESH ACL DELUSER old");
    group["a"].ok("MESH ACL SETUSER new on >pw +ping");
    group.sync();
    let check = |node: &Node| {
        let admitted = ["old", "kept", "new"].map(|user| admits(node, user, "pw"));
        assert_eq!(admitted, [false, true, true]);
    };
    check(&group["b"]);
    group["b"].ok("ACL LOAD");
    check(&group["b"]);
    group["b"].restart();
    check(&group["b"]);
}

#[test]
fn each_member_goes_back_to_its_own_value_and_saves_only_that() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("b.conf");
    fs::write(&path, "timeout 500\n").unwrap();
    let mut group = Group::new(CAUSEWAY, "ab", IN_MEMORY);
    group["b"].program.push(path.clone().into());
    group.restart();
    group["a"].ok("MESH CONFIG SET timeout 900");
    group.sync();
    assert_eq!(setting(&group["b"], "timeout"), "900");
    group["b"].ok("CONFIG REWRITE");
    assert_eq!(fs::read_to_string(&path).unwrap(), "timeout 500\n");
    group["a"].ok("MESH CONFIG UNSET timeout");
    group.sync();
    assert_eq!(["a", "b"].map(|name| setting(&group[name], "timeout")), ["0", "500"]);
}

#[test]
fn a_connection_from_before_the_data_loaded_does_not_dodge_the_groups_password() {
    let mut group = Group::start(CAUSEWAY, "ab", WITH_SECRET);
    group["a"].ok("MESH ACL SETUSER app on >pw +ping");
    group["a"].ok("MESH ACL SETUSER default >pw");
    let nobody = Port::reserve();
    group.add("c").flag("peer", nobody.address()).spawn();
    group["c"].wait_listening();
    until("c seeks a group", || {
        group["c"].call("MESH STATUS").to_string().contains("state=joining")
    });
    let mut early = group["c"].client();
    assert!(early.call("AUTH app pw").error().starts_with("LOADING"));

    early.send(["MESH", "JOIN", "127.0.0.1", &group["a"].port().to_string()]);
    until("c has the group's users", || admits(&group["c"], "app", "pw"));
    assert!(early.try_read().and_then(|_| early.try_call("PING")).is_err());
    assert!(group["c"].client().call("GET k").error().starts_with("NOAUTH"));
}

#[test]
fn the_default_user_is_not_restricted_where_that_would_split_the_group() {
    let group = Group::start(CAUSEWAY, "ab", IN_MEMORY);
    assert!(group["a"].call("MESH ACL SETUSER default >pw").error().contains("mesh-secret"));
    assert_eq!(group["a"].client().call("PING"), "PONG");
}

#[test]
fn a_node_that_joins_drops_what_it_had_set_as_a_group_of_one() {
    let mut group = Group::start(CAUSEWAY, "ab", IN_MEMORY);
    let port = group["a"].port().to_string();
    let node = group.add("c");
    node.restart();
    node.ok("ACL SETUSER own on >pw");
    node.ok("MESH ACL DELUSER own");
    node.ok("MESH ACL SETUSER lone on >pw");
    node.ok("MESH CONFIG SET timeout 900");
    node.ok(["MESH", "JOIN", "127.0.0.1", &port]);
    assert_eq!(setting(node, "timeout"), "0");
    assert!(admits(node, "own", "pw") && !admits(node, "lone", "pw"));
}

#[test]
fn the_secret_is_rotated_one_member_at_a_time_with_every_link_up() {
    let (old, new) = ("old-words", "new-words");
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("previous");
    fs::write(&path, format!("{old}\n")).unwrap();
    let secret = |value: &str| ("CAUSEWAY_MESH_SECRET".to_owned(), value.to_owned());
    let previous = ("CAUSEWAY_MESH_SECRET_PREVIOUS_FILE".to_owned(), path.display().to_string());
    let mut group = Group::new(CAUSEWAY, "abc", &["--loglevel", "debug"]);
    ["a", "b", "c"].into_iter().for_each(|name| group[name].environment = vec![secret(old)]);
    group.restart();

    // A joiner is dialled by nobody, so it has to fall back on the previous secret itself.
    let through = group["a"].address();
    let joiner = group.add("d").flag("peer", through);
    joiner.environment = vec![secret(new), previous.clone()];
    joiner.restart();
    assert_eq!(setting(joiner, "mesh-secret-previous"), "(redacted)");
    for environment in [vec![secret(new), previous], vec![secret(new)]] {
        for name in ["a", "b", "c", "d"] {
            group[name].environment = environment.clone();
            group[name].restart();
            group[name].call("INCR restarts");
            group.wait_formed();
        }
    }
    assert_eq!(group["a"].call("GET restarts"), "8");

    let mut stranger = Node::new(CAUSEWAY, &["--mesh-secret", old]);
    stranger.flag("peer", group["a"].address()).spawn();
    stranger.wait_for_log("different values of mesh-secret");
    assert!(group.nodes().all(|node| !node.log().contains("-words")));
}
