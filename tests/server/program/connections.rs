use std::io::Write;
use std::net::Shutdown;
use std::os::unix::net::UnixStream;

use causeway_harness::{Client, Request, until};

use super::{lone, parting_error};

/// One thread and several use different runtimes.
const THREADS: [[&str; 2]; 2] = [["--io-threads", "1"], ["--io-threads", "3"]];

#[test]
fn inline_and_resp_requests_mix_in_one_pipeline() {
    let node = lone(&[]);
    let mut client = node.client();
    let pipeline = b"SET \"a b\" \"\\x00\\xff\"\r\n\r\n*2\r\n$3\r\nGET\r\n$3\r\na b\r\nPING\n";
    pipeline.chunks(3).for_each(|piece| client.stream().write_all(piece).unwrap());
    assert_eq!(client.read(), "OK");
    assert_eq!(client.read().bytes(), b"\x00\xff");
    assert_eq!(client.read(), "PONG");
}

#[test]
fn a_protocol_fault_closes_its_client_after_the_replies_before_it() {
    let node = lone(&[]);
    let mut client = node.client();
    client.stream().write_all(b"INCR n\r\n*1\r\nfoo\r\nINCR n\r\n").unwrap();
    assert_eq!(client.read(), 1);
    assert_eq!(parting_error(client, b""), "ERR Protocol error: expected '$', got 'f'");
    assert_eq!(node.call("GET n"), "1");
}

#[test]
fn a_client_may_write_a_huge_pipeline_and_hang_up_before_it_reads() {
    for threads in THREADS {
        let node = lone(&threads);
        let (mut client, word, count) = (node.client(), "x".repeat(20_000), 3000);
        client.stream().write_all(&["ECHO", &word].encoded().repeat(count)).unwrap();
        client.stream().shutdown(Shutdown::Write).unwrap();
        (0..count).for_each(|_| assert_eq!(client.read().bytes().len(), word.len()));
        assert!(client.try_read().is_err());
    }
}

#[test]
fn requests_behind_a_blocked_one_wait_their_turn() {
    let node = lone(&[]);
    let mut client = node.client();
    client.stream().write_all(b"BLPOP q 0\r\nINCR n\r\n").unwrap();
    until("the client blocks", || node.info("clients", "blocked_clients") == 1);
    assert_eq!(node.call("EXISTS n"), 0);
    node.call("RPUSH q job");
    assert_eq!(client.read().items()[1], "job");
    assert_eq!(client.read(), 1);
}

#[test]
fn a_blocked_client_that_hangs_up_takes_nothing() {
    let node = lone(&[]);
    let mut client = node.client();
    client.send("BLPOP q 0");
    until("the client blocks", || node.info("clients", "blocked_clients") == 1);
    drop(client);
    until("the client is gone", || node.info("clients", "connected_clients") == 1);
    node.call("RPUSH q job");
    assert_eq!(node.call("LLEN q"), 1);
}

#[test]
fn an_endless_script_can_be_killed_and_does_not_stop_a_shutdown() {
    for threads in THREADS {
        let mut node = lone(&[&threads[..], &["--busy-reply-threshold", "10"]].concat());
        let mut client = node.client();
        let mut run_forever = || {
            client.send(["EVAL", "while true do end", "0"]);
            until("the server is busy", || node.call("PING").to_string().starts_with("-BUSY"));
        };
        run_forever();
        node.ok("SCRIPT KILL");
        until("the server is free", || node.call("PING") == "PONG");
        run_forever();
        assert!(node.terminate().success());
    }
}

#[test]
fn a_unix_socket_serves_and_is_reclaimed_after_a_crash() {
    let home = tempfile::tempdir().unwrap();
    let path = home.path().join("causeway.sock");
    let mut node = lone(&["--unixsocket", path.to_str().unwrap()]);
    node.restart();
    assert_eq!(Client::over(UnixStream::connect(&path).unwrap()).call("PING"), "PONG");
    node.terminate();
    assert!(!path.exists());
}
