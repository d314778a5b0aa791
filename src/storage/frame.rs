//! The log and the snapshot share one layout: a signature, then checksummed frames.

use std::io::{self, BufRead, Write};

/// A header holds the body's length, the body's checksum, and the checksum of those two.
pub const HEADER_BYTES: u64 = 16;
type Header = [u8; HEADER_BYTES as usize];
/// Larger pages are multiples of this one.
const PAGE_BYTES: u64 = 4096;

/// A signature is a format's version and then its name.
pub type Signature = [u8; 8];

/// A flaw is the reason why the rest of a file cannot be read.
#[derive(Debug, thiserror::Error)]
pub enum Flaw {
    /// No valid frame follows, as when a crash interrupts a write.
    #[error("it ends in an incomplete record")]
    Torn,
    /// Valid frames follow the bad one.
    #[error("a record fails its checksum")]
    Damaged,
    #[error("its content is not what its name says")]
    Foreign,
    #[error("it has format version {0}, which this release cannot read")]
    Version(u8),
    #[error("{0}")]
    Io(#[from] io::Error),
}

pub fn write(sink: &mut impl Write, body: &[u8]) -> io::Result<()> {
    sink.write_all(&header(body))?;
    sink.write_all(body)
}

fn header(body: &[u8]) -> Header {
    let mut header = Header::default();
    header[..8].copy_from_slice(&(body.len() as u64).to_le_bytes());
    header[8..12].copy_from_slice(&crc32fast::hash(body).to_le_bytes());
    let checksum = crc32fast::hash(&header[..12]);
    header[12..].copy_from_slice(&checksum.to_le_bytes());
    header
}

/// Returns how many bytes a frame with this body takes.
pub fn size(body: &[u8]) -> u64 {
    HEADER_BYTES + body.len() as u64
}

/// Writes numbers as one frame.
pub fn write_numbers(sink: &mut impl Write, numbers: &[u64]) -> io::Result<()> {
    write(sink, &numbers.iter().flat_map(|number| number.to_le_bytes()).collect::<Vec<u8>>())
}

/// Reads frames from a source of known length, which bounds every allocation.
pub struct Frames<R> {
    source: R,
    offset: u64,
    length: u64,
}

impl<R: BufRead> Frames<R> {
    pub fn new(source: R, length: u64) -> Self {
        Self { source, offset: 0, length }
    }

    /// Returns where the next frame starts or, after a flaw, where the flawed one does.
    pub fn offset(&self) -> u64 {
        self.offset
    }

    /// Returns the file's version, which may be any up to that of `latest`.
    pub fn signature(&mut self, latest: &Signature) -> Result<u8, Flaw> {
        let mut found = Signature::default();
        self.require(found.len() as u64)?;
        self.source.read_exact(&mut found)?;
        if found[1..] != latest[1..] {
            return Err(Flaw::Foreign);
        }
        if !(1..=latest[0]).contains(&found[0]) {
            return Err(Flaw::Version(found[0]));
        }
        self.offset += found.len() as u64;
        Ok(found[0])
    }

    pub fn numbers<const N: usize>(&mut self) -> Result<[u64; N], Flaw> {
        let body = self.body()?.ok_or(Flaw::Torn)?;
        let (numbers, []) = body.as_chunks() else { return Err(Flaw::Foreign) };
        <[[u8; 8]; N]>::try_from(numbers).map(|n| n.map(u64::from_le_bytes)).or(Err(Flaw::Foreign))
    }

    /// Returns the next frame's body, or `None` at a clean end.
    pub fn body(&mut self) -> Result<Option<Vec<u8>>, Flaw> {
        if self.offset == self.length {
            return Ok(None);
        }
        let mut header = Header::default();
        self.require(HEADER_BYTES)?;
        self.source.read_exact(&mut header)?;
        let Some((length, checksum)) = parse(&header) else { return Err(self.judge(header)?) };
        self.require(length.saturating_add(HEADER_BYTES))?;
        let mut body = vec![0; length as usize];
        self.source.read_exact(&mut body)?;
        if crc32fast::hash(&body) != checksum {
            return Err(self.judge(Header::default())?);
        }
        self.offset += size(&body);
        Ok(Some(body))
    }

    fn require(&self, bytes: u64) -> Result<(), Flaw> {
        if bytes <= self.length - self.offset { Ok(()) } else { Err(Flaw::Torn) }
    }

    /// Tells damage from a torn end by sliding a window over the rest in search of a sound header.
    fn judge(&mut self, mut window: Header) -> io::Result<Flaw> {
        for byte in io::Read::bytes(&mut self.source) {
            window.rotate_left(1);
            window[window.len() - 1] = byte?;
            if parse(&window).is_some_and(|(length, _)| length < self.length) {
                return Ok(Flaw::Damaged);
            }
        }
        Ok(Flaw::Torn)
    }
}

/// Tells whether a loss of power explains why the frame at the start of `rest` is flawed. `rest` is
/// the end of a log from `offset` on.
///
/// The kernel writes pages in any order, and one that it never wrote reads as zeros from where the
/// file had ended before. An empty frame proves that all before it was synced.
pub fn has_unwritten_page(rest: &[u8], offset: u64) -> bool {
    let body_bytes = rest.first_chunk().and_then(parse).map_or(0, |(length, _)| length);
    let pages = (1
        + (offset % PAGE_BYTES + HEADER_BYTES - 1).saturating_add(body_bytes) / PAGE_BYTES)
        as usize;
    let (first, others) =
        rest.split_at(rest.len().min((PAGE_BYTES - offset % PAGE_BYTES) as usize));
    let mut of_frame = std::iter::once(first).chain(others.chunks(PAGE_BYTES as usize)).take(pages);
    let empty = header(&[]);
    of_frame.any(|page| page.iter().all(|&byte| byte == 0))
        && !rest.windows(empty.len()).any(|window| window == empty)
}

/// Returns the body's length and checksum, if the header is sound.
fn parse(header: &Header) -> Option<(u64, u32)> {
    let (fields, own_checksum) = header.split_last_chunk()?;
    let (length, checksum) = (fields.first_chunk()?, fields.last_chunk()?);
    (crc32fast::hash(fields) == u32::from_le_bytes(*own_checksum))
        .then(|| (u64::from_le_bytes(*length), u32::from_le_bytes(*checksum)))
}
