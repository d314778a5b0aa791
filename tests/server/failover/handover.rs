use causeway_harness::{Client, Group, Signal, until};

use super::{NAMES, Site, named_by, roles};
use crate::IN_MEMORY;

const FAILOVER: &str = "SENTINEL FAILOVER mymaster";

/// Counts as fast as it can until the member sends it away, and returns the last count.
fn count_until_closed(mut client: Client) -> i64 {
    let mut last = 0;
    for _ in 0..100_000 {
        match client.try_call("INCR n") {
            Ok(reply) => last = reply.integer(),
            Err(_) => return last,
        }
    }
    panic!("the client was never sent away");
}

/// Ends the primary's turn by `end`, while a client writes. The client must find all its writes on
/// the member that is named next, at once.
fn assert_no_step_back(group: &Group, end: impl FnOnce(&str, &str)) -> &'static str {
    let [primary, other, _] = roles(group, NAMES);
    let (client, before) = (group[primary].client(), group[primary].call("INCR n").integer());
    std::thread::scope(|scope| {
        let counter = scope.spawn(move || count_until_closed(client));
        until("the client writes", || group[primary].call("INCRBY n 0").integer() > before + 20);
        end(primary, other);
        let mut next = primary;
        until("another member is named", || {
            let named = named_by(&group[other]);
            next = NAMES.into_iter().find(|name| *name == named).unwrap_or(primary);
            next != primary
        });
        let found = group[next].call("GET n");
        assert_eq!(found, counter.join().unwrap().to_string());
        next
    })
}

#[test]
fn a_failover_takes_each_member_in_turn_and_no_client_goes_back_in_time() {
    let site = Site::start(IN_MEMORY);
    let mut turns = [0; 3].map(|_| {
        assert_no_step_back(&site.group, |_, other| {
            assert_eq!(site.sentinel(other).call(FAILOVER), "OK");
        })
    });
    turns.sort();
    assert_eq!(turns, NAMES);
}

#[test]
fn a_clean_shutdown_hands_over_first() {
    let mut site = Site::start(&[]);
    for by_signal in [true, false] {
        let [primary, ..] = roles(&site.group, NAMES);
        assert_no_step_back(&site.group, |primary, _| match by_signal {
            true => site.group[primary].signal(Signal::TERM),
            false => assert!(site.group[primary].client().try_call("SHUTDOWN").is_err()),
        });
        assert!(site.group[primary].wait_exit().success());
        site.group[primary].restart();
    }
}

#[test]
fn a_primary_serves_on_until_its_successor_has_caught_up() {
    let site = Site::start(&["--appendonly", "no", "--mesh-timeout", "60000"]);
    let [primary, second, third] = roles(&site.group, NAMES);
    let (mut application, mut operator) =
        (site.group[primary].client(), site.group[primary].client());
    let mut subscriber = site.group[primary].client();
    subscriber.call("SUBSCRIBE news");
    operator.call("MESH STATUS");
    [second, third].iter().for_each(|name| site.group[name].signal(Signal::STOP));
    assert_eq!(application.call("SET k 0"), "OK");
    let (mut sentinel, mut silent) = (site.sentinel(primary), site.sentinel(primary));
    assert_eq!(silent.call("PING"), "PONG");
    assert_eq!(sentinel.call(FAILOVER), "OK");
    for count in 1..=200 {
        assert!(sentinel.call(FAILOVER).error().starts_with("INPROG"));
        assert_eq!(application.call("INCR k"), count);
    }
    assert_eq!(named_by(&site.group[primary]), primary);

    [second, third].iter().for_each(|name| site.group[name].signal(Signal::CONT));
    until("the application is sent away", || application.try_call("PING").is_err());
    let [next, ..] = roles(&site.group, NAMES);
    assert_ne!(next, primary);
    assert_eq!(site.group[next].call("GET k"), "200");
    assert_eq!(operator.call("PUBLISH news on"), 1);
    assert_eq!(subscriber.read(), "[message news on]");
    assert_eq!(silent.call("PING"), "PONG");
}

#[test]
fn a_shutdown_waits_for_a_silent_successor_no_longer_than_it_is_told() {
    let flags = ["--appendonly", "no", "--mesh-timeout", "600000", "--shutdown-timeout", "1"];
    let mut site = Site::start(&flags);
    let [primary, second, third] = roles(&site.group, NAMES);
    [second, third].iter().for_each(|name| site.group[name].signal(Signal::STOP));
    site.group[primary].ok("SET k v");
    assert!(site.group[primary].terminate().success());
    assert!(site.group[primary].log().contains("no member has taken over"));

    [second, third].iter().for_each(|name| site.group[name].signal(Signal::CONT));
    let [primary, last] = roles(&site.group, [second, third]);
    site.group[last].signal(Signal::STOP);
    site.group[primary].ok("SET k w");
    assert!(site.group[primary].try_call("SHUTDOWN NOW").is_err());
    assert!(site.group[primary].wait_exit().success());
    assert!(!site.group[primary].log().contains("no member has taken over"));
}

#[test]
fn a_member_whose_shutdown_fails_can_be_the_primary_again() {
    let site = Site::start(&["--appendonly", "no", "--save", "3600 1"]);
    let [primary, ..] = roles(&site.group, NAMES);
    let (node, directory) = (&site.group[primary], site.group[primary].dir());
    let moved = directory.with_extension("moved");
    std::fs::rename(&directory, &moved).unwrap();
    assert!(node.call("SHUTDOWN SAVE").is_error());
    std::fs::rename(&moved, &directory).unwrap();
    until("the senior member takes its clients back", || named_by(node) == primary);
}

#[test]
fn healing_sends_the_clients_of_the_junior_primary_to_the_senior_one() {
    let site = Site::start(IN_MEMORY);
    let [primary, second, third] = roles(&site.group, NAMES);
    site.group[primary].ok("MESH PAUSE");
    let [junior, _] = roles(&site.group, [second, third]);
    assert_eq!(roles(&site.group, [primary]), [primary]);
    let mut client = site.group[junior].client();
    assert_eq!(client.call("INCR n"), 1);
    std::thread::scope(|scope| {
        let counter = scope.spawn(move || count_until_closed(client));
        site.group[primary].ok("MESH RESUME");
        let last = counter.join().unwrap().max(1);
        assert_eq!(site.group[primary].call("GET n"), last.to_string());
    });
    assert_eq!(roles(&site.group, NAMES)[0], primary);
}
