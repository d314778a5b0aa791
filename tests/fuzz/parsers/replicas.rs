//! Replicas in one process, wired to each other, that behave alike on every run.

use std::sync::Arc;

use bytes::Bytes;
use causeway_engine::{Engine, ManualClock};
use causeway_replica::{Config, LinkId, OriginId, Replica};
use causeway_resp::request::words;
use causeway_settings::Settings;

pub const START_MS: u64 = 1_700_000_000_000;
const STEP_MS: u64 = 50;

pub struct Member {
    engine: Engine,
    clock: Arc<ManualClock>,
    now_ms: u64,
    /// These are all the records that the member has logged.
    pub records: Vec<Bytes>,
}

impl Member {
    /// Makes a member that has yet to recover and start. Its name is also its address.
    pub fn new(name: &str, run: u64, has_peers: bool) -> Self {
        let (origin, name) = (OriginId(u64::from(name.as_bytes()[0]) + 256 * run), name.to_owned());
        let config =
            Config { address: name.clone(), name, has_peers, logged: true, ..Config::default() };
        let clock = Arc::new(ManualClock::new(START_MS));
        let replica = Replica::new(config, origin, [1, 2, 3, 4]);
        let engine = Engine::new(replica, Settings::default(), clock.clone(), 1);
        Self { engine, clock, now_ms: START_MS, records: Vec::new() }
    }

    pub fn started(name: &str, has_peers: bool) -> Self {
        let mut member = Self::new(name, 0, has_peers);
        member.replica().start(START_MS).unwrap();
        member.step();
        member
    }

    pub fn replica(&mut self) -> &mut Replica {
        self.engine.replica_io()
    }

    pub fn call(&mut self, words: &[&[u8]]) -> Vec<u8> {
        let mut session = self.engine.shared_state().internal_session();
        let reply = self.engine.run(&mut session, words);
        self.engine.disconnect(session);
        reply
    }

    /// Runs one request from each line.
    pub fn run(&mut self, script: &str) {
        for line in script.lines().filter(|line| !line.starts_with('#')) {
            let words = words::split(line.as_bytes()).unwrap();
            self.call(&words.iter().map(Vec::as_slice).collect::<Vec<_>>());
        }
    }

    /// Lets a little time pass, with a disk that syncs at once and keeps nothing for peers.
    pub fn step(&mut self) {
        self.now_ms += STEP_MS;
        self.clock.set_ms(self.now_ms);
        let (now_ms, records) = (self.now_ms, &mut self.records);
        self.engine.with_replica(|replica, observe| {
            replica.advance(now_ms, &mut |op, _| observe(op));
            let mark = replica.take_log(records);
            replica.log_synced(mark);
            while let Some(fetch) = replica.next_fetch() {
                replica.fetched(fetch, Vec::new());
            }
        });
        self.engine.tick();
    }

    pub fn transmit(&mut self, link: LinkId) -> Vec<Bytes> {
        let mut frames = Vec::new();
        self.replica().transmit(link, 1 << 20, &mut frames);
        frames
    }

    /// Takes a snapshot, and returns its checkpoint and then its chunks.
    pub fn snapshot(&mut self) -> Vec<Bytes> {
        let replica = self.replica();
        let Some(checkpoint) = replica.begin_snapshot() else { return Vec::new() };
        let chunks = std::iter::from_fn(|| replica.snapshot_chunk().unwrap());
        [checkpoint].into_iter().chain(chunks).map(Bytes::from).collect()
    }

    /// Reads and writes every key, so that whatever was taken in is also used.
    pub fn exercise(&mut self) {
        const USES: &[&str] = &[
            "DUMP _",
            "MEMORY USAGE _",
            "XINFO STREAM _ FULL",
            "XINFO GROUPS _",
            "XREADGROUP GROUP workers ann STREAMS _ >",
            "XAUTOCLAIM _ workers bob 0 0",
            "XADD _ MAXLEN 2 * f v",
            "HGETALL _",
            "HINCRBY _ a 1",
            "LINSERT _ BEFORE a b",
            "LPUSH _ a",
            "ZINCRBY _ 1 a",
            "SPOP _",
            "APPEND _ a",
            "PTTL _",
        ];
        let keys = self.replica().dataset().db(0).iter().map(|entry| entry.key().to_vec());
        for key in keys.take(30).collect::<Vec<_>>() {
            for request in USES {
                let words = request.split(' ').map(|w| if w == "_" { &key } else { w.as_bytes() });
                self.call(&words.collect::<Vec<_>>());
            }
        }
        self.run("SET new value\nMESH DIGEST\nMESH STATUS\nINFO");
        self.step();
        self.snapshot();
    }
}

/// `a` is a lone master with some data, and `b` has dialled it in order to join.
pub struct Pair {
    pub members: [Member; 2],
    pub links: [LinkId; 2],
}

impl Pair {
    /// `b` has joined within this many calls of [`exchange`](Self::exchange).
    pub const ROUNDS_TO_JOIN: usize = 12;

    pub fn new() -> Self {
        let (mut a, mut b) = (Member::started("a", false), Member::started("b", true));
        a.run("SET text value\nRPUSH list a b");
        b.replica().set_seeds(vec!["a".to_owned()], true);
        b.step();
        let (dialled, _) = b.replica().next_dial().expect("b dials its seed");
        Self { links: [a.replica().accept_link(), dialled], members: [a, b] }
    }

    pub fn after(rounds: usize) -> Self {
        let mut pair = Self::new();
        (0..rounds).for_each(|_| drop(pair.exchange()));
        pair
    }

    /// Lets each member send once, and returns the frames that each has received.
    pub fn exchange(&mut self) -> [Vec<Bytes>; 2] {
        [0, 1].map(|to| {
            let frames = self.members[1 - to].transmit(self.links[1 - to]);
            self.deliver(to, frames.iter().map(|frame| &frame[..]));
            frames
        })
    }

    pub fn deliver<'a>(&mut self, to: usize, frames: impl Iterator<Item = &'a [u8]>) {
        frames.for_each(|frame| self.members[to].replica().receive(self.links[to], frame));
        self.members[to].step();
    }
}
