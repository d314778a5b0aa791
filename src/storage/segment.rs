//! One file of the log.
//!
//! A *position* counts the bytes of all the frames that the log has ever held, so each segment
//! starts where the one before it ends, and a missing piece shows.

use std::fs::File;
use std::io::{self, BufRead, Write};
use std::os::unix::fs::FileExt;
use std::path::Path;

use anyhow::anyhow;

use super::directory::open_private;
use super::frame::{self, Flaw, Frames, Signature};

const SIGNATURE: &Signature = b"\x01CWY-LOG";
/// A segment starts with the signature and a frame of two numbers.
pub const PREAMBLE_BYTES: u64 = 8 + frame::HEADER_BYTES + 16;

/// A place is a position in a particular log.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Place {
    /// This random number is drawn when the log is begun, so that files of two logs cannot be mixed
    /// up.
    pub log_id: u64,
    pub position: u64,
}

impl Place {
    /// Returns the start of a new log.
    pub fn fresh() -> anyhow::Result<Self> {
        let log_id = getrandom::u64().map_err(|error| anyhow!("no random numbers: {error}"))?;
        Ok(Self { log_id, position: 0 })
    }
}

/// Reads what comes before a segment's records, and returns where it starts.
pub fn read_preamble(frames: &mut Frames<impl BufRead>) -> Result<Place, Flaw> {
    frames.signature(SIGNATURE)?;
    let [log_id, position] = frames.numbers()?;
    Ok(Place { log_id, position })
}

pub struct Segment {
    pub file: File,
    pub start: u64,
}

impl Segment {
    pub fn create(path: &Path, start: Place) -> io::Result<Self> {
        let mut preamble = SIGNATURE.to_vec();
        frame::write_numbers(&mut preamble, &[start.log_id, start.position])?;
        let mut file = open_private(path)?;
        file.set_len(0)?;
        file.write_all(&preamble)?;
        Ok(Self { file, start: start.position })
    }

    pub fn read(&self, from: u64, to: u64) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; (to - from) as usize];
        self.file.read_exact_at(&mut bytes, self.offset(from))?;
        Ok(bytes)
    }

    pub fn write(&self, position: u64, bytes: &[u8]) -> io::Result<()> {
        self.file.write_all_at(bytes, self.offset(position))
    }

    /// Ends the file at `position`, and gives back the space reserved beyond it.
    pub fn end_at(&self, position: u64) -> io::Result<()> {
        self.file.set_len(self.offset(position))
    }

    /// Claims disk space for writes to come. Fails only if there is none: a file system that cannot
    /// reserve reports a full disk at the write instead.
    #[cfg(target_os = "linux")]
    pub fn reserve(&self, position: u64, bytes: u64) -> io::Result<()> {
        use rustix::fs::{FallocateFlags, fallocate};
        use rustix::io::Errno;
        match fallocate(&self.file, FallocateFlags::KEEP_SIZE, self.offset(position), bytes) {
            Err(error @ (Errno::NOSPC | Errno::DQUOT)) => Err(error.into()),
            _ => Ok(()),
        }
    }

    #[cfg(not(target_os = "linux"))]
    pub fn reserve(&self, _position: u64, _bytes: u64) -> io::Result<()> {
        Ok(())
    }

    fn offset(&self, position: u64) -> u64 {
        position - self.start + PREAMBLE_BYTES
    }
}
