//! REPLICAOF, with a source that each test plays by hand.

use std::io::{BufReader, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Mutex, MutexGuard};

use causeway_harness::{Group, Node, Port, Reply, until};

use super::append_only::encoded;
use crate::{CAUSEWAY, IN_MEMORY};

const EMPTY: &[u8] = b"REDIS0010\xff\0\0\0\0\0\0\0\0";

/// Answers as a Redis would, and never resumes a stream.
struct Source {
    port: Port,
    state: Arc<Mutex<State>>,
}

#[derive(Default)]
struct State {
    file: Vec<u8>,
    stream_number: u8,
    offset: usize,
    /// These commands are refused.
    denied: &'static [&'static str],
    link: Option<TcpStream>,
}

impl Source {
    fn start(denied: &'static [&'static str]) -> Self {
        let state = State { file: EMPTY.into(), denied, ..State::default() };
        let source = Self { port: Port::reserve(), state: Arc::new(Mutex::new(state)) };
        let listener = TcpListener::bind(source.port.address()).unwrap();
        let state = Arc::clone(&source.state);
        std::thread::spawn(move || {
            for socket in listener.incoming().take(100).flatten() {
                let state = Arc::clone(&state);
                std::thread::spawn(move || serve(socket, &state));
            }
        });
        source
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }

    fn attach(&self, node: &Node) {
        node.ok(format!("REPLICAOF 127.0.0.1 {}", self.port.number()));
    }

    fn feed(&self, node: &Node) {
        self.attach(node);
        until("the copy is complete", || node.info("replication", "follow_full_syncs") == 1);
    }

    fn send(&self, requests: &[&str]) {
        let (bytes, mut state) = (encoded(requests), self.state());
        state.offset += bytes.len();
        state.link.as_mut().unwrap().write_all(&bytes).unwrap();
    }

    fn cut_link(&self) {
        self.state().link.take().unwrap().shutdown(Shutdown::Both).unwrap();
    }
}

fn serve(mut socket: TcpStream, state: &Mutex<State>) -> std::io::Result<()> {
    let (mut input, mut is_file_only) = (BufReader::new(socket.try_clone()?), false);
    loop {
        let words = Vec::from_iter(Reply::read(&mut input)?.items().iter().map(Reply::to_string));
        let mut state = state.lock().unwrap();
        let (id, offset) = (state.stream_number.to_string().repeat(40), state.offset);
        is_file_only |= words.iter().any(|word| word == "rdb-only");
        match &words[0][..] {
            "REPLCONF" if words[1] == "ACK" => {}
            name if state.denied.contains(&name) => socket.write_all(b"-NOPERM not for you\r\n")?,
            "INFO" => {
                let info = format!("master_replid:{id}\r\nmaster_repl_offset:{offset}\r\n");
                write!(socket, "${}\r\n{info}\r\n", info.len())?;
            }
            "PSYNC" => {
                write!(socket, "+FULLRESYNC {id} {offset}\r\n${}\r\n", state.file.len())?;
                if !is_file_only {
                    socket.write_all(&state.file)?;
                    state.link = Some(socket.try_clone()?);
                }
            }
            _ => socket.write_all(b"+OK\r\n")?,
        }
    }
}

#[track_caller]
fn assert_no_cut_over(node: &Node, reason: &str) {
    let reply = node.call("REPLICAOF NO ONE");
    assert!(reply.error().contains(reason), "{reply}");
}

#[test]
fn a_failed_cut_over_is_remembered_by_all_until_its_loss_is_accepted() {
    let (source, mut group) = (Source::start(&["AUTH"]), Group::start(CAUSEWAY, "ab", &[]));
    group["a"].ok("CONFIG SET masterauth typo");
    source.attach(&group["a"]);
    group.sync();
    assert_no_cut_over(&group["b"], "member a follows");
    assert!(group["b"].call("REPLICAOF 127.0.0.1 1").error().contains("another member"));

    let reason = "no complete copy of the data (the server refused AUTH";
    assert_no_cut_over(&group["a"], reason);
    group.restart();
    group.nodes().for_each(|node| assert_no_cut_over(node, reason));
    group["b"].ok("REPLICAOF ACCEPT LOSS");
    group.sync();
    group["a"].ok("REPLICAOF NO ONE");
}

#[test]
fn a_restart_is_no_cut_over() {
    let (source, mut node) = (Source::start(&[]), Node::start(CAUSEWAY, &[]));
    source.feed(&node);
    node.restart();
    assert_no_cut_over(&node, "as in a restart");
    source.feed(&node);
    node.ok("REPLICAOF NO ONE");
    node.restart();
    node.ok("REPLICAOF NO ONE");
}

#[test]
fn a_member_that_was_down_learns_of_the_cut_over() {
    let (source, mut group) = (Source::start(&[]), Group::start(CAUSEWAY, "ab", &[]));
    source.feed(&group["a"]);
    group.sync();
    group["b"].kill();
    source.send(&["INCR n"; 1000]);
    group["a"].ok("REPLICAOF NO ONE");
    group["b"].restart();
    group.wait_formed();
    group["b"].ok("REPLICAOF NO ONE");
    assert_eq!(group["b"].call("GET n"), "1000");
}

#[test]
fn a_cut_over_says_what_is_missing() {
    let node = Node::start(CAUSEWAY, IN_MEMORY);
    type Fault = fn(&mut State);
    let cases: [(Fault, &str); 3] = [
        (|it| (it.offset, it.denied) = (7, &["PSYNC"]), "the last 7 bytes"),
        (|it| (it.stream_number, it.denied) = (1, &["PSYNC"]), "a new stream of writes"),
        (|it| it.denied = &["PSYNC", "INFO"], "could not be asked"),
    ];
    for (fault, reason) in cases {
        let source = Source::start(&[]);
        source.feed(&node);
        fault(&mut source.state());
        source.cut_link();
        assert_no_cut_over(&node, reason);
    }
}

#[test]
fn a_transaction_of_any_size_arrives_without_info_rights() {
    let (source, node) = (Source::start(&["INFO"]), Node::start(CAUSEWAY, IN_MEMORY));
    node.ok("CONFIG SET client-query-buffer-limit 1mb");
    source.feed(&node);
    let append = format!("APPEND text {}", "x".repeat(1000));
    source.send(&[&["MULTI"], &[&append[..]; 2000][..], &["EXEC", "SET last 1"]].concat());
    node.ok("REPLICAOF NO ONE");
    assert_eq!((node.call("STRLEN text").integer(), node.call("DBSIZE").integer()), (2_000_000, 2));
}

#[test]
fn a_write_that_fails_is_named_and_takes_no_other_with_it() {
    let (source, node) = (Source::start(&[]), Node::start(CAUSEWAY, IN_MEMORY));
    source.feed(&node);
    source.send(&["MULTI", "INCR n", "TS.ADD series 1 1", "SHUTDOWN", "INCR n", "EXEC"]);
    source.send(&["MESH CONFIG SET timeout 5"]);
    assert_no_cut_over(&node, "3 keys or writes were left out");
    assert_no_cut_over(&node, "TS.ADD of key \"series\" in database 0");
    assert_eq!(node.call("GET n"), "2");
}

#[test]
fn a_second_copy_starts_from_nothing() {
    let (source, group) = (Source::start(&[]), Group::start(CAUSEWAY, "ab", IN_MEMORY));
    let library = b"#!lua name=l\nredis.register_function('f', function() end)";
    let parts = [&EMPTY[..9], &[0xf5, library.len() as u8], library, &EMPTY[9..]];
    source.state().file = parts.concat();
    source.feed(&group["a"]);
    assert_eq!(group["a"].call("FUNCTION LIST").items().len(), 1);

    source.state().file = [&EMPTY[..9], b"\xfe\x01\x00\x01k\x01v", &EMPTY[9..]].concat();
    source.send(&["SET k v", "NONSENSE", "SWAPDB 0 1"]);
    group["a"].ok("REPLICAOF NO ONE");
    group.sync();
    let replies = group["b"].client().pipeline(["FUNCTION LIST", "DBSIZE", "SELECT 1", "GET k"]);
    assert_eq!(Vec::from_iter(replies.iter().map(Reply::to_string)), ["[]", "0", "OK", "v"]);
}

#[test]
fn no_member_frees_a_key_while_the_group_follows() {
    let flags = ["--appendonly", "no", "--maxmemory-policy", "allkeys-lru"];
    let (source, group) = (Source::start(&[]), Group::start(CAUSEWAY, "ab", &flags));
    source.feed(&group["a"]);
    source.send(&["SET plain 100", "SET timed 100 PXAT 9"]);
    until("the keys arrive", || group["b"].call("GET plain") == "100");
    group.split();
    for node in group.nodes() {
        node.ok("CONFIG SET maxmemory 1");
        assert!(node.call("SET mine 1").error().starts_with("OOM"));
    }
    group.heal();
    source.send(&["INCR plain", "INCR timed", "PERSIST timed"]);
    until("both are refreshed", || group["b"].call("MGET plain timed") == "[101 101]");

    group["a"].ok("REPLICAOF NO ONE");
    until("eviction resumes", || group["b"].call("DBSIZE") == 0);
}

#[test]
fn accepting_the_loss_on_any_member_stops_the_follower() {
    let (source, group) = (Source::start(&[]), Group::start(CAUSEWAY, "ab", IN_MEMORY));
    source.feed(&group["a"]);
    group.sync();
    group["b"].ok("REPLICAOF ACCEPT LOSS");
    until("it stops", || !group["a"].call("INFO replication").to_string().contains("master_host"));
    group["a"].ok("REPLICAOF NO ONE");
}

#[test]
fn a_copy_that_fails_is_tried_ever_more_rarely() {
    let (source, node) = (Source::start(&[]), Node::start(CAUSEWAY, IN_MEMORY));
    source.state().file = b"REDIS0099\x63\x01k".into();
    source.attach(&node);
    node.wait_for_log("retry_ms=1000");
    node.wait_for_log("retry_ms=2000");
    assert_no_cut_over(&node, "the type 99 of key \"k\"");
}

#[test]
fn a_group_follows_another_but_never_itself() {
    let (group, other) =
        (Group::start(CAUSEWAY, "ab", IN_MEMORY), Node::start(CAUSEWAY, IN_MEMORY));
    group["a"].ok(format!("REPLICAOF 127.0.0.1 {}", group["b"].port()));
    assert_no_cut_over(&group["a"], "own group");

    other.client().pipeline(["HSET h f 1", "HPEXPIREAT h 9000000000000 FIELDS 1 f"]);
    group["a"].ok(format!("REPLICAOF 127.0.0.1 {}", other.port()));
    group["a"].ok("REPLICAOF NO ONE");
    assert_eq!(group["a"].call("HPEXPIRETIME h FIELDS 1 f"), "[9000000000000]");
}
