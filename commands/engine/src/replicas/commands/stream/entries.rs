//! The commands for a stream's entries and counters.
//!
//! Redis only appends. So for an entry that arrives late, the replica deletes those after it, moves
//! its last ID back, and gets them again.

use std::collections::BTreeSet;

use causeway_store::value::Stream;
use causeway_store::value::stream::{Counters, Direction, EntryId, Id};

use super::super::output::{Output, number};

/// XSETID cannot set the highest deleted ID below this, nor the last ID below that one.
const LOWEST_ID: Id = Id { ms: 0, seq: 1 };

pub struct EntryChanges {
    old: Counters,
    /// The replica needs every entry from this ID on.
    first_new: Option<Id>,
    removed: BTreeSet<Id>,
}

pub fn create(key: &[u8], stream: &Stream, output: &mut Output) {
    let changes =
        EntryChanges { first_new: stream.first_id(), ..EntryChanges::new(Counters::default()) };
    changes.write(key, stream, output);
}

impl EntryChanges {
    pub fn new(old: Counters) -> Self {
        Self { old, first_new: None, removed: BTreeSet::new() }
    }

    pub fn note(&mut self, stream: &Stream, entry: EntryId, existed: bool) {
        let id = entry.id;
        if !existed && stream.entry(entry).is_none() {
            return;
        }
        if stream.range(id..=id, Direction::Forward).len() == 0 {
            self.removed.insert(id);
        } else {
            self.first_new = Some(self.first_new.map_or(id, |first| first.min(id)));
        }
    }

    pub fn are_appended(&self) -> bool {
        self.removed.is_empty() && self.first_late().is_none()
    }

    /// Redis refuses a last ID below its highest deleted one.
    pub fn are_possible(&self, stream: &Stream) -> bool {
        self.old.max_deleted_id <= self.old.last_id
            && self.first_new.map_or(self.old.last_id <= stream.last_id(), |id| {
                id > self.old.last_id.min(LOWEST_ID)
            })
    }

    pub fn write(&self, key: &[u8], stream: &Stream, output: &mut Output) {
        let mut on_replica = self.old;
        if let Some(late) = self.first_late() {
            output.restating(|output| self.rewind(key, stream, late, output));
        }
        self.remove(key, stream, output);
        if let Some(id) = self.first_new {
            let mut append = |output: &mut Output| append(key, stream, id, &mut on_replica, output);
            if id <= self.old.last_id { output.restating(append) } else { append(output) }
        }
        let now = stream.counters();
        if now != on_replica || !self.are_appended() {
            set_counters(key, now, output);
        }
    }

    fn first_late(&self) -> Option<Id> {
        self.first_new.filter(|&id| id <= self.old.last_id)
    }

    /// Makes the replica's stream end just before `late`.
    fn rewind(&self, key: &[u8], stream: &Stream, late: Id, output: &mut Output) {
        let kept = stream.range(late..=self.old.last_id, Direction::Forward);
        let doomed = kept.map(|entry| entry.id.id).chain(self.removed.range(late..).copied());
        output.for_all(&[b"XDEL", key], doomed.map(number));
        let last_id = number(self.old.last_id);
        output.command(&[b"XSETID", key, &last_id, b"MAXDELETEDID", &number(LOWEST_ID)]);
        output.command(&[b"XSETID", key, &number(late.previous().unwrap_or_default())]);
    }

    fn remove(&self, key: &[u8], stream: &Stream, output: &mut Output) {
        let late = self.first_late();
        let removed = self.removed.iter().take_while(|&&id| late.is_none_or(|late| id < late));
        match (self.removed.first(), stream.first_id()) {
            (None, _) => {}
            (Some(_), None) => output.command(&[b"XTRIM", key, b"MAXLEN", b"0"]),
            (Some(&lowest), Some(first)) => {
                // Unlike XDEL, trimming leaves the highest deleted ID alone. But it may stop early
                // in a stream that has been rewound.
                if lowest < first {
                    output.command(&[b"XTRIM", key, b"MINID", &number(first)]);
                }
                output.for_all(&[b"XDEL", key], removed.map(number));
            }
        }
    }
}

/// Adds the entries from `first` on, and notes what that does to the replica's counters.
fn append(key: &[u8], stream: &Stream, first: Id, on_replica: &mut Counters, output: &mut Output) {
    let mut previous = None;
    for entry in stream.range(first..=Id::MAX, Direction::Forward) {
        let id = entry.id.id;
        if previous.replace(id) != Some(id) {
            let id_word = number(id);
            let mut words: Vec<&[u8]> = entry.fields.collect();
            words.splice(..0, [b"XADD", key, &id_word]);
            output.command(&words);
            on_replica.last_id = id;
            on_replica.entries_added += 1;
        }
    }
}

fn set_counters(key: &[u8], counters: Counters, output: &mut Output) {
    let deleted = counters.max_deleted_id.min(counters.last_id);
    let [last_id, added, deleted] =
        [number(counters.last_id), number(counters.entries_added), number(deleted)];
    output.command(&[b"XSETID", key, &last_id, b"ENTRIESADDED", &added, b"MAXDELETEDID", &deleted]);
}
