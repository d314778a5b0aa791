//! The files alone, with made-up records.

use std::fs;
use std::path::PathBuf;
use std::sync::Arc;

use bytes::Bytes;
use causeway_history::Part;
use causeway_trcb::{Dot, OriginId};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::RngSeed;
use tempfile::TempDir;

use super::directory::{Directory, unfinished};
use super::frame::{self, Flaw, Frames};
use super::log::Log;
use super::recovery;
use super::segment::Place;
use super::snapshot::{self, Head};

fn bodies() -> impl Strategy<Value = Vec<Vec<u8>>> {
    vec(vec(any::<u8>(), 0..60), 2..8)
}

fn framed(bodies: &[Vec<u8>]) -> Vec<u8> {
    let mut bytes = Vec::new();
    bodies.iter().for_each(|body| frame::write(&mut bytes, body).unwrap());
    bytes
}

fn read_frames(bytes: &[u8]) -> (Vec<Vec<u8>>, Option<Flaw>) {
    let (mut frames, mut bodies) = (Frames::new(bytes, bytes.len() as u64), Vec::new());
    loop {
        match frames.body() {
            Ok(Some(body)) => bodies.push(body),
            end => return (bodies, end.err()),
        }
    }
}

fn snapshot_bytes(cut: Place, chunks: &[Vec<u8>], messages: &[Bytes]) -> Vec<u8> {
    let mut bytes = Vec::new();
    let head = Head { cut, taken_ms: 5, checkpoint: vec![1], has_messages: !messages.is_empty() };
    snapshot::write_head(&mut bytes, &head).unwrap();
    chunks.iter().for_each(|chunk| snapshot::write_chunk(&mut bytes, chunk).unwrap());
    snapshot::write_end(&mut bytes).unwrap();
    if head.has_messages {
        snapshot::write_messages(&mut bytes, messages).unwrap();
    }
    bytes
}

fn read_snapshot(bytes: &[u8]) -> Result<Vec<Vec<u8>>, Flaw> {
    let mut frames = Frames::new(bytes, bytes.len() as u64);
    let head = snapshot::read_head(&mut frames)?;
    let chunks = std::iter::from_fn(|| snapshot::read_chunk(&mut frames).transpose());
    let chunks = chunks.collect::<Result<_, _>>()?;
    if head.has_messages {
        snapshot::read_messages(&mut frames)?;
    }
    Ok(chunks)
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_crash_keeps_every_whole_frame(bodies in bodies(), cut: Index, zeros in 0..40usize) {
        let whole = framed(&bodies);
        let kept = cut.index(whole.len());
        let (read, flaw) = read_frames(&[&whole[..kept], &vec![0; zeros]].concat());
        prop_assert!(bodies.starts_with(&read));
        prop_assert!(matches!(flaw, None | Some(Flaw::Torn)));
        prop_assert!(read.len() == bodies.len() || framed(&bodies[..=read.len()]).len() > kept);
    }

    #[test]
    fn a_change_before_the_last_frame_is_damage(bodies in bodies(), at: Index, by in 1..=255u8) {
        let mut bytes = framed(&bodies);
        bytes[at.index(framed(&bodies[..bodies.len() - 1]).len())] ^= by;
        let (read, flaw) = read_frames(&bytes);
        prop_assert!(bodies.starts_with(&read));
        prop_assert!(matches!(flaw, Some(Flaw::Damaged)));
    }

    #[test]
    fn a_snapshot_is_read_whole_or_refused(chunks in bodies(), at: Index, by in 1..=255u8) {
        let mut bytes = snapshot_bytes(Place { log_id: 1, position: 2 }, &chunks, &[]);
        prop_assert_eq!(read_snapshot(&bytes).unwrap(), chunks);
        let at = at.index(bytes.len());
        prop_assert!(read_snapshot(&bytes[..at]).is_err());
        bytes[at] ^= by;
        prop_assert!(read_snapshot(&bytes).is_err());
    }

    #[test]
    fn a_chunk_is_as_long_as_it_claims_or_refused(
        length in prop_oneof![0..100u64, any::<u64>()],
        packed in vec(any::<u8>(), 0..20),
    ) {
        let bytes = framed(&[[&length.to_le_bytes()[..], &packed].concat()]);
        if let Ok(chunk) = snapshot::read_chunk(&mut Frames::new(&bytes[..], bytes.len() as u64)) {
            prop_assert_eq!(chunk.unwrap().len() as u64, length);
        }
    }
}

/// Big enough for a few to fill a span of the index.
fn message(origin: u8, seq: u8) -> Bytes {
    [&[origin, seq][..], &[0; 30_000]].concat().into()
}

fn dot_of(record: &[u8]) -> Option<Dot> {
    record.first_chunk().map(|&[origin, seq]| dot(origin, seq))
}

fn dot(origin: u8, seq: u8) -> Dot {
    Dot { origin: OriginId(origin.into()), seq: seq.into() }
}

fn append(log: &Log, origin: u8, seqs: impl IntoIterator<Item = u8>) {
    log.queue(|records| records.extend(seqs.into_iter().map(|seq| message(origin, seq))));
    log.write(|| Ok(())).unwrap();
}

fn fetch(log: &Log, from: Dot, budget_bytes: usize) -> Vec<u8> {
    log.fetch(from, budget_bytes).unwrap().iter().map(|record| record[1]).collect()
}

struct Disk {
    directory: Arc<Directory>,
    _home: TempDir,
}

impl Disk {
    /// Three segments, with messages 1 and 2, 3 and 4, and 5 and 6.
    fn with_three_segments() -> (Disk, Log) {
        let home = TempDir::new().unwrap();
        let disk = Disk { directory: Arc::new(Directory::lock(home.path()).unwrap()), _home: home };
        let (log, _) = disk.recover().unwrap();
        for first in [1, 3, 5] {
            log.rotate().unwrap();
            append(&log, 1, [first, first + 1]);
        }
        (disk, log)
    }

    /// Also gives the messages replayed.
    fn recover(&self) -> anyhow::Result<(Log, Vec<u8>)> {
        let mut replayed = Vec::new();
        let stored = recovery::read(&self.directory, dot_of, &mut |part, _| {
            if let Part::Record(record) = part {
                replayed.push(record[1]);
            }
            Ok(())
        })?;
        Ok((stored.open_log(&self.directory, dot_of)?, replayed))
    }

    fn refusal(&self) -> String {
        self.recover().err().expect("it should not load").to_string()
    }

    fn segments(&self) -> Vec<PathBuf> {
        self.directory.segments().unwrap().into_iter().map(|(_, path)| path).collect()
    }

    fn edit_segment(&self, at: usize, edit: impl FnOnce(&mut Vec<u8>)) {
        let path = &self.segments()[at];
        let mut bytes = fs::read(path).unwrap();
        edit(&mut bytes);
        fs::write(path, bytes).unwrap();
    }

    fn unfinish_last_segment(&self) {
        let last = self.segments().pop().unwrap();
        fs::rename(&last, unfinished(&last)).unwrap();
    }

    fn save(&self, cut: Place) {
        fs::write(self.directory.snapshot(), snapshot_bytes(cut, &[], &[])).unwrap();
    }
}

#[test]
fn a_fetch_gives_one_origins_messages_without_gaps() {
    let (_disk, log) = Disk::with_three_segments();
    append(&log, 2, 1..=20);
    append(&log, 1, [7, 7, 8, 15, 16]);
    assert_eq!(fetch(&log, dot(1, 2), usize::MAX), [2, 3, 4, 5, 6, 7, 8]);
    assert_eq!(fetch(&log, dot(1, 15), usize::MAX), [15, 16]);
    assert_eq!(fetch(&log, dot(1, 1), 1), [1, 2]);
    assert_eq!(fetch(&log, dot(1, 9), usize::MAX), [0; 0]);
    assert_eq!(fetch(&log, dot(3, 1), usize::MAX), [0; 0]);
}

#[test]
fn segments_behind_the_snapshot_are_served_but_not_replayed() {
    let (disk, log) = Disk::with_three_segments();
    disk.save(log.end());
    append(&log, 1, [7]);
    log.trim(
        log.end().position,
        |highest| highest.get(OriginId(1)) <= 3,
        |path| fs::remove_file(path),
    )
    .unwrap();
    assert_eq!(disk.segments().len(), 2);

    let (log, replayed) = disk.recover().unwrap();
    assert_eq!(replayed, [7]);
    assert_eq!(fetch(&log, dot(1, 3), usize::MAX), [3, 4, 5, 6, 7]);
    assert_eq!(fetch(&log, dot(1, 2), usize::MAX), [0; 0]);
}

#[test]
fn trimming_stops_at_the_snapshot() {
    let (disk, log) = Disk::with_three_segments();
    log.trim(frame::size(&message(1, 1)) * 3, |_| true, |path| fs::remove_file(path)).unwrap();
    assert_eq!(disk.segments().len(), 2);
}

#[test]
fn the_log_goes_on_where_a_torn_tail_was_cut() {
    let (disk, _) = Disk::with_three_segments();
    disk.edit_segment(2, |bytes| _ = bytes.pop());
    let (log, replayed) = disk.recover().unwrap();
    assert_eq!(replayed, [1, 2, 3, 4, 5]);
    append(&log, 1, [9]);
    assert_eq!(disk.recover().unwrap().1, [1, 2, 3, 4, 5, 9]);
}

#[test]
fn a_crash_during_rotation_loses_nothing() {
    let (disk, _) = Disk::with_three_segments();
    let installed = disk.segments();
    disk.unfinish_last_segment();
    assert_eq!(disk.recover().unwrap().1, [1, 2, 3, 4, 5, 6]);
    assert_eq!(disk.segments(), installed);
}

#[test]
fn power_loss_during_rotation_keeps_a_prefix() {
    let (disk, _) = Disk::with_three_segments();
    disk.unfinish_last_segment();
    disk.edit_segment(1, |bytes| _ = bytes.pop());
    assert_eq!(disk.recover().unwrap().1, [1, 2, 3]);
    assert_eq!(disk.segments().len(), 2);
}

#[test]
fn a_short_segment_in_the_middle_is_damage() {
    let (disk, _) = Disk::with_three_segments();
    disk.edit_segment(1, |bytes| _ = bytes.pop());
    assert!(disk.refusal().contains("at offset 30058"), "{}", disk.refusal());
}

#[test]
fn a_missing_segment_is_noticed() {
    let (disk, _) = Disk::with_three_segments();
    fs::remove_file(&disk.segments()[1]).unwrap();
    assert!(disk.refusal().contains("the log is not whole"));
    fs::remove_file(&disk.segments()[0]).unwrap();
    assert!(disk.refusal().contains("is missing"));
}

#[test]
fn a_snapshot_of_another_log_is_refused() {
    let (disk, log) = Disk::with_three_segments();
    disk.save(Place { log_id: !log.end().log_id, position: 0 });
    assert!(disk.refusal().contains("does not belong"));
}

#[test]
fn a_later_format_is_refused_and_left_alone() {
    let (disk, _) = Disk::with_three_segments();
    disk.edit_segment(2, |bytes| bytes[0] = 2);
    assert!(disk.refusal().contains("format version 2"));
    assert_eq!(disk.segments().len(), 3);
}

#[test]
fn zeroed_pages_near_the_end_are_a_torn_tail() {
    const PAGE: usize = 4096;
    const SIXTH_MESSAGE: usize = 30_058;
    let whole_pages = [(PAGE, 2 * PAGE), (4 * PAGE, 6 * PAGE), (9 * PAGE, 10 * PAGE)];
    let rest_of_a_page = [(SIXTH_MESSAGE, 8 * PAGE)];
    for (holes, kept) in [(&whole_pages[..], 4), (&rest_of_a_page, 5)] {
        let (disk, log) = Disk::with_three_segments();
        append(&log, 1, [7, 8]);
        let mut torn = Vec::new();
        disk.edit_segment(2, |bytes| {
            // Pages of zeros must not be there by chance.
            bytes.truncate(40);
            for seq in 5..=8 {
                frame::write(bytes, &[&[1, seq][..], &[1; 30_000]].concat()).unwrap();
            }
            holes.iter().for_each(|&(from, to)| bytes[from..to].fill(0));
            torn.clone_from(bytes);
        });
        assert_eq!(disk.recover().unwrap().1, Vec::from_iter(1..=kept));

        let segment = &disk.segments()[2];
        let length = fs::metadata(segment).unwrap().len() as usize;
        let copy = fs::read(segment.with_extension(format!("{length}.torn"))).unwrap();
        assert_eq!(copy, torn[length..]);
    }
}

#[test]
fn a_zeroed_page_that_is_known_to_have_been_synced_is_damage() {
    for has_stopped_cleanly in [true, false] {
        let (disk, log) = Disk::with_three_segments();
        if has_stopped_cleanly {
            log.queue(|records| records.push(Bytes::new()));
        } else {
            disk.save(log.end());
        }
        append(&log, 1, [7]);
        disk.edit_segment(2, |bytes| bytes[40..4096].fill(0));
        assert!(disk.refusal().contains("fails its checksum"));
    }
}

#[test]
fn the_messages_of_a_snapshot_go_into_a_new_log_once() {
    let (disk, log) = Disk::with_three_segments();
    let bytes = snapshot_bytes(log.end(), &[], &[message(2, 1), message(2, 2)]);
    assert!(read_snapshot(&bytes[..bytes.len() - 16]).is_err());
    fs::write(disk.directory.snapshot(), bytes).unwrap();
    disk.segments().iter().for_each(|path| fs::remove_file(path).unwrap());

    let size = disk.recover().unwrap().0.size();
    disk.edit_segment(0, |bytes| _ = bytes.pop());
    for _ in 0..2 {
        let (log, _) = disk.recover().unwrap();
        assert_eq!((fetch(&log, dot(2, 1), usize::MAX), log.size()), (vec![1, 2], size));
    }
}
