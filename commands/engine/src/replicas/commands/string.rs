//! The commands for strings. An edit of a long one sends only the bytes that it changed.

use causeway_store::Space;
use causeway_store::keyspace::{CellChange, Edits};

use super::output::{Output, number};

/// A string up to this long is always sent whole.
const SHORT_BYTES: usize = 256;
const HYPERLOGLOG_MARK: &[u8] = b"HYLL";
const HYPERLOGLOG_HEADER_BYTES: usize = 16;

pub fn set(key: &[u8], text: &[u8], deadline_ms: Option<u64>, output: &mut Output) {
    match deadline_ms {
        Some(at_ms) => output.command(&[b"SET", key, text, b"PXAT", &number(at_ms)]),
        None => output.command(&[b"SET", key, text]),
    }
}

/// Returns false, and writes nothing, if the string must be sent whole.
pub fn edit(key: &[u8], text: &[u8], edits: &Edits, output: &mut Output) -> bool {
    let Some((_, change)) = edits.cells(Space::Text).next() else { return true };
    let CellChange { old_len: Some(old_len), spans: Some(spans), .. } = change else {
        return false;
    };
    let Some((old, tail)) = text.split_at_checked(*old_len).filter(|_| text.len() > SHORT_BYTES)
    else {
        return false;
    };
    let mut overwrite = |at: usize, bytes: &[u8]| {
        if !bytes.is_empty() {
            output.command(&[b"SETRANGE", key, &number(at), bytes]);
        }
    };
    if text.starts_with(HYPERLOGLOG_MARK) {
        // A replica caches the count in its own copy of the header.
        overwrite(0, &text[..HYPERLOGLOG_HEADER_BYTES]);
    }
    for span in spans {
        overwrite(span.start, old.get(span.start..span.end.min(old.len())).unwrap_or_default());
    }
    // The replica pads with zeros by itself.
    let padding = tail.iter().take(tail.len().saturating_sub(1)).take_while(|&&byte| byte == 0);
    let padding = padding.count();
    overwrite(old.len() + padding, &tail[padding..]);
    true
}
