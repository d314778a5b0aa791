//! Clients that keep writing while a test changes the group, and the audit of what they wrote.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicI64, Ordering::Relaxed};
use std::thread::{JoinHandle, sleep};
use std::time::Duration;

use crate::{Client, Group, Node, short_or_long, until};

/// A writer stops after this many rounds, in case its test has hung.
const MAX_ROUNDS: i64 = 1_000_000;

/// A load has at most one writer for each member. Any error that a writer meets fails the test.
#[derive(Default)]
pub struct Load {
    writers: BTreeMap<String, Writer>,
    /// This maps the set of each stopped writer to the number of its acknowledged rounds.
    acknowledged: BTreeMap<String, i64>,
    started: usize,
}

struct Writer {
    set: String,
    progress: Arc<Progress>,
    thread: JoinHandle<()>,
}

#[derive(Default)]
struct Progress {
    rounds: AtomicI64,
    must_stop: AtomicBool,
}

impl Load {
    /// Starts a writer on each member whose name is a letter of `names`.
    pub fn on(group: &Group, names: &str) -> Load {
        let mut load = Load::default();
        names.chars().for_each(|name| load.start(group, &name.to_string()));
        load.run_a_while();
        load
    }

    pub fn start(&mut self, group: &Group, name: &str) {
        self.started += 1;
        let (set, progress) = (format!("rounds:{}", self.started), Arc::<Progress>::default());
        let thread = std::thread::spawn({
            let (client, set, progress) = (group[name].client(), set.clone(), progress.clone());
            move || write(client, &set, &progress)
        });
        self.writers.insert(name.to_owned(), Writer { set, progress, thread });
    }

    pub fn stop(&mut self, name: &str) {
        let writer = self.writers.remove(name).expect("no writer on that member");
        writer.progress.must_stop.store(true, Relaxed);
        writer.thread.join().expect("a writer failed");
        self.acknowledged.insert(writer.set, writer.progress.rounds.load(Relaxed));
    }

    /// Returns once every writer has got further, which shows that none is blocked.
    pub fn run_a_while(&self) {
        let rounds = || self.writers.values().map(|writer| writer.progress.rounds.load(Relaxed));
        let goals: Vec<i64> = rounds().map(|done| done + short_or_long(10, 2000)).collect();
        until("every writer makes progress", || {
            assert!(
                self.writers.values().all(|writer| !writer.thread.is_finished()),
                "a writer failed"
            );
            rounds().zip(&goals).all(|(done, &goal)| done >= goal)
        });
    }

    /// Stops writing, and asserts that every running member has each write exactly once.
    pub fn audit(mut self, group: &Group) {
        while let Some(name) = self.writers.keys().next().cloned() {
            self.stop(&name);
        }
        group.assert_converged();
        let total: i64 = self.acknowledged.values().sum();
        for node in group.nodes() {
            assert_eq!(node.call("GET total").integer(), total);
            for (set, &rounds) in &self.acknowledged {
                assert_eq!(node.call(["SCARD", set]), rounds, "{set}");
            }
        }
        println!("{} acknowledged writes are on every member", 2 * total);
    }
}

impl Drop for Load {
    fn drop(&mut self) {
        self.writers.values().for_each(|writer| writer.progress.must_stop.store(true, Relaxed));
    }
}

/// A round adds to a counter that all writers share, and to a set of the writer's own.
fn write(mut client: Client, set: &str, progress: &Progress) {
    let pause = Duration::from_micros(short_or_long(5000, 200));
    for round in (1..MAX_ROUNDS).take_while(|_| !progress.must_stop.load(Relaxed)) {
        let replies = client.pipeline(["INCR total".to_owned(), format!("SADD {set} {round}")]);
        assert!(replies.iter().all(|reply| !reply.is_error()), "{replies:?}");
        progress.rounds.store(round, Relaxed);
        sleep(pause);
    }
}

/// Sets `count` keys named `PREFIX:N`, each to a kilobyte that does not compress.
pub fn fill(node: &Node, prefix: &str, count: usize) {
    let mut random = fastrand::Rng::with_seed(count as u64);
    let requests = (0..count).map(|index| {
        let mut value = vec![0; 1000];
        random.fill(&mut value);
        [b"SET".to_vec(), format!("{prefix}:{index}").into_bytes(), value]
    });
    let replies = node.client().pipeline(requests);
    assert_eq!(replies.iter().find(|&reply| *reply != "OK"), None);
}
