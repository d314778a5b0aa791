//! Keeps the end of the stream of commands, so that a replica can resume after a break.

use std::collections::VecDeque;

pub struct Backlog {
    bytes: VecDeque<u8>,
    /// The stream is this long. Redis numbers its bytes from 1, so this is also the last one's number.
    end: u64,
}

impl Backlog {
    pub fn new(end: u64) -> Self {
        Self { bytes: VecDeque::new(), end }
    }

    pub fn end(&self) -> u64 {
        self.end
    }

    /// Returns the number of the first byte that is kept.
    pub fn first(&self) -> u64 {
        self.end + 1 - self.bytes.len() as u64
    }

    pub fn capacity(&self) -> usize {
        self.bytes.capacity()
    }

    pub fn append(&mut self, bytes: &[u8], limit: usize) {
        let kept = &bytes[bytes.len().saturating_sub(limit)..];
        self.bytes.drain(..(self.bytes.len() + kept.len()).saturating_sub(limit));
        self.bytes.extend(kept);
        self.bytes.shrink_to(limit);
        self.end += bytes.len() as u64;
    }

    /// Returns the stream from the byte of this number on, if all of that is kept.
    pub fn since(&self, number: u64) -> Option<Vec<u8>> {
        let skipped = usize::try_from(number.checked_sub(self.first())?).ok()?;
        (skipped <= self.bytes.len()).then(|| self.bytes.range(skipped..).copied().collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_replica_resumes_only_from_what_is_kept() {
        let mut backlog = Backlog::new(10);
        backlog.append(b"abc", 5);
        backlog.append(b"defg", 5);
        let since = |number| backlog.since(number).map(|bytes| String::from_utf8(bytes).unwrap());
        let found = [12, 13, 17, 18, 19].map(since);
        assert_eq!(
            found.each_ref().map(Option::as_deref),
            [None, Some("cdefg"), Some("g"), Some(""), None]
        );
        backlog.append(b"0123456", 5);
        assert_eq!((backlog.first(), backlog.since(20)), (20, Some(b"23456".to_vec())));
    }
}
