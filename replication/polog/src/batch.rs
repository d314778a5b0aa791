//! The encoding of a message's operations.
//!
//! A batch is a run of records. A database or a key is written only when it differs from that of
//! the operation before; a batch starts in database 0 with the empty key. Nearly every write brings
//! an event or two, so those take one byte.

use std::ops::Range;

use causeway_store::DATABASES;
use serde::Deserialize;

use crate::encoding::append;
use crate::{Action, Op};

const SELECT_DB: u8 = 0x7e;
const SELECT_KEY: u8 = 0x7f;
/// An event is written as this byte plus its code.
const EVENT: u8 = 0x80;
/// A long string gets this much room after it, so that its event and its tag do not move it.
const SPARE_BYTES: usize = 16 << 10;

/// Operations being gathered into one message.
#[derive(Debug, Default)]
pub struct Batch {
    bytes: Vec<u8>,
    db: u8,
    key: Range<usize>,
}

impl Batch {
    pub fn push(&mut self, op: &Op) {
        if op.db != self.db {
            self.db = op.db;
            self.bytes.extend([SELECT_DB, op.db]);
        }
        if *op.key != self.bytes[self.key.clone()] {
            self.bytes.push(SELECT_KEY);
            append(&mut self.bytes, serde_bytes::Bytes::new(op.key));
            self.key = self.bytes.len() - op.key.len()..self.bytes.len();
        }
        if let Action::Put { text, .. } = op.action
            && text.len() > SPARE_BYTES
        {
            self.bytes.reserve(text.len() + SPARE_BYTES);
        }
        match op.action {
            Action::Event(code @ ..EVENT) => self.bytes.push(EVENT + code),
            action => append(&mut self.bytes, &action),
        }
    }

    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    pub fn into_bytes(self) -> Vec<u8> {
        self.bytes
    }

    /// Empties the batch and keeps its buffer.
    pub fn clear(&mut self) {
        self.bytes.clear();
        self.db = 0;
        self.key = 0..0;
    }
}

/// The error for bytes that are not a valid batch or snapshot.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("malformed operations")]
pub struct Malformed;

/// Returns the operations of an encoded batch. The iterator ends after the first error.
pub fn decode(bytes: &[u8]) -> impl Iterator<Item = Result<Op<'_>, Malformed>> {
    let mut reader = Reader { rest: bytes, db: 0, key: &[] };
    std::iter::from_fn(move || {
        (!reader.rest.is_empty()).then(|| reader.op().inspect_err(|_| reader.rest = &[]))
    })
}

struct Reader<'a> {
    rest: &'a [u8],
    db: u8,
    key: &'a [u8],
}

impl<'a> Reader<'a> {
    #[inline]
    fn op(&mut self) -> Result<Op<'a>, Malformed> {
        if let [SELECT_DB, db, rest @ ..] = self.rest {
            (self.db, self.rest) = (known_db(*db)?, rest);
        }
        if let [SELECT_KEY, rest @ ..] = self.rest {
            self.rest = rest;
            self.key = self.take()?;
        }
        if let [byte @ EVENT..=u8::MAX, rest @ ..] = self.rest {
            self.rest = rest;
            return Ok(Op { db: self.db, key: self.key, action: Action::Event(byte - EVENT) });
        }
        let action = self.take()?;
        if let Action::Move { db, .. } | Action::Swap(db) = action {
            known_db(db)?;
        }
        Ok(Op { db: self.db, key: self.key, action })
    }

    #[inline]
    fn take<T: Deserialize<'a>>(&mut self) -> Result<T, Malformed> {
        let (value, rest) = postcard::take_from_bytes(self.rest).map_err(|_| Malformed)?;
        self.rest = rest;
        Ok(value)
    }
}

fn known_db(db: u8) -> Result<u8, Malformed> {
    if usize::from(db) < DATABASES { Ok(db) } else { Err(Malformed) }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// These bytes are a stored format.
    #[test]
    fn a_set_and_its_events_are_pinned() {
        let put = Action::Put { text: b"v", deadline_ms: None };
        let actions = [put, Action::Event(0), Action::Event(127), Action::Event(128)];
        let ops = actions.map(|action| Op { db: 3, key: b"k", action });
        let mut batch = Batch::default();
        ops.iter().for_each(|op| batch.push(op));
        assert_eq!(batch.bytes(), b"\x7e\x03\x7f\x01k\0\x01v\0\x80\xff\x05\x80");
        assert!(decode(batch.bytes()).eq(ops.map(Ok)));
    }
}
