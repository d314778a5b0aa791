//! `kill -9` at random moments under load, of one member, two or all three.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::Duration;

use causeway_harness::{Client, Group, Node, Reply, short_or_long};

use crate::CAUSEWAY;

const NAMES: [&str; 3] = ["a", "b", "c"];
const PIPELINE: usize = 8;
/// Bounds a client's work in one round.
const MAX_INCREMENTS: usize = 4000;

/// What one client did in one round. Each increment has a field of its own, so that a lost one
/// cannot hide a doubled one.
struct Work {
    key: String,
    acknowledged: usize,
    sent: usize,
}

#[test]
fn no_acknowledged_increment_is_lost_and_none_counts_twice() {
    let seed = getrandom::u64().unwrap();
    let mut random = fastrand::Rng::with_seed(seed);
    // Snapshots and trimming are then under way at many of the kills.
    let mut group = Group::start(CAUSEWAY, "abc", &["--auto-aof-rewrite-min-size", "100kb"]);
    let (mut unchecked, mut applied) = (Vec::<Work>::new(), 0);
    let rounds = short_or_long(6, 200);
    for round in 1..=rounds {
        let mut names = NAMES;
        random.shuffle(&mut names);
        let (victims, survivors) =
            names.split_at(if round % 3 == 0 { 3 } else { random.usize(1..3) });
        println!("seed {seed}, round {round}: killing {victims:?}");
        let delay = Duration::from_millis(random.u64(..150));
        unchecked.extend(crash_under_load(&mut group, round, victims, survivors, delay));

        victims.iter().for_each(|name| group[name].spawn());
        victims.iter().for_each(|name| group[name].wait_ready());
        // Otherwise the next kill comes while the members are still finding each other.
        if round == rounds || random.bool() {
            group.wait_formed();
            group.assert_converged();
            assert_eq!(group["c"].call("KEYS doomed:*"), "[]");
            for key in group["c"].call("KEYS work:*").sorted() {
                assert!(unchecked.iter().any(|work| work.key == key), "{key} came back");
            }
            applied += unchecked.drain(..).map(|work| verify(&group["a"], &work)).sum::<i64>();
            assert_eq!(group["b"].call("INCRBY total 0"), applied);
        }
    }
    assert!(applied > 0);
    println!("{rounds} rounds, {applied} increments");
}

fn crash_under_load(
    group: &mut Group,
    round: usize,
    victims: &[&str],
    survivors: &[&str],
    delay: Duration,
) -> Vec<Work> {
    // The survivor deletes it during the outage; with none, a victim does just before.
    let (deleter, doomed) = (survivors.first().unwrap_or(&victims[0]), format!("doomed:{round}"));
    accepted(&group[deleter], &format!("SET {doomed} value"));
    let clients = NAMES.map(|name| (format!("work:{round}:{name}"), group[name].client()));
    let is_over = AtomicBool::new(false);
    thread::scope(|scope| {
        let workers = clients.map(|(key, client)| scope.spawn(|| increment(key, client, &is_over)));
        thread::sleep(delay);
        if !survivors.is_empty() {
            victims.iter().for_each(|name| group[name].kill());
        }
        assert_eq!(accepted(&group[deleter], &format!("DEL {doomed}")), 1);
        victims.iter().for_each(|name| group[name].kill());
        thread::sleep(delay / 4);
        is_over.store(true, Relaxed);
        workers.map(|worker| worker.join().unwrap()).into()
    })
}

#[track_caller]
fn accepted(node: &Node, request: &str) -> Reply {
    let reply = node.call(request);
    assert!(!reply.is_error(), "{request}: {reply}");
    reply
}

fn increment(key: String, mut client: Client, is_over: &AtomicBool) -> Work {
    let mut work = Work { key, acknowledged: 0, sent: 0 };
    while !is_over.load(Relaxed) && work.sent < MAX_INCREMENTS {
        let fields = work.sent..work.sent + PIPELINE;
        work.sent = fields.end;
        let requests = fields.flat_map(|field| {
            let own = format!("HINCRBY {} {field} 1", work.key);
            ["MULTI".to_owned(), own, "INCR total".to_owned(), "EXEC".to_owned()]
        });
        let Ok(replies) = client.try_pipeline(requests) else { break };
        assert!(!replies.iter().any(Reply::is_error), "{replies:?}");
        work.acknowledged = work.sent;
    }
    work
}

/// Returns how many increments took effect, and deletes their record.
fn verify(node: &Node, work: &Work) -> i64 {
    let counts = node.call(["HVALS", &work.key]);
    assert!(counts.items().iter().all(|count| *count == "1"), "{} counts twice", work.key);
    let applied = counts.items().len();
    assert!(applied >= work.acknowledged, "{}: {applied} of {}", work.key, work.acknowledged);
    assert!(applied <= work.sent);
    if applied > 0 {
        assert_eq!(node.call(["HEXISTS", &work.key, &(applied - 1).to_string()]), 1);
        assert_eq!(node.call(["DEL", &work.key]), 1);
    }
    applied as i64
}
