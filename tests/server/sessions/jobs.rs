//! With workers on several masters, a job runs once, and none is lost with the lead.

use std::collections::BTreeMap;
use std::sync::mpsc::{self, Receiver};
use std::thread;
use std::time::Duration;

use causeway_harness::{Group, Node, Reply, short_or_long, until};

use super::{blocked, trio, wait_for_lead};

const WORKERS_PER_MASTER: usize = 4;
const PATIENCE: Duration = Duration::from_secs(60);

#[test]
fn each_job_runs_exactly_once() {
    let (group, count) = (trio(&[]), short_or_long(3000, 100_000));
    let done = start_workers(group.nodes());
    push(&group, &["a", "b", "c"], 0..count);

    let mut jobs: Vec<_> = (0..count).map(|_| done.recv_timeout(PATIENCE).unwrap()).collect();
    jobs.extend(stop_workers(group, &done));
    jobs.sort_unstable();
    assert!(jobs.iter().copied().eq(0..count), "{} runs of {count} jobs", jobs.len());
}

#[test]
fn killing_the_lead_loses_no_job() {
    let (mut group, count) = (trio(&[]), short_or_long(3000, 100_000));
    push(&group, &["a", "b", "c"], 0..count / 2);
    group.sync();
    let done = start_workers([&group["b"], &group["c"]].into_iter());

    let mut runs = BTreeMap::<usize, usize>::new();
    while runs.len() < count {
        *runs.entry(done.recv_timeout(PATIENCE).unwrap()).or_default() += 1;
        if runs.len() == count / 4 && group["a"].is_started() {
            group["a"].kill();
            push(&group, &["b", "c"], count / 2..count);
        }
    }
    let repeats = runs.values().sum::<usize>() - count + stop_workers(group, &done).len();
    println!("{repeats} of {count} jobs ran twice");
    assert!(repeats <= 2 * WORKERS_PER_MASTER, "more repeats than pops under way: {repeats}");
}

#[test]
fn one_push_wakes_the_longest_waiter_of_the_whole_group() {
    let group = trio(&[]);
    let mut workers = ["c", "a", "b"].map(|name| blocked(&group[name], "BZPOPMIN q 0", ""));
    for (n, worker) in workers.iter_mut().enumerate() {
        group["b"].call(format!("ZADD q 1 job{n}"));
        assert_eq!(worker.read(), format!("[q job{n} 1]"));
    }
    assert_eq!(group["c"].call("BLPOP q 0.01"), "nil");

    group["b"].ok("XGROUP CREATE s g $ MKSTREAM");
    group.sync();
    let read = |name| format!("XREADGROUP GROUP g {name} BLOCK 0 STREAMS s >");
    let mut readers = ["b", "c"].map(|name| blocked(&group[name], &read(name), ""));
    for (n, reader) in (1..).zip(&mut readers) {
        group["c"].call(format!("XADD s {n}-1 f v"));
        assert_eq!(reader.read(), format!("[[s [[{n}-1 [f v]]]]]"));
    }
}

#[test]
fn a_worker_that_leaves_takes_no_job() {
    let group = trio(&[]);
    drop(blocked(&group["b"], "BLPOP q 0", ""));
    // As with one Redis, a job can go to a closed socket until its master has noticed.
    until("its master sees it go", || group["b"].info("clients", "blocked_clients") == 0);
    group["a"].call("RPUSH q job");
    assert_eq!(group["c"].call("BLPOP q 60"), "[q job]");
}

#[test]
fn a_cut_off_member_serves_its_own_workers_unless_it_is_strict() {
    let group = trio(&[]);
    group["c"].ok("CONFIG SET coordinate-mode strict");
    let mut workers = ["b", "c"].map(|name| blocked(&group[name], "BLPOP q 0", ""));
    group.split();

    group["b"].call("RPUSH q job");
    assert_eq!(workers[0].read(), "[q job]");
    assert!(workers[1].read().error().starts_with("TRYAGAIN"));
    assert!(group["c"].call("BLPOP q 0").error().starts_with("TRYAGAIN"));
    assert_eq!(group["c"].call("INCR local"), 1);

    let mut worker = group["b"].client();
    worker.send("BLPOP q 0");
    until("the worker blocks", || group["b"].info("clients", "total_blocking_keys") == 1);
    group.heal();
    wait_for_lead(&group["b"], "a");
    assert_eq!(group["b"].info("clients", "total_blocking_keys"), 0);
    group["c"].call("RPUSH q next");
    assert_eq!(worker.read(), "[q next]");
}

#[test]
fn with_coordination_off_a_pop_is_local() {
    let group = trio(&[]);
    group["b"].ok("CONFIG SET coordinate-mode off");
    assert_eq!(group["b"].client().pipeline(["RPUSH q job", "BLPOP q 0"])[1], "[q job]");
    assert_eq!(group["b"].info("mesh", "coordinate_forwarded"), 0);
}

fn push(group: &Group, masters: &[&str], jobs: std::ops::Range<usize>) {
    let mut clients: Vec<_> = masters.iter().map(|&name| group[name].client()).collect();
    for (slice, turn) in Vec::from_iter(jobs).chunks(50).zip(0..) {
        clients[turn % masters.len()].pipeline(slice.iter().map(|job| format!("LPUSH jobs {job}")));
    }
}

/// The workers report each job that they get, and end when their master does.
fn start_workers<'a>(masters: impl Iterator<Item = &'a Node>) -> Receiver<usize> {
    let (report, done) = mpsc::channel();
    for master in masters {
        for _ in 0..WORKERS_PER_MASTER {
            let (mut client, report) = (master.client(), report.clone());
            thread::spawn(move || {
                while let Ok(Reply::Array(pair)) = client.try_call("BRPOP jobs 0") {
                    let _ = report.send(pair[1].to_string().parse().unwrap());
                }
            });
        }
    }
    done
}

/// Returns the jobs reported after the queue was seen empty everywhere.
fn stop_workers(group: Group, done: &Receiver<usize>) -> Vec<usize> {
    until("the queue is empty", || group.nodes().all(|node| node.call("LLEN jobs") == 0));
    drop(group);
    done.iter().collect()
}
