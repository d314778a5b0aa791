use std::io::Write;

use causeway_harness::{Client, Node, Request, until};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use super::{lone, parting_error};
use crate::CAUSEWAY;

const MB: usize = 1 << 20;

/// A node that dies if it allocates 400 MB.
fn capped(flags: &[&str]) -> Node {
    let mut node =
        Node::new(CAUSEWAY, &[&["--appendonly", "no", "--io-threads", "1"], flags].concat());
    let cap = ["sh", "-c", "ulimit -d 409600 && exec \"$@\"", "sh"];
    node.program.splice(..0, cap.map(Into::into));
    node.restart();
    node
}

#[test]
fn oversized_requests_are_refused() {
    let node = capped(&["--client-query-buffer-limit", "2mb"]);
    for (bytes, expected) in [
        (b"*16777217\r\n".to_vec(), "invalid multibulk length"),
        (b"*1\r\n$536870913\r\n".to_vec(), "invalid bulk length"),
        (vec![b'x'; 70_000], "too big inline request"),
        (vec!["x".repeat(MB); 3].encoded(), "request exceeds client-query-buffer-limit"),
        (vec![""; 200_000].encoded(), "request exceeds client-query-buffer-limit"),
        (b"POST / HTTP/1.1\r\n\r\nSET k v\r\n".to_vec(), "this port does not speak HTTP"),
    ] {
        assert_eq!(parting_error(node.client(), &bytes), format!("ERR Protocol error: {expected}"));
    }
    assert_eq!(node.call("DBSIZE"), 0);
}

#[test]
fn announcing_a_large_request_costs_nothing() {
    let node = capped(&[]);
    let mut clients: Vec<_> = (0..50).map(|_| node.client()).collect();
    for client in &mut clients {
        client.stream().write_all(b"PING\r\n*16000000\r\n$500000000\r\nabc").unwrap();
        assert_eq!(client.read(), "PONG");
    }
    assert_eq!(node.info("clients", "connected_clients"), 51);
}

#[cfg(target_os = "linux")]
#[test]
fn a_request_that_memory_cannot_hold_closes_only_its_client() {
    let node = capped(&[]);
    let (mut client, piece) = (node.client(), vec![0; MB]);
    client.stream().write_all(b"*1\r\n$500000000\r\n").unwrap();
    let _ = (0..450).try_for_each(|_| client.stream().write_all(&piece));
    assert_eq!(
        parting_error(client, b""),
        "ERR Protocol error: not enough memory for this request"
    );
    assert_eq!(node.call("PING"), "PONG");
}

#[test]
fn a_client_must_authenticate_before_it_sends_much() {
    let node = capped(&["--requirepass", "pw"]);
    let refused = |bytes| parting_error(Client::connect(node.port()), bytes);
    assert_eq!(refused(b"*11\r\n"), "ERR Protocol error: unauthenticated multibulk length");
    assert_eq!(refused(b"*1\r\n$16385\r\n"), "ERR Protocol error: unauthenticated bulk length");

    let mut client = Client::connect(node.port());
    let pipeline = ["AUTH pw".encoded(), ["SET", "k", &"v".repeat(2 * MB)].encoded()].concat();
    client.stream().write_all(&pipeline).unwrap();
    assert_eq!([client.read(), client.read()], ["OK", "OK"]);
}

#[test]
fn a_client_that_never_reads_holds_back_only_itself() {
    let node = capped(&[]);
    node.ok(["SET", "k", &"v".repeat(MB)]);
    let mut client = node.client();
    client.stream().write_all(&b"GET k\r\n".repeat(1000)).unwrap();
    until("the replies pile up", || node.info("stats", "keyspace_hits") >= 16);
    (0..100).for_each(|_| assert_eq!(node.call("PING"), "PONG"));
    assert!(node.info("stats", "keyspace_hits") < 100);
}

#[test]
fn a_slow_subscriber_is_closed() {
    let node = capped(&["--client-output-buffer-limit", "pubsub 4mb 0 0"]);
    let mut subscriber = node.client();
    subscriber.call("SUBSCRIBE news");
    let message = "x".repeat(MB);
    assert!((0..300).any(|_| node.call(["PUBLISH", "news", &message]) == 0));
    until("it is counted", || node.info("stats", "client_output_buffer_limit_disconnections") == 1);
}

#[test]
fn clients_beyond_maxclients_are_refused() {
    let node = lone(&["--maxclients", "2"]);
    let mut second = node.client();
    assert_eq!(second.call("PING"), "PONG");
    assert_eq!(parting_error(node.client(), b"PING\r\n"), "ERR max number of clients reached");
    assert_eq!(node.info("stats", "rejected_connections"), 1);
    drop(second);
    until("there is room again", || node.client().call("PING") == "PONG");
}

#[test]
fn ten_thousand_clients_are_served() {
    let limit = getrlimit(Resource::Nofile);
    setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit }).unwrap();
    assert!(limit.maximum.is_none_or(|files| files > 10_500), "raise 'ulimit -Hn' for this test");
    let node = capped(&[]);
    let mut clients = Vec::new();
    while clients.len() < 9_999 {
        // In waves that fit the listener's backlog.
        let mut wave: Vec<_> = (0..101).map(|_| node.client()).collect();
        wave.iter_mut().for_each(|client| client.send("INCR n"));
        wave.iter_mut().for_each(|client| assert!(client.read().integer() > 0));
        clients.extend(wave);
    }
    assert_eq!(node.info("clients", "connected_clients"), 10_000);
    clients.iter_mut().for_each(|client| client.send("GET n"));
    clients.iter_mut().for_each(|client| assert_eq!(client.read(), "9999"));
}

#[test]
fn a_costly_pattern_is_refused() {
    let node = capped(&[]);
    node.ok(["SET", &"a".repeat(MB), "v"]);
    let pattern = format!("*{}b", "a".repeat(MB / 2));
    for command in ["KEYS", "SCAN 0 MATCH", "PSUBSCRIBE", "PUBSUB CHANNELS"] {
        let reply = node.call(format!("{command} {pattern}"));
        assert!(reply.error().starts_with("ERR pattern too costly"), "{command}");
    }
}
