//! Finds the history in a data directory, and reads it. Nothing here changes a file.
//!
//! The history is the unbroken run of segments that ends with the log's last, and the snapshots
//! taken within it. A running member only appends to the last segment, moves older files to the
//! history's directory, and deletes the oldest. So a file that is not in its first place is looked
//! for in the next, and a reading opens all its files before it reads any.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::{self, BufReader, ErrorKind};
use std::path::{Path, PathBuf};
use std::time::UNIX_EPOCH;

use anyhow::{Context, Result, ensure};
use causeway_history::{Listing, Moment, Part};
use causeway_trcb::Corrupt;

pub use super::directory::is_in_use;
use super::directory::{
    HISTORY, SNAPSHOT, kept_snapshot_name, segment_name, segment_start, unfinished,
};
use super::frame::{Flaw, Frames};
use super::segment::{self, PREAMBLE_BYTES};
use super::snapshot::{self, Head};

const READ_BUFFER_BYTES: usize = 256 << 10;

pub struct Catalog {
    directory: PathBuf,
    /// These and the segments are in the order of the log.
    pub starts: Vec<Start>,
    pub segments: Vec<LogFile>,
    /// These files in the history's directory are no part of the history.
    pub strays: Vec<PathBuf>,
}

/// A place from which the history can be read: a snapshot, or else the beginning of the log.
pub struct Start {
    pub position: u64,
    pub snapshot: Option<(Listed, Head)>,
}

pub struct LogFile {
    pub file: Listed,
    log_id: u64,
    from: u64,
    pub to: u64,
}

pub struct Listed {
    pub path: PathBuf,
    pub bytes: u64,
    modified_ms: u64,
    /// The file is in the history's directory.
    pub is_kept: bool,
}

impl Catalog {
    pub fn read(directory: &Path) -> Result<Self> {
        let mut catalog = Self {
            directory: directory.to_owned(),
            starts: Vec::new(),
            segments: Vec::new(),
            strays: Vec::new(),
        };
        // The log reaches a snapshot's cut before that is installed, so this is read first.
        let current = find(directory, &[directory.join(SNAPSHOT)], snapshot::read_head)?;
        let live = list(directory).with_context(|| unreadable(directory))?;
        let history = directory.join(HISTORY);
        let kept = absent_as_none(list(&history)).with_context(|| unreadable(&history))?;
        let kept = kept.unwrap_or_default();
        catalog
            .find_segments(live.iter().chain(&kept).filter_map(|it| segment_start(it)).collect())?;
        catalog.find_starts(current, &kept);

        let used = BTreeSet::from_iter(catalog.files().map(|file| &file.path));
        let strays = kept.into_iter().filter(|path| !used.contains(path)).collect();
        Ok(Self { strays, ..catalog })
    }

    fn find_segments(&mut self, starts: BTreeSet<u64>) -> Result<()> {
        let mut found: Vec<LogFile> = Vec::new();
        for from in starts {
            let places = self.places_of_segment(from);
            let Some((file, first)) = find(&self.directory, &places, segment::read_preamble)?
            else {
                continue;
            };
            let to = from.saturating_add(file.bytes - PREAMBLE_BYTES);
            // After a loss of power, a segment that was not installed may follow a gap.
            let is_void = file.path == places[0] && found.last().is_none_or(|it| it.to != from);
            if first.position == from && !is_void {
                found.push(LogFile { file, log_id: first.log_id, from, to });
            }
        }
        for segment in found.into_iter().rev() {
            let fits = self.segments.last().map_or(!segment.file.is_kept, |next| {
                (segment.log_id, segment.to) == (next.log_id, next.from)
            });
            self.segments.extend(fits.then_some(segment));
        }
        self.segments.reverse();
        Ok(())
    }

    fn find_starts(&mut self, current: Option<(Listed, Head)>, kept: &[PathBuf]) {
        let is_within = |head: &Head, log: &[LogFile]| {
            log.first().zip(log.last()).is_some_and(|(first, last)| {
                head.cut.log_id == last.log_id
                    && (first.from..=last.to).contains(&head.cut.position)
            })
        };
        if current.as_ref().is_some_and(|(_, head)| !is_within(head, &self.segments)) {
            self.segments.clear();
        }
        let end = current.as_ref().map_or(0, |(_, head)| head.cut.position);
        let older = kept.iter().filter(|path| path.extension() == Some("snapshot".as_ref()));
        let older =
            older.filter_map(|path| find(&self.directory, &[path], snapshot::read_head).ok()?);
        let older = older.filter(|(_, it)| is_within(it, &self.segments) && it.cut.position < end);
        let start = |it: (Listed, Head)| Start { position: it.1.cut.position, snapshot: Some(it) };
        self.starts = older.chain(current).map(start).collect();
        self.starts.sort_by_key(|start| start.position);
        if self.segments.first().is_some_and(|first| first.from == 0)
            && self.starts.first().is_none_or(|first| first.position > 0)
        {
            self.starts.insert(0, Start { position: 0, snapshot: None });
        }
    }

    /// Returns the paths that a segment has in turn.
    fn places_of_segment(&self, start: u64) -> [PathBuf; 3] {
        let (live, name) = (self.directory.join(segment_name(start)), segment_name(start));
        [unfinished(&live), live, self.directory.join(HISTORY).join(name)]
    }

    pub fn files(&self) -> impl Iterator<Item = &Listed> {
        let snapshots = self.starts.iter().filter_map(|start| Some(&start.snapshot.as_ref()?.0));
        snapshots.chain(self.segments.iter().map(|segment| &segment.file))
    }

    /// Returns the Unix time at which the last of the files was written.
    pub fn modified_ms(&self) -> u64 {
        self.files().map(|file| file.modified_ms).max().unwrap_or(0)
    }

    /// Returns the earliest moment that can be rebuilt from a start. A log that began on top of a
    /// snapshot has none of its own, nor has that of a node which has yet to find its group.
    pub fn moment_of(&self, start: &Start) -> Result<Option<Moment>> {
        let mut listing = Listing::default();
        let mut take = |part: Part| -> Result<bool, Corrupt> {
            listing.read(part, &mut |_| {}).map(|()| listing.start().is_none())
        };
        match &start.snapshot {
            Some((file, head)) => {
                take(Part::Checkpoint(&head.checkpoint)).with_context(|| unreadable(&file.path))?;
            }
            None => self.open(start)?.read(&mut |part, _| Ok(take(part).unwrap_or(false)))?,
        }
        Ok(listing.start())
    }

    /// Returns the oldest start that is of use, with its moment.
    pub fn oldest(&self) -> Result<Option<(&Start, Moment)>> {
        let with_moment = |start| self.moment_of(start).map(|it| Some((start, it?))).transpose();
        self.starts.iter().find_map(with_moment).transpose()
    }

    /// Opens the files from a start to the end of the log.
    pub fn open(&self, start: &Start) -> Result<Reading> {
        let gone = || format!("the files in {} have changed meanwhile", self.directory.display());
        let mut reading = Reading { position: start.position, ..Reading::default() };
        if let Some((file, head)) = &start.snapshot {
            let kept = self.directory.join(HISTORY).join(kept_snapshot_name(start.position));
            let is_same = |path: &&PathBuf| {
                let found = find(&self.directory, &[path], snapshot::read_head).ok().flatten();
                found.is_some_and(|(_, found)| found.cut == head.cut)
            };
            let path = [&file.path, &kept].into_iter().find(is_same).with_context(gone)?;
            reading.snapshot = Some(open_first(&self.directory, &[path])?.with_context(gone)?);
        }
        for segment in self.segments.iter().filter(|segment| segment.to > start.position) {
            let opened = open_first(&self.directory, &self.places_of_segment(segment.from))?;
            reading.segments.push(opened.with_context(gone)?);
        }
        Ok(reading)
    }
}

/// The open files of the history from some start on.
#[derive(Default)]
pub struct Reading {
    position: u64,
    snapshot: Option<(Listed, File)>,
    segments: Vec<(Listed, File)>,
    skips_chunks: bool,
}

/// This callback takes a part and the number of bytes read so far, and returns whether to go on.
type Take<'a> = &'a mut dyn FnMut(Part, u64) -> Result<bool>;

impl Reading {
    pub fn without_chunks(self) -> Self {
        Self { skips_chunks: true, ..self }
    }

    pub fn bytes(&self) -> u64 {
        self.snapshot.iter().chain(&self.segments).map(|(file, _)| file.bytes).sum()
    }

    /// Closes each file once it is read, as a deleted one takes up the disk until then.
    pub fn read(mut self, take: Take) -> Result<()> {
        let mut read_bytes = 0;
        let snapshot = self.snapshot.take().map(|opened| (opened, true));
        let segments = std::mem::take(&mut self.segments).into_iter().map(|it| (it, false));
        let mut files = snapshot.into_iter().chain(segments).peekable();
        while let Some(((file, opened), is_snapshot)) = files.next() {
            let source = BufReader::with_capacity(READ_BUFFER_BYTES, opened);
            let frames = &mut Frames::new(source, file.bytes);
            let take: Take = &mut |part, offset| take(part, read_bytes + offset);
            let goes_on = match is_snapshot {
                true => self.read_snapshot(frames, take),
                false => self.read_segment(frames, files.peek().is_none(), take),
            };
            let place = || format!("{} at offset {}", unreadable(&file.path), frames.offset());
            if !goes_on.with_context(place)? {
                break;
            }
            read_bytes += file.bytes;
        }
        Ok(())
    }

    fn read_snapshot(&self, frames: &mut Frames<BufReader<File>>, take: Take) -> Result<bool> {
        let head = snapshot::read_head(frames)?;
        ensure!(head.cut.position == self.position, "it was replaced meanwhile; try again");
        let mut goes_on = take(Part::Checkpoint(&head.checkpoint), 0)?;
        while goes_on
            && !self.skips_chunks
            && let Some(chunk) = snapshot::read_chunk(frames)?
        {
            goes_on = take(Part::Chunk(&chunk), frames.offset())?;
        }
        Ok(goes_on)
    }

    fn read_segment(
        &self,
        frames: &mut Frames<BufReader<File>>,
        is_last: bool,
        take: Take,
    ) -> Result<bool> {
        let start = segment::read_preamble(frames)?.position;
        loop {
            let position = start.saturating_add(frames.offset() - PREAMBLE_BYTES);
            let record = match frames.body() {
                Ok(Some(record)) => record,
                Ok(None) => return Ok(true),
                // The member is writing this record, or crashed while it did.
                Err(Flaw::Torn) if is_last => return Ok(true),
                Err(flaw) => return Err(flaw.into()),
            };
            // An empty record marks a clean stop.
            let is_wanted = position >= self.position && !record.is_empty();
            if is_wanted && !take(Part::Record(&record), frames.offset())? {
                return Ok(false);
            }
        }
    }
}

/// Reads the head of the first of these files that exists. One that is flawed counts as absent,
/// unless the member depends on it.
fn find<T>(
    directory: &Path,
    paths: &[impl AsRef<Path>],
    read_head: impl Fn(&mut Frames<BufReader<File>>) -> Result<T, Flaw>,
) -> Result<Option<(Listed, T)>> {
    let Some((file, opened)) = open_first(directory, paths)? else { return Ok(None) };
    match read_head(&mut Frames::new(BufReader::new(opened), file.bytes)) {
        Ok(head) => Ok(Some((file, head))),
        Err(Flaw::Torn | Flaw::Damaged | Flaw::Foreign)
            if file.is_kept || file.path.extension() == Some("new".as_ref()) =>
        {
            Ok(None)
        }
        Err(flaw) => Err(flaw).with_context(|| unreadable(&file.path)),
    }
}

fn open_first(directory: &Path, paths: &[impl AsRef<Path>]) -> Result<Option<(Listed, File)>> {
    let open = |path: &Path| -> io::Result<(Listed, File)> {
        let opened = File::open(path)?;
        let metadata = opened.metadata()?;
        let modified = metadata.modified()?.duration_since(UNIX_EPOCH).unwrap_or_default();
        let file = Listed {
            path: path.to_owned(),
            bytes: metadata.len(),
            modified_ms: modified.as_millis() as u64,
            is_kept: path.starts_with(directory.join(HISTORY)),
        };
        Ok((file, opened))
    };
    let attempt = |path: &Path| absent_as_none(open(path)).with_context(|| unreadable(path));
    paths.iter().find_map(|path| attempt(path.as_ref()).transpose()).transpose()
}

fn list(directory: &Path) -> io::Result<Vec<PathBuf>> {
    fs::read_dir(directory)?.map(|entry| Ok(entry?.path())).collect()
}

pub fn absent_as_none<T>(outcome: io::Result<T>) -> io::Result<Option<T>> {
    match outcome {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        outcome => outcome.map(Some),
    }
}

fn unreadable(path: &Path) -> String {
    format!("cannot read {}", path.display())
}
