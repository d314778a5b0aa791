//! Concurrent edits of bits, sketches and renamed keys.

use std::thread::sleep;
use std::time::Duration;

use causeway_harness::Group;

use crate::{CAUSEWAY, IN_MEMORY};

/// The requests that all have seen, the writes of members that are then cut apart, a read after
/// healing, and its reply.
type Case<'a> = (&'a [&'a str], &'a [(&'a str, &'a str)], &'a str, &'a str);

const CASES: &[Case] = &[
    (&[], &[("a", "SETBIT k 1 1"), ("b", "SETBIT k 7 1")], "GET k", "A"),
    // A write that changed nothing on its own member still wins over an earlier one.
    (&["SETBIT k 0 1"], &[("a", "SETBIT k 0 0"), ("b", "SETBIT k 0 1")], "GETBIT k 0", "1"),
    (&["PFADD k x y"], &[("a", "DEL k"), ("b", "PFADD k x")], "PFCOUNT k", "1"),
    (&[], &[("a", "BITFIELD k INCRBY u8 0 60"), ("b", "BITFIELD k INCRBY u8 0 5")], "GET k", "A"),
    // Together they would overflow, so the later one has no effect.
    (
        &[],
        &[("a", "BITFIELD k INCRBY u8 0 65"), ("b", "BITFIELD k OVERFLOW FAIL INCRBY u8 0 200")],
        "GET k",
        "A",
    ),
    (&["SET k abcd"], &[("a", "SETRANGE k 0 XX"), ("b", "SETRANGE k 1 YY")], "GET k", "XYYd"),
    (
        &["PFADD other z"],
        &[("a", "PFADD k x y"), ("b", "PFMERGE k other"), ("c", "PFADD k w y")],
        "PFCOUNT k",
        "4",
    ),
    (&[], &[("a", "SET k text"), ("b", "PFADD k x")], "GET k", "text"),
    (&["RPUSH l x y"], &[("a", "RENAME l k"), ("b", "RPUSH k z")], "LRANGE k 0 -1", "[x y z]"),
    (&["SADD s x"], &[("a", "SADD k lost"), ("b", "COPY s k")], "SMEMBERS k", "[x]"),
];

#[test]
fn concurrent_edits_apply_in_stamp_order() {
    let group = Group::start(CAUSEWAY, "abc", IN_MEMORY);
    for (before, writes, read, expected) in CASES {
        for request in ["FLUSHALL"].iter().chain(*before) {
            assert!(!group["c"].call(request).is_error(), "{request}");
        }
        group.sync();
        group.split();
        for (member, request) in *writes {
            // So that stamps follow the order of the writes.
            sleep(Duration::from_millis(3));
            assert!(!group[member].call(request).is_error(), "{request}");
        }
        group.heal();
        group.assert_converged();
        assert_eq!(group["c"].call(read).to_string(), *expected, "{writes:?}");
    }
    assert!(group["a"].call("SWAPDB 0 1").error().contains("only on a lone master"));
}
