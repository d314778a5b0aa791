//! What a member that is down costs the others.

use std::time::{Duration, Instant};

use causeway_harness::{Client, Group, Reply, fill, short_or_long, until, until_within};

use crate::CAUSEWAY;

const SMALL_BACKLOG: &[&str] = &["--mesh-backlog-limit", "500kb"];

#[test]
fn pipelined_writes_wait_on_disk_for_an_absent_member() {
    write_through_an_absence(Clients { count: 4, depth: 100 });
}

#[test]
fn single_writes_wait_on_disk_for_an_absent_member() {
    write_through_an_absence(Clients { count: 50, depth: 1 });
}

/// The short form has long values instead of many, so that its backlog leaves memory too.
fn write_through_an_absence(clients: Clients) {
    let (sets, keys) = short_or_long((6000, 400), (20_000_000, 100_000));
    let value = "v".repeat(short_or_long(4000, 16));
    let mut group = Group::start(CAUSEWAY, "abc", &[]);
    let level = clients.set(&group, keys * short_or_long(1, 10), keys, &value);
    group.assert_converged();

    group["c"].kill();
    let peak = clients.set(&group, sets, keys, &value);
    let backlog = group["a"].info("mesh", "mesh_backlog_bytes");
    assert!(backlog as usize > sets * value.len());

    let start = Instant::now();
    group["c"].restart();
    let mut catch_up_peak = [0; 2];
    until_within(Duration::from_secs(short_or_long(120, 3600)), "the member catches up", || {
        note_memory(&group, &mut catch_up_peak);
        group["a"].call("MESH SYNC 100") == "OK"
    });
    println!(
        "{sets} SETs at depth {}: backlog {} MB; resident MB of a and b: {level:?} with all up, \
         {peak:?} with c down, {catch_up_peak:?} while c caught up in {:.1?}",
        clients.depth,
        backlog / 1_000_000,
        start.elapsed(),
    );
    group.assert_converged();
    assert_eq!(group["c"].call("DBSIZE"), keys as i64);
    assert_eq!(group["c"].info("mesh", "mesh_full_syncs"), 0);
    if short_or_long(false, true) {
        assert!((0..2).all(|at| peak[at].max(catch_up_peak[at]) <= level[at] + 100));
    }
}

#[derive(Clone, Copy)]
struct Clients {
    count: usize,
    depth: usize,
}

impl Clients {
    /// Sends SETs to `a`, key after key, and returns the peak memory of `a` and `b` meanwhile.
    fn set(self, group: &Group, sets: usize, keys: usize, value: &str) -> [i64; 2] {
        let mut clients: Vec<Client> = (0..self.count).map(|_| group["a"].client()).collect();
        let mut requests =
            (0..sets).map(|index| format!("SET key:{} {index}{value}", index % keys));
        let mut peak = [0; 2];
        let per_round = self.count * self.depth;
        for round in 0..sets / per_round {
            clients
                .iter_mut()
                .for_each(|client| client.send_all(requests.by_ref().take(self.depth)));
            for client in &mut clients {
                (0..self.depth).for_each(|_| assert_eq!(client.read(), "OK"));
            }
            if round % (10_000 / per_round) == 0 {
                note_memory(group, &mut peak);
            }
        }
        peak
    }
}

fn note_memory(group: &Group, peak_mb: &mut [i64; 2]) {
    for (peak, name) in peak_mb.iter_mut().zip(["a", "b"]) {
        *peak = (*peak).max(group[name].info("memory", "used_memory_rss") / 1_000_000);
    }
}

#[test]
fn at_the_backlog_limit_a_majority_removes_the_absent_member() {
    let mut group = Group::start(CAUSEWAY, "abc", SMALL_BACKLOG);
    group["c"].kill();
    group.wait_everywhere("mesh_connected", 1);
    fill(&group["a"], "key", 1000);
    group.wait_formed();
    group.settle();
    group.wait_everywhere("mesh_backlog_bytes", 0);

    group["c"].restart();
    group.wait_formed();
    group.assert_converged();
    assert_eq!(group["c"].info("mesh", "mesh_full_syncs"), 1);
    assert_eq!(group["c"].call("DBSIZE"), 1000);
}

#[test]
fn at_the_backlog_limit_a_minority_refuses_writes_and_names_the_cure() {
    let group = Group::start(CAUSEWAY, "abc", SMALL_BACKLOG);
    group["c"].ok("MESH PAUSE");
    fill(&group["c"], "key", 1000);
    let mut accepted = 0;
    until("writes are refused", || match group["c"].call("INCR n") {
        Reply::Error(refusal) => {
            assert!(
                refusal.starts_with("READONLY") && refusal.contains("MESH FORGET"),
                "{refusal}"
            );
            true
        }
        reply => {
            accepted = reply.integer();
            false
        }
    });
    assert_eq!(group["c"].call("EXISTS key:0"), 1);

    group.heal();
    until("writes are taken again", || group["c"].call("SET other v") == "OK");
    group.assert_converged();
    assert_eq!(group["a"].call("INCRBY n 0"), accepted);
    assert_eq!(group["a"].call("DBSIZE"), 1002);
}
