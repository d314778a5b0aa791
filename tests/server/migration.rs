//! `causeway import`, `causeway export` and REPLICAOF. `tests/interop` has the cases with Redis.

mod append_only;
mod following;
mod merging;

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;
use std::process::Command;

use causeway_harness::{Group, Node};
use causeway_resp::request::words;
use tempfile::TempDir;

use crate::{CAUSEWAY, IN_MEMORY};

const SAMPLE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/commands/rdb/samples/redis-7.4.rdb");
const SAMPLE_COMMANDS: &str = include_str!("../../commands/rdb/samples/redis-7.4.txt");

#[test]
fn an_import_gives_every_member_what_redis_held() {
    let group = Group::start(CAUSEWAY, "ab", IN_MEMORY);
    let (succeeded, output) = run("import", Path::new(SAMPLE), &group["a"], &[]);
    assert!(succeeded, "{output}");
    assert_eq!(output, "Imported 22 keys and 1 function library.\n");
    group.assert_converged();
    assert_eq!(contents(&group["b"]), contents(&node_with_sample_commands()));
    assert_eq!(group["b"].call("FCALL answer 0"), 42);
}

#[test]
fn an_import_names_the_keys_that_it_does_not_overwrite() {
    let node = Node::start(CAUSEWAY, IN_MEMORY);
    node.ok("SET text mine");
    let (succeeded, output) = run("import", Path::new(SAMPLE), &node, &[]);
    assert!(!succeeded && output.contains("Left out key \"text\" in database 0"), "{output}");
    assert_eq!(node.call("MGET text small"), "[mine -5]");

    let (succeeded, output) = run("import", Path::new(SAMPLE), &node, &["--replace"]);
    assert!(succeeded, "{output}");
    assert_eq!(node.call("GET text"), "hello");
}

#[test]
fn an_import_takes_only_the_keys_that_match() {
    let node = Node::start(CAUSEWAY, IN_MEMORY);
    node.ok("SET small mine");
    let flags = ["--match", "te?t", "--match", "hash:*:timed"];
    let (succeeded, output) = run("import", Path::new(SAMPLE), &node, &flags);
    assert!(succeeded, "{output}");
    assert_eq!(output, "Imported 3 keys and 0 function libraries.\n19 keys did not match.\n");
    let keys = ["hash:packed:timed", "hash:table:timed", "small", "text"];
    assert_eq!(node.call("KEYS *").sorted(), keys);
    assert_eq!(node.call("GET small"), "mine");

    let costly = format!("*{}", "a".repeat(2000));
    let (succeeded, output) = run("import", Path::new(SAMPLE), &node, &["--match", &costly]);
    assert!(!succeeded && output.contains("--match: pattern too costly"), "{output}");
}

#[test]
fn a_damaged_file_imports_nothing() {
    let (node, home) = (Node::start(CAUSEWAY, IN_MEMORY), TempDir::new().unwrap());
    let (path, sample) = (home.path().join("dump.rdb"), fs::read(SAMPLE).unwrap());
    let cases = [
        (sample[..sample.len() - 30].to_vec(), "ends early"),
        ([&sample[..sample.len() - 8], b"checksum"].concat(), "checksum is wrong"),
        (b"REDIS0099\x00\x01a\x01v\x63\x01k".to_vec(), "type 99 of key \"k\""),
        (b"SET key value\r\n".to_vec(), "not an RDB file"),
    ];
    for (bytes, reason) in cases {
        fs::write(&path, bytes).unwrap();
        let (succeeded, output) = run("import", &path, &node, &[]);
        assert!(!succeeded && output.contains(reason), "{output}");
        assert_eq!(node.call("DBSIZE"), 0);
    }
}

#[test]
fn what_cannot_be_represented_is_named() {
    let (node, home) = (Node::start(CAUSEWAY, IN_MEMORY), TempDir::new().unwrap());
    let path = home.path().join("dump.rdb");
    let parts: [&[u8]; 6] = [
        b"REDIS0009",
        b"\x00\x04kept\x01v",
        b"\xfc\x01\0\0\0\0\0\0\0\x00\x03old\x01v",
        b"\x07\x04json\x81\x45\xe2\x52\x38\xdf\x91\x2c\x03\x00",
        b"\xfe\x10\x00\x03far\x01v",
        b"\xff\0\0\0\0\0\0\0\0",
    ];
    fs::write(&path, parts.concat()).unwrap();
    let (succeeded, output) = run("import", &path, &node, &[]);
    assert!(!succeeded);
    for line in ["1 key had expired", "\"json\"", "module ReJSON-RL", "\"far\" in database 16"] {
        assert!(output.contains(line), "{line} is not in: {output}");
    }
    assert_eq!(node.call("KEYS *"), "[kept]");
}

#[test]
fn an_export_holds_all_but_what_it_names() {
    let (source, home) = (node_with_sample_commands(), TempDir::new().unwrap());
    source.client().pipeline((0..1000).map(|n| format!("SET key:{n} {n}")));
    let path = home.path().join("dump.rdb");
    let (succeeded, output) = run("export", &path, &source, &[]);
    assert!(succeeded && output.contains("Exported 1022 keys and 1 function library"), "{output}");
    assert_eq!(output.matches("cannot hold the field TTLs").count(), 2, "{output}");
    assert!(fs::read(&path).unwrap().starts_with(b"REDIS0010"));

    let copy = Node::start(CAUSEWAY, &["--appendonly", "no", "--requirepass", "secret"]);
    assert!(!run("import", &path, &copy, &[]).0);
    assert!(run("import", &path, &copy, &["--password", "secret"]).0);
    source.call("HPERSIST hash:packed:timed FIELDS 1 b");
    source.call("HPERSIST hash:table:timed FIELDS 2 a d");
    assert_eq!(contents(&copy), contents(&source));
}

/// Whether it succeeded, and what it printed.
fn run(subcommand: &str, file: &Path, node: &Node, flags: &[&str]) -> (bool, String) {
    let mut command = Command::new(&node.program[0]);
    command.arg(subcommand).arg(file).args(["--port", &node.port().to_string()]).args(flags);
    let output = command.env_remove("REDISCLI_AUTH").output().unwrap();
    (output.status.success(), String::from_utf8([output.stdout, output.stderr].concat()).unwrap())
}

fn node_with_sample_commands() -> Node {
    let node = Node::start(CAUSEWAY, IN_MEMORY);
    let mut client = node.client();
    for line in SAMPLE_COMMANDS.lines().filter(|line| !line.starts_with('#')) {
        let reply = client.call(words::split(line.as_bytes()).unwrap());
        assert!(!reply.is_error(), "{line}: {reply}");
    }
    node
}

/// What ordinary reads show of each key in the sample's databases.
fn contents(node: &Node) -> BTreeMap<(u8, String), String> {
    let (mut client, mut contents) = (node.client(), BTreeMap::new());
    for db in [0, 9] {
        client.call(format!("SELECT {db}"));
        for key in client.call("KEYS *").sorted() {
            let reads: &[&str] = match client.call(["TYPE", &key]).to_string().as_str() {
                "string" => &["GET _"],
                "list" => &["LRANGE _ 0 -1"],
                "set" => &["SORT _ ALPHA"],
                "zset" => &["ZRANGE _ 0 -1 WITHSCORES"],
                "hash" => &["HLEN _", "HMGET _ 1 a b c d e f", "HPEXPIRETIME _ FIELDS 4 a b c d"],
                _ => &["XRANGE _ - +", "XINFO GROUPS _", "XPENDING _ workers"],
            };
            let reads = reads.iter().chain(&["PEXPIRETIME _"]).map(|read| read.replace('_', &key));
            contents.insert((db, key.clone()), format!("{:?}", client.pipeline(reads)));
        }
    }
    contents
}
