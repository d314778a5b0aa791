//! JSON documents on real processes: what the rest of the server does with them.

use causeway_harness::{Group, Node, until};

use crate::{CAUSEWAY, IN_MEMORY};

fn many_fields(count: usize) -> String {
    let fields = (0..count).map(|number| format!("\"f{number}\":[{number},\"text\"]"));
    format!("{{{}}}", Vec::from_iter(fields).join(","))
}

#[test]
fn documents_wait_for_the_feature_level() {
    let group = Group::start(CAUSEWAY, "ab", &[IN_MEMORY, &["--mesh-level-limit", "1"]].concat());
    let lone = Node::start(CAUSEWAY, IN_MEMORY);
    lone.ok("JSON.SET d $ []");
    let dump = lone.call("DUMP d");
    let refusals = [
        group["a"].call("JSON.SET d $ []"),
        group["a"].call("JSON.MSET d $ []"),
        group["a"].call("JSON.MERGE d $ []"),
        group["a"].call([&b"RESTORE"[..], b"d", b"0", dump.bytes()]),
    ];
    refusals.iter().for_each(|it| assert!(it.error().contains("level 2"), "{it}"));
    group.nodes().for_each(|node| node.ok("CONFIG SET mesh-level-limit 0"));
    until("the level rises", || group["a"].call("JSON.SET d $ []") == "OK");
}

#[test]
fn a_hidden_container_returns_after_a_restart_from_a_snapshot() {
    let mut group = Group::start(CAUSEWAY, "abc", &[]);
    group["a"].ok(["JSON.SET", "d", "$", &many_fields(5000)]);
    group.split();
    group["a"].ok("JSON.SET d $.f1 [1,2,3]");
    group["a"].call("JSON.ARRPOP d $.f1 0");
    group["a"].call("JSON.NUMINCRBY d $.f1[0] 5");
    let inspected = group["a"].call("MESH INSPECT d").to_string();
    assert!(inspected.contains(r#"does JSON.NUMINCRBY '$[\"f1\"][1]' '5'"#), "{inspected}");
    std::thread::sleep(std::time::Duration::from_millis(3));
    group["b"].ok("JSON.SET d $.f1 0");
    group.meet("b", "c");
    group.meet("a", "c");
    assert_eq!(group["a"].call("JSON.GET d .f1"), "0");
    group["a"].ok("SAVE");
    group["b"].call("JSON.DEL d $.f1");
    group["a"].kill();
    group["a"].restart();
    group.heal();
    group.assert_converged();
    assert_eq!(group["c"].call("JSON.GET d .f1"), "[7,3]");
    assert_eq!(group["a"].call("MESH VERIFY").field("different").items().len(), 0);
}

#[test]
fn memory_follows_what_a_document_holds() {
    let (node, text) = (Node::start(CAUSEWAY, IN_MEMORY), many_fields(20_000));
    node.ok(["JSON.SET", "d", "$", &text]);
    let usage = || node.call("MEMORY USAGE d").integer() as usize;
    assert!((text.len() / 2..text.len() * 3 / 2).contains(&usage()), "{}", usage());
    assert_eq!(node.call("JSON.DEL d $[?(@[0]>=10)]"), 19_990);
    assert!(usage() < 1000, "{}", usage());
}

#[test]
fn documents_are_evicted_and_their_growth_is_refused() {
    let (node, text) = (Node::start(CAUSEWAY, IN_MEMORY), format!("[\"{}\"]", "x".repeat(100_000)));
    let limit = node.info("memory", "used_memory") + 5_000_000;
    node.ok(format!("CONFIG SET maxmemory-policy allkeys-lru maxmemory {limit}"));
    (0..150).for_each(|number| node.ok(["JSON.SET", &format!("d{number}"), "$", &text]));
    assert!((10..100).contains(&node.call("DBSIZE").integer()));
    node.ok("CONFIG SET maxmemory-policy noeviction maxmemory 1");
    assert!(node.call("JSON.ARRAPPEND d149 $ 1").error().starts_with("OOM "));
}
