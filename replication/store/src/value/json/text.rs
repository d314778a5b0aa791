//! Finds the way in compact JSON, which has no white space and spells each value in one way.
//!
//! The text is not checked again when it comes from a peer or a file, so nothing here may trust it.

use std::borrow::Cow;

#[inline]
pub(super) fn is_container(text: &[u8]) -> bool {
    matches!(text.first(), Some(b'{' | b'['))
}

/// Returns the length of the value that `text` starts with. Returns `None` if the value does not
/// end, or has the marks of an [image](super::image) in it.
#[inline]
pub(super) fn value_len(text: &[u8]) -> Option<usize> {
    match *text.first()? {
        b'"' => string_end(text, 1),
        b'{' | b'[' => container_len(text),
        b'-' | b'0'..=b'9' | b't' | b'f' | b'n' => {
            Some(text.iter().position(|it| matches!(it, b',' | b']' | b'}')).unwrap_or(text.len()))
        }
        _ => None,
    }
}

fn container_len(text: &[u8]) -> Option<usize> {
    let (mut at, mut depth) = (1, 1usize);
    while depth > 0 {
        at += 1;
        match *text.get(at - 1)? {
            b'"' => at = string_end(text, at)?,
            b'{' | b'[' => depth += 1,
            b'}' | b']' => depth -= 1,
            ..b' ' => return None,
            _ => {}
        }
    }
    Some(at)
}

/// Returns the place after the quote that ends the string which `at` is in.
#[inline]
fn string_end(text: &[u8], mut at: usize) -> Option<usize> {
    loop {
        at = next_special(text, at)?;
        match text[at] {
            b'"' => return Some(at + 1),
            b'\\' => at += 2,
            _ => return None,
        }
    }
}

/// Finds the next quote, backslash or control character. Most strings are too short for `memchr`.
#[inline]
pub(super) fn next_special(text: &[u8], mut at: usize) -> Option<usize> {
    const ONES: u64 = u64::MAX / 255;
    let below = |word: u64, limit: u64| word.wrapping_sub(ONES * limit) & !word;
    while let Some(bytes) = text.get(at..)?.first_chunk() {
        let word = u64::from_le_bytes(*bytes);
        let (quotes, slashes) = (word ^ (ONES * 0x22), word ^ (ONES * 0x5c));
        let found = (below(word, 0x20) | below(quotes, 1) | below(slashes, 1)) & (ONES << 7);
        if found != 0 {
            return Some(at + found.trailing_zeros() as usize / 8);
        }
        at += 8;
    }
    text[at..].iter().position(|it| matches!(it, b'"' | b'\\' | ..b' ')).map(|found| at + found)
}

/// Reads a key and its colon off the front of `text`. Returns the key without its quotes.
#[inline]
pub(super) fn take_key<'a>(text: &mut &'a [u8]) -> Option<&'a [u8]> {
    let end = string_end(text, 1)?;
    let key = text.split_off(..end + 1)?;
    Some(&key[1..end - 1])
}

/// The keys and values in a container's text. An element's key is empty.
pub(super) struct Entries<'a> {
    has_keys: bool,
    rest: &'a [u8],
}

impl<'a> Entries<'a> {
    /// A scalar has no entries.
    #[inline]
    pub fn of(text: &'a [u8]) -> Self {
        let rest = if is_container(text) { &text[1..] } else { &[] };
        Self { has_keys: text.first() == Some(&b'{'), rest }
    }
}

impl<'a> Iterator for Entries<'a> {
    type Item = (&'a [u8], &'a [u8]);

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let key = if self.has_keys { take_key(&mut self.rest)? } else { &[] };
        let value = self.rest.split_off(..value_len(self.rest)?)?;
        self.rest.split_off_first()?;
        Some((key, value))
    }
}

/// Appends characters as they are spelled between quotes.
pub fn escape(mut plain: &[u8], spelled: &mut Vec<u8>) {
    while let Some(at) = next_special(plain, 0) {
        spelled.extend_from_slice(&plain[..at]);
        match ESCAPES.iter().find(|(byte, _)| *byte == plain[at]) {
            Some(&(_, letter)) => spelled.extend_from_slice(&[b'\\', letter]),
            None => spelled.extend_from_slice(format!("\\u{:04x}", plain[at]).as_bytes()),
        }
        plain = &plain[at + 1..];
    }
    spelled.extend_from_slice(plain);
}

/// Undoes [`escape`].
pub fn unescape(mut spelled: &[u8]) -> Cow<'_, [u8]> {
    if !spelled.contains(&b'\\') {
        return spelled.into();
    }
    let mut plain = Vec::with_capacity(spelled.len());
    while let Some(&byte) = spelled.split_off_first() {
        let letter = (byte == b'\\').then(|| spelled.split_off_first()).flatten();
        plain.push(match letter {
            None => byte,
            Some(b'u') => spelled.split_off(..4).and_then(hexadecimal).unwrap_or(0) as u8,
            Some(&letter) => escaped_by(letter).unwrap_or(letter),
        });
    }
    plain.into()
}

/// These characters are spelled as a backslash and a letter.
const ESCAPES: [(u8, u8); 7] = [
    (b'"', b'"'),
    (b'\\', b'\\'),
    (b'\n', b'n'),
    (b'\r', b'r'),
    (b'\t', b't'),
    (0x08, b'b'),
    (0x0c, b'f'),
];

pub(super) fn escaped_by(letter: u8) -> Option<u8> {
    ESCAPES.iter().find(|(_, its)| *its == letter).map(|(byte, _)| *byte)
}

pub(super) fn hexadecimal(digits: &[u8]) -> Option<u32> {
    digits.iter().try_fold(0, |sum, &digit| Some(sum << 4 | char::from(digit).to_digit(16)?))
}
