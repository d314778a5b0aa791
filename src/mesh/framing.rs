//! Carries frames on a byte stream.
//!
//! A frame is sent as its length in LEB128 and then its bytes. The first bytes of a short frame are
//! replaced by a patch on those of the frame before: see [`Head`]. So both ends must see every
//! frame, in order. A reader's buffer grows with the bytes that arrive, never with a claimed
//! length.
//!
//! Where both ends have agreed on it, frames may also travel inside compressed [`blocks`].

use std::io;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use bytes::{Buf, Bytes, BytesMut};
use causeway_trcb::is_report;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufWriter};

use super::blocks::{self, Compressor, Expander, Series};
use super::handshake::Terms;
use super::head::{Head, PATCHED, patched_len};

/// The first release closes a link that brings a longer frame.
const VERSION_1_FRAME_BYTES: usize = 2 << 30;
/// A frame this long keeps the buffer that it was read into, and is not copied out of it.
const LONG_FRAME_BYTES: usize = 1 << 20;
/// This much is read at once, and so roughly this much is delivered under one hold of the lock.
const READ_BYTES: usize = 64 * 1024;
/// Smaller frames are gathered into one write. Larger ones go out from where they are.
const GATHER_BYTES: usize = 64 * 1024;

/// Says how to read a run of frames.
#[derive(Clone, Copy)]
struct Syntax {
    /// The length of the longest frame. From version 2 on any message fits, so whatever a member
    /// has acknowledged can reach its peers.
    limit: usize,
    /// A block may stand where a frame could, and ends the run.
    has_blocks: bool,
    /// Short frames are patches, as they are everywhere but in a block.
    has_patches: bool,
}

impl Syntax {
    fn on_wire(terms: Terms) -> Self {
        let limit = if terms.version == 1 { VERSION_1_FRAME_BYTES } else { usize::MAX / 2 };
        Self { limit, has_blocks: terms.has_blocks, has_patches: true }
    }

    fn in_blocks(self) -> Self {
        Self { has_blocks: false, has_patches: false, ..self }
    }

    fn starts_block(self, wire: &[u8]) -> bool {
        self.has_blocks && wire.first() == Some(&blocks::MARK)
    }

    fn is_patched(self, len: usize) -> bool {
        self.has_patches && PATCHED.contains(&len)
    }
}

pub struct FrameReader<R> {
    source: R,
    syntax: Syntax,
    received: Buffer,
    /// What the blocks held waits here until it makes whole frames.
    expanded: Buffer,
    head: Head,
    expander: Expander,
}

#[derive(Default)]
struct Buffer {
    bytes: BytesMut,
    /// The last [`Frames`] covered this many bytes at the front.
    taken: usize,
}

impl<R: AsyncRead + Unpin> FrameReader<R> {
    pub fn new(source: R, already_read: BytesMut, terms: Terms) -> Self {
        let (expanded, head, expander) = Default::default();
        let received = Buffer { bytes: already_read, taken: 0 };
        Self { source, syntax: Syntax::on_wire(terms), received, expanded, head, expander }
    }

    /// Returns frames that have arrived, after one read if there were none. So the result is empty
    /// while a long frame is on its way, and `None` at the end of the stream.
    pub async fn read(&mut self) -> io::Result<Option<Frames<'_>>> {
        self.received.release();
        self.expanded.release();
        let (syntax, buffer) = (self.syntax, &mut self.received.bytes);
        let has_block = syntax.starts_block(buffer) && blocks::is_whole(buffer)?;
        if !has_block && whole_frames(buffer, syntax)? == 0 {
            // The buffer grows with the bytes that arrive, never with the length that a prefix
            // claims.
            buffer.reserve(READ_BYTES);
            let mut source = (&mut self.source).take(READ_BYTES.max(buffer.len()) as u64);
            if source.read_buf(buffer).await? == 0 {
                return Ok(None);
            }
        }
        let (wire, syntax, wire_bytes) = if syntax.starts_block(buffer) {
            let wire_bytes = self.expander.expand(buffer, &mut self.expanded.bytes, READ_BYTES)?;
            (self.expanded.take(syntax.in_blocks())?, syntax.in_blocks(), wire_bytes)
        } else {
            let wire = self.received.take(syntax)?;
            let wire_bytes = wire.bytes().len();
            (wire, syntax, wire_bytes)
        };
        Ok(Some(Frames { wire, syntax, wire_bytes, head: &mut self.head }))
    }
}

impl Buffer {
    /// Takes the whole frames at the front, which stay in place until they are released.
    fn take(&mut self, syntax: Syntax) -> io::Result<Wire<'_>> {
        let whole = whole_frames(&self.bytes, syntax)?;
        Ok(if whole >= LONG_FRAME_BYTES {
            let rest = BytesMut::from(&self.bytes[whole..]);
            Wire::Owned(std::mem::replace(&mut self.bytes, rest).freeze().slice(..whole))
        } else {
            self.taken = whole;
            Wire::Borrowed(&self.bytes[..whole])
        })
    }

    fn release(&mut self) {
        self.bytes.advance(std::mem::take(&mut self.taken));
    }
}

/// Returns the length of the run of whole frames that `wire` starts with.
fn whole_frames(wire: &[u8], syntax: Syntax) -> io::Result<usize> {
    let mut rest = wire;
    while take_frame(&mut rest, syntax)?.is_some() {}
    Ok(wire.len() - rest.len())
}

/// Takes a frame off the front of `wire`, if it is whole. Returns the frame's length, and its bytes
/// as they were sent.
fn take_frame<'a>(wire: &mut &'a [u8], syntax: Syntax) -> io::Result<Option<(usize, &'a [u8])>> {
    if syntax.starts_block(wire) {
        return Ok(None);
    }
    let (len, rest) = match postcard::take_from_bytes(wire) {
        Ok((len, rest)) => (check_length(len, syntax.limit)?, rest),
        Err(postcard::Error::DeserializeUnexpectedEnd) => return Ok(None),
        Err(_) => return Err(invalid("a frame's length is malformed".into())),
    };
    let sent_len = if syntax.is_patched(len) { patched_len(rest, len) } else { Some(len) };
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
    syntax: Syntax,
    wire_bytes: usize,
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
    /// Returns how many bytes were taken off the wire for this result.
    pub fn wire_bytes(&self) -> usize {
        self.wire_bytes
    }

    /// Returns how many bytes the frames take when they are not compressed.
    pub fn bytes(&self) -> usize {
        self.wire.bytes().len()
    }

    pub fn for_each(self, mut visit: impl FnMut(Bytes)) {
        let mut rest = self.wire.bytes();
        while let Ok(Some((len, sent))) = take_frame(&mut rest, self.syntax) {
            visit(match &self.wire {
                _ if self.syntax.is_patched(len) => self.head.read_patch(sent).into(),
                Wire::Owned(wire) if len >= LONG_FRAME_BYTES => wire.slice_ref(sent),
                _ => Bytes::copy_from_slice(sent),
            });
        }
    }
}

pub struct FrameWriter<W> {
    sink: BufWriter<W>,
    sent_bytes: Arc<AtomicU64>,
    syntax: Syntax,
    head: Head,
    /// A frame's length and its patch are put together in this buffer.
    prefix: Vec<u8>,
    compressor: Compressor,
    compresses_all: bool,
}

impl<W: AsyncWrite + Unpin> FrameWriter<W> {
    pub fn new(sink: W, sent_bytes: Arc<AtomicU64>, terms: Terms) -> Self {
        let (sink, syntax) = (BufWriter::with_capacity(GATHER_BYTES, sink), Syntax::on_wire(terms));
        let (head, prefix, compressor) = Default::default();
        Self { sink, sent_bytes, syntax, head, prefix, compressor, compresses_all: false }
    }

    /// Has all later frames compressed, or only the reports. Neither is on a link without blocks.
    pub fn set_compression(&mut self, is_on: bool) {
        self.compresses_all = is_on;
    }

    /// Returns once the socket has taken all of `frames`, which is left empty.
    pub async fn write(&mut self, frames: &mut Vec<Bytes>) -> io::Result<()> {
        for frame in frames.drain(..) {
            self.prefix.clear();
            postcard::to_io(&check_length(frame.len(), self.syntax.limit)?, &mut self.prefix)
                .map_err(io::Error::other)?;
            match self.series_for(&frame) {
                Some(series) => {
                    self.compressor.add(series, &self.prefix);
                    for piece in frame.chunks(GATHER_BYTES) {
                        self.compressor.add(series, piece);
                        self.write_blocks().await?;
                    }
                }
                None => self.write_plain(&frame).await?,
            }
        }
        self.compressor.end_block();
        self.write_blocks().await?;
        self.sink.flush().await
    }

    /// Returns the series of blocks that a frame goes into, if it goes into any.
    fn series_for(&self, frame: &[u8]) -> Option<Series> {
        // A heartbeat must stay one byte.
        if !self.syntax.has_blocks || frame.is_empty() {
            None
        } else if is_report(frame) {
            Some(Series::Reports)
        } else {
            (self.compresses_all || self.syntax.starts_block(&self.prefix))
                .then_some(Series::Others)
        }
    }

    async fn write_plain(&mut self, frame: &[u8]) -> io::Result<()> {
        self.compressor.end_block();
        self.write_blocks().await?;
        let rest = match self.syntax.is_patched(frame.len()) {
            true => self.head.write_patch(frame, &mut self.prefix),
            false => frame,
        };
        self.sent_bytes.fetch_add((self.prefix.len() + rest.len()) as u64, Relaxed);
        self.sink.write_all(&self.prefix).await?;
        self.sink.write_all(rest).await
    }

    async fn write_blocks(&mut self) -> io::Result<()> {
        let Some(blocks) = self.compressor.take_blocks() else { return Ok(()) };
        self.sent_bytes.fetch_add(blocks.len() as u64, Relaxed);
        self.sink.write_all(&blocks).await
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

    const FIRST: Terms = Terms { version: 1, has_blocks: false };
    const LATEST: Terms = Terms { version: 2, has_blocks: true };

    fn encode(frames: &[Vec<u8>]) -> Vec<u8> {
        encode_batches(FIRST, &[(false, frames.to_vec())])
    }

    /// Each batch says whether compression is on.
    fn encode_batches(terms: Terms, batches: &[(bool, Vec<Vec<u8>>)]) -> Vec<u8> {
        let sent_bytes = Arc::new(AtomicU64::new(0));
        let mut writer = FrameWriter::new(Vec::new(), sent_bytes.clone(), terms);
        for (is_on, frames) in batches {
            writer.set_compression(*is_on);
            block_on(writer.write(&mut frames.iter().cloned().map(Bytes::from).collect())).unwrap();
        }
        let wire = writer.sink.into_inner();
        assert_eq!(sent_bytes.load(Relaxed), wire.len() as u64);
        wire
    }

    fn decode(wire: &[u8], piece_bytes: usize) -> io::Result<Vec<Vec<u8>>> {
        decode_on(FIRST, wire, piece_bytes).map(|(frames, _)| frames)
    }

    /// Reads `wire`, of which the first piece came with the handshake, in pieces of one size.
    /// Returns the frames, and the bytes that were counted.
    fn decode_on(
        terms: Terms,
        wire: &[u8],
        piece_bytes: usize,
    ) -> io::Result<(Vec<Vec<u8>>, usize)> {
        let (early, late) = wire.split_at(piece_bytes.min(wire.len()));
        let (mut near, far) = tokio::io::duplex(piece_bytes);
        let send = async move { near.write_all(late).await };
        let receive = async {
            let mut reader = FrameReader::new(far, early.into(), terms);
            let (mut all, mut counted) = (Vec::new(), 0);
            while let Some(frames) = reader.read().await? {
                counted += frames.wire_bytes();
                frames.for_each(|frame| all.push(frame.to_vec()));
            }
            assert!(reader.received.bytes.capacity() <= 4 * (wire.len() + READ_BYTES));
            Ok((all, counted))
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
        assert_eq!(whole_frames(b"\x81\x80\x80\x80\x40", Syntax::on_wire(LATEST)).unwrap(), 0);
    }

    #[test]
    fn a_length_without_an_end_is_refused() {
        assert_eq!(
            decode(&[0x80; 10], 4).unwrap_err().to_string(),
            "a frame's length is malformed"
        );
    }

    #[test]
    fn the_blocks_are_pinned() {
        let wire = b"\x01\x0b\x40\x03\x01\x03r\x02ab\x01\x08\x30\x02cd\0";
        let frames = [b"\x01\x03r".to_vec(), b"ab".to_vec(), b"cd".to_vec(), Vec::new()];
        let batches = [(false, frames[..2].to_vec()), (true, frames[2..].to_vec())];
        assert_eq!(encode_batches(LATEST, &batches), wire);
        // These blocks copy from the last one of their own series.
        let copies = b"\x01\x09\x00\x04\x00\x00\x01\x0c\x00\x03\x00\x20cd";
        let (read, _) = decode_on(LATEST, &[&wire[..], copies].concat(), 3).unwrap();
        assert_eq!(read, [&frames[..], &[0, 2, 2].map(|at| frames[at].clone())].concat());
    }

    #[test]
    fn a_link_without_blocks_is_never_compressed() {
        let frames = vec![b"\x01\x03r".to_vec(), vec![1], vec![7; 5000]];
        assert_eq!(encode_batches(FIRST, &[(true, frames.clone())]), encode(&frames));
    }

    #[test]
    fn a_long_frame_is_compressed_in_many_blocks() {
        let frames =
            vec![vec![1], (0..40 * READ_BYTES).map(|at| (at / 99) as u8).collect(), vec![3]];
        let wire = encode_batches(LATEST, &[(true, frames.clone())]);
        assert!(wire.len() < 4 * READ_BYTES);
        assert!(decode_on(LATEST, &wire, 5000).unwrap() == (frames, wire.len()));
    }

    #[test]
    fn a_report_costs_little_more_than_its_difference_from_the_last() {
        let mut report: Vec<u8> =
            (0..100u64).flat_map(|n| n.wrapping_mul(0x9e37_79b9_7f4a_7c15).to_le_bytes()).collect();
        report[..2].copy_from_slice(&[1, 3]);
        let batches: Vec<_> = (0..100)
            .map(|turn| {
                report[7 * turn + 10] ^= 1;
                (false, vec![report.clone()])
            })
            .collect();
        assert!(encode_batches(LATEST, &batches).len() < 800 + 100 * 40);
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
        fn frames_survive_compression_that_comes_and_goes(
            batches in vec((any::<bool>(), vec(prop_oneof![frame(), vec(1..4u8, 0..5)], 0..5)), 0..5),
            piece in 1..64usize,
        ) {
            let wire = encode_batches(LATEST, &batches);
            let frames: Vec<_> = batches.into_iter().flat_map(|(_, frames)| frames).collect();
            prop_assert_eq!(decode_on(LATEST, &wire, piece).unwrap(), (frames, wire.len()));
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
