//! The edits of a document's numbers and strings.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::MAX_STRING_BYTES;
use crate::collections::ranked::take_varint;
use crate::number::json::Number;

/// An edit fails on a node that is absent or of another type. The order of the variants is a stored
/// format.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Edit<'a> {
    Add(Number),
    Multiply(Number),
    /// This appends characters, which are spelled as between quotes.
    Append(#[serde(with = "serde_bytes")] &'a [u8]),
}

impl Edit<'_> {
    /// Returns `None`, with `content` untouched, if the edit fails.
    pub(crate) fn apply(self, content: &mut Vec<u8>) -> Option<()> {
        let mut text = &content[..];
        let _rank = take_varint(&mut text)?;
        let result = match self {
            Self::Add(by) => Number::parse(text)?.plus(by)?,
            Self::Multiply(by) => Number::parse(text)?.times(by)?,
            Self::Append(tail) => {
                let fits = text.len() + tail.len() <= MAX_STRING_BYTES;
                (fits && matches!(text, [b'"', .., b'"'])).then(|| content.pop())?;
                content.extend_from_slice(tail);
                content.push(b'"');
                return Some(());
            }
        };
        content.truncate(content.len() - text.len());
        result.write(content);
        Some(())
    }

    /// See [`Delta::footprint`](crate::Delta::footprint).
    pub(crate) fn footprint(self, len: usize) -> Option<Range<usize>> {
        matches!(self, Self::Append(_)).then(|| len.saturating_sub(1)..len)
    }

    /// Returns the command that makes this edit, and its argument.
    pub fn command(self) -> (&'static str, Vec<u8>) {
        let mut argument = Vec::new();
        match self {
            Self::Add(by) | Self::Multiply(by) => by.write(&mut argument),
            Self::Append(tail) => argument = [b"\"", tail, b"\""].concat(),
        }
        let name = match self {
            Self::Add(_) => "JSON.NUMINCRBY",
            Self::Multiply(_) => "JSON.NUMMULTBY",
            Self::Append(_) => "JSON.STRAPPEND",
        };
        (name, argument)
    }
}
