use causeway_harness::{Group, Node, until};

use super::{NAMES, roles};
use crate::CAUSEWAY;

const ENABLED: &[&str] = &["--cluster-enabled", "yes"];
const CROSS_SLOT: &str = "-CROSSSLOT Keys in request don't hash to the same slot";

#[test]
fn every_member_describes_one_shard_and_follows_a_kill() {
    let mut group = Group::start(CAUSEWAY, "abc", ENABLED);
    let [primary, second, third] = roles(&group, NAMES);
    let id = group[primary].call("CLUSTER MYID").to_string();
    let shard_id = group[primary].call("CLUSTER MYSHARDID").to_string();
    assert!(shard_id.len() == 40 && shard_id != id);
    assert_eq!(group[second].call("CLUSTER MYSHARDID"), shard_id);
    let (port, address) = (group[primary].port(), group[primary].address());
    for node in group.nodes() {
        until("every replica is listed", || {
            node.call("CLUSTER SLOTS").items()[0].items().len() == 5
        });
        let slots = node.call("CLUSTER SLOTS").to_string();
        assert!(slots.starts_with(&format!("[[0 16383 [127.0.0.1 {port} {id} []] [")), "{slots}");
        let shard = node.call("CLUSTER SHARDS").items()[0].clone();
        assert_eq!(*shard.field("slots"), "[0 16383]");
        let roles = shard.field("nodes").items().iter().map(|it| it.field("role").to_string());
        assert_eq!(Vec::from_iter(roles), ["master", "replica", "replica"]);
        let nodes = node.call("CLUSTER NODES").to_string();
        let first = nodes.lines().next().unwrap();
        assert!(
            first.starts_with(&format!("{id} {address}@")) && first.ends_with(" connected 0-16383")
        );
        assert_eq!(
            (nodes.matches(&format!("slave {id} ")).count(), nodes.matches("myself").count()),
            (2, 1)
        );
        assert_eq!(node.call(["CLUSTER", "REPLICAS", &id]).items().len(), 2);
        assert!(node.call("CLUSTER INFO").to_string().starts_with("cluster_state:ok\r\n"));
        assert_eq!(node.info("cluster", "cluster_enabled"), 1);
        assert_eq!(*node.call("HELLO").field("mode"), "cluster");
    }

    group[primary].kill();
    let [next, other] = roles(&group, [second, third]);
    assert_eq!(group[other].call("GET foo"), format!("-MOVED 12182 {}", group[next].address()));
    assert!(group[other].call("CLUSTER NODES").to_string().contains("slave,fail"));
    assert_eq!(group[other].call("CLUSTER SLOTS").items()[0].items().len(), 4);
    group[primary].restart();
    assert_eq!(roles(&group, NAMES)[0], next);
    assert_eq!(group[primary].call("CLUSTER MYID"), id);
}

#[test]
fn a_replica_redirects_while_it_reaches_the_primary() {
    let group = Group::start(CAUSEWAY, "ab", ENABLED);
    let [primary, replica] = roles(&group, ["a", "b"]);
    let moved = format!("-MOVED 12182 {}", group[primary].address());
    group[primary].ok("SET foo 1");
    group.sync();
    let mut client = group[replica].client();
    for (request, reply) in [
        ("GET foo", moved.as_str()),
        ("SET foo 2", &moved),
        ("BLPOP foo 0", &moved),
        ("EVAL return 1 foo", &moved),
        ("EXISTS foo", "1"),
        ("SPUBLISH foo m", "0"),
        ("DBSIZE", "1"),
        ("READONLY", "OK"),
        ("GET foo", "1"),
        ("SET foo 2", &moved),
        ("READWRITE", "OK"),
        ("GET foo", &moved),
        ("READONLY", "OK"),
        ("RESET", "RESET"),
        ("GET foo", &moved),
    ] {
        assert_eq!(client.call(request), reply, "{request}");
    }

    group[replica].ok("MESH PAUSE");
    roles(&group, [replica]);
    assert_eq!(client.pipeline(["INCR foo", "MULTI", "INCR foo"])[2], "QUEUED");
    group.heal();
    assert_eq!(roles(&group, ["a", "b"])[0], primary);
    assert_eq!(client.call("EXEC"), moved);
    assert_eq!(client.call("EXEC"), "-ERR EXEC without MULTI");
    assert_eq!(group[primary].call("GET foo"), "2");
}

#[test]
fn keys_have_the_slots_that_redis_gives_them() {
    let node = Node::start(CAUSEWAY, ENABLED);
    until("the member serves its slots", || node.call("GET foo") == "nil");
    let mut client = node.client();
    for (request, reply) in [
        ("CLUSTER KEYSLOT 123456789", "12739"),
        ("CLUSTER KEYSLOT a{foo}{b}", "12182"),
        ("CLUSTER KEYSLOT foo{}{bar}", "8363"),
        ("CLUSTER KEYSLOT foo{{bar}}zap", "4015"),
        ("MSET foo 1 {foo}x 2", "OK"),
        ("SET {foo}gone 1 PXAT 1", "OK"),
        ("SET bar 1", "OK"),
        ("CLUSTER COUNTKEYSINSLOT 12182", "2"),
        ("CLUSTER GETKEYSINSLOT 5061 9", "[bar]"),
        ("CLUSTER GETKEYSINSLOT 12182 0", "[]"),
        ("CLUSTER COUNTKEYSINSLOT 16384", "-ERR Invalid slot"),
        ("CLUSTER GETKEYSINSLOT 0 -1", "-ERR Invalid slot or number of keys"),
        ("MGET foo bar", CROSS_SLOT),
        ("RENAME foo bar", CROSS_SLOT),
        ("SSUBSCRIBE foo bar", CROSS_SLOT),
        ("MULTI", "OK"),
        ("DEL foo", "QUEUED"),
        ("DEL bar", "QUEUED"),
        ("EXEC", CROSS_SLOT),
        ("GET foo", "1"),
        ("SELECT 0", "OK"),
        ("SELECT 1", "-ERR SELECT is not allowed in cluster mode"),
        ("MOVE foo 1", "-ERR MOVE is not allowed in cluster mode"),
        ("COPY foo {foo}y DB 1", "-ERR Copying to another database is not allowed in cluster mode"),
    ] {
        assert_eq!(client.call(request), reply, "{request}");
    }
}
