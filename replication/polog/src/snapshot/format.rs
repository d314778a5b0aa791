//! The chunks of a snapshot.
//!
//! A chunk is empty, or one byte that says what follows: a batch of the operations that would build
//! some values, or a run of POLog records. A large key spans several chunks.
//!
//! Level 1 has no record for the deadlines that a key's writes saw, and a log of any level may have
//! some. Most can be inferred from the writes. The rest follow their key's records as a signal,
//! which a build of level 1 skips.

use std::collections::VecDeque;

use causeway_store::keyspace::Entry;
use causeway_store::{Cell, Space};

use crate::batch::{Batch, Malformed};
use crate::encoding::append;
use crate::log::{KeyLog, Push, SeenDeadlines, Slot, State};
use crate::record::Record;
use crate::{Action, Change, Op, Stamp};

const VALUES: u8 = 0;
const RECORDS: u8 = 1;
pub(super) const SEEN_DEADLINES_TOPIC: u8 = 0;
const CHUNK_BYTES: usize = 128 << 10;

/// A chunk that is being read.
pub(crate) enum Chunk<'a> {
    Values(&'a [u8]),
    Records(&'a [u8]),
}

impl<'a> Chunk<'a> {
    pub fn parse(chunk: &'a [u8]) -> Result<Self, Malformed> {
        match chunk {
            [] => Ok(Self::Values(&[])),
            [VALUES, ops @ ..] => Ok(Self::Values(ops)),
            [RECORDS, records @ ..] => Ok(Self::Records(records)),
            _ => Err(Malformed),
        }
    }
}

/// The chunks that are being written.
#[derive(Default)]
pub(super) struct Chunks {
    full: VecDeque<Vec<u8>>,
    values: Batch,
    records: Vec<u8>,
    /// This batch is written after `records`.
    seen_deadlines: Batch,
}

impl Chunks {
    pub fn has_full(&self) -> bool {
        !self.full.is_empty()
    }

    pub fn take(&mut self) -> Option<Vec<u8>> {
        if self.full.is_empty() {
            self.close_values();
            self.close_records();
        }
        self.full.pop_front()
    }

    pub fn entry(&mut self, db: u8, entry: &Entry) {
        let (key, mut deadline_ms) = (entry.key(), entry.deadline_ms());
        let is_plain = entry.cell_count() == 1;
        entry.for_each_cell(&mut |cell, content| {
            let action = match cell {
                Cell { space: Space::Text, .. } if is_plain => {
                    Action::Put { text: content, deadline_ms: deadline_ms.take() }
                }
                _ => Action::Write(cell, Change::Set(content)),
            };
            self.op(&Op { db, key, action });
        });
        if deadline_ms.is_some() {
            self.op(&Op { db, key, action: Action::Expire(deadline_ms) });
        }
    }

    pub fn flushed(&mut self, db: u8, stamp: Stamp) {
        self.record(db, &[], Record::Flushed(stamp));
    }

    pub fn slot(&mut self, db: u8, slot: &Slot) {
        match &slot.state {
            State::Replaced(stamp) => self.record(db, &slot.key, Record::Replaced(*stamp)),
            State::SingleOrigin(single) => self.record(db, &slot.key, single.to_record()),
            State::Merging(log) => self.key_log(db, &slot.key, log),
        }
    }

    fn key_log(&mut self, db: u8, key: &[u8], log: &KeyLog) {
        let mut inferred = SeenDeadlines::default();
        self.record(db, key, Record::Header(log.header.to_record()));
        log.filled.inspect(|stamp| self.record(db, key, Record::Filled(*stamp)));
        for Push { stamp, is_left } in log.pushes.iter() {
            inferred.infer(stamp);
            self.record(db, key, Record::Push { stamp, is_left });
        }
        for (id, cell) in log.cells.iter() {
            cell.for_each_write(|write| {
                if id.cell().space != Space::Node {
                    inferred.infer(write.stamp);
                }
                self.record(db, key, write.to_record(id.cell()));
            });
        }
        for (name, field) in log.fields.iter() {
            let (seen_deadlines, is_shown) = (field.seen_deadlines.to_record(), field.is_shown);
            let field = Cell::new(Space::Field, name);
            self.record(db, key, Record::FieldSeenDeadlines { field, seen_deadlines, is_shown });
        }
        if !log.seen_deadlines.are_implied_by(&inferred) {
            let mut body = Vec::new();
            append(&mut body, &log.seen_deadlines.to_record());
            let action = Action::Signal { topic: SEEN_DEADLINES_TOPIC, body: &body };
            self.seen_deadlines.push(&Op { db, key, action });
        }
    }

    fn op(&mut self, op: &Op) {
        self.values.push(op);
        if self.values.bytes().len() >= CHUNK_BYTES {
            self.close_values();
        }
    }

    fn record(&mut self, db: u8, key: &[u8], record: Record) {
        append(&mut self.records, &(db, serde_bytes::Bytes::new(key), record));
        if self.records.len() >= CHUNK_BYTES {
            self.close_records();
        }
    }

    fn close_values(&mut self) {
        self.full.extend(chunk(VALUES, self.values.bytes()));
        self.values.clear();
    }

    fn close_records(&mut self) {
        self.full.extend(chunk(RECORDS, &self.records));
        self.records.clear();
        self.full.extend(chunk(VALUES, self.seen_deadlines.bytes()));
        self.seen_deadlines.clear();
    }
}

fn chunk(marker: u8, body: &[u8]) -> Option<Vec<u8>> {
    (!body.is_empty()).then(|| [&[marker], body].concat())
}
