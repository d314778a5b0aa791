//! Writes a rebuilt dataset as an RDB file, under another name until it is complete.

use std::fs::{self, File};
use std::io::BufWriter;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use causeway_engine::held_slots;
use causeway_polog::Dataset;
use causeway_rdb::object::Object;
use causeway_rdb::{Audience, FileWriter};
use causeway_scripting::library_sources;
use causeway_store::keyspace::{Entry, slot_of};
use causeway_store::{Kind, SYSTEM_DB};

use crate::migrate::display::{counted, progress_bar};

pub struct RdbFile {
    path: PathBuf,
    draft: PathBuf,
}

impl RdbFile {
    /// Finds out before the rebuild whether the file can be written.
    pub fn create(path: &Path, data_directory: &Path) -> Result<Self> {
        let shown = path.display();
        ensure!(!fs::metadata(path).is_ok_and(|it| !it.is_file()), "{shown} is not a regular file");
        ensure!(!is_members(path, data_directory), "{shown} would be among the member's own files");
        let draft = path.with_added_extension(format!("{}.new", std::process::id()));
        let file = Self { path: path.to_owned(), draft };
        let trial = file.open_draft().and_then(|_| fs::remove_file(&file.draft));
        trial.with_context(|| format!("cannot write {shown}"))?;
        Ok(file)
    }

    /// Leaves out what had expired at `time_ms`. Returns a summary of the rest, for the user.
    pub fn write(self, dataset: &Dataset, group: u64, time_ms: u64) -> Result<String> {
        let slots = held_slots(dataset, group);
        let is_held = |entry: &Entry| {
            slots.as_ref().is_none_or(|held| held[usize::from(slot_of(entry.key()))])
        };
        let entries = || {
            let all = (0..SYSTEM_DB).flat_map(|db| dataset.db(db).iter().map(move |it| (db, it)));
            all.filter(|(_, entry)| entry.is_live(time_ms) && is_held(entry))
        };
        let (mut key_count, mut audience) = (0, Audience::Redis70);
        for (_, entry) in entries() {
            key_count += 1;
            if audience == Audience::Redis70 && needs_later_format(entry, time_ms) {
                audience = Audience::Causeway;
            }
        }

        let mut writer = FileWriter::for_audience(BufWriter::new(self.open_draft()?), audience)?;
        let libraries = library_sources(dataset);
        libraries.iter().try_for_each(|source| writer.library(source))?;
        let bar = progress_bar("writing", key_count, "{human_pos}/{human_len} keys");
        for (db, entry) in bar.wrap_iter(entries()) {
            let object = Object::of(entry.value(), time_ms);
            writer.object(db, entry.key(), entry.deadline_ms(), object)?;
        }
        writer.finish()?.into_inner()?.sync_all()?;
        fs::rename(&self.draft, &self.path)?;
        let libraries = counted(libraries.len() as u64, "function library", "function libraries");
        Ok(format!("{} and {libraries}", counted(key_count, "key", "keys")))
    }

    fn open_draft(&self) -> std::io::Result<File> {
        File::options().write(true).create_new(true).mode(0o600).open(&self.draft)
    }
}

impl Drop for RdbFile {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.draft);
    }
}

/// Tells whether the format of Redis 7.0 would lose a part of the value.
fn needs_later_format(entry: &Entry, time_ms: u64) -> bool {
    matches!(entry.kind(), Kind::Hash | Kind::Stream)
        && Audience::Redis70.reduce(&mut Object::of(entry.value(), time_ms)).is_some()
}

/// All that a member keeps in its directory has a name that starts like the program's.
fn is_members(path: &Path, data_directory: &Path) -> bool {
    let inside = || {
        let path = std::path::absolute(path).ok()?;
        let path = fs::canonicalize(path.parent()?).ok()?.join(path.file_name()?);
        Some(path.strip_prefix(fs::canonicalize(data_directory).ok()?).ok()?.to_owned())
    };
    inside().is_some_and(|it| it.as_os_str().as_encoded_bytes().starts_with(b"causeway"))
}
