//! A node's log and snapshot, with the part that power loss may take.

use bytes::Bytes;
use causeway_history::Part;
use causeway_replica::{Corrupt, Fetch, LogMark, Replica, Vector, record_dot};
use fastrand::Rng;

#[derive(Clone, Default)]
pub struct Disk {
    pub replay_file: Vec<u8>,
    records: Vec<Bytes>,
    synced: usize,
    snapshot: Option<Snapshot>,
    /// This snapshot and the mark below are lost when the process ends.
    unfinished: Option<Snapshot>,
    unsynced_mark: Option<LogMark>,
    /// These are the records that were trimmed, and every snapshot, with its cut among all records.
    trimmed: Vec<Bytes>,
    kept: Vec<Snapshot>,
}

#[derive(Clone)]
struct Snapshot {
    metadata: Vec<u8>,
    chunks: Vec<Vec<u8>>,
    /// The snapshot holds the effects of this many of the first records.
    cut: usize,
}

impl Disk {
    pub fn recover(&mut self, replica: &mut Replica) -> Result<(), Corrupt> {
        (self.unfinished, self.unsynced_mark) = (None, None);
        if let Some(snapshot) = &self.snapshot {
            replica.load_checkpoint(&snapshot.metadata)?;
            snapshot.chunks.iter().try_for_each(|chunk| replica.load_chunk(chunk))?;
        }
        let cut = self.snapshot.as_ref().map_or(0, |snapshot| snapshot.cut);
        self.records[cut..].iter().try_for_each(|record| replica.replay(record))
    }

    /// Reads the whole history, from its beginning or from a random snapshot.
    pub fn history(&self, random: &mut Rng) -> impl Iterator<Item = Part<'_>> + Clone + use<'_> {
        let snapshot = random.choice(&self.kept).filter(|_| random.bool());
        let chunks = snapshot.into_iter().flat_map(|it| &it.chunks).map(|it| Part::Chunk(it));
        let records =
            self.trimmed.iter().chain(&self.records).skip(snapshot.map_or(0, |it| it.cut));
        let checkpoint = snapshot.map(|it| Part::Checkpoint(&it.metadata));
        checkpoint.into_iter().chain(chunks).chain(records.map(|it| Part::Record(it)))
    }

    pub fn write(&mut self, replica: &mut Replica) {
        self.replay_file.extend(replica.take_replay());
        if replica.has_log() {
            self.unsynced_mark = Some(replica.take_log(&mut self.records));
        }
    }

    pub fn sync(&mut self, replica: &mut Replica) {
        if let Some(mark) = self.unsynced_mark.take() {
            self.synced = self.records.len();
            replica.log_synced(mark);
        }
    }

    /// Unsynced records vanish from some point on. A partly written one counts as vanished, as
    /// its checksum fails.
    pub fn lose_power(&mut self, random: &mut Rng) {
        self.records.truncate(random.usize(self.synced..=self.records.len()));
    }

    pub fn is_synced(&self) -> bool {
        self.synced == self.records.len()
    }

    pub fn serve_fetches(&self, replica: &mut Replica) {
        while let Some(fetch @ Fetch { from, .. }) = replica.next_fetch() {
            let mut next = from;
            let is_next = |record: &&Bytes| {
                let found = record_dot(record) == Some(next);
                next.seq += u64::from(found);
                found
            };
            replica.fetched(fetch, self.records.iter().filter(is_next).take(3).cloned().collect());
        }
    }

    pub fn begin_snapshot(&mut self, replica: &mut Replica) {
        if let Some(metadata) = replica.begin_snapshot() {
            self.write(replica);
            self.unfinished =
                Some(Snapshot { metadata, chunks: Vec::new(), cut: self.records.len() });
        }
    }

    /// Takes one chunk. After the last, installs the snapshot and trims the log behind it.
    pub fn continue_snapshot(&mut self, replica: &mut Replica) {
        let Some(mut snapshot) = self.unfinished.take() else { return };
        match replica.snapshot_chunk() {
            Ok(Some(chunk)) => {
                snapshot.chunks.push(chunk);
                self.unfinished = Some(snapshot);
            }
            Ok(None) => {
                self.sync(replica);
                let covered = self.records[..snapshot.cut].iter();
                let trimmed = covered
                    .take_while(|it| {
                        replica.broadcast().may_trim(&Vector::from_iter(record_dot(it)))
                    })
                    .count();
                self.kept
                    .push(Snapshot { cut: self.trimmed.len() + snapshot.cut, ..snapshot.clone() });
                self.trimmed.extend(self.records.drain(..trimmed));
                (self.synced, snapshot.cut) = (self.records.len(), snapshot.cut - trimmed);
                self.snapshot = Some(snapshot);
            }
            Err(_) => {}
        }
    }
}
