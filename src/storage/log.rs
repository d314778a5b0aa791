//! The append-only log: records are queued under the engine's lock, and written outside it.

use std::io::{self, BufWriter, Write};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use bytes::Bytes;
use causeway_trcb::{Dot, Vector};
use parking_lot::Mutex;

use super::directory::{Directory, unfinished};
use super::frame::{self, Frames};
use super::index::Index;
use super::segment::{Place, Segment};

/// Space is claimed this far ahead, so that a full disk shows while accepted writes still fit.
const RESERVE_BYTES: u64 = 1 << 20;
const WRITE_BUFFER_BYTES: u64 = 256 << 10;
/// A fetch that has found something stops after reading this much.
const FETCH_READ_BYTES: u64 = 16 << 20;

/// Tells which message a record is, if it is one.
pub type DotOf = fn(&[u8]) -> Option<Dot>;

/// The log's locks are taken in the order of these fields.
pub struct Log {
    /// This lock is held while a sync waits for the disk. It keeps the first failure, after which
    /// the kernel no longer knows what is on disk.
    syncing: Mutex<Option<String>>,
    tail: Mutex<Tail>,
    queue: Mutex<Vec<Bytes>>,
    index: Mutex<Index>,
    /// This is the position after all queued records. It changes only under the lock of `queue`.
    end: AtomicU64,
    written: AtomicU64,
    directory: Arc<Directory>,
    id: u64,
    dot_of: DotOf,
}

struct Tail {
    segment: Arc<Segment>,
    /// These records were taken from the queue. They stay here after a failed write, to be tried
    /// again at the same position.
    unwritten: Vec<Bytes>,
    reserved_to: u64,
}

impl Log {
    /// Continues the log at `end`, in the last segment of `index`.
    pub fn resume(
        directory: Arc<Directory>,
        index: Index,
        segment: Arc<Segment>,
        end: Place,
        dot_of: DotOf,
    ) -> Self {
        Self {
            syncing: Mutex::new(None),
            tail: Mutex::new(Tail { segment, unwritten: Vec::new(), reserved_to: 0 }),
            queue: Mutex::default(),
            index: Mutex::new(index),
            end: AtomicU64::new(end.position),
            written: AtomicU64::new(end.position),
            directory,
            id: end.log_id,
            dot_of,
        }
    }

    /// Queues the records that `add` appends, without I/O.
    pub fn queue(&self, add: impl FnOnce(&mut Vec<Bytes>)) {
        let mut queue = self.queue.lock();
        let known = queue.len();
        add(&mut queue);
        let added_bytes = queue[known..].iter().map(|record| frame::size(record)).sum();
        self.end.fetch_add(added_bytes, Ordering::Release);
    }

    /// Returns the position after all that was queued.
    pub fn end(&self) -> Place {
        Place { log_id: self.id, position: self.end.load(Ordering::Acquire) }
    }

    pub fn written(&self) -> u64 {
        self.written.load(Ordering::Acquire)
    }

    pub fn unwritten_bytes(&self) -> u64 {
        let written = self.written();
        self.end().position - written
    }

    /// Returns the position at which the segment that is being written begins.
    pub fn last_rotation(&self) -> u64 {
        self.tail.lock().segment.start
    }

    /// Returns the size in bytes of all segments.
    pub fn size(&self) -> u64 {
        let start = self.index.lock().start();
        self.written().saturating_sub(start)
    }

    /// Hands all queued records to the kernel, after which they survive the process. `first` runs
    /// once it is settled which records these are.
    pub fn write(&self, first: impl FnOnce() -> io::Result<()>) -> io::Result<()> {
        let tail = &mut *self.tail.lock();
        let end = {
            let mut queue = self.queue.lock();
            tail.unwritten.append(&mut queue);
            self.end().position
        };
        first()?;
        if tail.unwritten.is_empty() {
            return Ok(());
        }
        let position = self.written();
        let capacity = (end - position).min(WRITE_BUFFER_BYTES) as usize;
        let mut sink = BufWriter::with_capacity(capacity, Cursor(&tail.segment, position));
        tail.unwritten.iter().try_for_each(|record| frame::write(&mut sink, record))?;
        sink.flush()?;

        let mut index = self.index.lock();
        for record in tail.unwritten.drain(..) {
            index.extend(frame::size(&record), (self.dot_of)(&record));
        }
        self.written.store(end, Ordering::Release);
        Ok(())
    }

    /// Fails if the disk has no room for the writes to come.
    pub fn reserve(&self) -> io::Result<()> {
        let mut tail = self.tail.lock();
        let written = self.written();
        if tail.reserved_to < written + RESERVE_BYTES / 2 {
            tail.segment.reserve(written, RESERVE_BYTES)?;
            tail.reserved_to = written + RESERVE_BYTES;
        }
        Ok(())
    }

    /// Waits until all that was written is on disk, and returns the position after it.
    pub fn sync(&self) -> io::Result<u64> {
        let mut failure = self.syncing.lock();
        let (segment, written) = {
            let tail = self.tail.lock();
            (Arc::clone(&tail.segment), self.written())
        };
        unless_failed(&mut failure, || segment.file.sync_data())?;
        Ok(written)
    }

    /// Begins a new segment, so that the current one can be trimmed some day.
    ///
    /// Writes go on while the old one is synced. The new one keeps its unfinished name until then,
    /// which tells recovery that a gap before it comes from power loss, and is not damage.
    pub fn rotate(&self) -> io::Result<()> {
        let mut failure = self.syncing.lock();
        unless_failed(&mut failure, || Ok(()))?;
        let mut tail = self.tail.lock();
        let position = self.written();
        if position == tail.segment.start {
            return Ok(());
        }
        let path = self.directory.segment(position);
        tail.segment.end_at(position)?;
        tail.reserved_to = 0;
        let new = Segment::create(&unfinished(&path), Place { log_id: self.id, position })
            .inspect_err(|_| _ = std::fs::remove_file(unfinished(&path)))?;
        let new = Arc::new(new);
        let old = std::mem::replace(&mut tail.segment, Arc::clone(&new));
        self.index.lock().begin_segment(Arc::clone(&new));
        drop(tail);
        unless_failed(&mut failure, || {
            old.file.sync_data()?;
            new.file.sync_data()?;
            self.directory.install(&path)
        })
    }

    /// Has `remove` take the oldest segments away, while they end by `position` and their messages
    /// are not needed.
    pub fn trim(
        &self,
        position: u64,
        may_go: impl Fn(&Vector) -> bool,
        remove: impl Fn(&Path) -> io::Result<()>,
    ) -> io::Result<()> {
        loop {
            let oldest = self.index.lock().oldest_closed_segment();
            match oldest.filter(|whole| whole.to <= position && may_go(&whole.highest)) {
                Some(whole) => {
                    remove(&self.directory.segment(whole.from))?;
                    self.index.lock().forget_segment(whole.from);
                }
                None => return Ok(()),
            }
        }
    }

    /// Returns the messages of one origin from `next` on, without gaps, up to about `budget_bytes`.
    pub fn fetch(&self, mut next: Dot, budget_bytes: usize) -> io::Result<Vec<Bytes>> {
        let (mut records, mut found_bytes, mut read_bytes) = (Vec::new(), 0, 0);
        let mut position = 0;
        while records.is_empty() || (found_bytes < budget_bytes && read_bytes < FETCH_READ_BYTES) {
            let Some(span) = self.index.lock().find(next, position) else { break };
            let bytes = span.segment.read(span.from, span.to)?;
            let mut frames = Frames::new(&bytes[..], bytes.len() as u64);
            while let Some(record) = frames.body().map_err(|flaw| {
                let path = self.directory.segment(span.segment.start);
                io::Error::other(format!("{}: {flaw}", path.display()))
            })? {
                if (self.dot_of)(&record) == Some(next) {
                    next.seq += 1;
                    found_bytes += record.len();
                    records.push(record.into());
                }
            }
            read_bytes += bytes.len() as u64;
            position = span.from + 1;
        }
        Ok(records)
    }
}

fn unless_failed(
    failure: &mut Option<String>,
    sync: impl FnOnce() -> io::Result<()>,
) -> io::Result<()> {
    if failure.is_none() {
        *failure = sync().err().map(|error| error.to_string());
    }
    failure.as_deref().map_or(Ok(()), |failure| Err(io::Error::other(failure)))
}

/// Writes to a segment from a given position on.
struct Cursor<'a>(&'a Segment, u64);

impl Write for Cursor<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(self.1, bytes)?;
        self.1 += bytes.len() as u64;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
