//! Writes replies straight into a connection's output, in RESP2 or RESP3.
//!
//! A short request can ask for a reply of any size, so what is written within
//! [`bounded`](Reply::bounded) is checked against a limit as it is built. Every read runs within it.
//! A write puts the data that it returns there before it issues an operation, so that a refusal
//! loses nothing. The rest of a write's reply is never refused.

use causeway_store::number;

use crate::{Error, Result};

/// This much is allowed even past the limit, since an error would be about as long.
const ALWAYS_ALLOWED_BYTES: usize = 256;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Protocol {
    #[default]
    Resp2,
    Resp3,
}

#[derive(Debug)]
pub struct Reply {
    pub bytes: Vec<u8>,
    pub protocol: Protocol,
    /// The current reply reaches its limit when `bytes` has this length.
    limit_at: usize,
    /// Nothing is written beyond this length. It is 0 once something has been left out.
    stop_at: usize,
}

impl Default for Reply {
    fn default() -> Self {
        Self::new(Protocol::default())
    }
}

/// These methods enforce the limit.
impl Reply {
    /// Starts a reply that may take `limit_bytes`.
    #[inline]
    pub fn begin(&mut self, limit_bytes: usize) {
        self.limit_at = self.bytes.len().saturating_add(limit_bytes);
    }

    /// Runs `write`, and fails if that passes the limit. After a failure nothing of it is left.
    #[inline]
    pub fn bounded(&mut self, write: impl FnOnce(&mut Self) -> Result) -> Result {
        let (mark, outer) = (self.bytes.len(), self.stop_at);
        self.stop_at = outer.min(self.limit_at.max(mark + ALWAYS_ALLOWED_BYTES));
        let result = write(self).and_then(|()| self.check());
        self.stop_at = outer;
        result.inspect_err(|_| self.bytes.truncate(mark))
    }

    /// Writes one bulk string or a nil within [`bounded`](Self::bounded).
    #[inline]
    pub fn bounded_bulk(&mut self, bytes: Option<impl AsRef<[u8]>>) -> Result {
        self.bounded(|reply| {
            reply.bulk_or_nil(bytes);
            Ok(())
        })
    }

    /// Lets a long loop within [`bounded`](Self::bounded) end as soon as its reply is refused.
    #[inline]
    pub fn check(&self) -> Result {
        let is_refused = self.stop_at == 0 || self.bytes.len() > self.stop_at;
        if is_refused { Err(Error::REPLY_TOO_LARGE) } else { Ok(()) }
    }

    /// Returns an empty reply with the room that this one has left, for a part that is appended
    /// later.
    pub fn section(&self) -> Self {
        let left =
            |end: usize| if end == usize::MAX { end } else { end.saturating_sub(self.bytes.len()) };
        let (limit_at, stop_at) = (left(self.limit_at), left(self.stop_at));
        Self { limit_at, stop_at, ..Self::new(self.protocol) }
    }

    pub fn append(&mut self, section: &Self) {
        match section.check() {
            Ok(()) => self.literal(&section.bytes),
            Err(_) => self.stop_at = 0,
        }
    }

    pub fn is_past_limit(&self) -> bool {
        self.bytes.len() > self.limit_at
    }

    #[inline]
    fn has_room(&mut self, more: usize) -> bool {
        let len = self.bytes.len() + more;
        len <= self.stop_at.min(self.bytes.capacity()) || self.grow_to(len)
    }

    /// A bounded reply grows to little more than its limit, and is refused if the memory is not there.
    #[cold]
    fn grow_to(&mut self, len: usize) -> bool {
        if self.stop_at == usize::MAX {
            return true;
        }
        let most = self.stop_at.saturating_add(self.stop_at / 8);
        let wanted = len.max(self.bytes.capacity() * 2) + ALWAYS_ALLOWED_BYTES;
        let more = wanted.min(most).saturating_sub(self.bytes.len());
        if len > self.stop_at || self.bytes.try_reserve_exact(more).is_err() {
            self.stop_at = 0;
        }
        self.stop_at > 0
    }
}

/// These methods write values.
impl Reply {
    pub fn new(protocol: Protocol) -> Self {
        Self { bytes: Vec::new(), protocol, limit_at: usize::MAX, stop_at: usize::MAX }
    }

    pub fn is_resp3(&self) -> bool {
        self.protocol == Protocol::Resp3
    }

    #[inline]
    pub fn ok(&mut self) {
        self.literal(b"+OK\r\n");
    }

    pub fn status(&mut self, text: &str) {
        self.line(b'+', text.as_bytes());
    }

    pub fn error(&mut self, error: &Error) {
        self.line(b'-', error.text().as_bytes());
    }

    /// Writes an error of a script's making, which need not be UTF-8.
    pub fn binary_error(&mut self, text: &[u8]) {
        self.line(b'-', text);
    }

    pub fn integer(&mut self, number: i64) {
        self.header(b':', number);
    }

    #[inline]
    pub fn count(&mut self, count: usize) {
        self.header(b':', count);
    }

    pub fn unsigned(&mut self, number: u64) {
        self.header(b':', number);
    }

    /// Writes the integer 1 or 0.
    pub fn flag(&mut self, flag: bool) {
        self.header(b':', u8::from(flag));
    }

    /// Writes a boolean, which RESP2 has as the integer 1 or 0.
    pub fn boolean(&mut self, flag: bool) {
        match self.protocol {
            Protocol::Resp2 => self.flag(flag),
            Protocol::Resp3 => self.literal(if flag { b"#t\r\n" } else { b"#f\r\n" }),
        }
    }

    pub fn bulk(&mut self, bytes: impl AsRef<[u8]>) {
        self.blob(b'$', bytes.as_ref());
    }

    pub fn bulk_or_nil(&mut self, bytes: Option<impl AsRef<[u8]>>) {
        match bytes {
            Some(bytes) => self.bulk(bytes),
            None => self.nil(),
        }
    }

    /// Writes an array of bulk strings.
    pub fn bulks<I>(&mut self, items: I)
    where
        I: IntoIterator<Item: AsRef<[u8]>, IntoIter: ExactSizeIterator>,
    {
        let items = items.into_iter();
        self.array(items.len());
        items.for_each(|item| self.bulk(item));
    }

    pub fn double(&mut self, number: f64) {
        number::with_double(number, |text| {
            if self.is_resp3() { self.line(b',', text.as_bytes()) } else { self.bulk(text) }
        });
    }

    /// Writes text that is meant to be shown as it is.
    pub fn verbatim(&mut self, text: &(impl AsRef<[u8]> + ?Sized)) {
        if self.is_resp3() {
            self.blob(b'=', &[b"txt:", text.as_ref()].concat())
        } else {
            self.bulk(text)
        }
    }

    pub fn nil(&mut self) {
        self.literal(if self.is_resp3() { b"_\r\n" } else { b"$-1\r\n" });
    }

    pub fn nil_array(&mut self) {
        self.literal(if self.is_resp3() { b"_\r\n" } else { b"*-1\r\n" });
    }

    pub fn array(&mut self, len: usize) {
        self.header(b'*', len);
    }

    pub fn map(&mut self, pairs: usize) {
        if self.is_resp3() { self.header(b'%', pairs) } else { self.array(pairs * 2) }
    }

    /// Writes the name of a map's entry. Its value comes next.
    pub fn name(&mut self, name: &str) -> &mut Self {
        self.bulk(name);
        self
    }

    pub fn set(&mut self, len: usize) {
        self.header(if self.is_resp3() { b'~' } else { b'*' }, len);
    }

    pub fn push(&mut self, len: usize) {
        self.header(if self.is_resp3() { b'>' } else { b'*' }, len);
    }

    /// Drops what was written from `mark` on, and writes the error there.
    #[cold]
    pub fn replace_with_error(&mut self, mark: usize, error: &Error) {
        self.bytes.truncate(mark);
        self.error(error);
    }

    #[inline(always)]
    fn literal(&mut self, bytes: &[u8]) {
        if self.has_room(bytes.len()) {
            self.bytes.extend_from_slice(bytes);
        }
    }

    #[inline]
    fn header(&mut self, marker: u8, number: impl itoa::Integer + TryInto<u8>) {
        match number.try_into() {
            Ok(ones @ ..10) => self.literal(&[marker, b'0' + ones, b'\r', b'\n']),
            Ok(small @ ..100) => {
                self.literal(&[marker, b'0' + small / 10, b'0' + small % 10, b'\r', b'\n']);
            }
            _ => self.long_header(marker, number),
        }
    }

    fn long_header(&mut self, marker: u8, number: impl itoa::Integer) {
        let mut buffer = itoa::Buffer::new();
        let digits = buffer.format(number).as_bytes();
        if self.has_room(digits.len() + 3) {
            self.bytes.push(marker);
            self.bytes.extend_from_slice(digits);
            self.bytes.extend_from_slice(b"\r\n");
        }
    }

    #[inline]
    fn blob(&mut self, marker: u8, bytes: &[u8]) {
        self.header(marker, bytes.len());
        if self.has_room(bytes.len() + 2) {
            self.bytes.extend_from_slice(bytes);
            self.bytes.extend_from_slice(b"\r\n");
        }
    }

    /// Line breaks become spaces, so that a client's text cannot end the reply early.
    fn line(&mut self, marker: u8, text: &[u8]) {
        if !self.has_room(text.len() + 3) {
            return;
        }
        self.bytes.push(marker);
        self.bytes.extend(text.iter().map(|&b| if matches!(b, b'\r' | b'\n') { b' ' } else { b }));
        self.bytes.extend_from_slice(b"\r\n");
    }
}
