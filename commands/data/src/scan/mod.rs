//! The cursor, options and reply that SCAN, HSCAN, SSCAN and ZSCAN share.

use causeway_resp::{Args, Error, Reply, Result, glob};
use causeway_store::Kind;

const DEFAULT_COUNT: usize = 10;

pub fn cursor(args: &mut Args) -> Result<u64> {
    let cursor = str::from_utf8(args.word()?).ok().and_then(|text| text.parse().ok());
    cursor.ok_or(Error::fixed("ERR invalid cursor"))
}

/// Starts a reply, which the caller ends with an array of what it found.
pub fn reply_cursor(reply: &mut Reply, cursor: u64) {
    reply.array(2);
    reply.bulk(itoa::Buffer::new().format(cursor));
}

/// Writes the whole reply for an absent key, whose options Redis does not check.
pub fn reply_empty(reply: &mut Reply) {
    reply_cursor(reply, 0);
    reply.array(0);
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
