//! What the blocking commands share. A handler that finds nothing asks to wait, and writes
//! the reply for a client that cannot. The engine runs it again when one of its keys changes.

use causeway_resp::{Args, Error, Reply, Result};
use causeway_store::{Kind, number};

use crate::Writer;
use crate::access::Wait;

const OUT_OF_RANGE: Error = Error::fixed("ERR timeout is out of range");

/// The time at which a wait ends.
#[derive(Clone, Copy)]
pub struct Timeout {
    deadline_ms: Option<u64>,
}

impl Timeout {
    pub fn from_seconds(word: &[u8], now_ms: u64) -> Result<Self> {
        let seconds = number::parse_double(word)
            .ok_or(Error::fixed("ERR timeout is not a float or out of range"))?;
        match (seconds * 1000.0).ceil() {
            ms if ms >= i64::MAX as f64 => Err(OUT_OF_RANGE),
            ms => Self::after(ms as i64, now_ms),
        }
    }

    pub fn from_ms(word: &[u8], now_ms: u64) -> Result<Self> {
        let ms = number::parse_integer(word)
            .ok_or(Error::fixed("ERR timeout is not an integer or out of range"))?;
        Self::after(ms, now_ms)
    }

    fn after(ms: i64, now_ms: u64) -> Result<Self> {
        match ms {
            ..0 => Err(Error::fixed("ERR timeout is negative")),
            0 => Ok(Self { deadline_ms: None }),
            _ => {
                let deadline_ms = ms.checked_add_unsigned(now_ms).ok_or(OUT_OF_RANGE)?;
                Ok(Self { deadline_ms: Some(deadline_ms as u64) })
            }
        }
    }

    /// Returns a wait for one of `keys` to hold a value of this kind.
    pub fn wait(self, keys: &[&[u8]], kind: Kind) -> Wait {
        let keys = keys.iter().map(|key| key.to_vec()).collect();
        Wait {
            keys,
            kind,
            deadline_ms: self.deadline_ms,
            retry: None,
            retry_ms: None,
            wake_on_delete: false,
        }
    }
}

/// The keys that a pop tries in turn, and how long it waits if all are empty.
pub struct Sources<'a> {
    keys: &'a [&'a [u8]],
    timeout: Option<Timeout>,
}

impl<'a> Sources<'a> {
    /// Reads `key [key ...] timeout`.
    pub fn parse(mut args: Args<'a>, now_ms: u64) -> Result<Self> {
        let keys = args.take(args.len() - 1)?;
        Ok(Self { keys, timeout: Some(Timeout::from_seconds(args.word()?, now_ms)?) })
    }

    /// Reads `[timeout] numkeys key [key ...] end [COUNT count]`; returns the end and the count too.
    pub fn parse_counted<End: Copy>(
        mut args: Args<'a>,
        blocking: bool,
        ends: &[(&str, End)],
        now_ms: u64,
    ) -> Result<(Self, End, usize)> {
        let timeout = if blocking { args.optional() } else { None };
        let key_count = args.count(1, Error::fixed("ERR numkeys should be greater than 0"))?;
        let keys = args.take(key_count)?;
        let end = args.choice(ends).ok_or(Error::SYNTAX)?;
        let count = match args.flag("COUNT") {
            true => args.count(1, Error::fixed("ERR count should be greater than 0"))?,
            false => 1,
        };
        args.end()?;
        let timeout = timeout.map(|word| Timeout::from_seconds(word, now_ms)).transpose()?;
        Ok((Self { keys, timeout }, end, count))
    }

    /// Returns the first key that exists. If none does, replies nil and asks to wait.
    pub fn first(
        &self,
        writer: &mut Writer,
        kind: Kind,
        reply: &mut Reply,
    ) -> Result<Option<&'a [u8]>> {
        for &key in self.keys {
            match writer.view().peek(key) {
                Some(entry) if entry.kind() == kind => return Ok(Some(key)),
                Some(_) => return Err(Error::WRONG_TYPE),
                None => {}
            }
        }
        writer.wait = self.timeout.map(|timeout| timeout.wait(self.keys, kind));
        reply.nil_array();
        Ok(None)
    }
}
