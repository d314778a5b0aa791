//! The clients of a member that is not the lead get what one Redis would give them.

use super::connection::Connection;
use super::{A, B, C, Trio, read};

const POP_SCRIPT: &str = "return(redis.call('LPOP','q'))";

#[test]
fn a_job_that_a_waiting_worker_is_owed_goes_to_nobody_else() {
    let list = |rival, gets| ("BLPOP q 0", "RPUSH q job", "*2 $1 q $3 job", rival, gets);
    let set = |rival, gets| ("BZPOPMIN q 0", "ZADD q 1 job", "*3 $1 q $3 job $1 1", rival, gets);
    let (declared, keyless) = (format!("EVAL {POP_SCRIPT} 1 q"), format!("EVAL {POP_SCRIPT} 0"));
    for (wait, push, job, rival, rival_gets) in [
        list("LPOP q", "$-1"),
        list("LMPOP 2 other q RIGHT", "*-1"),
        list("LMOVE q other LEFT LEFT", "$-1"),
        list("LREM q 0 job", ":0"),
        list("LRANGE q 0 -1", "*0"),
        list("RPUSHX q next", ":0"),
        list("DEL q", ":0"),
        list("RENAME q other", "-ERR no such key"),
        list("MOVE q 1", ":0"),
        list("MULTI; BLPOP q 0; EXEC", "+OK +QUEUED *1 *-1"),
        list("SELECT 1; MULTI; SELECT 0; RPOP q; EXEC", "+OK +OK +QUEUED +QUEUED *2 +OK $-1"),
        list(&declared, "$-1"),
        list(&keyless, "$-1"),
        ("BLMOVE q done LEFT LEFT 0", "RPUSH q job", "$3 job", "LPOP q", "$-1"),
        ("BLMOVE q done LEFT LEFT 0", "RPUSH q job", "$3 job", "LLEN done", ":1"),
        set("ZPOPMIN q", "*0"),
        set("ZREM q job", ":0"),
        set("ZADD q 2 job", ":1"),
    ] {
        let mut trio = Trio::new();
        let mut worker = trio.send(B, wait);
        trio.run(100);
        trio.send(B, push);
        assert_eq!(
            Connection::one_by_one(&mut trio, rival).finish(&mut trio),
            rival_gets,
            "{rival}"
        );
        assert_eq!(read(&mut worker), job, "{rival}");
    }
}

#[test]
fn a_flush_follows_the_pops_under_way() {
    let mut trio = Trio::new();
    trio.call(B, "RPUSH q job");
    let mut worker = trio.send(B, "BLMOVE q done LEFT LEFT 0");
    let mut flush = Connection::one_by_one(&mut trio, "FLUSHDB; DBSIZE");
    assert_eq!(flush.output(), "");
    assert_eq!(flush.finish(&mut trio), "+OK :0");
    assert_eq!(read(&mut worker), "$3 job");
}

#[test]
fn a_pop_on_its_way_and_a_local_one_take_different_jobs() {
    let mut trio = Trio::new();
    trio.call(C, "RPUSH q 1 2");
    let mut worker = trio.send(B, "BLPOP q 0");
    assert_eq!(Connection::one_by_one(&mut trio, "LPOP q").finish(&mut trio), "$1 2");
    assert_eq!(read(&mut worker), "*2 $1 q $1 1");
}

#[test]
fn a_consumer_group_delivers_an_entry_once() {
    let mut trio = Trio::new();
    trio.call(B, "XGROUP CREATE s g $ MKSTREAM");
    let mut worker = trio.send(B, "XREADGROUP GROUP g one BLOCK 0 STREAMS s >");
    trio.run(100);
    trio.send(B, "XADD s 1-1 f v");
    let mut rival =
        Connection::one_by_one(&mut trio, "MULTI; XREADGROUP GROUP g two STREAMS s >; EXEC");
    assert_eq!(rival.finish(&mut trio), "+OK +QUEUED *1 *-1");
    assert!(read(&mut worker).contains("1-1"));
}

#[test]
fn producers_and_commands_on_other_or_empty_keys_do_not_wait() {
    let mut trio = Trio::new();
    trio.call(B, "XGROUP CREATE s g $ MKSTREAM");
    let waits =
        ["BLMOVE q done LEFT LEFT 0", "BZPOPMIN z 0", "XREADGROUP GROUP g c BLOCK 0 STREAMS s >"];
    let _workers = waits.map(|wait| trio.send(B, wait));
    trio.run(100);
    for request in [
        "LPOP q; LLEN q; ZPOPMIN z; XPENDING s g; SET other 1",
        "RPUSH q 1; LPUSH q 2; LREM done 1 0; MULTI; SADD queues q; LPUSH q 3; EXEC",
        "ZADD z 1 a; ZADD z NX 2 b 3 c",
        "XADD s * f v; XADD s * f v; XACK s g 1-1; XLEN s",
    ] {
        assert!(Connection::one_by_one(&mut trio, request).requests.is_empty(), "{request}");
    }
}

#[test]
fn a_pop_whose_client_has_gone_is_waited_for_and_its_job_runs_once() {
    let mut trio = Trio::new();
    trio.call(B, "RPUSH q job");
    let worker = trio.send(B, "BLPOP q 0");
    trio.carry(B, A);
    trio.engines[B].disconnect(worker);
    assert_eq!(Connection::one_by_one(&mut trio, "LPOP q").finish(&mut trio), "$3 job");
    assert_eq!(trio.call(B, "LLEN q"), ":0");
    assert!(trio.engines[B].state.coordinator.asking.claims.is_empty());
    assert!(trio.engines[B].info(&["mesh"]).contains("coordinate_forwarded:1\r"));
}

#[test]
fn busy_workers_do_not_starve_a_local_command() {
    let mut trio = Trio::new();
    trio.call(B, &format!("RPUSH q{}", " job".repeat(400)));
    let pops = ["BLPOP q 0"; 100].join("; ");
    let mut workers = [(); 3].map(|()| Connection::one_by_one(&mut trio, &pops));
    let mut rival = Connection::one_by_one(&mut trio, "LPOP q; LLEN q");
    for _ in 0..20 {
        trio.run(10);
        workers.iter_mut().for_each(|worker| worker.go_on(&mut trio));
        rival.go_on(&mut trio);
    }
    assert!(rival.output().starts_with("$3 job :3"));
    assert!(workers.iter().all(|worker| worker.requests.len() < 97));
}

#[test]
fn a_held_command_runs_once_when_the_lead_falls_silent() {
    for (mode, gets) in [("failover", "$1 2"), ("strict", "$1 1")] {
        let mut trio = Trio::new();
        trio.call(B, &format!("CONFIG SET coordinate-mode {mode}; RPUSH q 1 2 3"));
        trio.silenced = Some(A);
        let _worker = trio.send(B, "BLPOP q 0");
        assert_eq!(Connection::one_by_one(&mut trio, "LPOP q").finish(&mut trio), gets);
    }
}

#[test]
fn the_other_keys_of_a_forwarded_transaction_are_safe_too() {
    let mut trio = Trio::new();
    let mut caller = trio.send(B, "MULTI; INCR one:n; INCR plain; EXEC");
    assert_eq!(Connection::one_by_one(&mut trio, "INCR plain").finish(&mut trio), ":2");
    assert_eq!(read(&mut caller), "*2 :1 :1");

    let update = "WATCH plain; MULTI; INCR one:n; SET plain 0; EXEC";
    let mut rivals = [(); 2].map(|()| Connection::one_by_one(&mut trio, update));
    assert!(rivals[0].finish(&mut trio).ends_with("*2 :2 +OK"));
    assert!(rivals[1].finish(&mut trio).ends_with("*-1"));
}

#[test]
fn a_client_cache_keeps_nothing_that_the_lead_read_and_hears_of_changes_first() {
    let mut trio = Trio::new();
    let tracking = "HELLO 3; CLIENT TRACKING ON";
    let reply = trio.call(B, &format!("{tracking}; MULTI; INCR one:n; GET k; EXEC"));
    assert_eq!(reply, "*2 :1 _ >2 $10 invalidate *1 $1 k");

    for start in [format!("{tracking}; GET k"), format!("{tracking} BCAST PREFIX k")] {
        let mut worker = trio.send(B, &format!("{start}; BLPOP q 0"));
        trio.run(100);
        trio.call(A, "SET k new; RPUSH q job");
        assert_eq!(read(&mut worker), ">2 $10 invalidate *1 $1 k *2 $1 q $3 job");
    }
}
