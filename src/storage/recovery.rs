//! Reads a data directory back, and tells what a crash may leave from damage.

use std::fmt::Display;
use std::fs::{self, File};
use std::io::{self, BufReader};
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, anyhow, bail, ensure};
use bytes::Bytes;
use causeway_history::Part;
use tracing::warn;

use super::directory::{Directory, open_private, unfinished};
use super::frame::{self, Flaw, Frames};
use super::index::Index;
use super::log::{DotOf, Log};
use super::segment::{self, PREAMBLE_BYTES, Place, Segment};
use super::snapshot;

const READ_BUFFER_BYTES: usize = 256 << 10;
/// A page of zeros that is further than this from the end of the log counts as damage.
const MAX_UNSYNCED_BYTES: u64 = 64 << 20;
const START_AFRESH: &str = "move the data directory aside and start with an empty one: a member of \
                            a group then copies the data from its peers; a lone master needs a \
                            backup";

/// This callback takes a piece and the number of bytes read from the files so far.
pub type Load<'a> = &'a mut dyn FnMut(Part, u64) -> anyhow::Result<()>;

/// Describes the snapshot on disk.
#[derive(Clone, Copy, Debug)]
pub struct Saved {
    pub cut: Place,
    pub taken_ms: u64,
    /// The chunks have this size before compression.
    pub content_bytes: u64,
}

/// What a directory holds, apart from the parts that have been loaded.
#[derive(Default)]
pub struct Stored {
    pub saved: Option<Saved>,
    /// The snapshot was taken without a log, and came with these unstable messages.
    pub messages: Vec<Bytes>,
    index: Index,
    /// This is the last segment that was read, with its end.
    last: Option<(Arc<Segment>, Place)>,
}

/// Returns how many bytes [`read`] will read.
pub fn stored_bytes(directory: &Directory) -> io::Result<u64> {
    let paths = directory.segments()?.into_iter().map(|(_, path)| path);
    Ok(paths.chain([directory.snapshot()]).flat_map(fs::metadata).map(|file| file.len()).sum())
}

/// Loads the snapshot and the records after it.
pub fn read(directory: &Directory, dot_of: DotOf, load: Load) -> anyhow::Result<Stored> {
    let _ = fs::remove_file(unfinished(&directory.snapshot()));
    let mut recovery =
        Recovery { directory, dot_of, load, stored: Stored::default(), read_bytes: 0 };
    recovery.stored.saved = recovery.read_snapshot()?;
    let cut = recovery.stored.saved.map(|saved| saved.cut);
    let segments = directory.segments().context("cannot list the data directory")?;
    for (at, (start, path)) in segments.iter().enumerate() {
        let is_last =
            segments[at + 1..].iter().all(|(start, path)| !recovery.is_installed(*start, path));
        recovery.read_segment(*start, path, cut, is_last)?;
    }
    Ok(recovery.stored)
}

/// Visits every record of a log that [`read`] has found sound, those before the snapshot too.
pub fn reread_log(
    directory: &Directory,
    mut visit: impl FnMut(Bytes) -> anyhow::Result<()>,
) -> anyhow::Result<()> {
    for (_, path) in directory.segments()? {
        let (mut frames, _) = open_frames(&path)?;
        segment::read_preamble(&mut frames)?;
        while let Some(record) = frames.body()? {
            visit(record.into())?;
        }
    }
    Ok(())
}

impl Stored {
    pub fn has_log(&self) -> bool {
        self.last.is_some()
    }

    /// Returns the place after all that is stored, if anything is.
    pub fn end(&self) -> Option<Place> {
        let ends = self.last.iter().map(|(_, end)| *end).chain(self.saved.map(|it| it.cut));
        ends.max_by_key(|end| end.position)
    }

    /// Opens the log for appending, or begins one.
    pub fn open_log(self, directory: &Arc<Directory>, dot_of: DotOf) -> anyhow::Result<Log> {
        let end = self.end().map_or_else(Place::fresh, Ok)?;
        let (index, segment) = match self.last {
            Some((segment, last)) if last == end => (self.index, segment),
            _ => begin_log(directory, end)?,
        };
        let log = Log::resume(Arc::clone(directory), index, segment, end, dot_of);
        // From now on peers are served from the log, so its first records after the snapshot are
        // that snapshot's messages. An earlier start may have written some or all of them.
        let mut position = self.saved.map_or(0, |saved| saved.cut.position);
        let missing = self.messages.into_iter().skip_while(|message| {
            position += frame::size(message);
            position <= end.position
        });
        log.queue(|records| records.extend(missing));
        log.write(|| Ok(()))?;
        Ok(log)
    }
}

fn begin_log(directory: &Directory, start: Place) -> io::Result<(Index, Arc<Segment>)> {
    // Any segments that remain end before the snapshot, so it holds all that they do.
    for (_, path) in directory.segments()? {
        directory.remove(&path)?;
    }
    let path = directory.segment(start.position);
    let segment = Arc::new(Segment::create(&unfinished(&path), start)?);
    segment.file.sync_data()?;
    directory.install(&path)?;
    let mut index = Index::default();
    index.begin_segment(Arc::clone(&segment));
    Ok((index, segment))
}

struct Recovery<'a, 'l> {
    directory: &'a Directory,
    dot_of: DotOf,
    load: Load<'l>,
    stored: Stored,
    read_bytes: u64,
}

impl Recovery<'_, '_> {
    fn read_snapshot(&mut self) -> anyhow::Result<Option<Saved>> {
        let path = self.directory.snapshot();
        let (mut frames, length) = match open_frames(&path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
            opened => opened.with_context(|| format!("cannot read {}", path.display()))?,
        };
        let flawed = |offset, flaw: Flaw| flawed(&path, offset, flaw, START_AFRESH);
        let refused = |offset, error| unreadable(&path, offset, error, START_AFRESH);

        let head = snapshot::read_head(&mut frames).map_err(|f| flawed(frames.offset(), f))?;
        (self.load)(Part::Checkpoint(&head.checkpoint), 0).map_err(|error| refused(0, error))?;
        let mut content_bytes = 0;
        loop {
            let offset = frames.offset();
            let chunk = snapshot::read_chunk(&mut frames).map_err(|flaw| flawed(offset, flaw))?;
            let Some(chunk) = chunk else { break };
            content_bytes += chunk.len() as u64;
            (self.load)(Part::Chunk(&chunk), offset).map_err(|error| refused(offset, error))?;
        }
        if head.has_messages {
            let messages = snapshot::read_messages(&mut frames);
            self.stored.messages = messages.map_err(|flaw| flawed(frames.offset(), flaw))?;
        }
        self.read_bytes = length;
        Ok(Some(Saved { cut: head.cut, taken_ms: head.taken_ms, content_bytes }))
    }

    /// Reads one segment. `is_last` is true if no installed segment follows, so that a crash may
    /// have torn this one.
    fn read_segment(
        &mut self,
        start: u64,
        path: &Path,
        cut: Option<Place>,
        is_last: bool,
    ) -> anyhow::Result<()> {
        let unusable = || format!("cannot use {}", path.display());
        let (mut frames, length) = open_frames(path).with_context(unusable)?;
        let preamble = segment::read_preamble(&mut frames);
        let is_installed = self.is_installed(start, path);
        let end = self.stored.last.as_ref().map(|(_, end)| *end);
        if !is_installed && !preamble.as_ref().is_ok_and(|&first| Some(first) == end) {
            report_torn(path, 0, length.saturating_sub(PREAMBLE_BYTES));
            return self.directory.remove(path).with_context(unusable);
        }
        let first = preamble.map_err(|flaw| flawed(path, frames.offset(), flaw, START_AFRESH))?;
        check_continuity(path, first, start, end, cut)?;

        let segment = Arc::new(Segment { file: open_private(path).with_context(unusable)?, start });
        self.stored.index.begin_segment(Arc::clone(&segment));
        let cut = cut.map_or(0, |cut| cut.position);
        let is_covered = !is_last && start + (length - PREAMBLE_BYTES) <= cut;
        let cure = |offset| segment_cure(path, offset, is_covered);
        let mut position = start;
        loop {
            let offset = frames.offset();
            let record = match frames.body() {
                Ok(Some(record)) => record,
                Ok(None) => break,
                Err(flaw) => {
                    let is_torn = match flaw {
                        Flaw::Torn => is_last,
                        // All before the snapshot's cut was synced.
                        Flaw::Damaged if is_last && position >= cut => {
                            set_aside_unsynced(path, offset, length).with_context(unusable)?
                        }
                        _ => false,
                    };
                    if !is_torn {
                        return Err(flawed(path, offset, flaw, &cure(offset)));
                    }
                    report_torn(path, offset, length - offset);
                    segment.end_at(position).with_context(unusable)?;
                    break;
                }
            };
            // An empty record marks a clean stop.
            if position >= cut && !record.is_empty() {
                (self.load)(Part::Record(&record), self.read_bytes + offset)
                    .map_err(|error| unreadable(path, offset, error, &cure(offset)))?;
            }
            self.stored.index.extend(frame::size(&record), (self.dot_of)(&record));
            position += frame::size(&record);
        }

        // What a killed process wrote may not be on disk yet, and peers are about to rely on it.
        segment.file.sync_data().with_context(unusable)?;
        if !is_installed {
            self.directory.install(&self.directory.segment(start)).with_context(unusable)?;
        }
        self.read_bytes += length;
        self.stored.last = Some((segment, Place { position, ..first }));
        Ok(())
    }

    fn is_installed(&self, start: u64, path: &Path) -> bool {
        path == self.directory.segment(start)
    }
}

/// Tells whether a flaw in the last segment is a page that was never written. If so, whole records
/// follow it, and they are copied to a file of their own in case the disk is at fault after all.
fn set_aside_unsynced(path: &Path, offset: u64, length: u64) -> io::Result<bool> {
    if length - offset > MAX_UNSYNCED_BYTES {
        return Ok(false);
    }
    let mut rest = vec![0; (length - offset) as usize];
    File::open(path)?.read_exact_at(&mut rest, offset)?;
    if !frame::has_unwritten_page(&rest, offset) {
        return Ok(false);
    }
    let copy = path.with_extension(format!("{offset}.torn"));
    open_private(&copy)?.write_all_at(&rest, 0)?;
    warn!(copy = %copy.display(), "the log has a page of zeros near its end, as after a loss of power");
    Ok(true)
}

/// A segment must start at the `end` of the one before it; the oldest, no later than the `cut`.
fn check_continuity(
    path: &Path,
    first: Place,
    named_start: u64,
    end: Option<Place>,
    cut: Option<Place>,
) -> anyhow::Result<()> {
    let path = path.display();
    ensure!(
        first.position == named_start && end.or(cut).is_none_or(|it| it.log_id == first.log_id),
        "{path} does not belong with the other files of its directory. \
         To restore a backup, put it in an empty directory"
    );
    match (end, cut) {
        (Some(end), _) if end.position != first.position => bail!(
            "the log is not whole: it breaks off at position {}, and {path} starts at {}. \
             Put the missing file back, or {START_AFRESH}",
            end.position,
            first.position
        ),
        (None, cut) if cut.map_or(0, |cut| cut.position) < first.position => bail!(
            "the snapshot or log that comes before {path} is missing. Put it back, \
             or {START_AFRESH}"
        ),
        _ => Ok(()),
    }
}

fn open_frames(path: &Path) -> io::Result<(Frames<BufReader<File>>, u64)> {
    let file = File::open(path)?;
    let length = file.metadata()?.len();
    Ok((Frames::new(BufReader::with_capacity(READ_BUFFER_BYTES, file), length), length))
}

fn report_torn(path: &Path, offset: u64, bytes: u64) {
    if bytes > 0 {
        let file = path.display();
        warn!(%file, offset, bytes, "cut a torn tail off the log: a crash interrupted a write");
    }
}

fn segment_cure(path: &Path, offset: u64, is_covered_by_snapshot: bool) -> String {
    if is_covered_by_snapshot {
        return "delete this file and older .log files: the snapshot holds their data".to_owned();
    }
    format!(
        "{START_AFRESH}. Or give up the writes from there on: `truncate -s {offset} {}`, \
         and delete newer .log files",
        path.display()
    )
}

fn flawed(path: &Path, offset: u64, flaw: Flaw, cure: &str) -> anyhow::Error {
    match flaw {
        Flaw::Version(_) => unreadable(path, offset, flaw, "run the release that wrote it"),
        Flaw::Io(_) => unreadable(path, offset, flaw, "check the disk and start again"),
        _ => unreadable(path, offset, flaw, cure),
    }
}

fn unreadable(path: &Path, offset: u64, why: impl Display, cure: &str) -> anyhow::Error {
    anyhow!("cannot load {} at offset {offset}: {why}. To recover, {cure}", path.display())
}
