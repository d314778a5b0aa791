//! Writes the exported file, and tells the operator of its progress and of what it cannot hold.

use std::fs::File;
use std::io::BufWriter;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use anyhow::Result;
use causeway_rdb::{FileWriter, Loss};
use indicatif::ProgressBar;

use crate::migrate::display::{counted, describe_key, progress_bar};

pub struct Output {
    writer: FileWriter<BufWriter<File>>,
    bar: ProgressBar,
    libraries: u64,
}

impl Output {
    pub fn create(path: &Path, expected_keys: u64) -> Result<Self> {
        let file = File::options().write(true).create_new(true).mode(0o600).open(path)?;
        let bar = progress_bar("exporting", expected_keys, "{human_pos}/{human_len} keys");
        Ok(Self { writer: FileWriter::new(BufWriter::new(file))?, bar, libraries: 0 })
    }

    pub fn library(&mut self, source: &[u8]) -> Result<()> {
        self.libraries += 1;
        Ok(self.writer.library(source)?)
    }

    pub fn key(
        &mut self,
        db: u8,
        key: &[u8],
        deadline_ms: Option<u64>,
        payload: &[u8],
    ) -> Result<()> {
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
        let libraries = counted(self.libraries, "function library", "function libraries");
        Ok(format!("{keys} and {libraries}"))
    }
}
