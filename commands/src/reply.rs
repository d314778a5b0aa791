//! Writes replies straight into a connection's output, in RESP2 or RESP3.

use causeway_polog::delta::number;

use crate::Error;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Protocol {
    #[default]
    Resp2,
    Resp3,
}

#[derive(Debug, Default)]
pub struct Reply {
    pub bytes: Vec<u8>,
    pub protocol: Protocol,
}

impl Reply {
    pub fn new(protocol: Protocol) -> Self {
        Self { bytes: Vec::new(), protocol }
    }

    pub fn is_resp3(&self) -> bool {
        self.protocol == Protocol::Resp3
    }

    pub fn ok(&mut self) {
        self.bytes.extend_from_slice(b"+OK\r\n");
    }

    pub fn status(&mut self, text: &str) {
        self.line(b'+', text);
    }

    pub fn error(&mut self, error: &Error) {
        self.line(b'-', error.text());
    }

    pub fn integer(&mut self, number: i64) {
        self.header(b':', number);
    }

    pub fn count(&mut self, count: usize) {
        self.header(b':', count);
    }

    pub fn unsigned(&mut self, number: u64) {
        self.header(b':', number);
    }

    /// The integer 1 or 0.
    pub fn flag(&mut self, flag: bool) {
        self.header(b':', u8::from(flag));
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

    /// An array of bulk strings.
    pub fn bulks<I>(&mut self, items: I)
    where
        I: IntoIterator<Item: AsRef<[u8]>, IntoIter: ExactSizeIterator>,
    {
        let items = items.into_iter();
        self.array(items.len());
        items.for_each(|item| self.bulk(item));
    }

    pub fn double(&mut self, number: f64) {
        let text = number::format_double(number);
        if self.is_resp3() { self.line(b',', &text) } else { self.bulk(text) }
    }

    /// Text meant to be shown as it is.
    pub fn verbatim(&mut self, text: &str) {
        if self.is_resp3() {
            self.blob(b'=', format!("txt:{text}").as_bytes())
        } else {
            self.bulk(text)
        }
    }

    pub fn nil(&mut self) {
        self.bytes.extend_from_slice(if self.is_resp3() { b"_\r\n" } else { b"$-1\r\n" });
    }

    pub fn nil_array(&mut self) {
        self.bytes.extend_from_slice(if self.is_resp3() { b"_\r\n" } else { b"*-1\r\n" });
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

    #[inline]
    fn header(&mut self, marker: u8, number: impl itoa::Integer) {
        self.bytes.push(marker);
        self.bytes.extend_from_slice(itoa::Buffer::new().format(number).as_bytes());
        self.bytes.extend_from_slice(b"\r\n");
    }

    fn blob(&mut self, marker: u8, bytes: &[u8]) {
        self.header(marker, bytes.len());
        self.bytes.extend_from_slice(bytes);
        self.bytes.extend_from_slice(b"\r\n");
    }

    /// Line breaks become spaces, so that a client's text cannot end the reply early.
    fn line(&mut self, marker: u8, text: &str) {
        self.bytes.push(marker);
        self.bytes.extend(text.bytes().map(|b| if matches!(b, b'\r' | b'\n') { b' ' } else { b }));
        self.bytes.extend_from_slice(b"\r\n");
    }
}
