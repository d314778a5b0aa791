//! Members whose clocks are an hour apart.

use causeway_harness::{Group, Load, until};

use super::status_field;
use crate::CAUSEWAY;

const HOUR_MS: i64 = 3_600_000;

fn skewed_group() -> Group {
    let mut group = Group::new(CAUSEWAY, "abc", &[]);
    group["b"].flag("debug-clock-offset-ms", HOUR_MS);
    group["c"].flag("debug-clock-offset-ms", -HOUR_MS);
    group.restart();
    group
}

#[test]
fn a_write_beats_what_its_member_had_seen_whatever_the_clocks_say() {
    let group = skewed_group();
    let load = Load::on(&group, "abc");
    for name in ["b", "a", "c", "b", "c"] {
        group[name].ok(["SET", "last", name]);
        assert!(!group[name].call(["RPUSH", "order", name]).is_error());
        group.sync();
        assert!(group.nodes().all(|node| node.call("GET last") == name));
    }
    assert_eq!(group["c"].call("DEL last"), 1);
    group.split();
    load.run_a_while();
    group.heal();
    load.audit(&group);
    assert_eq!(group["a"].call("LRANGE order 0 -1"), "[b a c b c]");
    assert_eq!(group["b"].call("EXISTS last"), 0);
}

#[test]
fn mesh_status_reports_the_offsets() {
    let group = skewed_group();
    for (name, offset_ms) in [("b", HOUR_MS), ("c", -HOUR_MS)] {
        until(&format!("the offset of {name} is reported"), || {
            let reported = status_field(&group["a"], &format!("member={name} "), "clock_offset_ms");
            reported.parse().is_ok_and(|reported_ms: i64| (reported_ms - offset_ms).abs() < 10_000)
        });
    }
}
