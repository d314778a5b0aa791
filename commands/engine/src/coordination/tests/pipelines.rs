//! A pipeline of coordinated commands takes one round trip, and means what it means on the lead.

use super::connection::Connection;
use super::{A, B, C, COUNT, Trio, UNKNOWN, digest, read};

#[test]
fn a_hundred_commands_take_one_message_each_way() {
    let mut trio = Trio::new();
    let sent = |trio: &Trio| [A, B].map(|at| trio.engines[at].replica().last_dot().seq);
    let before = sent(&trio);
    let requests = ["INCR one:n; DEL one:k"; 50].join("; ");
    let mut client = Connection::new(&mut trio, B, &requests);
    trio.carry(B, A);
    trio.carry(A, B);
    client.go_on(&mut trio);
    assert!(client.requests.is_empty());
    assert_eq!(client.output(), Vec::from_iter((1..=50).map(|n| format!(":{n} :0"))).join(" "));
    assert_eq!(sent(&trio), before.map(|seq| seq + 1));
    assert!(trio.engines[B].info(&["mesh"]).contains("coordinate_forwarded:100\r"));
}

#[test]
fn replies_statistics_and_monitors_are_those_of_the_lead() {
    let eval = format!("EVAL {COUNT} 1 one:n");
    let evalsha = format!("EVALSHA {} 1 one:n", digest(COUNT));
    let transaction = "MULTI; INCR one:n; GET plain; EXEC";
    for (requests, round_trips) in [
        ("SET one:k a NX; SET one:k b NX; INCR one:k; GET one:k; DEL one:k; GET one:k", 1),
        ("HELLO 3; SELECT 4; ZADD one:z 1.5 m; ZINCRBY one:z 1 m; ZSCORE one:z m", 1),
        (&format!("{transaction}; {transaction}; INCR one:n; {transaction}"), 1),
        ("RPUSH q 1 2 3; BLPOP q 0; BRPOP q 0; BLMOVE q r LEFT LEFT 0", 1),
        ("INCR one:n; INCR one:n; SET plain 1; INCR one:n; INCR one:n; GET plain", 2),
        ("INCR one:n; SELECT 1; INCR one:n; INCR one:n", 2),
        ("INCR one:n; INCR; INCR one:n; NONSENSE; INCR one:n", 3),
        ("INCR one:n; MULTI; INCR one:n; INCR; EXEC; INCR one:n", 2),
        ("INCR one:n; MULTI; INCR one:n; DISCARD; MULTI; INCR plain; EXEC", 1),
        ("WATCH one:n; INCR one:n; MULTI; INCR one:n; EXEC; GET one:n", 2),
        ("INCR one:n; BLPOP empty 0.01; INCR one:n; INCR one:n", 4),
        ("CLIENT REPLY SKIP; INCR one:n; INCR one:n; INCR one:n", 2),
        ("CLIENT REPLY OFF; INCR one:n; INCR one:n; CLIENT REPLY ON; GET one:n", 1),
        ("ACL SETUSER u on nopass ~one:a +@all; AUTH u x; INCR one:a; INCR one:b; INCR one:a", 2),
    ] {
        let [on_lead, on_other] = [A, B].map(|at| {
            let mut trio = Trio::new();
            let mut monitor = trio.send(at, "MONITOR");
            let replies = Connection::new(&mut trio, at, requests).finish(&mut trio);
            assert_eq!(trio.round_trips(at), if at == A { 0 } else { round_trips }, "{requests}");
            let shown = read(&mut monitor);
            let shown: Vec<_> = shown.split('"').skip(1).step_by(2).map(String::from).collect();
            (replies, shown, super::counting::counters(&trio, at))
        });
        assert_eq!(on_other, on_lead, "{requests}");
    }
    let mut trio = Trio::new();
    trio.call(B, &format!("EVAL {COUNT} 1 plain"));
    let requests =
        format!("{evalsha}; INCR one:n; {evalsha}; {eval}; EVALSHA {} 1 one:n", digest(""));
    let replies = Connection::new(&mut trio, B, &requests).finish(&mut trio);
    assert!(replies.starts_with(":1 :2 :3 :4 -NOSCRIPT"), "{replies}");
    assert_eq!(trio.round_trips(B), 1);
}

#[test]
fn a_pop_that_blocks_holds_back_what_follows_and_not_what_came_before() {
    let mut trio = Trio::new();
    let mut client = Connection::new(&mut trio, B, "INCR one:n; BLPOP q 0; INCR one:n");
    client.run(&mut trio, 200);
    assert_eq!(client.output(), ":1");
    assert_eq!(trio.call(A, "GET one:n"), "$1 1");
    trio.call(C, "RPUSH q job");
    assert_eq!(client.finish(&mut trio), "*2 $1 q $3 job :2");
}

#[test]
fn workers_are_served_between_the_commands() {
    let mut trio = Trio::new();
    let mut worker = trio.send(C, "BLPOP one:q 0");
    trio.run(100);
    let mut client = Connection::new(&mut trio, B, "RPUSH one:q 1; RPUSH one:q 2; LPOP one:q");
    assert_eq!(client.finish(&mut trio), ":1 :1 $1 2");
    assert_eq!(read(&mut worker), "*2 $5 one:q $1 1");
    assert_eq!(trio.round_trips(B), 1);
}

#[test]
fn a_pipeline_runs_once_whether_or_not_the_lost_lead_had_answered() {
    for has_answered in [false, true] {
        let mut trio = Trio::new();
        let mut client = Connection::new(&mut trio, C, "INCR one:n; DEL one:k; INCR one:n");
        if has_answered {
            trio.carry(C, A);
            trio.carry(A, B);
        }
        trio.silenced = Some(A);
        assert_eq!(client.finish(&mut trio), ":1 :0 :2");
        trio.silenced = None;
        trio.run(7000);
        assert_eq!([A, B, C].map(|at| trio.call(at, "GET one:n")), ["$1 2"; 3]);
    }
}

#[test]
fn each_command_of_a_pipeline_that_cannot_be_repeated_gets_an_error() {
    let lost =
        "-TRYAGAIN The lead member became unreachable, and may or may not have run the command";
    let script = format!("EVAL {COUNT} 1 one:n");
    for (mode, second, error) in [("strict", "INCR one:n", lost), ("failover", &script, UNKNOWN)] {
        let mut trio = Trio::new();
        trio.call(C, &format!("CONFIG SET coordinate-mode {mode}"));
        let requests = format!("INCR one:n; {second}; MULTI; INCR one:n; EXEC; PING");
        let mut client = Connection::new(&mut trio, C, &requests);
        trio.silenced = Some(A);
        assert_eq!(client.finish(&mut trio), format!("{error} {error} +OK +QUEUED {error} +PONG"));
        assert_eq!(trio.call(B, "GET one:n"), "$-1");
    }
}

#[test]
fn all_that_a_pipeline_popped_for_a_client_that_has_gone_is_put_back_in_order() {
    let mut trio = Trio::new();
    trio.call(A, "RPUSH q 1 2 3 4");
    let client = Connection::new(&mut trio, B, "BLPOP q 0; BLPOP q 0; BRPOP q 0");
    trio.engines[B].disconnect(client.session);
    trio.run(100);
    assert_eq!(trio.engines[B].state.coordinator.asking.given_back, 3);
    assert_eq!(trio.call(C, "LRANGE q 0 -1"), "*4 $1 1 $1 2 $1 3 $1 4");
}

#[test]
fn a_local_command_waits_for_the_keys_of_followers() {
    let mut trio = Trio::new();
    trio.call(A, "RPUSH q 1 2");
    let mut worker = Connection::new(&mut trio, B, "INCR one:n; BLPOP q 0");
    let mut rival = Connection::new(&mut trio, B, "LPOP q");
    assert_eq!(rival.finish(&mut trio), "$1 2");
    assert_eq!(worker.finish(&mut trio), ":1 *2 $1 q $1 1");
}

#[test]
fn large_replies_come_in_several_answers() {
    let mut trio = Trio::new();
    trio.call(A, "SETRANGE one:k 1500000 x");
    let requests = ["INCR one:n; GET one:k"; 4].join("; ") + "; INCR one:n";
    let replies = Connection::new(&mut trio, B, &requests).finish(&mut trio);
    let counts: Vec<_> = replies.split(' ').filter(|word| word.starts_with(':')).collect();
    assert_eq!((counts, trio.round_trips(B)), (vec![":1", ":2", ":3", ":4", ":5"], 3));
}

impl Trio {
    fn round_trips(&self, at: usize) -> usize {
        let info = self.engines[at].info(&["mesh"]);
        let count = info.lines().find_map(|line| line.strip_prefix("coordinate_round_trips:"));
        count.unwrap().parse().unwrap()
    }
}
