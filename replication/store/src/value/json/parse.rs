//! Checks a client's JSON and makes it compact, in one pass that builds no tree.
//!
//! Compact text has no white space and no repeated key, and spells each string and number in one
//! way. The reasons for a refusal are worded as RedisJSON's are.

use std::fmt;
use std::ops::Range;

use smallvec::SmallVec;

use super::{Node, Number, text};

const END_IN_VALUE: &str = "EOF while parsing a value";
const END_IN_STRING: &str = "EOF while parsing a string";
const END_IN_OBJECT: &str = "EOF while parsing an object";
const BAD_NUMBER: &str = "invalid number";
const BAD_ESCAPE: &str = "invalid escape";
const LONE_SURROGATE: &str = "lone leading surrogate in hex escape";
const CONTROL: &str = "control character (\\u0000-\\u001F) found while parsing a string";

/// A float of this many digits is printed as it was written.
const EXACT_DIGITS: usize = 15;

/// A value as compact text.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Json {
    pub text: Vec<u8>,
    /// This counts the containers that are inside one another.
    pub depth: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Malformed {
    reason: &'static str,
    line: usize,
    column: usize,
}

impl fmt::Display for Malformed {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{} at line {} column {}", self.reason, self.line, self.column)
    }
}

type Parsed<T = ()> = Result<T, Malformed>;

impl Json {
    pub fn parse(input: &str, max_depth: usize) -> Result<Self, Malformed> {
        let (input, text) = (input.as_bytes(), Vec::with_capacity(input.len()));
        let mut parser = Parser { input, at: 0, text, max_depth, fields: SmallVec::new() };
        let depth = parser.value(0)?;
        match parser.next_token() {
            Some(_) => parser.fail("trailing characters"),
            None => Ok(Self { text: parser.text, depth }),
        }
    }

    /// A search in the node takes time in proportion to its text.
    pub fn node(&self) -> Node<'_> {
        Node::Text(&self.text)
    }
}

struct Parser<'a> {
    input: &'a [u8],
    at: usize,
    text: Vec<u8>,
    max_depth: usize,
    /// These are the fields so far of the objects that have not ended.
    fields: SmallVec<[Field; 32]>,
}

/// Where a field is in the compact text.
struct Field {
    key: Range<usize>,
    end: usize,
}

impl Parser<'_> {
    /// Reads a value inside `depth` containers. Returns the greatest depth that it reaches.
    fn value(&mut self, depth: usize) -> Parsed<usize> {
        match self.next_token() {
            Some(b'"') => self.string()?,
            Some(b'-' | b'0'..=b'9') => self.number()?,
            Some(b'{' | b'[') if depth == self.max_depth => {
                self.fail("recursion limit exceeded")?
            }
            Some(b'{') => return self.object(depth + 1),
            Some(b'[') => return self.array(depth + 1),
            Some(b't') => self.word(b"true")?,
            Some(b'f') => self.word(b"false")?,
            Some(b'n') => self.word(b"null")?,
            Some(_) => self.fail("expected value")?,
            None => self.fail(END_IN_VALUE)?,
        }
        Ok(depth)
    }

    fn array(&mut self, depth: usize) -> Parsed<usize> {
        const END: &str = "EOF while parsing a list";
        self.text.push(b'[');
        let (mut deepest, mut has_more) = (depth, self.has_first(b']', END)?);
        while has_more {
            deepest = deepest.max(self.value(depth)?);
            has_more = self.has_another(b']', "expected `,` or `]`", END)?;
        }
        self.text.push(b']');
        Ok(deepest)
    }

    fn object(&mut self, depth: usize) -> Parsed<usize> {
        self.text.push(b'{');
        let first = self.fields.len();
        let (mut deepest, mut has_more) = (depth, self.has_first(b'}', END_IN_OBJECT)?);
        while has_more {
            let start = self.text.len();
            self.expect(b'"', "key must be a string", END_IN_VALUE)?;
            self.string()?;
            let key = start..self.text.len();
            self.expect(b':', "expected `:`", END_IN_OBJECT)?;
            self.text.push(b':');
            deepest = deepest.max(self.value(depth)?);
            self.fields.push(Field { key, end: self.text.len() });
            has_more = self.has_another(b'}', "expected `,` or `}`", END_IN_OBJECT)?;
        }
        drop_repeated_keys(&mut self.text, &mut self.fields[first..]);
        self.fields.truncate(first);
        self.text.push(b'}');
        Ok(deepest)
    }

    #[inline]
    fn has_first(&mut self, close: u8, at_end: &'static str) -> Parsed<bool> {
        let Some(token) = self.next_token() else { return self.fail(at_end) };
        self.at -= usize::from(token != close);
        Ok(token != close)
    }

    #[inline]
    fn has_another(
        &mut self,
        close: u8,
        other: &'static str,
        at_end: &'static str,
    ) -> Parsed<bool> {
        match self.next_token() {
            Some(b',') if self.has_first(close, END_IN_VALUE)? => self.text.push(b','),
            Some(b',') => self.fail("trailing comma")?,
            Some(token) if token == close => return Ok(false),
            Some(_) => self.fail(other)?,
            None => self.fail(at_end)?,
        }
        Ok(true)
    }

    #[inline]
    fn expect(&mut self, token: u8, other: &'static str, at_end: &'static str) -> Parsed {
        match self.next_token() {
            Some(found) if found == token => Ok(()),
            Some(_) => self.fail(other),
            None => self.fail(at_end),
        }
    }

    fn word(&mut self, word: &[u8]) -> Parsed {
        for &letter in &word[1..] {
            match self.next() {
                Some(found) if found == letter => {}
                Some(_) => self.fail("expected ident")?,
                None => self.fail(END_IN_VALUE)?,
            }
        }
        self.text.extend_from_slice(word);
        Ok(())
    }

    #[inline]
    fn string(&mut self) -> Parsed {
        let mut start = self.at - 1;
        loop {
            self.at = text::next_special(self.input, self.at).unwrap_or(self.input.len());
            match self.next() {
                Some(b'"') => break,
                Some(b'\\') => {
                    self.text.extend_from_slice(&self.input[start..self.at - 1]);
                    let character = self.escaped_character()?;
                    text::escape(character.encode_utf8(&mut [0; 4]).as_bytes(), &mut self.text);
                    start = self.at;
                }
                Some(_) => self.fail(CONTROL)?,
                None => self.fail(END_IN_STRING)?,
            }
        }
        self.text.extend_from_slice(&self.input[start..self.at]);
        Ok(())
    }

    fn escaped_character(&mut self) -> Parsed<char> {
        let first = match self.next() {
            Some(b'u') => self.code_unit()?,
            Some(b'/') => return Ok('/'),
            Some(letter) => {
                text::escaped_by(letter).map_or_else(|| self.fail(BAD_ESCAPE), Ok)?.into()
            }
            None => self.fail(END_IN_STRING)?,
        };
        if !(0xd800..0xdc00).contains(&first) {
            return char::from_u32(first.into()).map_or_else(|| self.fail(LONE_SURROGATE), Ok);
        }
        for letter in *b"\\u" {
            match self.next() {
                Some(found) if found == letter => {}
                Some(_) => self.fail("unexpected end of hex escape")?,
                None => self.fail(END_IN_STRING)?,
            }
        }
        let pair = char::decode_utf16([first, self.code_unit()?]).next().and_then(Result::ok);
        pair.map_or_else(|| self.fail(LONE_SURROGATE), Ok)
    }

    fn code_unit(&mut self) -> Parsed<u16> {
        let Some(digits) = self.input.get(self.at..self.at + 4) else {
            self.at = self.input.len();
            return self.fail(END_IN_STRING);
        };
        self.at += digits.iter().position(|it| !it.is_ascii_hexdigit()).map_or(4, |bad| bad + 1);
        text::hexadecimal(digits).map_or_else(|| self.fail(BAD_ESCAPE), |unit| Ok(unit as u16))
    }

    fn number(&mut self) -> Parsed {
        let start = self.at - 1;
        self.at -= usize::from(self.input[start] != b'-');
        let whole = self.digits()?;
        if whole > 1 && self.input[self.at - whole] == b'0' {
            self.at = self.at - whole + 2;
            return self.fail(BAD_NUMBER);
        }
        let fraction = if self.skip(b".") { self.digits()? } else { 0 };
        let has_exponent = self.skip(b"eE");
        if has_exponent {
            self.skip(b"+-");
            self.digits()?;
        }
        let spelled = &self.input[start..self.at];
        let as_str = || str::from_utf8(spelled).unwrap_or_default();
        let is_compact = match (fraction, spelled.strip_prefix(b"-").unwrap_or(spelled)) {
            _ if has_exponent || spelled == b"-0" => false,
            (0, _) if whole < 19 => true,
            (0, _) => as_str().parse::<i64>().is_ok() || as_str().parse::<u64>().is_ok(),
            (2.., [.., b'0']) => false,
            (_, digits) => whole + fraction <= EXACT_DIGITS && !digits.starts_with(b"0.0000"),
        };
        if is_compact {
            self.text.extend_from_slice(spelled);
            return Ok(());
        }
        match as_str().parse().ok().filter(|float: &f64| float.is_finite()) {
            Some(float) => Number::Float(float).write(&mut self.text),
            None => self.fail("number out of range")?,
        }
        Ok(())
    }

    /// Passes one digit or more, and counts them.
    #[inline]
    fn digits(&mut self) -> Parsed<usize> {
        let count = self.input[self.at..].iter().take_while(|it| it.is_ascii_digit()).count();
        self.at += count;
        match count {
            0 if self.next().is_some() => self.fail(BAD_NUMBER),
            0 => self.fail(END_IN_VALUE),
            _ => Ok(count),
        }
    }

    #[inline]
    fn skip(&mut self, any_of: &[u8]) -> bool {
        let found = self.input.get(self.at).is_some_and(|next| any_of.iter().any(|it| it == next));
        self.at += usize::from(found);
        found
    }

    #[inline]
    fn next_token(&mut self) -> Option<u8> {
        loop {
            match self.next()? {
                b' ' | b'\n' | b'\r' | b'\t' => {}
                token => return Some(token),
            }
        }
    }

    #[inline]
    fn next(&mut self) -> Option<u8> {
        self.input.get(self.at).copied().inspect(|_| self.at += 1)
    }

    /// Blames the last byte that was read.
    #[cold]
    fn fail<T>(&self, reason: &'static str) -> Parsed<T> {
        let read = &self.input[..self.at];
        let line = 1 + read.iter().filter(|&&byte| byte == b'\n').count();
        let column = read.iter().rev().take_while(|&&byte| byte != b'\n').count();
        Err(Malformed { reason, line, column })
    }
}

/// Gives a key that is repeated its first place and its last value. `text` ends with the fields.
#[inline]
fn drop_repeated_keys(text: &mut Vec<u8>, fields: &mut [Field]) {
    let Some(start) = fields.first().map(|field| field.key.start) else { return };
    let key = |field: &Field| &text[field.key.clone()];
    if !may_repeat(fields.iter().map(key)) {
        return;
    }
    fields.sort_by(|a, b| key(a).cmp(key(b)));
    let same_keys = fields.chunk_by(|a, b| key(a) == key(b));
    let mut kept = Vec::from_iter(same_keys.map(|same| (same[0].key.start, &same[same.len() - 1])));
    if kept.len() < fields.len() {
        kept.sort_unstable_by_key(|(place, _)| *place);
        let parts = Vec::from_iter(kept.iter().map(|(_, it)| &text[it.key.start..it.end]));
        let joined = parts.join(&b',');
        text.truncate(start);
        text.extend_from_slice(&joined);
    }
}

/// Returns false only if the keys all differ. This spares most objects the comparison of their keys.
#[inline]
fn may_repeat<'a>(keys: impl Iterator<Item = &'a [u8]>) -> bool {
    let hash = |key: &[u8]| key.iter().fold(0u64, |sum, &it| sum.wrapping_mul(131) ^ u64::from(it));
    let mut hashes = SmallVec::<[u64; 64]>::from_iter(keys.map(hash));
    hashes.sort_unstable();
    hashes.windows(2).any(|pair| pair[0] == pair[1])
}
