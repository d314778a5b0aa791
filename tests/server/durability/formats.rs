//! Files that earlier releases wrote must load in every later one. Never regenerate a sample: give
//! a new format a new directory.

use std::fs;
use std::path::Path;

use causeway_harness::{Group, Node};

use crate::CAUSEWAY;

/// `samples/v1/commands.txt` says how the files were made.
#[test]
fn version_1_loads_and_supplies_a_peer() {
    let mut group = Group::new(CAUSEWAY, "ab", &[]);
    let samples = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/server/durability/samples/v1");
    for name in ["a", "b"] {
        for file in fs::read_dir(samples.join(name)).unwrap().map(Result::unwrap) {
            fs::copy(file.path(), group[name].dir().join(file.file_name())).unwrap();
        }
    }
    group["a"].restart();
    assert_holds_version_1(&group["a"]);
    assert!(group["a"].info("mesh", "polog_entries") > 0);

    group["b"].restart();
    group.wait_formed();
    group.assert_converged();
    assert_holds_version_1(&group["b"]);
    assert_eq!(group["b"].info("mesh", "mesh_full_syncs"), 0);
}

fn assert_holds_version_1(node: &Node) {
    let mut client = node.client();
    for (request, expected) in [
        ("MGET text gone counter float", "[Newer nil 7 0.25]"),
        ("PEXPIRETIME text", "4102444800000"),
        ("BITFIELD_RO bits GET u1 9 GET u8 16", "[1 7]"),
        ("PFCOUNT sketch", "3"),
        ("LRANGE list 0 -1", "[b between c]"),
        ("HGETALL hash", "[kept 1]"),
        ("HPEXPIRETIME hash FIELDS 1 kept", "[4102444800001]"),
        ("SMEMBERS set", "[y]"),
        ("XRANGE stream - +", "[[1-1 [f v]] [2-1 [f w]]]"),
        ("XPENDING stream workers", "[1 1-1 1-1 [[ann 1]]]"),
        ("FCALL answer 0", "42"),
        ("SELECT 9", "OK"),
        ("ZRANGE elsewhere 0 -1 WITHSCORES", "[m 2.5]"),
    ] {
        assert_eq!(client.call(request), expected, "{request}");
    }
}
