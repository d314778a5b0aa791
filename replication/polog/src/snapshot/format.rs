//! The chunks of a snapshot.
//!
//! A chunk is empty, or one byte that says what follows: a batch of the operations that would build
//! some values, or a run of POLog records. A large key spans several chunks.
//!
//! Level 1 has no record for the witnesses of a key, and a log of any level may have some. Most can
//! be inferred from the writes. The rest follow their key's records as a signal, which a build of
//! level 1 skips.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use crate::batch::{self, Batch, Malformed};
use crate::encoding::append;
use crate::keyspace::Entry;
use crate::log::{CellId, Header, KeyLog, Push, Slot, State, Trail, Witnessed, Witnesses, Write};
use crate::{Action, Cell, Change, Op, Space, Stamp, Store};

const VALUES: u8 = 0;
const RECORDS: u8 = 1;
const WITNESSES_TOPIC: u8 = 0;
const CHUNK_BYTES: usize = 128 << 10;

/// The order of variants and fields is the stored format: add at the end, never reorder.
#[derive(Serialize, Deserialize)]
enum Record<H, C, W, T, F> {
    Flushed(Stamp),
    Replaced(Stamp),
    /// Starts the log of a key.
    Header(H),
    /// Each origin's writes to a cell come in stamp order.
    Write(C, W),
    Trail(T),
    /// Each origin's come in stamp order.
    Push(Push),
    Filled(Stamp),
    FieldWitnesses(C, F),
}

type OwnedRecord = Record<Header, CellId, Write, Trail, Witnessed>;

#[derive(Default)]
pub(super) struct Chunks {
    full: VecDeque<Vec<u8>>,
    values: Batch,
    records: Vec<u8>,
    /// Goes out after `records`.
    witnesses: Batch,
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
            State::Trail(trail) => self.record(db, &slot.key, Record::Trail(trail)),
            State::Merging(log) => self.key_log(db, &slot.key, log),
        }
    }

    fn key_log(&mut self, db: u8, key: &[u8], log: &KeyLog) {
        let mut inferred = Witnesses::default();
        self.record(db, key, Record::Header(&log.header));
        log.filled.inspect(|stamp| self.record(db, key, Record::Filled(*stamp)));
        for push in log.pushes.iter() {
            inferred.infer(push.stamp);
            self.record(db, key, Record::Push(push));
        }
        for (id, cell) in log.cells.iter() {
            cell.for_each_write(|write| {
                inferred.infer(write.stamp);
                self.record(db, key, Record::Write(id, write));
            });
        }
        for (name, field) in log.fields.iter() {
            let id = CellId::new(Cell::new(Space::Field, name));
            self.record(db, key, Record::FieldWitnesses(&id, field));
        }
        if !log.witnesses.are_implied_by(&inferred) {
            let mut body = Vec::new();
            append(&mut body, &log.witnesses);
            let action = Action::Signal { topic: WITNESSES_TOPIC, body: &body };
            self.witnesses.push(&Op { db, key, action });
        }
    }

    fn op(&mut self, op: &Op) {
        self.values.push(op);
        if self.values.bytes().len() >= CHUNK_BYTES {
            self.close_values();
        }
    }

    fn record(
        &mut self,
        db: u8,
        key: &[u8],
        record: Record<&Header, &CellId, &Write, &Trail, &Witnessed>,
    ) {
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
        self.full.extend(chunk(VALUES, self.witnesses.bytes()));
        self.witnesses.clear();
    }
}

fn chunk(marker: u8, body: &[u8]) -> Option<Vec<u8>> {
    (!body.is_empty()).then(|| [&[marker], body].concat())
}

pub(crate) fn load(store: &mut Store, chunk: &[u8]) -> Result<(), Malformed> {
    match chunk {
        [] => Ok(()),
        [VALUES, ops @ ..] => batch::decode(ops).try_for_each(|op| load_op(store, &op?)),
        [RECORDS, records @ ..] => load_records(store, records).ok_or(Malformed),
        _ => Err(Malformed),
    }
}

fn load_op(store: &mut Store, op: &Op) -> Result<(), Malformed> {
    let Action::Signal { topic: WITNESSES_TOPIC, body } = op.action else {
        store.apply_stable(op);
        return Ok(());
    };
    let witnesses = postcard::from_bytes(body).or(Err(Malformed))?;
    store.logs[usize::from(op.db)].change(op.key, |log| log.witnesses = witnesses).ok_or(Malformed)
}

fn load_records(store: &mut Store, mut records: &[u8]) -> Option<()> {
    while !records.is_empty() {
        let (db, key, record): (u8, &[u8], OwnedRecord);
        ((db, key, record), records) = postcard::take_from_bytes(records).ok()?;
        let log = store.logs.get_mut(usize::from(db))?;
        let slot = |state| Slot { key: key.into(), state };
        match record {
            Record::Flushed(stamp) => log.flushed = Some(stamp),
            Record::Replaced(stamp) => log.restore(slot(State::Replaced(stamp)))?,
            Record::Trail(trail) => log.restore(slot(State::Trail(trail)))?,
            Record::Push(push) => log.change(key, |log| {
                log.witnesses.infer(push.stamp);
                log.pushes.add(push);
            })?,
            Record::FieldWitnesses(id, field) => {
                log.change(key, |log| log.fields.restore(id.cell().name, field))?
            }
            Record::Filled(stamp) => log.change(key, |log| log.filled = Some(stamp))?,
            Record::Header(header) => {
                log.restore(slot(State::Merging(Box::new(KeyLog::new(header, log.hasher())))))?
            }
            Record::Write(id, write) => log.change(key, |log| {
                log.witnesses.infer(write.stamp);
                log.cells.update(id.cell(), |cell| cell.push(write));
            })?,
        }
    }
    Some(())
}
