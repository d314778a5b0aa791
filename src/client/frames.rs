//! Builds requests and reads replies with redis-protocol.
//!
//! That crate decodes from the start of a buffer, and recurses without limit. Calling it after each
//! read would take quadratic time, and a deeply nested reply would overflow the stack. So a reply
//! is first gathered by following its lengths, with its nesting bounded, and then decoded once.

use std::io::{BufRead, Read};

use anyhow::{Context, Result, bail, ensure};
use redis_protocol::resp2::decode::decode;
use redis_protocol::resp2::encode::encode_borrowed;
use redis_protocol::resp2::types::BorrowedFrame;
pub use redis_protocol::resp2::types::OwnedFrame as Frame;

const MAX_LINE_BYTES: u64 = 64 << 10;
const MAX_DEPTH: usize = 8;
const NOT_RESP: &str = "the server does not speak RESP";

/// Appends a request to `output`.
pub fn write_request(output: &mut Vec<u8>, words: &[impl AsRef<[u8]>]) {
    let words: Vec<_> = words.iter().map(|word| BorrowedFrame::BulkString(word.as_ref())).collect();
    let request = BorrowedFrame::Array(&words);
    let start = output.len();
    output.resize(start + request.encode_len(false), 0);
    let written = encode_borrowed(&mut output[start..], &request, false);
    // The crate's estimate of the length can be too high.
    output.truncate(start + written.expect("the buffer has room for the request"));
}

/// Reads one reply, and nothing beyond it.
pub fn read_reply(input: &mut impl BufRead) -> Result<Frame> {
    let mut bytes = Vec::new();
    gather(input, MAX_DEPTH, &mut bytes)?;
    let (reply, _) = decode(&bytes).ok().flatten().context(NOT_RESP)?;
    Ok(reply)
}

/// Appends one whole frame to `bytes`, which grows as data arrives and not as lengths are claimed.
fn gather(input: &mut impl BufRead, depth_left: usize, bytes: &mut Vec<u8>) -> Result<()> {
    let line = read_line(input)?;
    bytes.extend_from_slice(line.as_bytes());
    bytes.extend_from_slice(b"\r\n");
    let length = |text: &str| text.parse::<u64>().context("the server sent a bad length");
    match line.split_at_checked(1) {
        Some(("+" | "-" | ":", _) | ("$" | "*", "-1")) => Ok(()),
        Some(("$", text)) => {
            let rest = length(text)?.saturating_add(2);
            let read = input.take(rest).read_to_end(bytes)?;
            ensure!(read as u64 == rest, "the server closed the connection");
            Ok(())
        }
        Some(("*", text)) if depth_left > 0 => {
            (0..length(text)?).try_for_each(|_| gather(input, depth_left - 1, bytes))
        }
        _ => bail!(NOT_RESP),
    }
}

/// Returns a line that is safe to print. It skips the empty lines by which Redis keeps a link alive.
pub fn read_line(input: &mut impl BufRead) -> Result<String> {
    loop {
        let mut line = Vec::new();
        let read = input.take(MAX_LINE_BYTES).read_until(b'\n', &mut line);
        ensure!(read.context("no answer from the server")? > 0, "the server closed the connection");
        ensure!(line.ends_with(b"\n"), "the server sent a broken line");
        if !line.trim_ascii().is_empty() {
            return Ok(String::from_utf8_lossy(line.trim_ascii()).replace(char::is_control, " "));
        }
    }
}

pub fn bulk(frame: Frame) -> Result<Vec<u8>> {
    match frame {
        Frame::BulkString(bytes) => Ok(bytes),
        other => Err(unexpected(other)),
    }
}

pub fn array(frame: Frame) -> Result<Vec<Frame>> {
    match frame {
        Frame::Array(items) => Ok(items),
        other => Err(unexpected(other)),
    }
}

pub fn unexpected(frame: Frame) -> anyhow::Error {
    match frame {
        Frame::Error(error) => anyhow::anyhow!("the server answered: {error}"),
        _ => anyhow::anyhow!("the server gave an answer of the wrong type"),
    }
}

#[cfg(test)]
mod tests {
    use std::io::BufReader;

    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    fn read(mut wire: &[u8]) -> Result<Frame, String> {
        read_reply(&mut wire).map_err(|error| error.to_string())
    }

    #[test]
    fn a_request_is_an_array_of_bulk_strings() {
        let mut output = b"before".to_vec();
        write_request(&mut output, &["GET", "", "0123456789"]);
        assert_eq!(output, b"before*3\r\n$3\r\nGET\r\n$0\r\n\r\n$10\r\n0123456789\r\n");
    }

    #[test]
    fn a_reply_is_read_to_its_end_and_no_further() {
        let mut wire = &b"\n\n*4\r\n+OK\r\n:-7\r\n$-1\r\n*1\r\n$2\r\n\r\n\r\nrest"[..];
        let inner = Frame::Array(vec![Frame::BulkString(b"\r\n".into())]);
        let items = vec![Frame::SimpleString(b"OK".into()), Frame::Integer(-7), Frame::Null, inner];
        assert_eq!(read_reply(&mut wire).unwrap(), Frame::Array(items));
        assert_eq!(wire, b"rest");
    }

    #[test]
    fn an_error_is_safe_to_print() {
        assert_eq!(read(b"-ERR \x1b\xff\r\n"), Ok(Frame::Error("ERR  \u{fffd}".into())));
    }

    #[test]
    fn nesting_is_bounded() {
        let nested = |depth| read(("*1\r\n".repeat(depth) + ":1\r\n").as_bytes());
        assert!(nested(MAX_DEPTH).is_ok());
        assert_eq!(nested(MAX_DEPTH + 1), Err(NOT_RESP.into()));
        assert_eq!(nested(1_000_000), Err(NOT_RESP.into()));
    }

    #[test]
    fn bad_and_huge_replies_are_errors() {
        for (wire, error) in [
            ("$18446744073709551615\r\nabc", "the server closed the connection"),
            ("*18446744073709551615\r\n:1\r\n", "the server closed the connection"),
            ("$3\r\nabc", "the server closed the connection"),
            ("$-2\r\n", "the server sent a bad length"),
            (":one\r\n", NOT_RESP),
            ("HTTP/1.1 400 Bad Request\r\n", NOT_RESP),
            (&("+".repeat(100_000) + "\r\n"), "the server sent a broken line"),
        ] {
            assert_eq!(read(wire.as_bytes()), Err(error.into()));
        }
    }

    /// Decoding anew after each of these reads would not end in any reasonable time.
    #[test]
    fn a_long_reply_may_arrive_a_byte_at_a_time() {
        let mut wire = Vec::new();
        write_request(&mut wire, &vec!["word"; 50_000]);
        let reply = read_reply(&mut BufReader::with_capacity(1, &wire[..])).unwrap();
        assert_eq!(reply, Frame::Array(vec![Frame::BulkString(b"word".into()); 50_000]));
    }

    proptest! {
        #[test]
        fn any_words_survive_the_round_trip(words in vec(vec(any::<u8>(), 0..120), 0..12)) {
            let mut wire = Vec::new();
            write_request(&mut wire, &words);
            let items = words.into_iter().map(Frame::BulkString).collect();
            prop_assert_eq!(read(&wire), Ok(Frame::Array(items)));
        }
    }
}
