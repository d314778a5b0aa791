use super::Group;

/// Runs `before` on member 0, then the `concurrent` commands in order, and reads on every member.
fn outcome(
    policies: &[&'static str],
    before: &str,
    concurrent: &[(usize, &str)],
    read: &str,
) -> String {
    let mut group = Group::with_policies(policies);
    group.call(0, before);
    group.split();
    for (node, command) in concurrent {
        assert!(!group.call(*node, command).starts_with('-'), "{command}");
    }
    group.heal();
    let answer = group.call(0, read);
    assert_eq!(group.call(1, read), answer);
    answer
}

#[test]
fn a_later_delete_drops_concurrent_increments_unless_adds_win() {
    let race = [(1, "INCRBY n 3"), (0, "GETDEL n")];
    assert_eq!(outcome(&["lww"; 2], "SET n 10", &race, "GET n"), "nil");
    assert_eq!(outcome(&["add-wins"; 2], "SET n 10", &race, "GET n"), "3");
}

#[test]
fn draining_a_counter_under_add_wins_loses_nothing() {
    let mut group = Group::with_policies(&["add-wins"; 3]);
    let mut drained = 0;
    for round in 0..200 {
        if round % 50 == 10 {
            group.split();
        }
        group.call(1 + round % 2, "INCR n");
        drained += group.call(0, "GETDEL n").parse().unwrap_or(0);
    }
    group.heal();
    assert_eq!(drained + group.call(0, "GETDEL n").parse().unwrap_or(0), 200);
}

#[test]
fn a_one_member_set_is_an_enable_wins_or_a_disable_wins_flag() {
    let race = [(0, "SREM flag on"), (1, "SADD flag on")];
    assert_eq!(outcome(&["add-wins"; 2], "SADD flag on", &race, "SCARD flag"), "1");
    assert_eq!(outcome(&["remove-wins"; 2], "SADD flag on", &race, "SCARD flag"), "0");
}

#[test]
fn removals_beat_later_concurrent_adds_under_remove_wins() {
    for (add, remove, read, left) in [
        ("HSET k a 1 b 2", "HDEL k a", "HKEYS k", "b"),
        ("ZADD k 1 a 2 b", "ZREM k a", "ZRANGE k 0 -1", "b"),
        ("SADD k a b", "DEL k", "EXISTS k", "0"),
        ("SET k a", "DEL k", "EXISTS k", "0"),
    ] {
        assert_eq!(
            outcome(&["remove-wins"; 2], add, &[(0, remove), (1, add)], read),
            left,
            "{remove}"
        );
    }
}

#[test]
fn a_removal_still_wins_after_a_delete_has_cancelled_it() {
    for deleter in ["lww", "add-wins", "remove-wins"] {
        let mut group = Group::with_policies(&["remove-wins", "lww", "lww"]);
        group.call(0, "SADD s x y");
        group.split();
        group.call(0, "SREM s x");
        let rule = format!("s {deleter}");
        group.0.call(0, &[&[b"CONFIG", b"SET", b"conflict-policy", rule.as_bytes()]]).unwrap();
        assert_eq!(group.call(0, "CONFIG GET conflict-policy"), format!("conflict-policy {rule}"));
        group.call(0, "DEL s");
        group.call(1, "SADD s x");
        group.heal();
        assert_eq!(group.call(2, "EXISTS s"), "0", "{deleter}");
    }
}

#[test]
fn an_add_that_has_seen_the_removal_stays() {
    let steps = [(0, "SREM s x"), (0, "SADD s x")];
    assert_eq!(outcome(&["remove-wins"; 2], "SADD s x", &steps, "SMEMBERS s"), "x");
}

#[test]
fn the_policy_of_the_member_that_removes_decides() {
    let policies = ["remove-wins", "lww"];
    assert_eq!(outcome(&policies, "SADD s x", &[(0, "SREM s x"), (1, "SADD s x")], "SCARD s"), "0");
    assert_eq!(outcome(&policies, "SADD s x", &[(0, "SADD s x"), (1, "SREM s x")], "SCARD s"), "1");
}

#[test]
fn concurrent_sets_are_all_kept_until_the_next_one() {
    let mut group = Group::with_policies(&["multi-value"; 3]);
    group.call(0, "SET k old");
    group.split();
    group.call(1, "SET k one EX 1000");
    group.call(0, "SET k two");
    group.heal();
    assert_eq!(group.call(2, "GET k"), "two");
    assert_eq!(group.call(2, "TTL k"), "-1");
    assert_eq!(group.call(2, "MESH VALUES k"), "two one");
    group.call(2, "SET k both");
    group.heal();
    assert_eq!(group.call(0, "MESH VALUES k"), "both");
    assert_eq!(group.call(0, "MESH VALUES absent"), "");
}

#[test]
fn the_first_matching_pattern_picks_the_policy() {
    let mut group = Group::with_policies(&["lww"; 2]);
    let rules: &[u8] = b"ban:old lww ban:* remove-wins";
    group.0.call(0, &[&[b"CONFIG", b"SET", b"conflict-policy", rules]]).unwrap();
    let keys = ["ban:new", "ban:old", "other"];
    for key in keys {
        group.call(0, &format!("SADD {key} x"));
    }
    group.split();
    for key in keys {
        group.call(0, &format!("SREM {key} x"));
        group.call(1, &format!("SADD {key} x"));
    }
    group.heal();
    assert_eq!(keys.map(|key| group.call(1, &format!("SCARD {key}"))), ["0", "1", "1"]);
}
