//! Writes an RDB file.

use std::io::{self, Write};

use crc::{Digest, Table};

use super::{ALLOWANCE_BYTES, DEADLINE_MS, END, SELECT_DB};
use crate::object::{BASE_VERSION, Object};
use crate::output::Output;
use crate::payload::{self, CHECKSUM, FUNCTION};

/// What a key has that Redis 7.0 cannot hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Loss {
    FieldDeadlines,
    ConsumerActiveTimes,
    /// Several stream entries have the same ID.
    RepeatedIds,
}

/// Who must be able to load a file. What they cannot hold is left out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Audience {
    Redis70,
    Redis74,
    Causeway,
}

/// This is the RDB version of Redis 7.4, the first with deadlines of hash fields.
const FIELD_DEADLINES_VERSION: u16 = 12;

pub struct FileWriter<W> {
    sink: W,
    audience: Audience,
    sum: Digest<'static, u64, Table<16>>,
    db: Option<u8>,
}

impl<W: Write> FileWriter<W> {
    /// Starts a file that Redis 7.0 loads.
    pub fn new(sink: W) -> io::Result<Self> {
        Self::for_audience(sink, Audience::Redis70)
    }

    pub fn for_audience(sink: W, audience: Audience) -> io::Result<Self> {
        let mut writer = Self { sink, audience, sum: CHECKSUM.digest(), db: None };
        let is_base = audience == Audience::Redis70;
        let version = if is_base { BASE_VERSION } else { FIELD_DEADLINES_VERSION };
        writer.emit(format!("REDIS{version:04}").as_bytes())?;
        Ok(writer)
    }

    pub fn sink(&mut self) -> &mut W {
        &mut self.sink
    }

    pub fn library(&mut self, source: &[u8]) -> io::Result<()> {
        let mut output = Output(vec![FUNCTION]);
        output.string(source);
        self.emit(&output.0)
    }

    /// Writes a key, whose `payload` is what DUMP gave. Returns what had to be left out of it.
    pub fn key(
        &mut self,
        db: u8,
        key: &[u8],
        deadline_ms: Option<u64>,
        payload: &[u8],
    ) -> io::Result<Option<Loss>> {
        let object = payload::decode(payload, ALLOWANCE_BYTES).map_err(io::Error::other)?;
        self.object(db, key, deadline_ms, object)
    }

    /// Works like [`key`](Self::key), for a value that is not encoded.
    pub fn object(
        &mut self,
        db: u8,
        key: &[u8],
        deadline_ms: Option<u64>,
        mut object: Object,
    ) -> io::Result<Option<Loss>> {
        let loss = self.audience.reduce(&mut object);
        let mut value = Output::default();
        let (form, _) = object.write(&mut value);

        let mut head = Output::default();
        if self.db.replace(db) != Some(db) {
            head.byte(SELECT_DB);
            head.length(db.into());
        }
        if let Some(deadline_ms) = deadline_ms {
            head.byte(DEADLINE_MS);
            head.time_ms(deadline_ms);
        }
        head.byte(form);
        head.string(key);
        self.emit(&head.0)?;
        self.emit(&value.0)?;
        Ok(loss)
    }

    pub fn finish(mut self) -> io::Result<W> {
        self.emit(&[END])?;
        self.sink.write_all(&self.sum.finalize().to_le_bytes())?;
        Ok(self.sink)
    }

    fn emit(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.sum.update(bytes);
        self.sink.write_all(bytes)
    }
}

impl Audience {
    /// Takes out of a value what this audience cannot hold.
    pub fn reduce(self, object: &mut Object) -> Option<Loss> {
        let mut loss = None;
        match object {
            Object::Hash(fields) if self == Self::Redis70 => {
                for field in fields.iter_mut().filter(|field| field.deadline_ms.is_some()) {
                    field.deadline_ms = None;
                    loss = Some(Loss::FieldDeadlines);
                }
            }
            Object::Stream(image) if self != Self::Causeway => {
                let consumers = image.groups.iter_mut().flat_map(|group| &mut group.consumers);
                for consumer in consumers.filter(|_| self == Self::Redis70) {
                    if consumer.active_ms.replace(consumer.seen_ms) != Some(consumer.seen_ms) {
                        loss = Some(Loss::ConsumerActiveTimes);
                    }
                }
                let count = image.entries.len();
                image.entries.dedup_by_key(|(id, _)| *id);
                image.groups.iter_mut().for_each(|group| group.pending.dedup_by_key(|it| it.id));
                if image.entries.len() < count {
                    loss = Some(Loss::RepeatedIds);
                }
            }
            _ => {}
        }
        loss
    }
}
