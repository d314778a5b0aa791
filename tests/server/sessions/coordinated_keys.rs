//! Writes to the keys in `coordinate-keys` behave as on one Redis.

use std::io::Write;
use std::thread;

use causeway_harness::{Client, Group, Reply};

use super::trio;

const FLAGS: &[&str] = &["--coordinate-keys", "one:*"];

#[test]
fn locks_identifiers_scripts_and_watched_transactions_are_right_across_masters() {
    let group = trio(FLAGS);
    let claims = race(&group, |client, n| client.call(format!("SET one:lock:{n} mine NX")));
    assert_eq!(claims.iter().filter(|reply| **reply == "OK").count(), 100);

    let script = "local n = 1 + (redis.call('GET', KEYS[1]) or 0)
        redis.call('SET', KEYS[1], n)
        return n";
    for replies in [
        race(&group, |client, _| client.call("INCR one:id")),
        race(&group, |client, _| client.call(["EVAL", script, "1", "one:scripted"])),
        race(&group, |client, _| increment_optimistically(client)),
    ] {
        let mut numbers: Vec<_> = replies.iter().map(Reply::integer).collect();
        numbers.sort_unstable();
        assert_eq!(numbers, Vec::from_iter(1..=300));
    }
    group.settle();
    assert_eq!(group["a"].info("clients", "total_watched_keys"), 0);
}

#[test]
fn one_client_wins_each_conditional_write() {
    let group = trio(FLAGS);
    let steps = [
        "MSETEX 2 other:# v one:# old NX",
        "SET one:# new IFEQ old",
        "DELIFEQ one:# new",
        "HSETEX one:# FNX FIELDS 1 f v",
        "DELEX one:#",
    ];
    for step in steps {
        let replies = race(&group, |client, n| client.call(step.replace('#', &n.to_string())));
        let wins = replies.iter().filter(|reply| **reply == "OK" || **reply == "1");
        assert_eq!(wins.count(), 100, "{step}");
    }
}

#[test]
fn a_forwarded_command_keeps_its_session() {
    let group = trio(FLAGS);
    group["b"].ok("ACL SETUSER app on nopass ~one:* +@all");
    let mut client = group["b"].client();
    client.pipeline(["HELLO 3 AUTH app any", "SELECT 3"]);
    assert_eq!(client.call("ZINCRBY one:z 1.5 m"), Reply::Number("1.5".into()));
    assert_eq!(client.call("ZCARD one:z"), 1);
    let escape = ["EVAL", "return redis.call('SET', 'other', 1)", "1", "one:z"];
    assert!(client.call(escape).error().contains("No permissions to access a key"));

    let replies = client.pipeline(["MULTI", "INCR one:n", "SELECT 0", "EXEC", "GET one:n"]);
    assert!(replies[3].error().starts_with("EXECABORT"));
    assert_eq!(replies[4], "nil");
    assert_eq!(client.pipeline(["INCR one:n", "WAIT 2 60000"])[1], 2);
    assert_eq!(group["c"].client().pipeline(["SELECT 3", "GET one:n"])[1], "1");
}

#[test]
fn a_long_pipeline_takes_one_round_trip_to_the_lead() {
    let group = trio(FLAGS);
    group.wait_everywhere("mesh_level", 2);
    let script = r#"EVAL "return redis.call('INCR', KEYS[1])" 1 one:n"#;
    for (request, count, before) in [("INCR one:n", 1000, 0), (script, 300, 1000)] {
        let round_trips = group["b"].info("mesh", "coordinate_round_trips");
        let mut client = group["b"].client();
        client.stream().write_all(format!("{request}\r\n").repeat(count).as_bytes()).unwrap();
        (1..=count as i64).for_each(|n| assert_eq!(client.read().integer(), before + n));
        assert_eq!(group["b"].info("mesh", "coordinate_round_trips"), round_trips + 1);
    }
}

#[test]
fn pipelines_that_race_keep_their_order_and_share_no_number() {
    let group = trio(FLAGS);
    let lasts = race(&group, |client, _| {
        let mut replies = client.pipeline(["INCR one:n"; 5]);
        assert!(replies.is_sorted_by(|one, next| one.integer() < next.integer()));
        replies.remove(4)
    });
    assert_eq!(lasts.iter().map(Reply::integer).max(), Some(1500));
    group.settle();
    group.assert_converged();
}

/// Runs a hundred rounds on each master at once.
fn race(group: &Group, round: impl Fn(&mut Client, usize) -> Reply + Sync) -> Vec<Reply> {
    thread::scope(|scope| {
        let round = &round;
        let run = |mut client| {
            scope.spawn(move || Vec::from_iter((0..100).map(|n| round(&mut client, n))))
        };
        let racers: Vec<_> = group.nodes().map(|node| run(node.client())).collect();
        racers.into_iter().flat_map(|racer| racer.join().unwrap()).collect()
    })
}

fn increment_optimistically(client: &mut Client) -> Reply {
    // An attempt fails only when one of the other two hundred increments succeeds.
    for _ in 0..1000 {
        let old = client.pipeline(["WATCH one:watched", "GET one:watched"]).remove(1);
        let new = old.to_string().parse().unwrap_or(0) + 1;
        if client.pipeline(["MULTI", &format!("SET one:watched {new}"), "EXEC"])[2] != Reply::Nil {
            return Reply::Integer(new);
        }
    }
    panic!("no transaction succeeded");
}
