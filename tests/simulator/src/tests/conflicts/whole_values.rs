//! Commands that write a whole collection.

use super::Group;

const SIZE: usize = 3000;

/// Holds a list `l`, a set `s`, a sorted set `z`, a hash `h` and places `g`, all stable.
fn filled_group() -> Group {
    let mut group = Group::with_policies(&["lww"; 2]);
    // The model takes quadratic time.
    group.0.disable_oracle();
    let forms =
        [("RPUSH l", ""), ("SADD s", ""), ("ZADD z", "1 "), ("HSET h", "f"), ("GEOADD g", "1 1 ")];
    for (command, before) in forms {
        let words = |n| if before == "f" { format!("f{n} {n}") } else { format!("{before}{n}") };
        group.call(0, &format!("{command} {}", Vec::from_iter((0..SIZE).map(words)).join(" ")));
    }
    group.heal();
    group
}

#[test]
fn a_whole_collection_costs_two_entries_and_few_bytes() {
    let mut group = filled_group();
    let commands = [
        ("COPY l to", "LLEN"),
        ("COPY h to REPLACE", "HLEN"),
        ("MESH REPAIR to", "HLEN"),
        ("SUNIONSTORE to s s", "SCARD"),
        ("SINTERSTORE to s s", "SCARD"),
        ("SDIFFSTORE to s none", "SCARD"),
        ("ZUNIONSTORE to 2 z s", "ZCARD"),
        ("ZINTERSTORE to 2 z s", "ZCARD"),
        ("ZDIFFSTORE to 1 z", "ZCARD"),
        ("ZRANGESTORE to z 0 -1", "ZCARD"),
        ("GEOSEARCHSTORE to g FROMLONLAT 1 1 BYRADIUS 1 km", "ZCARD"),
        ("SORT s STORE to", "LLEN"),
        ("EVAL return(redis.call('RESTORE','to',0,redis.call('DUMP','l'),'REPLACE')) 0", "LLEN"),
        ("RENAME l to", "LLEN"),
    ];
    for (command, length) in commands {
        let before = group.0.bytes_sent();
        group.call(0, command);
        let entries = group.0.engine(0).replica().dataset().polog_entries();
        assert!((2..=3).contains(&entries), "{command} left {entries} entries");
        group.heal();
        let (sent, most) = (group.0.bytes_sent() - before, if length == "LLEN" { 8 } else { 20 });
        assert!(sent < SIZE * most, "{command} sent {sent} bytes");
        assert_eq!(group.call(1, &format!("{length} to")), SIZE.to_string(), "{command}");
    }
}

#[test]
fn the_elements_of_a_stored_list_merge_like_any_others() {
    let mut group = Group::with_policies(&["lww"; 3]);
    group.call(0, "RPUSH from 3 1 2");
    group.split();
    let stored = group.transaction(0, &["SORT from STORE l", "RPUSH l right", "LPUSH l left"]);
    assert!(stored.ends_with("3 4 5"), "{stored}");
    group.call(1, "RPUSH l late");
    group.call(0, "LSET l 2 two");
    group.call(0, "LREM l 1 3");
    assert!(group.call(0, "MESH INSPECT l").contains("sets every element"));
    group.heal();
    assert_eq!(group.call(2, "LRANGE l 0 -1"), "left 1 two right late");
}

#[test]
fn a_union_is_the_same_from_few_sources_and_from_many() {
    let mut group = Group::with_policies(&["lww"]);
    group.call(0, "ZADD a 1 x 2 y inf z");
    group.call(0, "ZADD b 10 y 5 w 3 z");
    for sources in ["2 a b WEIGHTS 0 2", "9 a b - - - - - - - WEIGHTS 0 2 1 1 1 1 1 1 1"] {
        group.call(0, &format!("ZUNIONSTORE to {sources}"));
        assert_eq!(group.call(0, "ZRANGE to 0 -1 WITHSCORES"), "x 0 z 6 w 10 y 20");
    }
}

#[test]
fn a_wide_removal_sends_few_bytes_and_spares_a_concurrent_push() {
    for command in ["LTRIM l 0 0", "LTRIM l -1 -1", "LPOP l 2999", "RPOP l 2999", "LREM l -2999 x"]
    {
        let mut group = Group::with_policies(&["lww"; 2]);
        group.0.disable_oracle();
        group.call(0, &format!("RPUSH l{}", " x".repeat(SIZE)));
        group.split();
        let before = group.0.bytes_sent();
        group.call(1, "RPUSH l late");
        group.call(0, command);
        group.heal();
        let sent = group.0.bytes_sent() - before;
        assert!(sent < SIZE * 4, "{command} sent {sent} bytes");
        assert_eq!(group.call(1, "LRANGE l 0 -1"), "x late", "{command}");
    }
}

#[test]
fn a_wide_trim_of_a_stream_sends_few_bytes_and_spares_a_concurrent_entry() {
    let mut group = Group::with_policies(&["lww"; 2]);
    group.0.disable_oracle();
    let adds = Vec::from_iter((1..=SIZE).map(|n| format!("XADD s {n}-1 f v")));
    group.transaction(0, &Vec::from_iter(adds.iter().map(String::as_str)));
    group.split();
    let before = group.0.bytes_sent();
    group.call(1, "XADD s * f late");
    assert_eq!(group.call(0, "XTRIM s MAXLEN 0"), SIZE.to_string());
    group.heal();
    let sent = group.0.bytes_sent() - before;
    assert!(sent < SIZE * 8, "sent {sent} bytes");
    assert_eq!(group.call(1, "XLEN s"), "1");
}
