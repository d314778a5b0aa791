//! The figures that monitoring tools read from INFO and MEMORY STATS follow what happens.

use causeway_harness::{Group, Node, until};

use crate::CAUSEWAY;

#[test]
fn what_is_kept_for_an_absent_member_shows_as_not_counted_for_eviction() {
    let group = Group::start(CAUSEWAY, "ab", &["--appendonly", "no"]);
    let uncounted = || group["a"].info("memory", "mem_not_counted_for_evict");
    group.split();
    group["a"].call(["SET", "k", &"x".repeat(500_000)]);
    assert!(uncounted() > 500_000);
    assert!(group["a"].call("MEMORY STATS").field("replication.backlog").integer() > 500_000);
    group.heal();
    until("it is freed", || uncounted() < 100_000);
}

#[test]
fn memory_is_broken_down_as_in_redis() {
    let node = Node::start(CAUSEWAY, &["--appendonly", "no"]);
    node.client().pipeline(["SELECT 3", &format!("SET k {}", "x".repeat(2_000_000))]);
    node.call(["SCRIPT", "LOAD", "return 1"]);
    until("the total is read anew", || node.info("memory", "used_memory_dataset") > 2_000_000);
    let stats = node.call("MEMORY STATS");
    let sizes = ["startup.allocated", "allocator.allocated", "allocator.active"];
    let sizes = sizes.map(|name| stats.field(name).integer());
    assert!(sizes[0] > 0 && sizes.is_sorted(), "{stats}");
    assert_eq!(*stats.field("lua.caches"), 8);
    assert!(stats.field("db.3").field("overhead.hashtable.main").integer() > 0);
    assert!(stats.field("fragmentation").to_string().parse::<f64>().unwrap() > 0.0);

    node.ok("CONFIG SET maxmemory 1");
    until("time passes over the limit", || {
        node.info("stats", "current_eviction_exceeded_time") > 0
    });
    node.ok("CONFIG SET maxmemory 0");
    until("it is under it", || node.info("stats", "current_eviction_exceeded_time") == 0);
    assert!(node.info("stats", "total_eviction_exceeded_time") > 0);
}

#[test]
fn traffic_and_waiting_input_are_measured() {
    let node = Node::start(CAUSEWAY, &["--appendonly", "no"]);
    let mut client = node.client();
    assert!(client.call("CLIENT INFO").to_string().contains(" qbuf=26 qbuf-free=0 argv-mem=10 "));
    client.send_all(["BLPOP q 0", &format!("ECHO {}", "x".repeat(50_000))]);
    until("its input shows", || node.info("clients", "client_recent_max_input_buffer") > 50_000);
    until("the rate shows", || node.client().info("stats")["instantaneous_input_kbps"] != "0.00");
    node.ok("CONFIG RESETSTAT");
    assert!(node.info("stats", "total_net_input_bytes") < 1000);
}

#[test]
fn an_error_code_that_is_not_text_is_sent_and_counted_as_it_is() {
    let node = Node::start(CAUSEWAY, &["--appendonly", "no"]);
    let (mut client, mut line) = (node.client(), [0; 13]);
    client.send(["EVAL", r"return redis.error_reply('\255BAD:1 a\nb\n')", "0"]);
    client.read_exact(&mut line).unwrap();
    assert_eq!(&line, b"-\xffBAD:1 a b\r\n");
    assert!(client.call("INFO errorstats").bytes().ends_with(b"\nerrorstat_\xffBAD_1:count=1\r\n"));
}

#[test]
fn a_replica_is_listed_and_counted_apart_from_the_clients() {
    let node = Node::start(CAUSEWAY, &["--appendonly", "no"]);
    let mut replica = node.client();
    assert!(replica.call("PSYNC ? -1").to_string().starts_with("FULLRESYNC"));
    assert!(node.call("CLIENT LIST TYPE replica").to_string().contains(" flags=S "));
    until("one client is left", || node.info("clients", "connected_clients") == 1);
    node.call(["SET", "k", &"x".repeat(100_000)]);
    until("its stream shows", || node.info("memory", "mem_total_replication_buffers") > 100_000);
    assert_eq!(node.call("CLIENT KILL TYPE master"), 0);
    assert_eq!(node.call("CLIENT KILL TYPE slave"), 1);
    until("it has gone", || node.info("replication", "connected_slaves") == 0);
}
