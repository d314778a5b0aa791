//! Clients on every member race on the same keys while links are cut and healed.

use std::collections::BTreeMap;
use std::sync::Barrier;

use causeway_harness::{Group, Node};
use fastrand::Rng;

use crate::CAUSEWAY;

const MEMBERS: [&str; 3] = ["a", "b", "c"];
/// Three members, times these three numbers, make 100,800 writes.
const ROUNDS: usize = 24;
const PIPELINES_PER_ROUND: usize = 28;
const PIPELINE_DEPTH: usize = 50;
/// Keys below this number are only ever incremented, so their sums are known.
const COUNTERS: usize = 100;
const KEYS: usize = 1000;

#[test]
fn racing_writes_of_five_types_converge_through_cuts() {
    let group = Group::start(CAUSEWAY, "abc", &[]);
    let seed = std::hash::BuildHasher::hash_one(&std::hash::RandomState::new(), ());
    println!("seed {seed}");
    let mut random = Rng::with_seed(seed);
    let mut sums = [0; COUNTERS];
    for _ in 0..ROUNDS {
        let start = Barrier::new(MEMBERS.len());
        std::thread::scope(|scope| {
            let racers = MEMBERS.map(|name| {
                let (node, random, start) = (&group[name], random.fork(), &start);
                scope.spawn(move || {
                    start.wait();
                    race(name, node, random)
                })
            });
            for (counter, amount) in racers.into_iter().flat_map(|racer| racer.join().unwrap()) {
                sums[counter] += amount;
            }
        });
    }

    group.heal();
    let healed = dump(&group["a"]);
    group.assert_converged();
    assert!(healed.len() > KEYS / 2, "only {} keys are left", healed.len());
    for node in group.nodes() {
        assert_eq!(dump(node), healed);
        for (counter, sum) in sums.iter().enumerate() {
            assert_eq!(node.call(format!("GET key:{counter}")), sum.to_string());
        }
        assert_eq!(node.info("mesh", "mesh_full_syncs"), 0);
    }
}

/// Writes for one round, cuts or heals a link midway, and returns what it added to the counters.
fn race(name: &str, node: &Node, mut random: Rng) -> Vec<(usize, i64)> {
    let mut client = node.client();
    let mut increments = Vec::new();
    let link_changes_at = random.usize(..PIPELINES_PER_ROUND);
    for pipeline in 0..PIPELINES_PER_ROUND {
        if pipeline == link_changes_at {
            let peer =
                random.choice(MEMBERS.into_iter().filter(|&peer| peer != name).collect::<Vec<_>>());
            let change = if random.u8(..3) == 0 { "PAUSE" } else { "RESUME" };
            node.ok(["MESH", change, peer.unwrap()]);
        }
        let writes = (0..PIPELINE_DEPTH).map(|_| match random.usize(..KEYS) {
            counter @ ..COUNTERS => {
                let amount = random.i64(-50..100);
                increments.push((counter, amount));
                format!("INCRBY key:{counter} {amount}")
            }
            key => any_write(key, &mut random),
        });
        for reply in client.pipeline(writes).iter().filter(|reply| reply.is_error()) {
            let expected = ["WRONGTYPE", "ERR value is not an integer"];
            assert!(expected.iter().any(|start| reply.error().starts_with(start)), "{reply}");
        }
    }
    increments
}

/// A key mostly keeps one type, so that elements conflict, but not always, so that types do.
fn any_write(key: usize, random: &mut Rng) -> String {
    const BY_TYPE: [[&str; 4]; 5] = [
        ["SET KEY NUMBER", "APPEND KEY NUMBER", "INCRBY KEY NUMBER", "SETNX KEY ELEMENT"],
        [
            "HSET KEY ELEMENT NUMBER",
            "HINCRBY KEY ELEMENT NUMBER",
            "HSETNX KEY ELEMENT 1",
            "HDEL KEY ELEMENT",
        ],
        ["SADD KEY ELEMENT", "SADD KEY ELEMENT NUMBER", "SREM KEY ELEMENT", "SPOP KEY"],
        [
            "ZADD KEY NUMBER ELEMENT",
            "ZINCRBY KEY 0.NUMBER ELEMENT",
            "ZADD KEY GT NUMBER ELEMENT",
            "ZREM KEY ELEMENT",
        ],
        [
            "LPUSH KEY ELEMENT",
            "RPUSH KEY ELEMENT NUMBER",
            "LINSERT KEY AFTER ELEMENT NUMBER",
            "LPOP KEY",
        ],
    ];
    let template = match random.u8(..50) {
        0 => "DEL KEY",
        1 => BY_TYPE[random.usize(..5)][0],
        _ => BY_TYPE[key % 5][random.usize(..4)],
    };
    let template = template.replace("KEY", &format!("key:{key}"));
    let template = template.replace("ELEMENT", &format!("e{}", random.u8(..6)));
    template.replace("NUMBER", &random.u8(1..100).to_string())
}

/// Every key and its value as clients see them, so that the verdict does not rest on MESH DIGEST.
fn dump(node: &Node) -> BTreeMap<String, Vec<String>> {
    let keys = node.call("KEYS *").sorted();
    let mut client = node.client();
    let types = client.pipeline(keys.iter().map(|key| ["TYPE", key]));
    let reads = keys.iter().zip(&types).map(|(key, kind)| match kind.to_string().as_str() {
        "string" => format!("MGET {key}"),
        "hash" => format!("HMGET {key} e0 e1 e2 e3 e4 e5"),
        "set" => format!("SMEMBERS {key}"),
        "zset" => format!("ZRANGE {key} 0 -1 WITHSCORES"),
        _ => format!("LRANGE {key} 0 -1"),
    });
    let values = client.pipeline(reads).into_iter().zip(&types).map(|(value, kind)| {
        assert!(!value.is_error(), "{value}");
        if *kind == "set" { value.sorted() } else { vec![kind.to_string(), value.to_string()] }
    });
    keys.into_iter().zip(values).collect()
}
