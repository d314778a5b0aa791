//! A forwarded command shows in the statistics of the member that its client talks to.

use super::{B, Trio, read};

#[test]
fn a_forwarded_command_counts_as_it_would_on_the_lead() {
    let script =
        "redis.call('GET','absent')redis.pcall('LPOP',KEYS[1])redis.call('HGET',KEYS[1],1)";
    let requests = [
        "SET one:k text",
        "INCR one:k",
        "BLPOP one:k 0",
        "BLPOP empty 0.01",
        "MULTI; GET one:k; INCR one:k; INCR one:n; EXEC",
        &format!("EVAL {script} 1 one:k"),
    ];
    let [on_lead, on_other] = [super::A, B].map(|at| {
        let mut trio = Trio::new();
        requests.iter().for_each(|request| drop(trio.call(at, request)));
        counters(&trio, at)
    });
    assert!(on_lead.contains("cmdstat_incr:calls=3,") && on_lead.contains("WRONGTYPE:count=3"));
    assert_eq!(on_other, on_lead);
}

#[test]
fn a_forwarded_command_reaches_the_slow_log_and_monitors_of_its_caller() {
    let mut trio = Trio::new();
    trio.call(B, "CONFIG SET slowlog-log-slower-than 0; CLIENT SETNAME ann; INCR one:n");
    assert!(trio.call(B, "SLOWLOG GET 1").ends_with("*2 $4 INCR $5 one:n $0  $3 ann"));

    let mut monitor = trio.send(B, "MONITOR");
    trio.call(B, "MULTI; INCR one:n; EXEC");
    let shown = read(&mut monitor);
    let words: Vec<_> = shown.split('"').skip(1).step_by(2).collect();
    assert_eq!(words, ["MULTI", "INCR", "one:n", "EXEC"]);
}

/// Returns the lines of INFO that count commands and their outcomes.
pub(super) fn counters(trio: &Trio, at: usize) -> String {
    let info = trio.engines[at].info(&["commandstats", "errorstats", "stats"]);
    let names = ["cmdstat_", "errorstat_", "keyspace_", "total_commands", "total_error"];
    let lines = info.lines().filter(|line| names.iter().any(|name| line.starts_with(name)));
    lines.collect::<Vec<_>>().join("\n")
}
