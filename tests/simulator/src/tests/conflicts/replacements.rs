//! A delete of an absent key, followed by a write to it.

use super::Group;

/// Members 0 and 1 each run `commands` apart, with their number in place of `#`.
fn race(policy: &'static str, commands: &[&str], read: &str) -> String {
    let mut group = Group::with_policies(&[policy; 3]);
    group.split();
    for node in 0..2 {
        let own = Vec::from_iter(commands.iter().map(|it| it.replace('#', &node.to_string())));
        group.transaction(node, &Vec::from_iter(own.iter().map(String::as_str)));
    }
    group.heal();
    group.call(2, read)
}

#[test]
fn every_form_of_delete_starts_a_replacement() {
    let deletes = ["DEL l", "UNLINK l", "GETDEL l", "DEL other l more", "SUNIONSTORE l none"];
    for delete in deletes {
        assert_eq!(race("lww", &[delete, "RPUSH l # x"], "LRANGE l 0 -1"), "1 x", "{delete}");
    }
    let script = "EVAL redis.call('DEL','l');redis.call('SADD','l',#) 0";
    assert_eq!(race("lww", &[script], "SMEMBERS l"), "1");
}

#[test]
fn only_a_write_to_the_deleted_key_is_a_replacement() {
    assert_eq!(race("lww", &["DEL other", "RPUSH l #"], "LRANGE l 0 -1"), "0 1");
    let elsewhere = ["SELECT 1", "DEL l", "SELECT 0", "RPUSH l #"];
    assert_eq!(race("lww", &elsewhere, "LRANGE l 0 -1"), "0 1");
}

#[test]
fn a_policy_that_spares_unseen_writes_still_does() {
    let fill = ["DEL l", "RPUSH l #"];
    assert_eq!(race("add-wins", &fill, "LRANGE l 0 -1"), "0 1");
    assert_eq!(race("remove-wins", &fill, "LRANGE l 0 -1"), "1");
}

#[test]
fn a_delete_in_an_earlier_command_starts_none() {
    let mut group = Group::with_policies(&["lww"; 2]);
    group.split();
    group.call(0, "RPUSH l 0");
    group.0.wait(2).unwrap();
    group.0.call(1, &[&[b"DEL", b"l"], &[b"RPUSH", b"l", b"1"]]).unwrap();
    group.heal();
    assert_eq!(group.call(0, "LRANGE l 0 -1"), "0 1");
}
