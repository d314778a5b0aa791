use std::task::Waker;

use causeway_polog::{Action, Reach};

use super::{Group, plain};
use crate::plan::Step;

const NO_DIFFERENCE: &str = "different too-busy complete 1";

impl Group {
    pub(super) fn without_oracle(size: usize) -> Self {
        let mut group = Group::with_policies(&vec!["lww"; size]);
        group.0.disable_oracle();
        group
    }

    /// Sets or deletes a key on one member, without an operation.
    pub(super) fn plant(&mut self, node: usize, key: &str, text: Option<&str>) {
        let put = |text| Action::Put { text: str::as_bytes(text), deadline_ms: None };
        self.0.plant(node, key.as_bytes(), text.map_or(Action::Delete(Reach::Earlier), put));
    }

    /// Calls `meanwhile` until member 0 has answered.
    fn verify(&mut self, mut meanwhile: impl FnMut(&mut Group)) -> String {
        let mut session = self.0.connect(0);
        session.reply.bytes = self.0.engine(0).run(&mut session, &[b"MESH", b"VERIFY"]);
        for _ in 0..20_000 {
            if session.poll_mail(Waker::noop()).is_ready() || !session.reply.bytes.is_empty() {
                break;
            }
            meanwhile(self);
            self.0.wait(5).unwrap();
        }
        plain(&session.reply.bytes)
    }
}

#[test]
fn differences_among_a_million_keys_are_named_with_little_traffic_and_repaired() {
    let mut group = Group::without_oracle(2);
    for key in (0..1_000_000).map(|number| number.to_string()) {
        (0..2).for_each(|node| group.plant(node, &key, Some("v")));
    }
    group.plant(1, "123456", Some("flipped"));
    group.plant(1, "777", None);
    group.plant(1, "stray", Some("v"));
    let before = group.0.bytes_sent();
    assert_eq!(
        group.verify(|_| {}),
        "different n1 0 123456 n1 0 777 n1 0 stray too-busy complete 1"
    );
    assert!(group.0.bytes_sent() - before < 10_000, "{} bytes", group.0.bytes_sent() - before);
    for (key, value) in [("123456", "v"), ("777", "v"), ("stray", "nil")] {
        assert_eq!(group.call(0, &format!("MESH REPAIR {key}")), "OK");
        group.0.wait(100).unwrap();
        assert_eq!(group.call(1, &format!("GET {key}")), value);
    }
}

#[test]
fn live_writes_raise_no_false_alarm_and_hide_no_difference() {
    let mut group = Group::without_oracle(3);
    let mut random = fastrand::Rng::with_seed(1);
    let mut write = |group: &mut Group| {
        for node in 0..3 {
            let verb = ["INCR", "DEL", "DECR"][random.usize(..3)];
            group.call(node, &format!("{verb} {}", random.u16(..60)));
        }
    };
    for _ in 0..10 {
        let report = group.verify(&mut write);
        assert!(report.starts_with("different too-busy"), "{report}");
    }
    group.plant(2, "quiet", Some("v"));
    let report = group.verify(&mut write);
    assert!(report.starts_with("different n2 0 quiet too-busy"), "{report}");
    group.call(0, "MESH REPAIR quiet");
    group.heal();
    assert_eq!(group.verify(|_| {}), NO_DIFFERENCE);
}

#[test]
fn repair_copies_a_collection_and_its_deadline() {
    let mut group = Group::without_oracle(2);
    group.call(0, "RPUSH l a b");
    group.call(0, "EXPIREAT l 4000000000");
    group.heal();
    group.plant(1, "l", Some("wrong"));
    group.call(0, "MESH REPAIR l");
    group.heal();
    assert_eq!(group.call(1, "LRANGE l 0 -1"), "a b");
    assert_eq!(group.call(1, "EXPIRETIME l"), "4000000000");
}

#[test]
fn very_many_differences_cut_the_report_short() {
    let mut group = Group::without_oracle(2);
    (0..20_000).for_each(|key| group.plant(1, &key.to_string(), Some("v")));
    assert!(group.verify(|_| {}).ends_with("too-busy complete 0"));
}

#[test]
fn a_lone_master_agrees_with_itself_and_an_absent_member_is_an_error() {
    assert_eq!(Group::without_oracle(1).verify(|_| {}), NO_DIFFERENCE);
    let mut group = Group::without_oracle(2);
    group.0.step(Step::Cut(0, 1)).unwrap();
    assert_eq!(
        group.verify(|_| {}),
        "-ERR MESH VERIFY needs every member, and 'n1' does not answer"
    );
}
