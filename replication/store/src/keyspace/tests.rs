//! These tests compare a database, with its strings, hashes and sets, with plain ordered maps.

use std::collections::BTreeMap;

use super::*;
use crate::value::Value;
use crate::{Cell, Space};

const NOW_MS: u64 = 50;

#[derive(Debug, Default, PartialEq)]
struct Key {
    deadline_ms: Option<u64>,
    cells: BTreeMap<(Space, Vec<u8>), Vec<u8>>,
}

impl Key {
    fn of(entry: &Entry) -> Self {
        let mut key = Key { deadline_ms: entry.deadline_ms(), ..Key::default() };
        entry.for_each_cell(&mut |cell, content| {
            assert_eq!(entry.cell(cell).as_deref(), Some(content));
            key.cells.insert((cell.space, cell.name.to_vec()), content.to_vec());
        });
        assert_eq!(entry.cell_count(), key.cells.len());
        key
    }

    fn accepts(&self, space: Space) -> bool {
        self.cells.keys().all(|(held, _)| held.kind() == space.kind())
    }

    fn live_fields(&self) -> BTreeMap<&[u8], &[u8]> {
        let is_live = |name: &Vec<u8>| {
            let deadline = self.cells.get(&(Space::FieldDeadline, name.clone()));
            deadline.is_none_or(|deadline| deadline[..] >= NOW_MS.to_be_bytes()[..])
        };
        let fields =
            self.cells.iter().filter(|((space, name), _)| *space == Space::Field && is_live(name));
        fields.map(|((_, name), value)| (&name[..], &value[..])).collect()
    }
}

fn bytes(random: &mut fastrand::Rng) -> Vec<u8> {
    let len = if random.u8(..40) == 0 { random.usize(250..260) } else { random.usize(..4) };
    vec![random.u8(b'a'..b'd'); len]
}

fn cell(random: &mut fastrand::Rng) -> (Space, Vec<u8>, Vec<u8>) {
    let integer = (random.i64(-3..3) << (8 * random.u32(..8))).to_string().into_bytes();
    match random.u8(..8) {
        0 => (Space::Text, Vec::new(), bytes(random)),
        1 | 2 => (Space::Field, bytes(random), bytes(random)),
        3 | 4 => (Space::FieldDeadline, bytes(random), random.u64(..100).to_be_bytes().to_vec()),
        5 => (Space::Member, bytes(random), Vec::new()),
        _ => (Space::Member, integer, Vec::new()),
    }
}

fn change(db: &mut Database, name: &[u8], key: &mut Key, random: &mut fastrand::Rng) {
    let (space, cell_name, content) = cell(random);
    let (cell, slot) = (Cell::new(space, &cell_name), (space, cell_name.clone()));
    let deadline_ms = random.bool().then(|| random.u64(..100));
    let existed = key.cells.contains_key(&slot);
    match random.u8(..100) {
        0 => {
            db.put(name, &content, deadline_ms);
            *key = Key { deadline_ms, cells: [((Space::Text, Vec::new()), content)].into() };
        }
        1 | 2 => assert_eq!(db.remove(name).is_some(), !std::mem::take(key).cells.is_empty()),
        3..10 => {
            db.set_deadline(name, deadline_ms);
            key.deadline_ms = deadline_ms;
        }
        10..40 => {
            assert_eq!(db.remove_cell(name, cell), existed);
            key.cells.remove(&slot);
        }
        40..60 if matches!(space, Space::Text | Space::Field) => {
            let append = |held: &mut Vec<u8>, _| {
                held.extend(&content);
                true
            };
            assert_eq!(db.edit_cell(name, cell, None, append), existed);
            if key.accepts(space) {
                key.cells.entry(slot).or_default().extend(content);
            }
        }
        _ => {
            assert_eq!(db.set_cell(name, cell, &content), existed);
            if key.accepts(space) {
                key.cells.insert(slot, content);
            }
        }
    }
    if key.cells.is_empty() {
        key.deadline_ms = None;
    }
}

#[test]
fn holds_the_cells_and_deadlines_that_it_was_given() {
    let mut random = fastrand::Rng::with_seed(1);
    let (mut db, mut model) = (Database::new([1, 2, 3, 4]), <[Key; 4]>::default());
    for _ in 0..20_000 {
        let name = [random.u8(..4)];
        let key = &mut model[usize::from(name[0])];
        change(&mut db, &name, key, &mut random);
        assert_eq!(db.get(&name).map(Key::of).unwrap_or_default(), *key);
        if let Some(entry) = db.get(&name)
            && let Value::Hash(hash) = entry.value()
        {
            let fields = key.live_fields();
            assert_eq!(hash.iter(NOW_MS).collect::<BTreeMap<_, _>>(), fields);
            assert_eq!(hash.len(NOW_MS), fields.len());
            let unexpired = key.deadline_ms.is_none_or(|deadline| NOW_MS <= deadline);
            assert_eq!(entry.is_live(NOW_MS), unexpired && !fields.is_empty());
            let is_due = db.with_fields_due(NOW_MS).any(|due| due.key() == name);
            let live_cells = key.cells.keys().filter(|(_, name)| fields.contains_key(&name[..]));
            assert_eq!(is_due, live_cells.count() < key.cells.len());
        }
        let mut deadlines: Vec<u64> = model.iter().filter_map(|key| key.deadline_ms).collect();
        deadlines.sort_unstable();
        assert!(db.by_deadline().filter_map(Entry::deadline_ms).eq(deadlines.iter().copied()));
        assert_eq!(db.random_expiring(&mut random).is_some(), !deadlines.is_empty());
        assert_eq!(db.live_len(NOW_MS), db.iter().filter(|entry| entry.is_live(NOW_MS)).count());
        assert_eq!(db.len(), model.iter().filter(|key| !key.cells.is_empty()).count());
    }
}

#[test]
fn malformed_cells_create_nothing() {
    let mut db = Database::default();
    db.set_cell(b"k", Cell::new(Space::Text, b"named"), b"text");
    db.set_cell(b"k", Cell::new(Space::FieldDeadline, b"field"), b"short");
    assert!(db.is_empty());
}

#[test]
fn use_is_timed_counted_and_forgotten() {
    let mut db = Database::default();
    let counting = Some(Counting { log_factor: 0, decay_minutes: 1 });
    db.put(b"k", b"v", None);
    db.usage().tick(1_000, counting);
    db.put(b"k", b"longer", None);
    let (usage, entry) = (db.usage(), db.get(b"k").unwrap());
    usage.touch(entry);
    assert_eq!((usage.idle_seconds(entry), usage.frequency(entry)), (0, 7));
    usage.tick(181_000, counting);
    assert_eq!((usage.idle_seconds(entry), usage.frequency(entry)), (180, 4));
    usage.set_idle_seconds(entry, 1000);
    assert_eq!(usage.idle_seconds(entry), 1000);
}

/// Returns a hash with one field for each deadline, which is also the field's name.
fn hash_with_deadlines(deadlines: &[u64]) -> Database {
    let mut db = Database::default();
    for name in deadlines.iter().map(|deadline_ms| deadline_ms.to_be_bytes()) {
        db.set_cell(b"h", Cell::new(Space::Field, &name), b"v");
        db.set_cell(b"h", Cell::new(Space::FieldDeadline, &name), &name);
    }
    db
}

#[test]
fn fields_are_announced_once_and_in_slices_and_the_last_empties_the_hash() {
    let mut db = hash_with_deadlines(&[10, 11, 12, 13]);
    db.set_deadline(b"h", Some(20));
    let first = db.announce(b"h", NOW_MS, Some(&13u64.to_be_bytes()), 1);
    assert_eq!(first, Expiry { deadline_ms: 13, fields: 2, ..Expiry::default() });
    let second = db.announce(b"h", NOW_MS, None, 100);
    assert_eq!(second, Expiry { deadline_ms: 12, fields: 2, is_emptied: true, is_whole: false });
    assert!(!db.has_to_announce(u64::MAX));
    assert_eq!((db.len(), db.live_len(NOW_MS)), (1, 0));
}

#[test]
fn fields_that_outlive_their_key_go_with_it() {
    let mut db = hash_with_deadlines(&[10, 30, 90]);
    db.set_deadline(b"h", Some(20));
    let expiry = db.announce(b"h", NOW_MS, None, 100);
    assert_eq!(expiry, Expiry { deadline_ms: 20, fields: 1, is_emptied: false, is_whole: true });
    assert_eq!(db.announce(b"h", 100, None, 100), Expiry::default());
    assert!(!db.has_to_announce(u64::MAX));
}

#[test]
fn a_key_is_announced_again_only_after_it_has_shown_again() {
    let mut db = Database::default();
    db.put(b"k", b"v", Some(20));
    assert_eq!(db.next_to_announce(20), None);
    assert!(db.announce(b"k", 21, None, 1).is_whole);
    db.set_cell(b"k", Cell::TEXT, b"a late write");
    db.reopen_deadlines(21);
    assert_eq!(db.next_to_announce(NOW_MS), None);

    db.reopen_deadlines(20);
    assert!(db.announce(b"k", 21, None, 1).is_whole);
    db.set_deadline(b"k", Some(30));
    assert_eq!(db.next_to_announce(NOW_MS), Some(&b"k"[..]));
}

#[test]
fn copies_show_their_instant_whatever_is_written_meanwhile() {
    for seed in 0..40 {
        let (mut random, mut db) = (fastrand::Rng::with_seed(seed), Database::new([seed; 4]));
        let mut write = |db: &mut Database, may_flush| {
            let (key, member) = (random.u16(..600).to_be_bytes(), [random.u8(..3)]);
            match random.u16(..500) {
                0 if may_flush => drop(db.flush()),
                ..150 => drop(db.put(&key, &member, None)),
                150..350 => _ = db.set_cell(&key, Cell::new(Space::Member, &member), b""),
                350..400 => _ = db.remove_cell(&key, Cell::new(Space::Member, &member)),
                400..450 => db.set_deadline(&key, Some(random.u64(..99))),
                _ => drop(db.remove(&key)),
            }
        };
        let named = |entry: &Entry| (entry.key().to_vec(), Key::of(entry));
        let mut copies = [0, 1].map(|id| {
            (0..300).for_each(|_| write(&mut db, false));
            db.begin_copy(id, 7);
            (id, db.iter().map(named).collect::<BTreeMap<_, _>>())
        });
        while copies.iter().any(|(_, left)| !left.is_empty()) {
            (0..3).for_each(|_| write(&mut db, true));
            for (id, left) in &mut copies {
                let has_more = db.continue_copy(*id, &mut |number, entry| {
                    assert_eq!((number, left.remove(entry.key())), (7, Some(Key::of(entry))));
                    seed % 2 == 0
                });
                assert!(has_more == Some(true) || left.is_empty(), "seed {seed}");
            }
        }
        copies.iter().for_each(|(id, _)| db.end_copy(*id));
        assert!(db.watchers.is_none());
    }
}
