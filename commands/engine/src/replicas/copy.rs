//! Writes the RDB file of one instant, a slice at a time, while writes go on.

use std::io;

use causeway_polog::Dataset;
use causeway_rdb::object::Object;
use causeway_rdb::{Audience, FileWriter, Loss};
use causeway_scripting::library_sources;
use causeway_store::keyspace::Entry;
use causeway_store::value::Value;
use causeway_store::{Cell, SYSTEM_DB, Space};

/// A slice ends once it has this many bytes, or after this many steps of the walk.
const SLICE_BYTES: usize = 128 << 10;
const SLICE_STEPS: usize = 32;

pub struct FileCopy {
    id: u64,
    /// What had expired at this time is left out.
    time_ms: u64,
    writer: FileWriter<Vec<u8>>,
}

impl FileCopy {
    /// The dataset must be settled.
    pub fn begin(
        id: u64,
        audience: Audience,
        time_ms: u64,
        dataset: &mut Dataset,
    ) -> io::Result<Self> {
        let mut writer = FileWriter::for_audience(Vec::new(), audience)?;
        library_sources(dataset).into_iter().try_for_each(|source| writer.library(source))?;
        (0..SYSTEM_DB).for_each(|db| dataset.db_mut(db).begin_copy(id, db));
        Ok(Self { id, time_ms, writer })
    }

    /// Returns the next part of the file, and whether more follow before its [end](Self::finish).
    pub fn slice(&mut self, dataset: &mut Dataset) -> io::Result<(Vec<u8>, bool)> {
        let mut db = 0;
        for _ in 0..SLICE_STEPS + usize::from(SYSTEM_DB) {
            if db == SYSTEM_DB || self.writer.sink().len() >= SLICE_BYTES {
                break;
            }
            db += u8::from(!self.step(db, dataset)?);
        }
        Ok((std::mem::take(self.writer.sink()), db < SYSTEM_DB))
    }

    /// Lets the databases forget the copy, whole or not, and returns the end of the file.
    pub fn finish(self, dataset: &mut Dataset) -> io::Result<Vec<u8>> {
        (0..SYSTEM_DB).for_each(|db| dataset.db_mut(db).end_copy(self.id));
        self.writer.finish()
    }

    /// Returns false if the database has no keys left.
    fn step(&mut self, db: u8, dataset: &mut Dataset) -> io::Result<bool> {
        let (mut written, mut timed_fields) = (Ok(()), Vec::new());
        let mut write = |former_db, entry: &Entry| {
            if entry.is_live(self.time_ms) {
                let (key, object) = (entry.key(), Object::of(entry.value(), self.time_ms));
                match self.writer.object(former_db, key, entry.deadline_ms(), object) {
                    Ok(Some(Loss::FieldDeadlines)) => timed_fields.push(timed_fields_of(entry)),
                    Ok(_) => {}
                    Err(error) => written = Err(error),
                }
            }
            self.writer.sink().len() < SLICE_BYTES
        };
        let database = dataset.db_mut(db);
        let has_more = database.continue_copy(self.id, &mut write);
        // What the file cannot hold follows it in the stream, where an older Redis can pass over it.
        for (key, fields) in timed_fields {
            fields
                .iter()
                .for_each(|it| database.restate(&key, Cell::new(Space::FieldDeadline, it)));
        }
        written.and(has_more.ok_or_else(|| io::Error::other("the data was replaced")))
    }
}

/// Returns whether a file needs Redis 7.4's format to hold all of the data.
pub fn has_field_deadlines(dataset: &Dataset) -> bool {
    let mut due = (0..SYSTEM_DB).flat_map(|db| dataset.db(db).with_fields_due(u64::MAX));
    due.any(|entry| !timed_fields_of(entry).1.is_empty())
}

fn timed_fields_of(entry: &Entry) -> (Vec<u8>, Vec<Vec<u8>>) {
    let Value::Hash(hash) = entry.value() else { return Default::default() };
    let fields = hash.iter(0).filter(|(field, _)| hash.deadline_ms(field).is_some());
    (entry.key().to_vec(), fields.map(|(field, _)| field.to_vec()).collect())
}
