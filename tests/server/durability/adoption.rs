//! Starts in a directory that a Redis has left.

use std::fs;
use std::process::Command;

use causeway_harness::{Group, Node, Port, until};

use super::SNAPSHOT;
use crate::CAUSEWAY;

/// The key `old`, in an RDB file without a checksum.
const RDB: &[u8] = b"REDIS0009\xfe\0\0\x03old\x011\xff\0\0\0\0\0\0\0\0";
const INCR: &[u8] = b"*2\r\n$4\r\nINCR\r\n$3\r\nold\r\n";

fn node_with(files: &[(&str, &[u8])], flags: &[&str]) -> Node {
    let node = Node::new(CAUSEWAY, flags);
    for (name, bytes) in files {
        let path = node.dir().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, bytes).unwrap();
    }
    node
}

fn refusal(node: &mut Node) -> String {
    node.spawn();
    assert!(!node.wait_exit().success());
    node.log().lines().last().unwrap().to_owned()
}

#[test]
fn it_is_loaded_once_and_left_alone() {
    for flags in [&[][..], &["--appendonly", "no", "--save", "60 1"]] {
        let mut node = node_with(&[("dump.rdb", RDB)], flags);
        node.restart();
        assert!(node.log().contains("loaded Redis's data"));
        node.restart();
        assert_eq!(node.call("GETDEL old"), "1");
        assert!(node.terminate().success());
        node.restart();
        assert_eq!(node.call("DBSIZE"), 0);
        assert_eq!(fs::read(node.dir().join("dump.rdb")).unwrap(), RDB);
    }
}

#[test]
fn a_member_that_keeps_nothing_loads_it_at_each_start() {
    let mut node =
        node_with(&[("own.rdb", RDB)], &["--appendonly", "no", "--dbfilename", "own.rdb"]);
    for _ in 0..2 {
        node.restart();
        assert_eq!(node.call("INCR old"), 2);
    }
    assert_eq!(fs::read_dir(node.dir()).unwrap().count(), 1);
}

#[test]
fn an_append_only_directory_is_loaded_whole_and_reaches_a_joiner() {
    let manifest = b"file base.rdb seq 1 type b\nfile more.aof seq 1 type i\n";
    let files = [
        ("appendonlydir/appendonly.aof.manifest", &manifest[..]),
        ("appendonlydir/base.rdb", RDB),
        ("appendonlydir/more.aof", &INCR.repeat(5000)),
    ];
    let mut node = node_with(&files, &[]);
    node.restart();
    assert_eq!(node.call("INCR old"), 5002);
    node.restart();
    let joiner = Node::start(CAUSEWAY, &["--peer", &node.address()]);
    assert_eq!(joiner.call("INCR old"), 5003);
    until("the write arrives", || node.call("GET old") == "5003");
}

#[test]
fn a_start_that_would_lose_data_stops_and_keeps_no_part() {
    let unknown = [INCR, b"*2\r\n$6\r\nNOSUCH\r\n$1\r\nk\r\n"].concat();
    for (file, cause) in [
        (("dump.rdb", &RDB[..RDB.len() - 10]), "dump.rdb"),
        (("appendonly.aof", &unknown), "1 left out"),
    ] {
        let mut node = node_with(&[file], &[]);
        for _ in 0..2 {
            assert!(refusal(&mut node).contains(cause), "{}", node.log());
        }
        assert!(!node.dir().join(SNAPSHOT).exists());
    }
}

#[test]
fn a_member_of_a_group_stops_and_names_the_import_command() {
    let mut group = Group::new(CAUSEWAY, "ab", &[]);
    let file = group["a"].dir().join("dump.rdb");
    fs::write(&file, RDB).unwrap();
    assert!(refusal(&mut group["a"]).contains("`causeway import`"));

    fs::remove_file(&file).unwrap();
    group.restart();
    fs::write(&file, RDB).unwrap();
    group["a"].restart();
    assert_eq!(group["a"].call("DBSIZE"), 0);
}

#[test]
fn without_dir_the_working_directory_is_looked_at() {
    let (home, port) = (tempfile::tempdir().unwrap(), Port::reserve());
    fs::write(home.path().join("dump.rdb"), RDB).unwrap();
    let mut member = Command::new(CAUSEWAY);
    member.args(["--port", &port.to_string(), "--peer", &port.address()]).current_dir(&home);
    let error = member.output().unwrap().stderr;
    assert!(String::from_utf8_lossy(&error).contains("./dump.rdb holds the data of a Redis"));
}
