//! `causeway import` of append-only files and directories.

use std::fs;
use std::path::Path;

use causeway_harness::{Node, Request};
use tempfile::TempDir;

use super::run;
use crate::{CAUSEWAY, IN_MEMORY};

/// This holds `old`, and `kept` with a deadline that has passed.
const BASE: &[u8] = b"REDIS0010\xfa\x08aof-base\x011\x00\x03old\x011\
                      \xfc\x09\0\0\0\0\0\0\0\x00\x04kept\x011\xff\0\0\0\0\0\0\0\0";
const MANIFEST: &str = "# A comment\nfile \"a b.2.base.rdb\" seq 2 type b\nfile gone seq 1 type h\n\
                        file first seq 2 type i startoffset 5\ntype i seq 3 file second\n";

pub fn encoded(requests: &[&str]) -> Vec<u8> {
    requests.iter().flat_map(|request| request.encoded()).collect()
}

fn write_directory(dir: &Path, first: &[u8], second: &[u8]) {
    fs::create_dir_all(dir).unwrap();
    fs::write(dir.join("appendonly.aof.manifest"), MANIFEST).unwrap();
    for (name, bytes) in [("a b.2.base.rdb", BASE), ("first", first), ("second", second)] {
        fs::write(dir.join(name), bytes).unwrap();
    }
}

#[track_caller]
fn assert_refused(path: &Path, node: &Node, reason: &str) {
    let (succeeded, output) = run("import", path, node, &[]);
    assert!(!succeeded && output.contains(reason), "{output}");
    assert_eq!(node.call("DBSIZE"), 0);
}

#[test]
fn a_directory_is_imported_whole_or_not_at_all() {
    let (node, home) = (Node::start(CAUSEWAY, IN_MEMORY), TempDir::new().unwrap());
    let dir = home.path().join("appendonlydir");
    let first = [b"#TS:5\r\n".into(), encoded(&["SELECT 0", "INCR kept", "DEL old"])].concat();
    let second = encoded(&["PERSIST kept", "MULTI", "SELECT 2", "SET new 1", "EXEC"]);
    write_directory(&dir, &first, &second);
    fs::write(home.path().join("copy.rdb"), BASE).unwrap();
    for part in [dir.join("a b.2.base.rdb"), dir.join("second"), home.path().join("copy.rdb")] {
        assert_refused(&part, &node, "only one part");
    }
    for whole in [&dir, &dir.join("appendonly.aof.manifest"), home.path()] {
        let (succeeded, output) = run("import", whole, &node, &[]);
        assert!(succeeded && output.contains("Imported 2 keys"), "{output}");
        let replies = node.client().pipeline(["MGET old kept", "SELECT 2", "GET new", "FLUSHALL"]);
        assert_eq!(
            Vec::from_iter(replies.iter().map(|it| it.to_string())),
            ["[nil 2]", "OK", "1", "OK"]
        );
    }

    write_directory(&dir, &first[..first.len() - 3], &second);
    assert_refused(&dir, &node, "unfinished write, and later files follow");
    write_directory(&dir, &first, &[&second[..], b"garbage\r\n", &second].concat());
    assert_refused(&dir, &node, &format!("second at offset {}", second.len()));
    fs::remove_file(dir.join("second")).unwrap();
    assert_refused(&dir, &node, "second: No such file");
    fs::write(dir.join("appendonly.aof.manifest"), "file ../copy.rdb seq 1 type b").unwrap();
    assert_refused(&dir, &node, "another directory");
    fs::remove_file(dir.join("appendonly.aof.manifest")).unwrap();
    assert_refused(home.path(), &node, "holds files, but not");
}

#[test]
fn a_log_changes_only_its_own_keys() {
    let (node, home) = (Node::start(CAUSEWAY, IN_MEMORY), TempDir::new().unwrap());
    let path = home.path().join("appendonly.aof");
    node.ok("MSET mine 1 n 5");
    let writes = [
        "FLUSHALL",
        "INCR n",
        "MULTI",
        "XGROUP CREATE s g 0 MKSTREAM",
        "PEXPIREAT s 9",
        "XGROUP CREATECONSUMER s g c",
        "EXEC",
        "PERSIST s",
        "SET expired 1 PXAT 9",
        "CONFIG SET maxmemory 1",
    ];
    fs::write(&path, [BASE, &encoded(&writes)].concat()).unwrap();
    let (succeeded, output) = run("import", &path, &node, &[]);
    assert!(!succeeded);
    for line in ["Imported 1 key", "1 key had expired", "\"n\" in database 0: it exists", "CONFIG"]
    {
        assert!(output.contains(line), "{line} is not in: {output}");
    }
    assert_eq!(node.call("MGET mine n"), "[1 5]");
    assert_eq!(node.call("XINFO CONSUMERS s g").items().len(), 1);
}

#[test]
fn durations_in_a_log_count_from_now() {
    let (node, home) = (Node::start(CAUSEWAY, IN_MEMORY), TempDir::new().unwrap());
    let path = home.path().join("commands");
    let writes = ["SET a 1 EX 9000", "MSETEX 1 b 1 EX 9000", "HSETEX h EX 9000 FIELDS 1 f 1"];
    fs::write(&path, encoded(&writes)).unwrap();
    assert!(run("import", &path, &node, &[]).0);
    assert_eq!(node.call("EXISTS a b h"), 3);
}

#[test]
fn a_torn_tail_is_named_and_the_rest_is_imported() {
    let (node, home) = (Node::start(CAUSEWAY, IN_MEMORY), TempDir::new().unwrap());
    let (path, open) = (home.path().join("appendonly.aof"), encoded(&["MULTI", "INCR n"]));
    let cut = |bytes: usize| open[..bytes].to_vec();
    let zeroed = |bytes: usize| [cut(bytes), vec![0; 4096]].concat();
    for tail in [cut(1), cut(10), cut(open.len()), zeroed(0), zeroed(10)] {
        fs::write(&path, [&encoded(&["INCR n"])[..], &tail].concat()).unwrap();
        let (succeeded, output) = run("import", &path, &node, &[]);
        assert!(!succeeded && output.contains(&format!("last {} bytes", tail.len())), "{output}");
        assert_eq!(node.call("GETDEL n"), "1");
    }
}
