//! Reading IDs from a request.

use std::ops::RangeInclusive;

use causeway_resp::{Error, Result};
use causeway_store::value::stream::Id;

const INVALID: Error = Error::fixed("ERR Invalid stream ID specified as stream command argument");

/// Reads `ms-seq`, or `ms` alone for its first ID.
pub fn parse(word: &[u8]) -> Result<Id> {
    parse_with(word, 0)
}

/// Works like [`parse`], and also reads `-` and `+`.
pub fn parse_or_limit(word: &[u8], missing_seq: u64) -> Result<Id> {
    match word {
        b"-" => Ok(Id::MIN),
        b"+" => Ok(Id::MAX),
        _ => parse_with(word, missing_seq),
    }
}

/// Either end may be excluded with `(`.
pub fn parse_range(first: &[u8], last: &[u8]) -> Result<RangeInclusive<Id>> {
    let first = match first.strip_prefix(b"(") {
        Some(excluded) => parse(excluded)?.next(),
        None => Some(parse_or_limit(first, 0)?),
    };
    let first = first.ok_or(Error::fixed("ERR invalid start ID for the interval"))?;
    let last = match last.strip_prefix(b"(") {
        Some(excluded) => parse_with(excluded, u64::MAX)?.previous(),
        None => Some(parse_or_limit(last, u64::MAX)?),
    };
    Ok(first..=last.ok_or(Error::fixed("ERR invalid end ID for the interval"))?)
}

/// Returns the IDs above `id`.
pub fn after(id: Id) -> RangeInclusive<Id> {
    id.next().map_or(Id::MAX..=Id::MIN, |next| next..=Id::MAX)
}

pub fn parse_number(word: &[u8]) -> Result<u64> {
    str::from_utf8(word).ok().and_then(|text| text.parse().ok()).ok_or(INVALID)
}

fn parse_with(word: &[u8], missing_seq: u64) -> Result<Id> {
    Ok(match word.iter().position(|&byte| byte == b'-') {
        Some(at) => Id { ms: parse_number(&word[..at])?, seq: parse_number(&word[at + 1..])? },
        None => Id { ms: parse_number(word)?, seq: missing_seq },
    })
}
