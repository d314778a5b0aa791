//! One function for each parser. It takes any bytes, and panics if the parser misbehaves.
//!
//! Checksums would stop nearly every mutation, so each target also reads its input as the content
//! that lies behind them.

use causeway_rdb::{self as rdb, FileReader};
use causeway_resp::request::{Fault, Input, Limits};

use super::replicas::{Member, Pair, START_MS};
use super::storage::frame::Frames;
use super::storage::{segment, snapshot as snapshot_file};

/// The first byte is the size of the reads, which must not change the result.
pub fn requests(input: &[u8]) {
    let Some((&read_bytes, bytes)) = input.split_first() else { return };
    assert_eq!(scan(bytes, usize::from(read_bytes) + 1), scan(bytes, usize::MAX));
}

fn scan(mut bytes: &[u8], read_bytes: usize) -> (Vec<Vec<Vec<u8>>>, Option<Fault>) {
    let limits = Limits { bulk_bytes: 1 << 20, buffer_bytes: 1 << 24, authenticated: true };
    let (mut input, mut requests) = (Input::default(), Vec::new());
    loop {
        match input.scan(limits) {
            Err(fault) => return (requests, Some(fault)),
            Ok(0) if bytes.is_empty() => return (requests, None),
            Ok(0) => {
                let room = input.room(limits).expect("the input is far below the limit");
                let count = (room.capacity() - room.len()).min(read_bytes).min(bytes.len());
                room.extend_from_slice(bytes.split_off(..count).unwrap());
            }
            Ok(count) => {
                let own = |words: &[&[u8]]| words.iter().map(|word| word.to_vec()).collect();
                requests.extend(input.requests(&mut Vec::new()).map(own));
                input.consume(count);
            }
        }
    }
}

/// The first byte says which of two members gets the frames, and how far their join has come.
pub fn peer_frames(input: &[u8]) {
    let Some((&when, frames)) = input.split_first() else { return };
    let (to, rounds) = (usize::from(when % 2), usize::from(when / 2));
    let mut pair = Pair::after(rounds % (Pair::ROUNDS_TO_JOIN + 1));
    pair.deliver(to, split_input(frames));
    (0..3).for_each(|_| drop(pair.exchange()));
    pair.members[to].exercise();
}

pub fn log(input: &[u8]) {
    let mut frames = Frames::new(input, input.len() as u64);
    if segment::read_preamble(&mut frames).is_ok() {
        while let Ok(Some(_)) = frames.body() {}
    }
    let mut member = Member::new("b", 1, false);
    let mut records = split_input(input).filter(|record| !record.is_empty());
    if records.all(|record| member.replica().replay(record).is_ok()) {
        start_and_exercise(member);
    }
}

pub fn snapshot(input: &[u8]) {
    let mut frames = Frames::new(input, input.len() as u64);
    if snapshot_file::read_head(&mut frames).is_ok() {
        while let Ok(Some(_)) = snapshot_file::read_chunk(&mut frames) {}
        let _ = snapshot_file::read_messages(&mut frames);
    }
    let (mut member, mut parts) = (Member::new("b", 1, false), split_input(input));
    if parts.next().is_some_and(|checkpoint| member.replica().load_checkpoint(checkpoint).is_ok())
        && parts.all(|chunk| member.replica().load_chunk(chunk).is_ok())
    {
        start_and_exercise(member);
    }
}

fn start_and_exercise(mut member: Member) {
    if member.replica().start(START_MS).is_ok() {
        member.step();
        member.exercise();
    }
}

/// What RESTORE takes in, it must take again from DUMP.
pub fn restore(input: &[u8]) {
    if let Ok(mut file) = FileReader::new(input) {
        while let Ok(Some(_)) = file.next_item() {}
    }
    let payload = rdb::seal(input.to_vec(), 12);
    let mut member = Member::started("a", false);
    member.call(&[b"RESTORE", b"key", b"0", &payload]);
    if member.call(&[b"EXISTS", b"key"]) == b":1\r\n" {
        let dump = member.call(&[b"DUMP", b"key"]);
        let start = dump.iter().position(|&byte| byte == b'\n').unwrap() + 1;
        let reply = member.call(&[b"RESTORE", b"copy", b"0", &dump[start..dump.len() - 2]]);
        assert_eq!(reply.escape_ascii().to_string(), "+OK\\r\\n");
        for key in [&b"key"[..], b"merged"] {
            member.call(&[b"RESTORE-MERGE", key, b"0", &payload, b"REPLACE"]);
        }
        member.exercise();
    }
}

/// The input is a JSON path, and after a line break a value. Whatever is written with them, the
/// document must stay JSON that is stored as it is shown.
pub fn json_path(input: &[u8]) {
    const DOCUMENT: &[u8] = br#"{"a":[1,2.5,"x",{"a":{"b":null}},[true]],"b":"^x","c d":{}}"#;
    let mut lines = input.splitn(2, |&byte| byte == b'\n');
    let (path, value) = (lines.next().unwrap_or_default(), lines.next().unwrap_or(b"1"));
    let mut member = Member::started("a", false);
    member.call(&[b"JSON.SET", b"key", b"$", DOCUMENT]);
    member.call(&[b"JSON.GET", b"key", path]);
    for write in ["JSON.NUMINCRBY", "JSON.ARRAPPEND", "JSON.ARRPOP", "JSON.MERGE", "JSON.SET"] {
        member.call(&[write.as_bytes(), b"key", path, value]);
    }
    let shown = member.call(&[b"JSON.GET", b"key"]);
    let start = shown.iter().position(|&byte| byte == b'\n').unwrap() + 1;
    let reply = member.call(&[b"JSON.SET", b"copy", b"$", &shown[start..shown.len() - 2]]);
    if !reply.starts_with(b"-recursion limit") {
        assert_eq!(member.call(&[b"JSON.GET", b"copy"]), shown);
    }
    member.call(&[b"JSON.DEL", b"key", path]);
}

/// Cuts the input at each [`SEPARATOR`], which unlike a length survives most mutations.
fn split_input(mut input: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let end = input.windows(SEPARATOR.len()).position(|window| window == SEPARATOR)?;
        Some(&input.split_off(..end + SEPARATOR.len())?[..end])
    })
}

pub const SEPARATOR: &[u8] = b"<|>";
