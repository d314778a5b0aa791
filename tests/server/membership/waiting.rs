//! WAIT, WAITAOF and MESH SYNC.

use causeway_harness::Group;

use crate::CAUSEWAY;

#[test]
fn wait_counts_the_peers_that_have_applied_the_clients_writes() {
    let group = Group::start(CAUSEWAY, "abc", &[]);
    let a = &group["a"];
    a.ok("SET k one");
    assert_eq!(a.call("WAIT 2 0"), 2);
    assert!(group.nodes().all(|node| node.call("GET k") == "one"));

    group["c"].ok("MESH PAUSE");
    a.ok("SET k two");
    assert_eq!(a.call("WAIT 1 0"), 1);
    assert_eq!(a.call("WAIT 2 100"), 1);
    assert!(a.call("MESH SYNC 100").is_error());

    let mut waiter = a.client();
    assert_eq!(waiter.call("SET k three"), "OK");
    waiter.send("WAIT 2 0");
    group["c"].ok("MESH RESUME");
    assert_eq!(waiter.read(), 2);
    assert_eq!(group["c"].call("GET k"), "three");
}

#[test]
fn waitaof_counts_only_peers_that_have_the_writes_on_disk() {
    let mut group = Group::new(CAUSEWAY, "abc", &[]);
    group["c"].flag("appendonly", "no");
    group.restart();
    group["a"].ok("SET k v");
    assert_eq!(group["a"].call("WAITAOF 1 1 0"), "[1 1]");
    group.assert_converged();
    assert_eq!(group["a"].call("WAITAOF 1 2 100"), "[1 1]");

    group["a"].kill();
    group["c"].kill();
    group["b"].restart();
    assert_eq!(group["b"].call("GET k"), "v");
}
