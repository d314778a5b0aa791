//! Carries frames on a byte stream.
//!
//! A frame is sent as its length in LEB128 and then its bytes. The first bytes of a short frame are
//! replaced by a patch on those of the frame before: see [`Head`]. So both ends must see every
//! frame, in order. A reader's buffer grows with the bytes that arrive, never with a claimed
//! length.

use std::io;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use bytes::{Buf, Bytes, BytesMut};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufWriter};

use super::head::{Head, PATCHED, patched_len};

/// The first release closes a link that brings a longer frame.
const VERSION_1_FRAME_BYTES: usize = 2 << 30;
/// A frame this long keeps the buffer that it was read into, and is not copied out of it.
const LONG_FRAME_BYTES: usize = 1 << 20;
/// This much is read at once, and so roughly this much is delivered under one hold of the lock.
const READ_BYTES: usize = 64 * 1024;
/// Smaller frames are gathered into one write. Larger ones go out from where they are.
const GATHER_BYTES: usize = 64 * 1024;

/// Returns the length of the longest frame in this version of the protocol. From version 2 on any
/// message fits, so whatever a member has acknowledged can reach its peers.
pub fn frame_limit(version: u32) -> usize {
    if version == 1 { VERSION_1_FRAME_BYTES } else { usize::MAX / 2 }
}

pub struct FrameReader<R> {
    source: R,
    limit: usize,
    buffer: BytesMut,
    /// The last [`Frames`] covered this many bytes at the front of the buffer.
    taken: usize,
    head: Head,
}

impl<R: AsyncRead + Unpin> FrameReader<R> {
    pub fn new(source: R, already_read: BytesMut, limit: usize) -> Self {
        Self { source, limit, buffer: already_read, taken: 0, head: Head::default() }
    }

    /// Returns all the frames that have arrived, after one read if there were none. So the result
    /// is empty while a long frame is on its way, and `None` at the end of the stream.
    pub async fn read(&mut self) -> io::Result<Option<Frames<'_>>> {
        self.buffer.advance(std::mem::take(&mut self.taken));
        if whole_frames(&self.buffer, self.limit)? == 0 {
            // The buffer grows with the bytes that arrive, never with the length that a prefix
            // claims.
            self.buffer.reserve(READ_BYTES);
            let mut source = (&mut self.source).take(READ_BYTES.max(self.buffer.len()) as u64);
            if source.read_buf(&mut self.buffer).await? == 0 {
                return Ok(None);
            }
        }
        let whole = whole_frames(&self.buffer, self.limit)?;
        let wire = if whole >= LONG_FRAME_BYTES {
            let rest = BytesMut::from(&self.buffer[whole..]);
            Wire::Owned(std::mem::replace(&mut self.buffer, rest).freeze().slice(..whole))
        } else {
            self.taken = whole;
            Wire::Borrowed(&self.buffer[..whole])
        };
        Ok(Some(Frames { wire, head: &mut self.head }))
    }
}

/// Returns the length of the run of whole frames that `wire` starts with.
fn whole_frames(wire: &[u8], limit: usize) -> io::Result<usize> {
    let mut rest = wire;
    while take_frame(&mut rest, limit)?.is_some() {}
    Ok(wire.len() - rest.len())
}

/// Takes a frame off the front of `wire`, if it is whole. Returns the frame's length, and its bytes
/// as they were sent.
fn take_frame<'a>(wire: &mut &'a [u8], limit: usize) -> io::Result<Option<(usize, &'a [u8])>> {
    let (len, rest) = match postcard::take_from_bytes(wire) {
        Ok((len, rest)) => (check_length(len, limit)?, rest),
        Err(postcard::Error::DeserializeUnexpectedEnd) => return Ok(None),
        Err(_) => return Err(invalid("a frame's length is malformed".into())),
    };
    let sent_len = if PATCHED.contains(&len) { patched_len(rest, len) } else { Some(len) };
    let Some((sent, rest)) = sent_len.and_then(|len| rest.split_at_checked(len)) else {
        return Ok(None);
    };
    *wire = rest;
    Ok(Some((len, sent)))
}

fn check_length(len: usize, limit: usize) -> io::Result<usize> {
    if len > limit {
        return Err(invalid(format!("a frame of {len} bytes is over the limit of {limit}")));
    }
    Ok(len)
}

fn invalid(text: String) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, text)
}

/// These whole frames still lie in the read buffer.
#[must_use = "later frames are patches on these"]
pub struct Frames<'a> {
    wire: Wire<'a>,
    head: &'a mut Head,
}

enum Wire<'a> {
    Borrowed(&'a [u8]),
    Owned(Bytes),
}

impl Wire<'_> {
    fn bytes(&self) -> &[u8] {
        match self {
            Wire::Borrowed(bytes) => bytes,
            Wire::Owned(bytes) => bytes,
        }
    }
}

impl Frames<'_> {
    /// Returns how many bytes the frames took on the wire.
    pub fn bytes(&self) -> usize {
        self.wire.bytes().len()
    }

    pub fn for_each(self, mut visit: impl FnMut(Bytes)) {
        let mut rest = self.wire.bytes();
        while let Ok(Some((len, sent))) = take_frame(&mut rest, usize::MAX) {
            visit(match &self.wire {
                _ if PATCHED.contains(&len) => self.head.read_patch(sent).into(),
                Wire::Owned(wire) if len >= LONG_FRAME_BYTES => wire.slice_ref(sent),
                _ => Bytes::copy_from_slice(sent),
            });
        }
    }
}

pub struct FrameWriter<W> {
    sink: BufWriter<W>,
    sent_bytes: Arc<AtomicU64>,
    limit: usize,
    head: Head,
    /// A frame's length and its patch are put together in this buffer.
    prefix: Vec<u8>,
}

impl<W: AsyncWrite + Unpin> FrameWriter<W> {
    pub fn new(sink: W, sent_bytes: Arc<AtomicU64>, limit: usize) -> Self {
        let sink = BufWriter::with_capacity(GATHER_BYTES, sink);
        Self { sink, sent_bytes, limit, head: Head::default(), prefix: Vec::new() }
    }

    /// Returns once the socket has taken all of `frames`, which is left empty.
    pub async fn write(&mut self, frames: &mut Vec<Bytes>) -> io::Result<()> {
        for frame in frames.drain(..) {
            self.prefix.clear();
            postcard::to_io(&check_length(frame.len(), self.limit)?, &mut self.prefix)
                .map_err(io::Error::other)?;
            let rest = match PATCHED.contains(&frame.len()) {
                true => self.head.write_patch(&frame, &mut self.prefix),
                false => &frame,
            };
            self.sent_bytes.fetch_add((self.prefix.len() + rest.len()) as u64, Relaxed);
            self.sink.write_all(&self.prefix).await?;
            self.sink.write_all(rest).await?;
        }
        self.sink.flush().await
    }

    pub async fn close(&mut self) -> io::Result<()> {
        self.sink.shutdown().await
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    fn block_on<T>(future: impl Future<Output = T>) -> T {
        tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(future)
    }

    fn encode(frames: &[Vec<u8>]) -> Vec<u8> {
        let sent_bytes = Arc::new(AtomicU64::new(0));
        let mut writer = FrameWriter::new(Vec::new(), sent_bytes.clone(), frame_limit(1));
        block_on(writer.write(&mut frames.iter().cloned().map(Bytes::from).collect())).unwrap();
        let wire = writer.sink.into_inner();
        assert_eq!(sent_bytes.load(Relaxed), wire.len() as u64);
        wire
    }

    /// Reads `wire`, of which the first piece came with the handshake, in pieces of one size.
    fn decode(wire: &[u8], piece_bytes: usize) -> io::Result<Vec<Vec<u8>>> {
        let (early, late) = wire.split_at(piece_bytes.min(wire.len()));
        let (mut near, far) = tokio::io::duplex(piece_bytes);
        let send = async move { near.write_all(late).await };
        let receive = async {
            let mut reader = FrameReader::new(far, early.into(), frame_limit(1));
            let mut all = Vec::new();
            while let Some(frames) = reader.read().await? {
                frames.for_each(|frame| all.push(frame.to_vec()));
            }
            assert!(reader.buffer.capacity() <= 4 * (wire.len() + READ_BYTES));
            Ok(all)
        };
        block_on(async { tokio::join!(send, receive).1 })
    }

    #[test]
    fn the_prefix_is_pinned() {
        assert_eq!(encode(&[b"abc".to_vec(), b"d".to_vec()]), b"\x03abc\x01d");
        assert_eq!(encode(&[vec![7; 4097]]), [&b"\x81\x20"[..], &[7; 4097]].concat());
    }

    #[test]
    fn the_patches_are_pinned() {
        let first = [&b"a"[..], &[0; 30], b"bc"].concat();
        let second = [&b"ax"[..], &[0; 29], b"bc"].concat();
        let wire = encode(&[first, b"short".to_vec(), second]);
        assert_eq!(wire, b"\x21\x01\0\0\x80abc\x05short\x21\x02\0\0\0xc");
    }

    #[test]
    fn a_frame_may_be_far_longer_than_the_buffers() {
        let frames = [vec![1], vec![2; 40 * READ_BYTES], vec![3]];
        assert!(decode(&encode(&frames), 50_000).unwrap() == frames);
    }

    #[test]
    fn a_length_over_the_limit_is_refused_before_its_bytes_come() {
        let error = decode(b"\x81\x80\x80\x80\x08", 4).unwrap_err().to_string();
        assert_eq!(error, "a frame of 2147483649 bytes is over the limit of 2147483648");
    }

    #[test]
    fn version_2_waits_for_a_frame_of_any_length() {
        assert_eq!(whole_frames(b"\x81\x80\x80\x80\x40", frame_limit(2)).unwrap(), 0);
    }

    #[test]
    fn a_length_without_an_end_is_refused() {
        assert_eq!(
            decode(&[0x80; 10], 4).unwrap_err().to_string(),
            "a frame's length is malformed"
        );
    }

    /// Generates frames of few different bytes, so that heads share some, and of lengths around
    /// both thresholds.
    fn frame() -> impl Strategy<Value = Vec<u8>> {
        prop_oneof![9 => vec(0..3u8, 0..70), 1 => vec(Just(1), 4095..4099)]
    }

    proptest! {
        #[test]
        fn frames_survive_any_cutting(frames in vec(frame(), 0..8), piece in 1..64usize) {
            prop_assert_eq!(decode(&encode(&frames), piece).unwrap(), frames);
        }

        #[test]
        fn noise_yields_only_what_it_holds(wire in vec(prop_oneof![Just(0), 0..48u8, any::<u8>()], 0..200)) {
            if let Ok(frames) = decode(&wire, 7) {
                // The writer picks the shortest spelling, which noise need not.
                let again = encode(&frames);
                prop_assert!(again.len() <= wire.len());
                prop_assert_eq!(decode(&again, 7).unwrap(), frames);
            }
        }
    }
}
