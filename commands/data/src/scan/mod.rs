//! The cursor, options and reply that SCAN, HSCAN, SSCAN and ZSCAN share.

use causeway_resp::{Args, Error, Reply, Result, glob};
use causeway_store::Kind;

use crate::View;

const DEFAULT_COUNT: usize = 10;

/// The rest of a cursor is a position in a table.
const POSITION_BITS: u32 = 32;
/// Cursors stay below 10^14, so that Lua and JavaScript can hold them as numbers and print them.
const SEALS: u64 = (100_000_000_000_000 >> POSITION_BITS) - 1;

const FOREIGN: Error = Error::fixed(
    "ERR invalid cursor: it comes from another member, or from before a restart. Start again from \
     0, and send every step to one member",
);

/// Reads a cursor, and returns its position in this member's tables.
pub fn cursor(view: View, args: &mut Args) -> Result<u64> {
    let cursor = str::from_utf8(args.word()?).ok().and_then(|text| text.parse::<u64>().ok());
    let cursor = cursor.ok_or(Error::fixed("ERR invalid cursor"))?;
    let position = cursor & ((1 << POSITION_BITS) - 1);
    if cursor == position {
        // It is 0, made up, or from a member of the first release. From the start, none is missed.
        Ok(0)
    } else if cursor == seal(view, position) {
        Ok(position)
    } else {
        Err(FOREIGN)
    }
}

/// Starts a reply, which the caller ends with an array of what it found.
pub fn reply_cursor(view: View, reply: &mut Reply, position: u64) {
    reply.array(2);
    reply.bulk(itoa::Buffer::new().format(if position == 0 { 0 } else { seal(view, position) }));
}

/// Writes the whole reply for an absent key, whose options Redis does not check.
pub fn reply_empty(reply: &mut Reply) {
    reply.array(2);
    reply.bulk("0");
    reply.array(0);
}

/// Each process orders its tables by a hash of its own, so a position means nothing to another. The
/// cursor therefore also holds a check of the position, made with that hash.
fn seal(view: View, position: u64) -> u64 {
    let check = 1 + view.database().hash(&position.to_le_bytes()) % SEALS;
    check << POSITION_BITS | position
}

pub struct Options<'a> {
    pub count: usize,
    /// NOVALUES makes this false.
    pub with_values: bool,
    pattern: Option<&'a [u8]>,
    type_name: Option<&'a [u8]>,
}

impl<'a> Options<'a> {
    /// `within` is the kind of collection scanned, or `None` for the keys of a database.
    pub fn parse(mut args: Args<'a>, within: Option<Kind>) -> Result<Self> {
        let mut options =
            Self { count: DEFAULT_COUNT, with_values: true, pattern: None, type_name: None };
        while !args.is_empty() {
            if args.flag("count") {
                let count = usize::try_from(args.integer()?).ok();
                options.count = count.filter(|&count| count > 0).ok_or(Error::SYNTAX)?;
            } else if args.flag("match") {
                options.pattern =
                    Some(glob::checked(args.word()?)?).filter(|&pattern| pattern != b"*");
            } else if within.is_none() && args.flag("type") {
                options.type_name = Some(args.word()?);
            } else if !args.flag("novalues") {
                return Err(Error::SYNTAX);
            } else if within == Some(Kind::Hash) {
                options.with_values = false;
            } else {
                return Err(Error::fixed("ERR NOVALUES option can only be used in HSCAN"));
            }
        }
        Ok(options)
    }

    pub fn matches(&self, name: &[u8]) -> bool {
        self.pattern.is_none_or(|pattern| glob::matches(pattern, name))
    }

    pub fn matches_kind(&self, kind: Kind) -> bool {
        self.type_name.is_none_or(|name| name.eq_ignore_ascii_case(kind.name().as_bytes()))
    }
}
