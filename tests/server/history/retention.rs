//! What `history-retention` keeps, and for how long.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use causeway_harness::{Node, fill, short_or_long, until};

use super::{RETAINING, history, rebuild, time_of};
use crate::CAUSEWAY;

fn kept_bytes(node: &Node) -> i64 {
    let files = node.dir().join("causeway-history").read_dir().into_iter().flatten().flatten();
    files.flat_map(|file| file.metadata()).map(|file| file.len() as i64).sum()
}

#[test]
fn the_history_goes_when_its_time_is_up_or_it_is_turned_off() {
    let mut node = Node::start(CAUSEWAY, RETAINING);
    node.client().pipeline(["SET k 1", "SAVE", "SET k 2", "SAVE"]);
    node.restart();
    until("INFO has the reach", || node.info("persistence", "history_reach_sec") > 0);
    let start = node.info("persistence", "history_start_time").to_string();
    assert_eq!(rebuild(&node.dir(), &["--until", &start]).map(drop), Ok(()));
    assert_eq!(history(&node, &[]).len(), 2);
    until("INFO has the size", || node.info("persistence", "history_size") == kept_bytes(&node));

    let changed = time_of(&node, "k", "set");
    node.ok("CONFIG SET history-retention 1s");
    until("the history has expired", || kept_bytes(&node) == 0);
    assert!(rebuild(&node.dir(), &["--until", &changed]).unwrap_err().contains("outside"));
    assert_eq!(node.info("persistence", "history_shortenings"), 0);

    node.client().pipeline(["CONFIG SET history-retention 1h", "SET k 3", "SAVE"]);
    assert!(kept_bytes(&node) > 0);
    node.ok("CONFIG SET history-retention 0");
    until("the history is deleted", || !node.dir().join("causeway-history").exists());
}

#[test]
fn the_size_limit_takes_the_oldest_history() {
    let node = Node::start(CAUSEWAY, &[RETAINING, &["--history-size-limit", "500000"]].concat());
    for round in 0..8 {
        fill(&node, "key", 100);
        node.client().pipeline([format!("SET round {round}"), "SAVE".into()]);
    }
    until("the log is trimmed", || node.info("persistence", "aof_current_size") < 1000);
    until("the history is within its limit", || kept_bytes(&node) <= 500_000);
    assert!(node.info("persistence", "history_shortenings") > 0);
    assert_eq!(history(&node, &["--key", "round"]).len(), 2);
    let last = time_of(&node, "round", "set");
    assert_eq!(rebuild(&node.dir(), &["--until", &last]).unwrap().serve().call("GET round"), "6");
}

#[test]
fn frequent_snapshots_are_not_all_kept() {
    let node = Node::start(CAUSEWAY, RETAINING);
    fill(&node, "key", 100);
    (0..10).for_each(|_| drop(node.client().pipeline(["INCR n", "SAVE"])));
    assert!(kept_bytes(&node) < 250_000, "{}", kept_bytes(&node));
    assert_eq!(history(&node, &["--key", "n"]).len(), 10);
}

#[test]
fn a_run_without_a_log_ends_the_history() {
    let mut node = Node::start(CAUSEWAY, RETAINING);
    node.client().pipeline(["SET k 1", "SAVE", "SET k 2"]);
    node.flags = ["--appendonly", "no", "--save", "3600 1"].map(String::from).into();
    node.restart();
    node.client().pipeline(["SET unlogged 1", "SAVE"]);
    node.flags = RETAINING.iter().map(|flag| flag.to_string()).collect();
    node.restart();
    node.client().pipeline(["SET k 3", "SAVE"]);
    assert_eq!(history(&node, &[]).len(), 1);
    let rebuilt = rebuild(&node.dir(), &["--until", &time_of(&node, "k", "set")]).unwrap();
    assert_eq!(rebuilt.serve().call("MGET k unlogged"), "[2 1]");
}

#[test]
fn a_rebuild_is_whole_while_the_member_replaces_its_files() {
    for flags in [RETAINING, &[]] {
        let (node, must_stop) = (Node::start(CAUSEWAY, flags), AtomicBool::new(false));
        let rebuilt = std::thread::scope(|scope| {
            scope.spawn(|| {
                let mut client = node.client();
                for _ in (0..10_000).take_while(|_| !must_stop.load(Relaxed)) {
                    client.pipeline(["MULTI", "INCR a", "INCR b", "EXEC", "SAVE"]);
                }
            });
            let rebuilt = Vec::from_iter(
                (0..short_or_long(5, 200))
                    .map(|_| (node.call("INCR mark").integer(), rebuild(&node.dir(), &[]))),
            );
            must_stop.store(true, Relaxed);
            rebuilt
        });
        for (mark, rebuilt) in rebuilt {
            let found = rebuilt.unwrap().serve();
            assert_eq!(found.call("GET a"), found.call("GET b"));
            assert_eq!(found.call("GET mark").integer(), mark);
        }
    }
}
