//! Frames on a byte stream: each is its length, as four little-endian bytes, and its bytes.

use std::io;

use bytes::{Buf, Bytes, BytesMut};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufWriter};

/// Twice the largest transaction that a client may send by default.
const MAX_FRAME_BYTES: usize = 2 << 30;
const PREFIX_BYTES: usize = 4;
/// How much is read at once, and so roughly how much is delivered under one hold of the lock.
const READ_BYTES: usize = 64 * 1024;
/// Smaller frames are gathered into one write. Larger ones go out from where they are.
const GATHER_BYTES: usize = 64 * 1024;

pub struct FrameReader<R> {
    source: R,
    buffer: BytesMut,
    /// The bytes at the front of the buffer that the last [`Frames`] covered.
    taken: usize,
}

impl<R: AsyncRead + Unpin> FrameReader<R> {
    pub fn new(source: R, already_read: BytesMut) -> Self {
        Self { source, buffer: already_read, taken: 0 }
    }

    /// Returns all the frames that have arrived, after one read if there were none. So the result
    /// is empty while a long frame is on its way, and `None` at the end of the stream.
    pub async fn read(&mut self) -> io::Result<Option<Frames<'_>>> {
        self.buffer.advance(self.taken);
        if std::mem::take(&mut self.taken) > 16 * READ_BYTES {
            self.buffer = BytesMut::from(&self.buffer[..]);
        }
        if whole_frames(&self.buffer)? == 0 {
            // Room follows the bytes that arrive, never the length that a prefix claims.
            self.buffer.reserve(READ_BYTES);
            let mut source = (&mut self.source).take(READ_BYTES.max(self.buffer.len()) as u64);
            if source.read_buf(&mut self.buffer).await? == 0 {
                return Ok(None);
            }
        }
        self.taken = whole_frames(&self.buffer)?;
        Ok(Some(Frames(&self.buffer[..self.taken])))
    }
}

/// The length of the run of whole frames that `bytes` starts with.
fn whole_frames(bytes: &[u8]) -> io::Result<usize> {
    let mut frames = Frames(bytes);
    frames.by_ref().for_each(drop);
    if let Some(prefix) = frames.0.first_chunk() {
        check_length(u32::from_le_bytes(*prefix) as usize)?;
    }
    Ok(bytes.len() - frames.0.len())
}

fn check_length(length: usize) -> io::Result<u32> {
    if length > MAX_FRAME_BYTES {
        let text = format!("a frame of {length} bytes is over the limit of {MAX_FRAME_BYTES}");
        return Err(io::Error::new(io::ErrorKind::InvalidData, text));
    }
    Ok(length as u32)
}

/// Frames that lie in the read buffer.
pub struct Frames<'a>(&'a [u8]);

impl Frames<'_> {
    pub fn bytes(&self) -> usize {
        self.0.len()
    }
}

impl<'a> Iterator for Frames<'a> {
    type Item = &'a [u8];

    fn next(&mut self) -> Option<&'a [u8]> {
        let (prefix, rest) = self.0.split_first_chunk::<PREFIX_BYTES>()?;
        let (frame, rest) = rest.split_at_checked(u32::from_le_bytes(*prefix) as usize)?;
        self.0 = rest;
        Some(frame)
    }
}

pub struct FrameWriter<W>(BufWriter<W>);

impl<W: AsyncWrite + Unpin> FrameWriter<W> {
    pub fn new(sink: W) -> Self {
        Self(BufWriter::with_capacity(GATHER_BYTES, sink))
    }

    /// Returns once the socket has taken all of `frames`, which is left empty.
    pub async fn write(&mut self, frames: &mut Vec<Bytes>) -> io::Result<()> {
        for frame in frames.drain(..) {
            self.0.write_all(&check_length(frame.len())?.to_le_bytes()).await?;
            self.0.write_all(&frame).await?;
        }
        self.0.flush().await
    }

    pub async fn close(&mut self) -> io::Result<()> {
        self.0.shutdown().await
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
        let mut writer = FrameWriter::new(Vec::new());
        block_on(writer.write(&mut frames.iter().cloned().map(Bytes::from).collect())).unwrap();
        writer.0.into_inner()
    }

    /// Reads `wire`, of which the first piece came with the handshake, in pieces of one size.
    fn decode(wire: &[u8], piece_bytes: usize) -> io::Result<Vec<Vec<u8>>> {
        let (early, late) = wire.split_at(piece_bytes.min(wire.len()));
        let (mut near, far) = tokio::io::duplex(piece_bytes);
        let send = async move { near.write_all(late).await };
        let receive = async {
            let mut reader = FrameReader::new(far, early.into());
            let mut all = Vec::new();
            while let Some(frames) = reader.read().await? {
                all.extend(frames.map(<[u8]>::to_vec));
            }
            assert!(reader.buffer.capacity() <= 4 * (wire.len() + READ_BYTES));
            Ok(all)
        };
        block_on(async { tokio::join!(send, receive).1 })
    }

    #[test]
    fn the_prefix_is_pinned() {
        assert_eq!(encode(&[b"abc".to_vec(), b"d".to_vec()]), b"\x03\0\0\0abc\x01\0\0\0d");
    }

    #[test]
    fn a_frame_may_be_far_longer_than_the_buffers() {
        let frames = [vec![1], vec![2; 40 * READ_BYTES], vec![3]];
        assert!(decode(&encode(&frames), 50_000).unwrap() == frames);
    }

    #[test]
    fn a_length_over_the_limit_is_refused_before_its_bytes_come() {
        let error = decode(b"\x01\0\0\x80", 4).unwrap_err().to_string();
        assert_eq!(error, "a frame of 2147483649 bytes is over the limit of 2147483648");
    }

    proptest! {
        #[test]
        fn frames_survive_any_cutting(frames in vec(vec(any::<u8>(), 0..40), 0..8), piece in 1..64usize) {
            prop_assert_eq!(decode(&encode(&frames), piece).unwrap(), frames);
        }

        #[test]
        fn noise_yields_only_what_it_holds(wire in vec(prop_oneof![Just(0), any::<u8>()], 0..64)) {
            if let Ok(frames) = decode(&wire, 7) {
                prop_assert!(wire.starts_with(&encode(&frames)));
            }
        }
    }
}
