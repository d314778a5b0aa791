//! Three engines joined by links whose frames the tests hold back, for the races that real
//! processes rarely hit.

use std::sync::Arc;
use std::task::Waker;

use bytes::Bytes;
use causeway_trcb::OriginId;

use crate::engine::{Engine, ManualClock};
use crate::replica::{Config, LinkId, Replica};
use crate::session::{Endpoints, Session};
use crate::settings::Settings;

const NAMES: [&str; 3] = ["a", "b", "c"];
const A: usize = 0;
const B: usize = 1;
const C: usize = 2;

#[test]
fn what_was_popped_for_a_client_that_has_gone_is_put_back_in_order() {
    let mut trio = Trio::new();
    trio.call(A, "RPUSH list 1 2 3");
    trio.call(A, "ZADD set 1.5 x 2 y 3 z");
    for request in ["BLMPOP 0 1 list LEFT COUNT 2", "BRPOP list 0", "BZMPOP 0 1 set MIN COUNT 2"] {
        let worker = trio.send(B, request);
        trio.carry(B, A);
        trio.engines[B].disconnect(worker);
        trio.run(100);
    }
    assert_eq!(trio.engines[B].coordinator.asking.given_back, 3);
    assert_eq!(trio.call(C, "LRANGE list 0 -1"), "*3 $1 1 $1 2 $1 3");
    assert_eq!(trio.call(C, "ZRANGE set 0 -1 WITHSCORES"), "*6 $1 x $3 1.5 $1 y $1 2 $1 z $1 3");
}

#[test]
fn a_job_popped_behind_a_silent_cut_is_not_lost() {
    let mut trio = Trio::new();
    let mut worker = trio.send(B, "BLPOP q 0");
    trio.run(100);
    trio.silenced = Some(A);
    trio.call(A, "RPUSH q far");
    trio.run(7000);
    trio.call(C, "RPUSH q near");
    assert_eq!(read(&mut worker), "*2 $1 q $4 near");

    trio.silenced = None;
    trio.run(7000);
    assert_eq!(trio.call(C, "LRANGE q 0 -1"), "*1 $3 far");
}

#[test]
fn a_question_stuck_behind_a_cut_runs_once() {
    let mut trio = Trio::new();
    trio.silenced = Some(A);
    let mut caller = trio.send(C, "INCR one:n");
    trio.run(7000);
    assert_eq!(read(&mut caller), ":1");

    trio.silenced = None;
    trio.run(7000);
    assert_eq!([A, B, C].map(|at| trio.call(at, "GET one:n")), ["$1 1"; 3]);
}

#[test]
fn a_successor_does_not_repeat_what_the_lead_answered() {
    let mut trio = Trio::new();
    let mut caller = trio.send(C, "INCR one:n");
    trio.carry(C, A);
    trio.carry(A, B);
    trio.silenced = Some(A);
    trio.run(7000);
    assert_eq!(read(&mut caller), ":1");
    assert_eq!(trio.call(B, "GET one:n"), "$1 1");
}

#[test]
fn a_timeout_does_not_start_again_under_a_new_lead() {
    let mut trio = Trio::new();
    let mut worker = trio.send(C, "BLPOP q 10");
    trio.silenced = Some(A);
    trio.run(9900);
    assert_eq!(read(&mut worker), "");
    trio.run(200);
    assert_eq!(read(&mut worker), "*-1");
}

#[test]
fn a_caller_whose_clock_is_behind_is_served() {
    let mut trio = Trio::new();
    for _ in 0..30 {
        trio.clocks[A].advance_ms(1000);
        trio.run(600);
    }
    assert_eq!(trio.call(B, "INCR one:n"), ":1");
}

#[test]
fn a_watch_that_the_new_lead_never_saw_aborts() {
    let mut trio = Trio::new();
    let mut caller = trio.send(C, "WATCH one:n");
    trio.run(100);
    trio.silenced = Some(A);
    trio.run(7000);
    assert_eq!(read(&mut caller), "+OK");
    for request in ["MULTI", "PING", "EXEC"] {
        trio.engines[C].run(&mut caller, &[request.as_bytes()]);
    }
    trio.run(100);
    assert_eq!(read(&mut caller), "*-1");
}

struct Trio {
    engines: [Engine; 3],
    clocks: [Arc<ManualClock>; 3],
    /// Each direction of each link: the sender and its end, then the receiver and its end.
    wires: Vec<[(usize, LinkId); 2]>,
    /// No frame or dial gets to or from this member, and nobody is told.
    silenced: Option<usize>,
}

impl Trio {
    fn new() -> Self {
        let clocks = [(); 3].map(|()| Arc::new(ManualClock::new(1_700_000_000_000)));
        let engines = [A, B, C].map(|at| {
            let (name, address) = (NAMES[at].into(), NAMES[at].into());
            let config = Config { name, address, has_peers: true, ..Config::default() };
            let mut replica = Replica::new(config, OriginId(at as u64 + 1), [1; 4]);
            replica.set_seeds(NAMES.map(String::from).into(), true);
            replica.start(1_700_000_000_000).unwrap();
            let mut settings = Settings::default();
            settings.set("coordinate-keys", "one:*").unwrap();
            Engine::new(replica, settings, clocks[at].clone(), 1)
        });
        let mut trio = Self { engines, clocks, wires: Vec::new(), silenced: None };
        trio.run(2000);
        assert!(trio.engines.iter().all(|engine| engine.info(&["mesh"]).contains("lead:a")));
        trio
    }

    fn call(&mut self, at: usize, request: &str) -> String {
        let mut session = self.send(at, request);
        self.run(100);
        read(&mut session)
    }

    fn send(&mut self, at: usize, request: &str) -> Session {
        let mut session = self.engines[at].lobby().connect(Endpoints::default());
        let words: Vec<_> = request.split(' ').map(str::as_bytes).collect();
        session.reply.bytes = self.engines[at].run(&mut session, &words);
        session
    }

    fn run(&mut self, duration_ms: u64) {
        for _ in 0..duration_ms / 10 {
            for from in [A, B, C] {
                self.clocks[from].advance_ms(10);
                self.advance(from);
                self.engines[from].tick();
                self.dial(from);
                [A, B, C].into_iter().for_each(|to| self.carry(from, to));
            }
        }
    }

    fn advance(&mut self, at: usize) {
        let now_ms = self.engines[at].now_ms();
        let engine = &mut self.engines[at];
        while engine
            .with_replica(|replica, observe| replica.advance(now_ms, &mut |op, _| observe(op)))
        {
        }
    }

    fn dial(&mut self, from: usize) {
        while let Some((link, address)) = self.engines[from].replica.next_dial() {
            let to = NAMES.iter().position(|name| *name == address).unwrap();
            if self.is_cut(from, to) {
                self.engines[from].replica.link_down(link);
            } else {
                let (near, far) = ((from, link), (to, self.engines[to].replica.accept_link()));
                self.wires.extend([[near, far], [far, near]]);
            }
        }
    }

    fn carry(&mut self, from: usize, to: usize) {
        let is_cut = self.is_cut(from, to);
        let wires = self.wires.iter().filter(|[near, far]| (near.0, far.0) == (from, to));
        for [near, far] in wires.copied().collect::<Vec<_>>() {
            let mut frames = Vec::<Bytes>::new();
            let is_open = self.engines[from].replica.transmit(near.1, 1 << 20, &mut frames);
            for frame in frames.iter().filter(|_| !is_cut) {
                self.engines[to].replica.receive(far.1, frame);
            }
            if !is_open {
                self.wires.retain(|ends| !ends.contains(&near));
                [near, far]
                    .into_iter()
                    .for_each(|(at, end)| self.engines[at].replica.link_down(end));
            }
        }
        self.advance(to);
    }

    fn is_cut(&self, from: usize, to: usize) -> bool {
        self.silenced.is_some_and(|silenced| silenced == from || silenced == to)
    }
}

/// The session's output, on one line.
fn read(session: &mut Session) -> String {
    let _ = session.poll_mail(Waker::noop());
    let output = String::from_utf8(std::mem::take(&mut session.reply.bytes)).unwrap();
    output.trim_end().replace("\r\n", " ")
}
