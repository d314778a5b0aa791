//! Reads the text files that people edit, however their editor saved them.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, ensure};

const MAX_BYTES: u64 = 16 << 20;

/// Returns the file's text with `\n` line ends. What cannot be decoded becomes U+FFFD, which is
/// harmless in a comment.
pub(crate) fn read(path: &Path) -> Result<String> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes))
        .with_context(|| format!("cannot read {}", path.display()))?;
    ensure!(bytes.len() as u64 <= MAX_BYTES, "{} is larger than 16 MB", path.display());
    let text = decode(&bytes).replace("\r\n", "\n").replace('\r', "\n");
    // Joined files have a byte-order mark in the middle, and DOS tools end with Ctrl-Z.
    Ok(text.trim_end_matches('\u{1a}').replace('\u{feff}', ""))
}

/// Without a byte-order mark, UTF-16 is recognized by the zero byte beside its first character.
fn decode(bytes: &[u8]) -> String {
    let unit = match bytes {
        [0xff, 0xfe, ..] | [1..=127, 0, ..] => u16::from_le_bytes,
        [0xfe, 0xff, ..] | [0, 1..=127, ..] => u16::from_be_bytes,
        _ => return String::from_utf8_lossy(bytes).into(),
    };
    String::from_utf16_lossy(&bytes.as_chunks().0.iter().copied().map(unit).collect::<Vec<_>>())
}
