//! A member whose stored data was changed behind its back is found, named and repaired.

use std::fs;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use causeway_harness::{Client, Group, Load, Node, Port, fill, short_or_long, until};

use crate::CAUSEWAY;

const OFTEN: &[&str] = &["--mesh-verify-interval", "100"];
const SIGNATURE_BYTES: usize = 8;
const HEADER_BYTES: usize = 16;

/// Changes a value in the member's log and makes the checksums fit, as if bad memory had changed it
/// before it was written.
fn corrupt(node: &mut Node, old: &[u8], new: &[u8]) {
    node.terminate();
    let mut changes = 0;
    for path in fs::read_dir(node.dir()).unwrap().map(|entry| entry.unwrap().path()) {
        if path.extension() != Some("log".as_ref()) {
            continue;
        }
        let mut bytes = fs::read(&path).unwrap();
        let mut rest = &mut bytes[SIGNATURE_BYTES..];
        while let Some((header, after)) = rest.split_first_chunk_mut::<HEADER_BYTES>() {
            let length = u64::from_le_bytes(*header.first_chunk().unwrap());
            let body;
            (body, rest) = after.split_at_mut(length as usize);
            if let Some(at) = body.windows(old.len()).position(|window| window == old) {
                body[at..at + old.len()].copy_from_slice(new);
                header[8..12].copy_from_slice(&crc32fast::hash(body).to_le_bytes());
                let checksum = crc32fast::hash(&header[..12]);
                header[12..].copy_from_slice(&checksum.to_le_bytes());
                changes += 1;
            }
        }
        fs::write(&path, bytes).unwrap();
    }
    assert_eq!(changes, 1);
    node.restart();
}

fn get(port: &Port, path: &str) -> String {
    let (mut stream, mut response) = (TcpStream::connect(port.address()).unwrap(), String::new());
    write!(stream, "GET {path} HTTP/1.1\r\n\r\n").unwrap();
    stream.read_to_string(&mut response).unwrap();
    response
}

fn await_checks(node: &Node, count: i64) {
    let goal = node.info("mesh", "mesh_checks") + count;
    until("checks are made", || node.info("mesh", "mesh_checks") >= goal);
}

/// Overwrites and increments until it is stopped. Returns how many rounds were acknowledged.
fn write_through_refusals(mut client: Client, must_stop: &AtomicBool) -> i64 {
    let mut rounds = 0;
    for _ in (0..100_000).take_while(|_| !must_stop.load(Relaxed)) {
        let script = "redis.call('SET', KEYS[2], redis.call('INCR', KEYS[1])) return 1";
        let reply = client.call(["EVAL", script, "2", "rounds", "last"]);
        if reply.is_error() {
            assert!(["READONLY", "LOADING"].iter().any(|it| reply.error().contains(it)), "{reply}");
        } else {
            rounds += 1;
        }
        thread::sleep(Duration::from_millis(1));
    }
    rounds
}

#[test]
fn a_corrupted_member_of_three_is_found_named_and_repaired_under_load() {
    let (mut group, http) = (Group::new(CAUSEWAY, "abc", OFTEN), Port::reserve());
    group["a"].flag("http-port", &http);
    group.restart();
    fill(&group["a"], "filler", short_or_long(200, 40_000));
    assert_eq!(group["a"].call("HSET account owner ada balance one-hundred"), 2);
    group.assert_converged();
    corrupt(&mut group["c"], b"one-hundred", b"two-hundred");
    assert_eq!(group["c"].call("HGET account balance"), "two-hundred");

    let load = Load::on(&group, "ab");
    let alarm = "Members hold different data in 1 key. The majority names c as odd";
    group.nodes().for_each(|node| node.wait_for_log(alarm));
    assert!(group["b"].log().contains("One such key is 'account' in database 0."));
    assert!(group["b"].call("MESH STATUS").to_string().contains("differing_keys=1 odd=c"));
    assert!(get(&http, "/status.json").contains(alarm));
    let metrics = get(&http, "/metrics");
    for line in ["mesh_differing_keys 1", r#"odd{member="c"} 1"#, r#"odd{member="a"} 0"#] {
        assert!(metrics.contains(line), "{line} in {metrics}");
    }
    let rules = include_str!("../../../packaging/examples/alerts.yml");
    let words = rules.split(|letter: char| !letter.is_ascii_alphanumeric() && letter != '_');
    for metric in words.filter(|word| word.starts_with("causeway_")) {
        assert!(metrics.contains(&format!("\n{metric}")), "the alerts use {metric}");
    }

    let (must_stop, client) = (AtomicBool::new(false), group["c"].client());
    let (repair, rounds) = thread::scope(|scope| {
        let writer = scope.spawn(|| write_through_refusals(client, &must_stop));
        until("the odd member takes writes", || group["c"].call("EXISTS rounds") == 1);
        let repair = group["c"].call("MESH RESYNC");
        must_stop.store(true, Relaxed);
        (repair, writer.join().unwrap())
    });
    assert_eq!(repair, "OK");
    group.wait_everywhere("mesh_differing_keys", 0);
    assert!(get(&http, "/status.json").contains(r#""alarm":null"#));
    load.audit(&group);

    // The repair is on disk too.
    group["c"].restart();
    for node in group.nodes() {
        assert_eq!(node.call("HGET account balance"), "one-hundred");
        assert_eq!(node.call("GET rounds").integer(), rounds);
        assert_eq!(node.call("GET last").integer(), rounds);
    }
}

#[test]
fn two_members_that_differ_blame_neither() {
    let mut group = Group::start(CAUSEWAY, "ab", OFTEN);
    group["a"].ok("SET balance one-hundred");
    group.assert_converged();
    corrupt(&mut group["b"], b"one-hundred", b"two-hundred");
    group.nodes().for_each(|it| it.wait_for_log("No majority says who is right (a against b)"));
    assert!(group["b"].call("MESH RESYNC").error().contains("no majority names this member"));
    group["b"].ok("MESH RESYNC a");
    group.wait_everywhere("mesh_differing_keys", 0);
    assert_eq!(group["b"].call("GET balance"), "one-hundred");
}

#[test]
fn writes_cuts_and_expiry_raise_no_alarm() {
    let group = Group::start(CAUSEWAY, "abc", &[OFTEN, crate::IN_MEMORY].concat());
    let load = Load::on(&group, "abc");
    for (round, name) in ["c", "a", "b"].iter().cycle().take(short_or_long(2, 60)).enumerate() {
        for node in group.nodes() {
            let set = |key| format!("SET brief:{key} {} PX {}", node.port(), 1 + key * 3);
            node.client().pipeline((0..300).map(set));
        }
        group[name].ok("MESH PAUSE");
        group[name].ok(format!("SET contested {round}"));
        load.run_a_while();
        group.heal();
        await_checks(&group[name], 2);
    }
    load.audit(&group);
    group.nodes().for_each(|node| assert!(!node.log().contains("different data")));
}
