//! Reads files of JSON Lines.

use serde::de::DeserializeOwned;

#[derive(Debug, thiserror::Error)]
#[error("line {line}: {cause}")]
pub struct BadLine {
    line: usize,
    cause: serde_json::Error,
}

/// Returns each value with its line number. Blank lines and a byte-order mark are skipped.
pub fn parse<T: DeserializeOwned>(text: &str) -> Result<Vec<(usize, T)>, BadLine> {
    let lines = (1..).zip(text.trim_start_matches('\u{feff}').lines());
    lines
        .filter(|(_, text)| !text.trim().is_empty())
        .map(|(line, text)| {
            Ok((line, serde_json::from_str(text).map_err(|cause| BadLine { line, cause })?))
        })
        .collect()
}
