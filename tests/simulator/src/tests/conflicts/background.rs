//! The background checks and MESH RESYNC, on members whose data the tests damage.

use std::task::Waker;

use super::{Group, plain};
use crate::plan::{Loss, Plan, Step};
use crate::world::World;

const INTERVAL_MS: u64 = 1000;

impl Group {
    /// Every member holds the keys from 0 to `keys`, and has yet to make a check.
    fn with_keys(size: usize, keys: usize) -> Self {
        let mut group = Group::without_oracle(size);
        group.heal();
        for key in (0..keys).map(|number| number.to_string()) {
            (0..size).for_each(|node| group.plant(node, &key, Some("v")));
        }
        group.0.set_verify_interval(INTERVAL_MS).unwrap();
        group
    }

    fn figure(&mut self, node: usize, field: &str) -> u64 {
        let info = self.0.engine(node).info(&["mesh"]);
        let value = info.lines().find_map(|line| line.strip_prefix(field)?.strip_prefix(':'));
        value.unwrap().parse().unwrap()
    }

    /// Calls `meanwhile` until a whole check has been made, as `node` counts them.
    fn check_while(&mut self, node: usize, mut meanwhile: impl FnMut(&mut Group)) {
        let goal = self.figure(node, "mesh_checks") + 2;
        for _ in 0..10_000 {
            if self.figure(node, "mesh_checks") >= goal {
                return self.0.wait(50).unwrap();
            }
            meanwhile(self);
            (0..5).for_each(|_| self.0.tick_after(10).unwrap());
        }
        panic!("no check ends");
    }

    /// Returns what MESH STATUS says of the data, after a whole check.
    fn verdict(&mut self, node: usize) -> String {
        self.check_while(node, |_| {});
        let status = self.call(node, "MESH STATUS");
        status.find("differing_keys=").map_or("", |at| &status[at..]).to_owned()
    }

    fn resync(&mut self, node: usize, arguments: &str) -> String {
        let request = format!("MESH RESYNC {arguments}");
        let words = Vec::from_iter(request.split_whitespace().map(str::as_bytes));
        let mut session = self.0.connect(node);
        session.reply.bytes = self.0.engine(node).run(&mut session, &words);
        for _ in 0..5000 {
            if session.poll_mail(Waker::noop()).is_ready() || !session.reply.bytes.is_empty() {
                break;
            }
            self.0.wait(10).unwrap();
        }
        plain(&session.reply.bytes)
    }

    fn cut_off(&mut self, node: usize) {
        self.0.step(Step::Partition { mask: 1 << node, is_mutual: true }).unwrap();
        self.0.wait(7000).unwrap();
    }
}

#[test]
fn the_majority_names_the_odd_member_even_if_that_leads_the_check() {
    for odd in 0..3 {
        let mut group = Group::with_keys(3, 100);
        assert_eq!(group.verdict(1), "");
        group.plant(odd, "7", Some("flipped"));
        group.plant(odd, "8", None);
        group.plant(odd, "stray", Some("v"));
        for node in 0..3 {
            assert_eq!(group.verdict(node), format!("differing_keys=3 odd=n{odd}"));
        }
        let other = (odd + 1) % 3;
        assert!(group.resync(other, "").ends_with(&format!("run this on n{odd}")));
        assert!(group.resync(other, &format!("n{odd}")).ends_with("as odd"));
        assert_eq!(group.resync(odd, ""), "OK");
        for node in 0..3 {
            assert_eq!(group.verdict(node), "");
            assert_eq!(group.call(node, "MGET 7 8 stray"), "v v nil");
        }
    }
}

#[test]
fn a_repair_keeps_the_writes_that_only_the_odd_member_has() {
    let mut group = Group::with_keys(3, 10);
    group.call(0, "RPUSH list a b");
    group.plant(2, "1", Some("flipped"));
    assert_eq!(group.verdict(2), "differing_keys=1 odd=n2");
    group.0.step(Step::Partition { mask: 1 << 2, is_mutual: true }).unwrap();
    // A member that returns after its removal would put these three in its replay file.
    ["SET 2 newer", "DEL 3", "LPOP list"].iter().for_each(|write| drop(group.call(2, write)));
    assert_eq!(group.resync(2, ""), "-ERR MESH RESYNC gave up: 'n0' is out of reach");
    assert_eq!(group.call(2, "SET 4 later"), "OK");
    group.0.step(Step::Heal).unwrap();
    group.check_while(2, |_| {});
    assert_eq!(group.call(2, "SET 5 last"), "OK");
    assert_eq!(group.resync(2, ""), "OK");
    group.heal();
    assert_eq!(group.call(2, "MGET 1 2 3 4 5"), "v newer nil later last");
    assert_eq!(group.call(2, "LRANGE list 0 -1"), "b");
    assert_eq!(group.0.replay_file(2), b"");
}

#[test]
fn two_members_have_no_majority_so_the_operator_chooses() {
    let mut group = Group::with_keys(2, 10);
    group.plant(0, "1", Some("flipped"));
    assert_eq!(group.verdict(1), "differing_keys=1 no_majority=n0/n1");
    assert!(group.resync(0, "").ends_with("name the member whose data it is to take"));
    assert_eq!(group.resync(0, "n0"), "-ERR a member cannot take its own data");
    assert_eq!(group.resync(0, "n9"), "-ERR no such member 'n9'");
    assert_eq!(group.resync(0, "n1"), "OK");
    assert_eq!(group.verdict(1), "");
    assert_eq!(group.call(0, "GET 1"), "v");
    assert_eq!(Group::without_oracle(1).resync(0, ""), "-ERR this node is in no group");
}

#[test]
fn an_absent_member_neither_stops_the_checks_nor_is_cleared_by_them() {
    let mut group = Group::with_keys(3, 10);
    group.cut_off(0);
    group.plant(2, "1", Some("flipped"));
    assert_eq!(group.verdict(1), "differing_keys=1 no_majority=n1/n2");
    assert_eq!(group.figure(1, "mesh_check_members"), 2);
    for absent in [0, 2] {
        group.0.step(Step::Heal).unwrap();
        group.0.wait(7000).unwrap();
        assert_eq!(group.verdict(1), "differing_keys=1 odd=n2");
        group.cut_off(absent);
        assert_eq!(group.verdict(1), "differing_keys=1 odd=n2");
    }
}

#[test]
fn an_odd_member_gives_its_data_to_no_joiner_and_no_other_odd_member() {
    let mut group = Group::with_keys(5, 10);
    group.plant(0, "1", Some("flipped"));
    group.plant(1, "2", Some("flipped"));
    assert_eq!(group.verdict(4), "differing_keys=2 odd=n0,n1");
    group.0.step(Step::Stop(4, Loss::Disk)).unwrap();
    group.0.step(Step::Start(4)).unwrap();
    assert_eq!(group.verdict(4), "differing_keys=2 odd=n0,n1");
    assert_eq!(group.call(4, "MGET 1 2"), "v v");
    assert_eq!(group.resync(1, ""), "OK");
    assert_eq!(group.verdict(4), "differing_keys=1 odd=n0");
}

#[test]
fn writes_all_over_a_large_keyspace_hide_no_difference() {
    let mut group = Group::with_keys(3, 35_000);
    group.call(
        0,
        &format!("SADD large {}", Vec::from_iter((0..999).map(|n| format!("m{n}"))).join(" ")),
    );
    let mut random = fastrand::Rng::with_seed(1);
    let mut write = |group: &mut Group| {
        let pairs = (0..20).map(|_| format!(" {} {}", random.u32(100..35_000), random.u8(..)));
        let request = format!("MSET{}", String::from_iter(pairs));
        group.call(random.usize(..3), &request);
    };
    group.plant(1, "42", Some("flipped"));
    group.check_while(0, &mut write);
    assert!(group.call(2, "MESH STATUS").ends_with("differing_keys=1 odd=n1"));
}

#[test]
fn an_idle_check_sends_little_and_a_member_that_lost_everything_costs_little_more() {
    let mut group = Group::with_keys(3, 2000);
    let bytes_per_check = |group: &mut Group| {
        let sent_in = |group: &mut Group, interval_ms| {
            group.0.set_verify_interval(interval_ms).unwrap();
            let before = (group.0.bytes_sent(), group.figure(0, "mesh_checks"));
            (0..300).for_each(|_| group.0.tick_after(20).unwrap());
            (group.0.bytes_sent() - before.0, group.figure(0, "mesh_checks") - before.1)
        };
        let ((without, _), (with, checks)) =
            (sent_in(group, 3_600_000), sent_in(group, INTERVAL_MS));
        (with - without) / checks as usize
    };
    let idle = bytes_per_check(&mut group);
    (0..2000).for_each(|key| group.plant(2, &key.to_string(), None));
    assert_eq!(group.verdict(0), "differing_keys=32 odd=n2");
    let alarmed = bytes_per_check(&mut group);
    println!("a check sends {idle} bytes on three links, and {alarmed} during an alarm");
    assert!(idle < 5000 && alarmed < 15_000, "{idle} and {alarmed} bytes");
}

#[test]
fn an_alarm_ends_when_the_key_is_overwritten() {
    let mut group = Group::with_keys(3, 10);
    group.plant(1, "1", Some("flipped"));
    assert_eq!(group.verdict(0), "differing_keys=1 odd=n1");
    group.call(0, "SET 1 new");
    assert_eq!(group.verdict(0), "");
}

#[test]
fn checks_wait_for_the_level_and_go_on_without_a_member_that_declines() {
    let mut plan = Plan::faultless(3);
    plan.nodes[1].holds_level = true;
    let mut group = Group(World::new(&plan));
    group.0.found().unwrap();
    group.0.set_verify_interval(INTERVAL_MS).unwrap();
    group.0.wait(1000).unwrap();
    let applied = group.0.engine(0).replica().applied();
    group.0.wait(5 * INTERVAL_MS).unwrap();
    assert_eq!(group.0.engine(0).replica().applied(), applied);
    group.0.step(Step::Upgrade(1)).unwrap();
    group.call(2, "CONFIG SET mesh-verify-interval 0");
    assert_eq!(group.verdict(0), "");
    assert_eq!(group.figure(0, "mesh_check_members"), 2);
}
