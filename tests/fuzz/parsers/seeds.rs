//! Valid inputs for each target, made by the code that normally writes them.

use bytes::Bytes;
use causeway_rdb::{FileReader, Item};

use super::replicas::Pair;
use super::storage::segment::Place;
use super::storage::{frame, snapshot as snapshot_file};
use super::targets::SEPARATOR;

const RDB_FILE: &[u8] = include_bytes!("../../../commands/rdb/samples/redis-7.4.rdb");
const SCRIPTS: &[&str] = &[
    "SET text new PX 900\nINCR n\nINCRBYFLOAT f 0.5\nSETRANGE text 2 x\nSETBIT b 9 1\nPFADD p a",
    "HSET hash a 1 b 2\nHEXPIRE hash 100 FIELDS 1 b\nSADD set 1 x\nZADD zset 1 a\nSREM set x",
    "LPUSH list c\nLINSERT list AFTER a d\nRPOP list\nRENAME list other\nPUBLISH c m\nDEL text",
    "XADD s * f v\nXGROUP CREATE s workers 0\nXREADGROUP GROUP workers ann STREAMS s >",
    "JSON.SET j $ [[],1]\nJSON.ARRAPPEND j $[0] {}\nJSON.NUMINCRBY j $[1] 2\nJSON.DEL j $[0][0]",
    "FLUSHDB\nMESH LEAVE",
];

pub fn requests() -> Vec<Vec<u8>> {
    vec![
        b"\x03*2\r\n$3\r\nGET\r\n$1\r\nk\r\n*0\r\n*1\r\n$4\r\nPING\r\n".to_vec(),
        b"\x00SET 'a b' \"\\x00\\n\"\r\n\r\nPING\n".to_vec(),
    ]
}

pub fn peer_frames() -> Vec<Vec<u8>> {
    let (mut pair, mut seeds) = (Pair::new(), Vec::new());
    for round in 0..Pair::ROUNDS_TO_JOIN as u8 {
        for (frames, to) in pair.exchange().iter().zip(0..).filter(|(it, _)| !it.is_empty()) {
            seeds.push([vec![2 * round + to], joined(frames)].concat());
        }
    }
    assert_eq!(pair.members[1].call(&[b"GET", b"text"]), b"$5\r\nvalue\r\n", "b has not joined");
    for script in SCRIPTS {
        let mut pair = Pair::after(Pair::ROUNDS_TO_JOIN);
        pair.members[1].run(script);
        let frames: Vec<_> = (0..12).flat_map(|_| pair.exchange()[0].clone()).collect();
        seeds.push([vec![2 * Pair::ROUNDS_TO_JOIN as u8], joined(&frames)].concat());
    }
    seeds
}

pub fn log() -> Vec<Vec<u8>> {
    let mut file = b"\x01CWY-LOG".to_vec();
    frame::write_numbers(&mut file, &[1, 0]).unwrap();
    frame::write(&mut file, b"record").unwrap();
    after_conflicts().map(|pair| joined(&pair.members[1].records)).chain([file]).collect()
}

pub fn snapshot() -> Vec<Vec<u8>> {
    let (cut, mut file) = (Place { log_id: 1, position: 0 }, Vec::new());
    let head = snapshot_file::Head { cut, taken_ms: 1, checkpoint: vec![1], has_messages: false };
    snapshot_file::write_head(&mut file, &head).unwrap();
    snapshot_file::write_chunk(&mut file, &[7; 40]).unwrap();
    after_conflicts().map(|mut pair| joined(&pair.members[1].snapshot())).chain([file]).collect()
}

pub fn restore() -> Vec<Vec<u8>> {
    let (mut file, mut seeds) = (FileReader::new(RDB_FILE).unwrap(), vec![RDB_FILE.to_vec()]);
    while let Some(item) = file.next_item().unwrap() {
        if let Item::Key { payload, .. } = item {
            seeds.push(payload[..payload.len() - 10].to_vec());
        }
    }
    let ziplist = b"\x0d\x11\x11\0\0\0\0\0\0\0\x02\0\x00\x01a\x03\xfe\x07\xff";
    let zipmap = b"\x09\x07\x01\x01a\x01\x00b\xff";
    seeds.extend([ziplist.to_vec(), zipmap.to_vec()]);
    seeds
}

pub fn json_path() -> Vec<Vec<u8>> {
    let seeds = [
        "$..a[0,-1]\n-1.5e3",
        "$.a[1:-1:2].*\n{\"a\":[null,\"\\ud83d\\ude00\"],\"a\":{}}",
        "$['c d',\"b\\\"\"]\n[true]",
        "$..[?(@.a.b == null || @ >= 2.5 && (@ != 'x'))]\n2",
        "$.a[?(@ =~ \"(?i)X{1,2}\" && @ =~ $.b)]\n\"y\"",
        "a[3].a\n{\"b\":null}",
    ];
    seeds.map(Vec::from).to_vec()
}

/// Returns pairs in which both have run the same script at once, and nothing of it is stable yet.
fn after_conflicts() -> impl Iterator<Item = Pair> {
    SCRIPTS.iter().map(|script| {
        let mut pair = Pair::after(Pair::ROUNDS_TO_JOIN);
        pair.members.iter_mut().for_each(|member| member.run(script));
        let frames = pair.members[0].transmit(pair.links[0]);
        pair.deliver(1, frames.iter().map(|frame| &frame[..]));
        pair
    })
}

fn joined(parts: &[Bytes]) -> Vec<u8> {
    parts.iter().flat_map(|part| [part, SEPARATOR]).flatten().copied().collect()
}
