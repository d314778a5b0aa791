//! Writes the exported file, and tells the operator of its progress and of what it cannot hold.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::BufWriter;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use anyhow::Result;
use causeway_rdb::{Audience, FileWriter, Loss};
use causeway_store::keyspace::{SlotSet, slot_of};
use indicatif::ProgressBar;

use crate::migrate::display::{counted, describe_key, progress_bar};

pub struct Output {
    /// Keys of other slots are passed over: a shard holds those only while they move.
    pub slots: Option<SlotSet>,
    writer: FileWriter<BufWriter<File>>,
    bar: ProgressBar,
    /// These first lines name the libraries, which each shard may have.
    libraries: BTreeSet<Vec<u8>>,
}

impl Output {
    pub fn create(path: &Path, audience: Audience, expected_keys: u64) -> Result<Self> {
        let file = File::options().write(true).create_new(true).mode(0o600).open(path)?;
        let bar = progress_bar("exporting", expected_keys, "{human_pos}/{human_len} keys");
        Ok(Self {
            writer: FileWriter::for_audience(BufWriter::new(file), audience)?,
            bar,
            slots: None,
            libraries: BTreeSet::new(),
        })
    }

    pub fn library(&mut self, source: &[u8]) -> Result<()> {
        let first_line = source.split(|&byte| byte == b'\n').next().unwrap_or_default();
        if self.libraries.insert(first_line.to_vec()) {
            self.writer.library(source)?;
        }
        Ok(())
    }

    pub fn key(
        &mut self,
        db: u8,
        key: &[u8],
        deadline_ms: Option<u64>,
        payload: &[u8],
    ) -> Result<()> {
        if self.slots.as_ref().is_some_and(|slots| !slots.contains(slot_of(key))) {
            return Ok(());
        }
        if let Some(loss) = self.writer.key(db, key, deadline_ms, payload)? {
            let lost = match loss {
                Loss::FieldDeadlines => "field TTLs; its fields will not expire",
                Loss::ConsumerActiveTimes => "consumers' active times; seen times stand in",
                Loss::RepeatedIds => "entries that share an ID; the first of each is kept",
            };
            let key = describe_key(db.into(), key);
            self.warn(&format!("For {key}, Redis 7.0 cannot hold the {lost}"));
        }
        self.bar.inc(1);
        Ok(())
    }

    pub fn warn(&self, warning: &str) {
        self.bar.suspend(|| eprintln!("{warning}"));
    }

    /// Returns a summary of what the file holds.
    pub fn finish(self) -> Result<String> {
        self.writer.finish()?.into_inner()?.sync_all()?;
        let keys = counted(self.bar.position(), "key", "keys");
        let libraries =
            counted(self.libraries.len() as u64, "function library", "function libraries");
        Ok(format!("{keys} and {libraries}"))
    }
}
