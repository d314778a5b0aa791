//! Writes that depend on what a string holds: the conditions of SET, DELEX and DELIFEQ.

use causeway_replica::Event;
use causeway_resp::{Args, Error, Reply, Result};
use xxhash_rust::xxh3::xxh3_64;

use crate::{View, Writer};

const DIGEST_LEN: usize = 16;

#[derive(Clone, Copy, PartialEq)]
pub enum Test {
    Absent,
    Present,
    Equal,
    Unequal,
    DigestEqual,
    DigestUnequal,
}

#[derive(Clone, Copy)]
pub struct Condition<'a> {
    pub test: Test,
    /// This is the string or the digest to compare with.
    pub operand: &'a [u8],
}

impl Test {
    pub const OF_PRESENCE: &[(&str, Self)] = &[("NX", Self::Absent), ("XX", Self::Present)];
    pub const OF_CONTENT: &[(&str, Self)] = &[
        ("IFEQ", Self::Equal),
        ("IFNE", Self::Unequal),
        ("IFDEQ", Self::DigestEqual),
        ("IFDNE", Self::DigestUnequal),
    ];
}

impl Condition<'_> {
    /// An absent key is unequal to everything.
    pub fn holds(self, view: View, key: &[u8]) -> Result<bool> {
        let has_digest = |text: &[u8]| match self.operand.len() {
            DIGEST_LEN => Ok(self.operand.eq_ignore_ascii_case(digest_of(text).as_bytes())),
            _ => Err(Error::fixed("ERR must be exactly 16 hexadecimal characters")),
        };
        Ok(match self.test {
            Test::Absent => view.peek(key).is_none(),
            Test::Present => view.peek(key).is_some(),
            Test::Equal => view.string(key)? == Some(self.operand),
            Test::Unequal => view.string(key)? != Some(self.operand),
            Test::DigestEqual => view.string(key)?.map_or(Ok(false), has_digest)?,
            Test::DigestUnequal => !view.string(key)?.map_or(Ok(false), has_digest)?,
        })
    }
}

pub fn digest(view: View, mut args: Args, reply: &mut Reply) -> Result {
    reply.bulk_or_nil(view.string(args.word()?)?.map(digest_of));
    Ok(())
}

pub fn delex(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    const NOT_STRING: Error =
        Error::fixed("ERR Key should be of string type if conditions are specified");
    const UNKNOWN: Error = Error::fixed("ERR Invalid condition. Use IFEQ, IFNE, IFDEQ, or IFDNE");
    let key = args.word()?;
    let condition = match args.len() {
        2 if writer.view().string(key).or(Err(NOT_STRING))?.is_some() => {
            Condition { test: args.choice(Test::OF_CONTENT).ok_or(UNKNOWN)?, operand: args.word()? }
        }
        0 | 2 => Condition { test: Test::Present, operand: &[] },
        _ => return Err(Error::arity("delex")),
    };
    delete_if(writer, key, condition, reply)
}

pub fn delifeq(writer: &mut Writer, mut args: Args, reply: &mut Reply) -> Result {
    let (key, operand) = (args.word()?, args.word()?);
    delete_if(writer, key, Condition { test: Test::Equal, operand }, reply)
}

fn delete_if(writer: &mut Writer, key: &[u8], condition: Condition, reply: &mut Reply) -> Result {
    let deleted = condition.holds(writer.view(), key)? && writer.delete(key);
    if deleted {
        writer.notify(key, Event::Del);
    }
    reply.flag(deleted);
    Ok(())
}

fn digest_of(text: &[u8]) -> String {
    format!("{:0DIGEST_LEN$x}", xxh3_64(text))
}
