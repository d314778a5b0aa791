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

/// A writer of a file that Redis 7.0 loads.
pub struct FileWriter<W> {
    sink: W,
    sum: Digest<'static, u64, Table<16>>,
    db: Option<u8>,
}

impl<W: Write> FileWriter<W> {
    pub fn new(sink: W) -> io::Result<Self> {
        let mut writer = Self { sink, sum: CHECKSUM.digest(), db: None };
        writer.emit(format!("REDIS{BASE_VERSION:04}").as_bytes())?;
        Ok(writer)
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
        let mut object = payload::decode(payload, ALLOWANCE_BYTES).map_err(io::Error::other)?;
        let loss = reduce_to_base_version(&mut object);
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

fn reduce_to_base_version(object: &mut Object) -> Option<Loss> {
    let mut loss = None;
    match object {
        Object::Hash(fields) => {
            for field in fields.iter_mut().filter(|field| field.deadline_ms.is_some()) {
                field.deadline_ms = None;
                loss = Some(Loss::FieldDeadlines);
            }
        }
        Object::Stream(image) => {
            for consumer in image.groups.iter_mut().flat_map(|group| &mut group.consumers) {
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
