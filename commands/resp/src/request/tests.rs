use proptest::collection::vec;
use proptest::prelude::*;
use redis_protocol::resp2::encode::encode;
use redis_protocol::resp2::types::OwnedFrame;

use super::*;

type Request = Vec<Vec<u8>>;

const USER: Limits = Limits { bulk_bytes: 1 << 20, buffer_bytes: 4 << 20, authenticated: true };
const GUEST: Limits = Limits { authenticated: false, ..USER };

fn receive(input: &mut Input, bytes: &mut &[u8], most: usize, limits: Limits) -> Result<(), Fault> {
    let room = input.room(limits)?;
    let length = most.min(bytes.len()).min(room.capacity() - room.len());
    assert!(length > 0, "no room was made");
    room.extend_from_slice(bytes.split_off(..length).unwrap());
    Ok(())
}

/// Receives `bytes` in reads of at most `chunk`, and consumes requests one at a time.
fn scan(mut bytes: &[u8], chunk: usize, limits: Limits) -> (Vec<Request>, Option<Fault>) {
    let (mut input, mut requests) = (Input::default(), Vec::new());
    let mut run = || loop {
        if input.scan(limits)? > 0 {
            let mut words = Vec::new();
            let first = input.requests(&mut words).next().unwrap();
            requests.push(first.iter().map(|word| word.to_vec()).collect());
            input.consume(1);
        } else if bytes.is_empty() {
            return Ok(());
        }
        if !bytes.is_empty() {
            receive(&mut input, &mut bytes, chunk, limits)?;
        }
    };
    let fault = run().err();
    (requests, fault)
}

fn encoded(request: &Request) -> Vec<u8> {
    let frame = OwnedFrame::Array(request.iter().cloned().map(OwnedFrame::BulkString).collect());
    let mut bytes = vec![0; 32 + request.iter().map(|word| word.len() + 32).sum::<usize>()];
    let length = encode(&mut bytes, &frame, false).unwrap();
    bytes.truncate(length);
    bytes
}

fn requests() -> impl Strategy<Value = Vec<Request>> {
    vec(vec(vec(any::<u8>(), 0..120), 1..12), 0..8)
}

proptest! {
    #[test]
    fn reads_what_redis_protocol_writes(requests in requests(), chunk in 1..3000usize) {
        let bytes: Vec<u8> = requests.iter().flat_map(encoded).collect();
        prop_assert_eq!(scan(&bytes, chunk, USER), (requests, None));
    }

    #[test]
    fn reads_quoted_lines(requests in requests(), chunk in 1..3000usize) {
        let text: String = requests.iter().map(|words| words::join(words) + "\r\n").collect();
        prop_assert_eq!(scan(text.as_bytes(), chunk, USER), (requests, None));
    }

    #[test]
    fn the_cuts_between_reads_change_nothing(
        text in r#"(\*[0-3]\r\n|\$[0-2]\r\n|[*$\r\n"'\\ ax10-]|\r\n){0,60}"#,
        chunk in 1..9usize,
    ) {
        prop_assert_eq!(scan(text.as_bytes(), chunk, USER), scan(text.as_bytes(), 1 << 20, USER));
    }
}

#[test]
fn empty_requests_are_skipped() {
    let scanned = scan(b"\r\n*0\r\n*-10\r\n \nPING\n", 64, USER);
    assert_eq!(scanned, (vec![vec![b"PING".to_vec()]], None));
}

#[test]
fn faults_are_those_of_redis() {
    let endless = |start: &str| format!("{start}{}", "1".repeat(MAX_LINE + 1));
    for (text, limits, fault) in [
        ("*3000000000\r\n", USER, Fault::BadCount),
        ("*01\r\n", USER, Fault::BadCount),
        ("*1\r\nfoo\r\n", USER, Fault::NotBulk(b'f')),
        ("*1\r\n$-10\r\n", USER, Fault::BadLength),
        ("*1\r\n$2000000000\r\n", USER, Fault::BadLength),
        ("set \"\"\"k\"\"\" v\r\n", USER, Fault::UnbalancedQuotes),
        ("POST / HTTP/1.1\r\n", USER, Fault::Http),
        ("*11\r\n", GUEST, Fault::GuestCount),
        ("*1\r\n$16385\r\n", GUEST, Fault::GuestLength),
        (&endless(""), USER, Fault::LongInline),
        (&endless("*"), USER, Fault::LongCount),
        (&endless("*1\r\n$"), USER, Fault::LongLength),
    ] {
        assert_eq!(scan(text.as_bytes(), 1000, limits), (vec![], Some(fault)));
    }
}

#[test]
fn a_request_behind_auth_meets_the_limits_after_it() {
    let mut input = Input::default();
    receive(&mut input, &mut &b"AUTH x\r\n*11\r\n"[..], 64, GUEST).unwrap();
    assert_eq!(input.scan(GUEST), Ok(1));
    input.consume(1);
    assert_eq!(input.scan(USER), Ok(0));
}

#[test]
fn announced_lengths_reserve_nothing() {
    let mut input = Input::default();
    receive(&mut input, &mut &b"*16000000\r\n$1000000\r\n"[..], 64, USER).unwrap();
    assert_eq!(input.scan(USER), Ok(0));
    assert_eq!(input.room(USER).unwrap().capacity(), FIRST_CAPACITY);
}

#[test]
fn a_request_may_be_large_but_not_endless() {
    let large = vec![vec![7; 1 << 20]; 3];
    assert_eq!(scan(&encoded(&large), 1 << 16, USER), (vec![large], None));
    for endless in [vec![vec![7; 1 << 20]; 5], vec![vec![]; 300_000]] {
        assert_eq!(scan(&encoded(&endless), 1 << 16, USER), (vec![], Some(Fault::BufferLimit)));
    }
}

#[test]
fn the_requests_after_a_value_that_keeps_the_buffer_stay_whole() {
    let limits = Limits { bulk_bytes: 64 << 20, buffer_bytes: 64 << 20, authenticated: true };
    let long = vec![vec![b'v'; LEAST_LENT_BYTES]];
    let sent = [long, vec![b"whole".to_vec()], vec![b"cut".to_vec(), b"short".to_vec()]];
    let bytes = sent.each_ref().map(encoded).concat();
    let (mut early, mut late) = bytes.split_at(bytes.len() - 4);
    let mut input = Input::default();
    while !early.is_empty() {
        receive(&mut input, &mut early, usize::MAX, limits).unwrap();
    }
    assert_eq!(input.scan(limits).unwrap(), 2);
    let kept = input.lend().unwrap();
    input.consume(1);
    receive(&mut input, &mut late, 4, limits).unwrap();
    assert_eq!(input.scan(limits).unwrap(), 2);
    assert_eq!(Vec::from_iter(input.requests(&mut Vec::new())), sent[1..]);
    assert_eq!(Arc::strong_count(&kept), 1);
}
