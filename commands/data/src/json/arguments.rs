//! Reads the arguments of the JSON commands, and words their errors as RedisJSON does.

use causeway_resp::{Args, Error, Result};
use causeway_store::number::parse_integer;
use causeway_store::value::json::{Document, Json, Node};

use super::Path;
use crate::View;

/// One argument may have this many containers inside one another.
const MAX_VALUE_DEPTH: usize = 127;

pub const NO_KEY: Error =
    Error::fixed("ERR could not perform this operation on a key that doesn't exist");

pub fn document<'a>(view: View<'a>, key: &[u8]) -> Result<Option<&'a Document>> {
    view.json(key).or(Err(Error::fixed("Existing key has wrong Redis type")))
}

pub fn word<'a>(args: &mut Args<'a>) -> Result<&'a [u8]> {
    args.optional().ok_or_else(|| Error::arity(&args.name()))
}

pub fn text<'a>(args: &mut Args<'a>) -> Result<&'a str> {
    as_text(word(args)?)
}

pub fn as_text(word: &[u8]) -> Result<&str> {
    str::from_utf8(word).or(Err(Error::fixed("Couldn't parse as UTF-8 string")))
}

pub fn integer(args: &mut Args) -> Result<i64> {
    parse_integer(word(args)?).ok_or(Error::fixed("Couldn't parse as integer"))
}

pub fn path<'a>(args: &mut Args<'a>) -> Result<Path<'a>> {
    text(args).map(Path::new)
}

pub fn path_or_root<'a>(args: &mut Args<'a>) -> Result<Path<'a>> {
    if args.is_empty() { Ok(Path::new(".")) } else { path(args) }
}

/// Parses a value that is to be stored. The error has no code.
pub fn value(text: &str) -> Result<Json> {
    Json::parse(text, MAX_VALUE_DEPTH).map_err(|malformed| Error::new(malformed.to_string()))
}

/// Parses a value that a command computes with.
pub fn operand(text: &str) -> Result<Json> {
    value(text).map_err(|error| Error::new(format!("ERR {error}")))
}

/// Reads the word after the FORMAT of a write.
pub fn input_format(args: &mut Args) -> Result {
    match word(args)? {
        b"JSON" | b"STRING" => Ok(()),
        b"BSON" => Err(Error::fixed("ERR FORMAT BSON is not supported")),
        _ => Err(Error::fixed("ERR wrong format")),
    }
}

pub fn no_such_path(path: &str) -> Error {
    Error::new(format!("ERR Path '{path}' does not exist"))
}

pub fn no_such_path_or(path: &str, other_reason: &str) -> Error {
    Error::new(format!("ERR Path '{path}' does not exist or {other_reason}"))
}

pub fn wrong_type(expected: &str, found: &str) -> Error {
    Error::new(format!(
        "WRONGTYPE wrong type of path value - expected {expected} but found {found}"
    ))
}

pub fn wrong_type_of(expected: &str, found: Node) -> Error {
    wrong_type(expected, found.of_type().name())
}
