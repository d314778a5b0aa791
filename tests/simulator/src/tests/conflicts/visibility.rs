use super::Group;
use crate::plan::Step;

/// Drops the values of the fields that hold times.
fn timeless(reply: String) -> String {
    let (mut words, mut kept) = (reply.split(' '), Vec::new());
    while let Some(word) = words.next() {
        match word {
            "time-ms" | "stamp" => _ = words.next(),
            _ => kept.push(word),
        }
    }
    kept.join(" ")
}

#[test]
fn inspect_shows_the_surviving_operations_in_the_order_applied() {
    let mut group = Group::with_policies(&["lww"; 3]);
    group.call(0, "SET n 1");
    group.split();
    group.call(0, "INCRBY n 10");
    group.call(1, "SET n 500");
    group.call(0, "INCRBY n 3");
    // The third member stays away, so nothing becomes stable.
    group.0.step(Step::Heal).unwrap();
    group.0.step(Step::Partition { mask: 0b100, is_mutual: true }).unwrap();
    group.0.wait(8000).unwrap();
    assert_eq!(
        timeless(group.call(0, "MESH INSPECT n")),
        "type string why these operations survive, and are applied in this order to what was stable \
         unstable 3 operations \
         member n1 effect replaces or deletes the key, cancelling every earlier write \
         member n1 effect sets the string to '500' \
         member n0 effect adds 3 to the string"
    );
    group.heal();
    assert_eq!(
        group.call(0, "MESH INSPECT n"),
        "type string why every write to it is stable, so all members hold this value unstable 0 operations"
    );
}

#[test]
fn both_sides_list_the_write_that_lost() {
    for (first, second, cause) in [
        ("SET k 1", "SET k 2", "the key was replaced or deleted later"),
        ("SADD k x", "HSET k f v", "a later write has another type"),
        ("HSET k f 1", "HSET k f 2", "a later write set the same element"),
    ] {
        let mut group = Group::with_policies(&["lww"; 2]);
        group.split();
        group.call(1, first);
        group.call(0, second);
        group.heal();
        for node in 0..2 {
            let expected = format!("id 1 db 0 key k loser n1 winner n0 cause {cause}");
            assert_eq!(timeless(group.call(node, "MESH CONFLICTS")), expected);
        }
    }
}

#[test]
fn writes_that_merge_or_follow_each_other_are_no_conflict() {
    let mut group = Group::with_policies(&["lww"; 2]);
    group.call(0, "SET k 1");
    group.split();
    for command in ["INCR n", "SADD s x", "RPUSH l x"] {
        group.call(0, command);
        group.call(1, command);
    }
    group.call(1, "SET k 2");
    group.heal();
    assert_eq!(group.call(0, "MESH CONFLICTS") + &group.call(1, "MESH CONFLICTS"), "");
}

#[test]
fn the_list_of_conflicts_is_bounded() {
    let mut group = Group::with_policies(&["lww"; 2]);
    group.0.disable_oracle();
    group.split();
    for key in 0..200 {
        group.call(0, &format!("SET {key} 0"));
        group.call(1, &format!("SET {key} 1"));
    }
    group.heal();
    assert_eq!(group.call(0, "MESH CONFLICTS 1000").matches("loser").count(), 128);
    assert!(group.call(0, "MESH CONFLICTS 1").starts_with("id 200 db 0 key 199 "));
}
