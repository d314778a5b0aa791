//! Requests, from the bytes of a connection.
//!
//! [`Input`] scans RESP arrays and inline lines where they lie in its buffer. It resumes where the
//! bytes ran out, allocates nothing per RESP request, and grows with the bytes received, never with
//! the lengths that a client announces.

mod fault;
pub mod words;

use std::ops::Range;
use std::sync::Arc;

use causeway_store::number::parse_integer;
use causeway_store::value::string::LEAST_LENT_BYTES;
pub use fault::Fault;

/// A request may have this many words.
pub const MAX_WORDS: usize = 1 << 24;
/// An inline request or a length line may be this long.
const MAX_LINE: usize = 64 << 10;
/// At most this many requests are scanned ahead, which bounds how long one client holds the engine.
const MAX_BATCH: usize = 256;
const FIRST_CAPACITY: usize = 2 << 10;
/// A buffer grows beyond this only for a large request, and shrinks after it.
const KEPT_CAPACITY: usize = 128 << 10;

const GUEST_WORDS: usize = 10;
const GUEST_BULK_BYTES: usize = 16 << 10;
const GUEST_BUFFER_BYTES: usize = 1 << 20;

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub bulk_bytes: usize,
    pub buffer_bytes: usize,
    /// A client that has yet to authenticate may send small requests only.
    pub authenticated: bool,
}

/// Holds what a client has sent and the server has not yet run.
#[derive(Debug, Default)]
pub struct Input {
    buffer: Vec<u8>,
    /// The buffer is here while it is lent.
    lent: Option<Arc<Vec<u8>>>,
    /// These ranges locate the words of the complete requests, and then those of an incomplete one.
    words: Vec<Range<usize>>,
    /// Each complete request has this many words.
    counts: Vec<usize>,
    /// Scanning resumes at this offset.
    at: usize,
    /// The incomplete request has announced this many words. The next field counts those yet to
    /// come.
    announced: usize,
    missing: usize,
    /// This many bytes from `at` have been searched without finding a line's end.
    searched: usize,
    /// The next word needs this many bytes from `at`, if that is known.
    needed: usize,
}

impl Input {
    /// Returns the buffer, with spare capacity. The caller only appends to it.
    pub fn room(&mut self, limits: Limits) -> Result<&mut Vec<u8>, Fault> {
        let was_filled = self.buffer.len() == self.buffer.capacity();
        self.drop_consumed();
        let most = if limits.authenticated { limits.buffer_bytes } else { GUEST_BUFFER_BYTES };
        if self.len() + size_of_val(&self.words[..]) > most {
            return Err(Fault::BufferLimit);
        }
        let (len, capacity) = (self.buffer.len(), self.buffer.capacity());
        if capacity > KEPT_CAPACITY && len < KEPT_CAPACITY / 2 && self.needed < KEPT_CAPACITY {
            self.buffer.shrink_to(KEPT_CAPACITY);
            self.words.shrink_to(4 * MAX_BATCH);
        } else if len == capacity || (was_filled && capacity < KEPT_CAPACITY) {
            let mut wanted = (2 * capacity).max(FIRST_CAPACITY).min(self.start() + most + 1);
            if self.needed > len / 2 && self.at + self.needed > len {
                wanted = wanted.min(self.at + self.needed + KEPT_CAPACITY);
            }
            self.buffer.try_reserve_exact(wanted - len).map_err(|_| Fault::OutOfMemory)?;
        }
        Ok(&mut self.buffer)
    }

    /// Returns how much to read next. What follows a long word would have to be moved after it.
    #[inline]
    pub fn wanted_bytes(&self) -> usize {
        match (self.at + self.needed).saturating_sub(self.buffer.len()) {
            missing @ 1.. if self.needed > KEPT_CAPACITY => missing + FIRST_CAPACITY,
            _ => usize::MAX,
        }
    }

    /// Continues scanning, and returns the number of complete requests.
    ///
    /// A fault is reported only when the requests before it are consumed, as they may change the
    /// limits.
    pub fn scan(&mut self, limits: Limits) -> Result<usize, Fault> {
        self.scan_up_to(MAX_BATCH, limits)
    }

    /// Says whether a full buffer or a full batch may have cut the client's pipeline short.
    #[inline]
    pub fn may_have_more(&self) -> bool {
        self.buffer.len() == self.buffer.capacity() || self.counts.len() >= MAX_BATCH
    }

    /// Like [`scan`](Self::scan), for a batch of this many requests.
    pub fn scan_up_to(&mut self, requests: usize, limits: Limits) -> Result<usize, Fault> {
        while self.counts.len() < requests {
            match self.scan_request(limits) {
                Ok(true) => {}
                Err(fault) if self.counts.is_empty() => return Err(fault),
                Ok(false) | Err(_) => break,
            }
        }
        Ok(self.counts.len())
    }

    /// Returns the complete requests. `words` is scratch space that the caller keeps between
    /// batches.
    pub fn requests<'a: 'w, 'w>(
        &'a self,
        words: &'w mut Vec<&'a [u8]>,
    ) -> impl Iterator<Item = &'w [&'a [u8]]> {
        let complete = &self.words[..self.words.len() - (self.announced - self.missing)];
        words.clear();
        let buffer = self.lent.as_deref().unwrap_or(&self.buffer);
        words.extend(complete.iter().map(|word| &buffer[word.clone()]));
        let mut rest = &words[..];
        self.counts.iter().filter_map(move |&count| rest.split_off(..count))
    }

    /// Lets a very long value keep the buffer. Only [`requests`](Self::requests) may be called
    /// between this and [`consume`](Self::consume).
    #[inline]
    pub fn lend(&mut self) -> Option<Arc<Vec<u8>>> {
        let is_long = self.buffer.len() >= LEAST_LENT_BYTES;
        is_long.then(|| self.lent.insert(std::mem::take(&mut self.buffer).into()).clone())
    }

    /// Forgets the first `requests` complete requests.
    pub fn consume(&mut self, requests: usize) {
        let words: usize = self.counts.drain(..requests).sum();
        self.words.drain(..words);
        match self.lent.take().map(Arc::try_unwrap) {
            None => {}
            Some(Ok(returned)) => self.buffer = returned,
            Some(Err(kept)) => {
                self.buffer = kept[self.start()..].to_vec();
                self.count_from_start();
            }
        }
    }

    /// Returns how many bytes wait to be run.
    pub fn len(&self) -> usize {
        self.buffer.len() - self.start()
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    fn start(&self) -> usize {
        self.words.first().map_or(self.at, |word| word.start)
    }

    /// Moves the waiting bytes to the front of the buffer, once that costs no more than the room it
    /// makes.
    fn drop_consumed(&mut self) {
        let start = self.start();
        if start > 0 && start >= self.len() {
            self.buffer.drain(..start);
            self.count_from_start();
        }
    }

    fn count_from_start(&mut self) {
        let start = self.start();
        self.words.iter_mut().for_each(|word| *word = word.start - start..word.end - start);
        self.at -= start;
    }

    /// Tells whether the input held a whole request, or an empty one to skip.
    fn scan_request(&mut self, limits: Limits) -> Result<bool, Fault> {
        if self.missing == 0 {
            match self.buffer.get(self.at) {
                None => return Ok(false),
                Some(b'*') => {}
                Some(_) => return self.scan_inline(),
            }
            let Some((count, next)) = self.length(Fault::LongCount)? else { return Ok(false) };
            let count = count.filter(|&count| count <= MAX_WORDS as i64).ok_or(Fault::BadCount)?;
            let count = usize::try_from(count).unwrap_or(0);
            if count > GUEST_WORDS && !limits.authenticated {
                return Err(Fault::GuestCount);
            }
            (self.at, self.announced, self.missing) = (next, count, count);
        }
        while self.scan_short_bulks(limits) > 0 {
            if !self.scan_bulk(limits)? {
                return Ok(false);
            }
            self.missing -= 1;
        }
        if self.announced > 0 {
            self.counts.push(std::mem::take(&mut self.announced));
        }
        Ok(true)
    }

    /// Takes the words that are whole and shorter than 100 bytes, as most are, and leaves all else to
    /// [`scan_bulk`](Self::scan_bulk). Returns how many words are still missing.
    #[inline]
    fn scan_short_bulks(&mut self, limits: Limits) -> usize {
        let (buffer, mut at, mut missing) = (&self.buffer[..], self.at, self.missing);
        while missing > 0
            && let Some((b'$', length, line_len)) = short_length(&buffer[at..])
            && length <= limits.bulk_bytes
            && at + line_len + length + 2 <= buffer.len()
        {
            self.words.push(at + line_len..at + line_len + length);
            (at, missing) = (at + line_len + length + 2, missing - 1);
        }
        if missing < self.missing {
            (self.at, self.missing, self.searched, self.needed) = (at, missing, 0, 0);
        }
        missing
    }

    #[inline(never)]
    fn scan_bulk(&mut self, limits: Limits) -> Result<bool, Fault> {
        let Some((length, start)) = self.length(Fault::LongLength)? else { return Ok(false) };
        if self.buffer[self.at] != b'$' {
            return Err(Fault::NotBulk(self.buffer[self.at]));
        }
        let length = length.and_then(|length| usize::try_from(length).ok());
        let length =
            length.filter(|&length| length <= limits.bulk_bytes).ok_or(Fault::BadLength)?;
        if length > GUEST_BULK_BYTES && !limits.authenticated {
            return Err(Fault::GuestLength);
        }
        // Like Redis, this skips the two bytes after the word without looking at them.
        let next = start + length + 2;
        if next > self.buffer.len() {
            self.needed = next - self.at;
            return Ok(false);
        }
        self.words.push(start..start + length);
        (self.at, self.needed) = (next, 0);
        Ok(true)
    }

    /// Reads the length line at `at`. Returns its number, if that is valid, and where the next line
    /// starts.
    #[inline(always)]
    fn length(&mut self, too_long: Fault) -> Result<Option<(Option<i64>, usize)>, Fault> {
        let (number, length) = match short_length(&self.buffer[self.at..]) {
            Some((_, number, length)) => (Some(number as i64), length),
            None => match self.line_end(b'\r', too_long)? {
                Some(end) if end + 1 < self.buffer.len() => {
                    (self.buffer.get(self.at + 1..end).and_then(parse_integer), end + 2 - self.at)
                }
                _ => return Ok(None),
            },
        };
        self.searched = 0;
        Ok(Some((number, self.at + length)))
    }

    #[cold]
    fn scan_inline(&mut self) -> Result<bool, Fault> {
        let Some(end) = self.line_end(b'\n', Fault::LongInline)? else { return Ok(false) };
        let line = &self.buffer[self.at..end];
        let words = words::split(line).ok_or(Fault::UnbalancedQuotes)?;
        let is_http = |name: &[u8]| words[0].eq_ignore_ascii_case(name);
        if !words.is_empty() && (is_http(b"POST") || is_http(b"Host:")) {
            return Err(Fault::Http);
        }
        // Unquoted words are never longer than their line, so they can take its place.
        for word in &words {
            let place = self.at..self.at + word.len();
            self.buffer[place.clone()].copy_from_slice(word);
            self.at = place.end;
            self.words.push(place);
        }
        self.counts.extend(Some(words.len()).filter(|&count| count > 0));
        (self.at, self.searched) = (end + 1, 0);
        Ok(true)
    }

    fn line_end(&mut self, end: u8, too_long: Fault) -> Result<Option<usize>, Fault> {
        let rest = &self.buffer[self.at..];
        let line = &rest[..rest.len().min(MAX_LINE + 1)];
        match memchr::memchr(end, &line[self.searched..]) {
            Some(found) => Ok(Some(self.at + self.searched + found)),
            None if line.len() > MAX_LINE => Err(too_long),
            None => {
                self.searched = line.len();
                Ok(None)
            }
        }
    }
}

/// Returns the marker, the number and the length of a line that holds one or two digits.
#[inline(always)]
fn short_length(bytes: &[u8]) -> Option<(u8, usize, usize)> {
    let digit = |byte: u8| usize::from(byte - b'0');
    match *bytes {
        [marker, ones @ b'0'..=b'9', b'\r', _, ..] => Some((marker, digit(ones), 4)),
        [marker, tens @ b'1'..=b'9', ones @ b'0'..=b'9', b'\r', _, ..] => {
            Some((marker, 10 * digit(tens) + digit(ones), 5))
        }
        _ => None,
    }
}

#[cfg(test)]
mod tests;
