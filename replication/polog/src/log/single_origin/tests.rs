use causeway_store::{Cell, Delta, Space};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;

use super::*;
use crate::log::tests::{KEY, stamp};

/// Returns any action at all, also one that no command would issue in that place.
fn action() -> impl Strategy<Value = Action<'static>> {
    let texts = || select(vec![&b"1"[..], b"text", b"9223372036854775800", &[b'7'; 40]]);
    let fields = b"abcdefghijkl".chunks(1).map(|name| Cell::new(Space::Field, name));
    let cell = prop_oneof![
        3 => Just(Cell::TEXT),
        6 => select(Vec::from_iter(fields)),
        1 => Just(Cell::new(Space::Member, b"a")),
    ];
    let change = prop_oneof![
        4 => texts().prop_map(Change::Set),
        4 => (-9..9i64).prop_map(|by| Change::Edit(Delta::Add(by))),
        2 => texts().prop_map(|tail| Change::Edit(Delta::Append(tail))),
        3 => Just(Change::Remove),
        1 => Just(Change::Revoke),
    ];
    prop_oneof![
        12 => (cell, change).prop_map(|(cell, change)| Action::Write(cell, change)),
        1 => Just(Action::Delete(Reach::Seen)),
        1 => prop::option::of(1..9u64).prop_map(Action::Expire),
    ]
}

fn describe(log: &KeyLog) -> (String, Vec<String>, bool) {
    let mut cells = Vec::from_iter(log.cells.iter().map(|cell| format!("{cell:?}")));
    cells.sort();
    (format!("{:?}", log.header), cells, log.is_stale())
}

fn value(db: &Database) -> Option<(Option<u64>, Vec<String>)> {
    let (entry, mut cells) = (db.get(KEY)?, Vec::new());
    entry.for_each_cell(&mut |cell, content| cells.push(format!("{cell:?} {content:?}")));
    Some((entry.deadline_ms(), cells))
}

proptest! {
    #[test]
    fn a_replay_gives_the_log_that_the_merge_rule_would_have_kept(
        stable in vec(action(), 0..4),
        unstable in vec(action(), 1..80),
    ) {
        let (garbage, past) = (&mut Garbage::default(), &Vector::default());
        let [mut merged, mut noted] = [(); 2].map(|()| {
            let mut db = Database::default();
            stable.iter().for_each(|&action| _ = crate::unmerged::apply(action, &mut db, KEY, garbage));
            db
        });
        let mut log = KeyLog::over_stable(Base::of(merged.get(KEY)), Hasher::default());
        let mut single = None::<SingleOriginLog>;
        for (seq, action) in (1..).zip(unstable) {
            let stamp = stamp(1, seq, seq);
            let tag = Tag { dot: stamp.dot, time: stamp.time, past };
            let op = &mut Incoming { stamp, tag, key: KEY, db: &mut noted, garbage, loss: None };
            let existed = match &mut single {
                Some(single) => single.apply(action, op),
                None => SingleOriginLog::start(action, op).map(|(new, existed)| {
                    single = Some(new);
                    existed
                }),
            };
            if let Some(existed) = existed {
                op.db = &mut merged;
                prop_assert_eq!(log.apply(action, op), existed);
            }
            prop_assert_eq!(value(&noted), value(&merged));
        }
        if let Some(single) = single {
            prop_assert_eq!(describe(&single.replay(Hasher::default())), describe(&log));
        }
    }
}
