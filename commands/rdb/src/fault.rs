//! The errors of reading RDB.

use std::io;

/// Why bytes could not be read as RDB.
#[derive(Debug, thiserror::Error)]
pub enum Fault {
    #[error("{0}")]
    Malformed(&'static str),
    #[error("the data ends early")]
    Truncated,
    #[error("a value expands to too much memory")]
    TooLarge,
    #[error("unknown value type {0}")]
    UnknownType(u8),
    /// The length of unknown content is unknown too, so nothing after it can be read.
    #[error("this release does not know {what}, in {server}'s RDB version {version}")]
    Unknown { what: String, server: &'static str, version: u16 },
    #[error("{0}")]
    Io(io::Error),
}

impl From<io::Error> for Fault {
    fn from(error: io::Error) -> Self {
        if error.kind() == io::ErrorKind::UnexpectedEof { Self::Truncated } else { Self::Io(error) }
    }
}

pub type Parsed<T> = Result<T, Fault>;
