//! These tests join three engines by links whose frames they hold back, to reach the races that
//! real processes rarely hit.

mod connection;
mod counting;
mod pipelines;
mod turns;

use std::sync::Arc;
use std::task::Waker;

use bytes::Bytes;
use causeway_replica::{Config, LinkId, Replica};
use causeway_settings::Settings;
use causeway_trcb::OriginId;

use super::note::Note;
use crate::client::Endpoints;
use crate::engine::Engine;
use crate::host::ManualClock;
use crate::session::Session;

const NAMES: [&str; 3] = ["a", "b", "c"];
const A: usize = 0;
const B: usize = 1;
const C: usize = 2;

const COUNT: &str = "return(redis.call('INCR',KEYS[1]))";
const UNKNOWN: &str =
    "-ERR The lead member became unreachable, and the script may have run or may still be running";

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
    assert_eq!(trio.engines[B].state.coordinator.asking.given_back, 3);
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

#[test]
fn a_script_runs_only_when_the_host_calls_for_it() {
    let mut trio = Trio::new();
    trio.holds_scripts = true;
    let mut caller = trio.send(C, &format!("EVAL {COUNT} 1 one:n"));
    let mut other = trio.send(B, &format!("MULTI; EVAL {COUNT} 1 one:n; EXEC"));
    trio.run(500);
    assert_eq!(trio.call(A, "GET one:n"), "$-1");
    trio.holds_scripts = false;
    trio.run(100);
    assert_eq!([read(&mut other), read(&mut caller)], ["*1 :1", ":2"]);
}

#[test]
fn a_script_is_not_sent_to_the_next_lead() {
    let library = "#!lua\tname=lib\nredis.register_function('count',function(KEYS)";
    for request in [
        format!("EVAL {COUNT} 1 one:n"),
        format!("EVALSHA {} 1 one:n", digest(COUNT)),
        "FCALL count 1 one:n".into(),
        "MULTI; INCR one:n; EVAL_RO return(1) 0; EXEC".into(),
    ] {
        let mut trio = Trio::new();
        trio.call(A, &format!("SCRIPT LOAD {COUNT}"));
        assert_eq!(trio.call(A, &format!("FUNCTION LOAD {library}{COUNT}end)")), "$3 lib");
        let mut caller = trio.send(C, &request);
        trio.carry(C, A);
        trio.silenced = Some(A);
        trio.run(7000);
        assert_eq!(read(&mut caller), UNKNOWN, "{request}");
        assert_eq!(trio.call(B, "GET one:n"), "$-1");

        trio.silenced = None;
        trio.run(7000);
        assert_eq!([A, B, C].map(|at| trio.call(at, "GET one:n")), ["$1 1"; 3]);
    }
}

#[test]
fn a_script_stays_with_a_former_lead_that_can_be_reached() {
    let mut trio = Trio::new();
    trio.silenced = Some(A);
    trio.run(7000);
    trio.holds_scripts = true;
    let mut caller = trio.send(C, &format!("EVAL {COUNT} 1 one:n"));
    trio.silenced = None;
    trio.run(7000);
    assert!(trio.engines[C].info(&["mesh"]).contains("lead:a"));
    assert!(trio.engines[A].state.coordinator.deciding.scripts.is_empty());
    assert_eq!(read(&mut caller), "");

    // The script has waited so long that it is returned, after which the new lead may have it.
    trio.holds_scripts = false;
    trio.run(100);
    assert_eq!(read(&mut caller), ":1");
    assert_eq!(trio.call(B, "GET one:n"), "$1 1");
}

#[test]
fn a_script_whose_caller_has_given_up_does_not_start() {
    let mut trio = Trio::new();
    trio.holds_scripts = true;
    let mut caller = trio.send(C, &format!("EVAL {COUNT} 1 one:n"));
    trio.run(100);
    trio.engines[C].keyspace_replaced();
    trio.run(100);
    assert_eq!(read(&mut caller), UNKNOWN);
    trio.holds_scripts = false;
    trio.run(100);
    assert_eq!(trio.call(A, "GET one:n"), "$-1");
}

#[test]
fn a_script_that_the_first_release_repeats_runs_only_if_it_was_returned() {
    for (was_returned, expected) in [(false, UNKNOWN), (true, ":1")] {
        let mut trio = Trio::new();
        trio.holds_scripts = true;
        let mut caller = trio.send(C, &format!("EVAL {COUNT} 1 one:n"));
        trio.run(100);
        // That release puts the same question to the next lead, whatever the command.
        let mut question = trio.engines[A].state.coordinator.deciding.scripts.pop().unwrap();
        let (ticket, lead) = (question.ticket, trio.engines[B].replica_io().broadcast().origin());
        (question.lead, question.is_repeat) = (lead, true);
        let outbox = &mut trio.engines[C].state.coordinator.outbox;
        outbox.extend(was_returned.then_some(Note::Return { ticket, lead, late_ms: 0 }));
        outbox.push(Note::Question(question));
        trio.holds_scripts = false;
        trio.run(100);
        assert_eq!(read(&mut caller), expected);
    }
}

#[test]
fn evalsha_finds_what_eval_sent_whoever_ran_it() {
    for (first, then) in [("plain", "one:n"), ("one:n", "plain")] {
        let mut trio = Trio::new();
        assert_eq!(trio.call(C, &format!("EVAL {COUNT} 1 {first}")), ":1");
        assert_eq!(trio.call(C, &format!("SCRIPT EXISTS {}", digest(COUNT))), "*1 :1");
        assert_eq!(trio.call(C, &format!("EVALSHA {} 1 {then}", digest(COUNT))), ":1");

        trio.silenced = Some(A);
        trio.run(7000);
        assert_eq!(trio.call(C, &format!("EVALSHA {} 1 one:n", digest(COUNT))), ":2");
        let unknown = trio.call(C, &format!("EVALSHA {} 1 one:n", digest("other")));
        assert!(unknown.starts_with("-NOSCRIPT"), "{unknown}");
    }
}

#[test]
fn a_source_is_not_sent_to_a_lead_that_has_it() {
    let mut trio = Trio::new();
    trio.call(C, &format!("EVAL {COUNT} 1 plain"));
    for _ in 0..10 {
        trio.call(C, &format!("EVALSHA {} 1 one:n", digest(COUNT)));
    }
    assert_eq!(trio.call(C, "GET one:n"), "$2 10");
    assert!(trio.engines[A].info(&["commandstats"]).contains("cmdstat_eval:calls=1,"));
}

#[test]
fn a_script_in_use_on_the_lead_stays_in_its_callers_cache() {
    let mut trio = Trio::new();
    trio.call(C, &format!("EVAL {COUNT} 1 one:n"));
    for n in 0..600 {
        trio.send(C, &format!("EVAL return({n}) 0"));
        if n == 300 {
            trio.call(C, &format!("EVALSHA {} 1 one:n", digest(COUNT)));
        }
    }
    assert_eq!(trio.call(C, &format!("EVALSHA {} 1 plain", digest(COUNT))), ":1");
}

#[test]
fn a_transaction_finds_the_scripts_of_its_callers_member() {
    let mut trio = Trio::new();
    let (count, seven) = (digest(COUNT), digest("return(7)"));
    trio.call(C, &format!("EVAL {COUNT} 1 plain"));
    let request = format!("MULTI; EVALSHA {count} 1 one:n; EVAL return(7) 0; EXEC");
    assert_eq!(trio.call(C, &request), "*2 :1 :7");
    assert_eq!(trio.call(C, &format!("EVALSHA {seven} 0")), ":7");

    let flushed = trio.call(C, &format!("MULTI; SCRIPT FLUSH; EVALSHA {count} 1 one:n; EXEC"));
    assert!(flushed.starts_with("*2 +OK -NOSCRIPT"), "{flushed}");
}

#[test]
fn a_user_who_may_not_eval_can_evalsha_and_no_more() {
    let escape = "return(redis.call('INCR','secret'))";
    for (before, after) in [("", ""), ("MULTI; ", "; EXEC")] {
        let mut trio = Trio::new();
        trio.call(C, &format!("EVAL {COUNT} 1 plain; EVAL {escape} 0"));
        trio.call(C, "ACL SETUSER app on nopass ~one:* +@all -eval");
        let mut run = |source| {
            trio.call(C, &format!("AUTH app x; {before}EVALSHA {} 1 one:n{after}", digest(source)))
        };
        assert!(run(COUNT).ends_with(":1"));
        assert!(run(escape).contains("ACL failure in script"));
    }
}

#[test]
fn a_blocked_command_keeps_its_user_when_the_lead_changes() {
    for at in [B, C] {
        let mut trio = Trio::new();
        trio.silenced = Some(A);
        trio.run(7000);
        trio.call(at, "ACL SETUSER app on nopass ~q +@all");
        let mut worker = trio.send(at, "AUTH app x; BLPOP q 0");
        trio.run(100);
        trio.call(at, "ACL SETUSER app resetkeys");
        trio.silenced = None;
        trio.run(7000);
        trio.call(A, "RPUSH q job");
        assert_eq!(read(&mut worker), "-NOPERM No permissions to access a key");
        assert_eq!(trio.call(A, "LLEN q"), ":1");
    }
}

#[test]
fn a_command_blocked_on_the_lead_heeds_a_change_to_its_user() {
    let mut trio = Trio::new();
    trio.call(C, "ACL SETUSER app on nopass ~q ~kept +@all");
    let mut refused = trio.send(C, "AUTH app x; BLPOP q 0");
    let mut served = trio.send(C, "AUTH app x; BLPOP kept 0");
    trio.call(C, "ACL SETUSER app resetkeys ~kept");
    trio.call(A, "RPUSH q job; RPUSH kept job");
    assert_eq!(read(&mut refused), "-NOPERM No permissions to access a key");
    assert_eq!(read(&mut served), "*2 $4 kept $3 job");
    assert_eq!(trio.call(A, "LLEN q"), ":1");
}

#[test]
fn a_blocked_command_keeps_its_database_and_protocol_when_the_lead_changes() {
    for at in [B, C] {
        let mut trio = Trio::new();
        trio.silenced = Some(A);
        trio.run(7000);
        let mut worker = trio.send(at, "HELLO 3; SELECT 5; BZPOPMIN set 0");
        trio.silenced = None;
        trio.run(7000);
        trio.call(A, "ZADD set 1 wrong; SELECT 5; ZADD set 2.5 right");
        assert_eq!(read(&mut worker), "*3 $3 set $5 right ,2.5");
    }
}

struct Trio {
    engines: [Engine; 3],
    clocks: [Arc<ManualClock>; 3],
    /// Each wire is one direction of a link: the sender and its end, then the receiver and its end.
    wires: Vec<[(usize, LinkId); 2]>,
    /// No frame or dial gets to or from this member, and nobody is told.
    silenced: Option<usize>,
    /// No member gets round to the scripts that it has been sent.
    holds_scripts: bool,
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
        let mut trio =
            Self { engines, clocks, wires: Vec::new(), silenced: None, holds_scripts: false };
        trio.run(2000);
        assert!(trio.engines.iter().all(|engine| engine.info(&["mesh"]).contains("lead:a")));
        trio
    }

    fn call(&mut self, at: usize, request: &str) -> String {
        let mut session = self.send(at, request);
        self.run(100);
        read(&mut session)
    }

    /// Sends requests that are separated by semicolons, and keeps only the last one's reply.
    fn send(&mut self, at: usize, requests: &str) -> Session {
        let mut session = self.engines[at].shared_state().connect(Endpoints::default());
        for request in requests.split("; ") {
            let words: Vec<_> = request.split(' ').map(str::as_bytes).collect();
            session.reply.bytes.clear();
            session.reply.bytes = self.engines[at].run(&mut session, &words);
        }
        session
    }

    fn run(&mut self, duration_ms: u64) {
        for _ in 0..duration_ms / 10 {
            for from in [A, B, C] {
                self.clocks[from].advance_ms(10);
                self.advance(from);
                self.engines[from].tick();
                while !self.holds_scripts && self.engines[from].run_forwarded_script() {}
                self.dial(from);
                [A, B, C].into_iter().for_each(|to| self.carry(from, to));
            }
        }
    }

    fn advance(&mut self, at: usize) {
        let now_ms = self.engines[at].state.now_ms();
        while self.engines[at].advance(now_ms) {}
    }

    fn dial(&mut self, from: usize) {
        while let Some((link, address)) = self.engines[from].replica_io().next_dial() {
            let to = NAMES.iter().position(|name| *name == address).unwrap();
            if self.is_cut(from, to) {
                self.engines[from].replica_io().link_down(link);
            } else {
                let (near, far) = ((from, link), (to, self.engines[to].replica_io().accept_link()));
                self.wires.extend([[near, far], [far, near]]);
            }
        }
    }

    fn carry(&mut self, from: usize, to: usize) {
        let is_cut = self.is_cut(from, to);
        let wires = self.wires.iter().filter(|[near, far]| (near.0, far.0) == (from, to));
        for [near, far] in wires.copied().collect::<Vec<_>>() {
            let mut frames = Vec::<Bytes>::new();
            let is_open = self.engines[from].replica_io().transmit(near.1, 1 << 20, &mut frames);
            for frame in frames.iter().filter(|_| !is_cut) {
                self.engines[to].replica_io().receive(far.1, frame);
            }
            if !is_open {
                self.wires.retain(|ends| !ends.contains(&near));
                [near, far]
                    .into_iter()
                    .for_each(|(at, end)| self.engines[at].replica_io().link_down(end));
            }
        }
        self.advance(to);
    }

    fn is_cut(&self, from: usize, to: usize) -> bool {
        self.silenced.is_some_and(|silenced| silenced == from || silenced == to)
    }
}

fn digest(source: &str) -> String {
    sha1_smol::Sha1::from(source).digest().bytes().map(|byte| format!("{byte:02x}")).concat()
}

/// Returns the session's output, on one line.
fn read(session: &mut Session) -> String {
    let _ = session.poll_mail(Waker::noop());
    let output = String::from_utf8(std::mem::take(&mut session.reply.bytes)).unwrap();
    output.trim_end().replace("\r\n", " ")
}
