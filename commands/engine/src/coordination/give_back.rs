//! Puts back what the lead popped for a client that has gone, or was served by another lead.
//!
//! BLMOVE and XREADGROUP need none of this: what they take stays in a list or a pending entry.

use causeway_store::number;
use serde::{Deserialize, Serialize};

use crate::rows::{OwnedWords, Request, own_words};

/// Says where the elements in the reply to a pop came from.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Taken {
    db: u8,
    source: Source,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
enum Source {
    Head,
    Tail,
    SortedSet,
}

impl Taken {
    pub fn by(db: u8, request: &Request, reply: &[u8]) -> Option<Self> {
        let words = request.words;
        let row = request.row.filter(|_| reply.starts_with(b"*2") || reply.starts_with(b"*3"))?;
        let source = match row.name {
            "blpop" => Source::Head,
            "brpop" => Source::Tail,
            "blmpop"
                if words.get(3 + row.keys_of(words).count())?.eq_ignore_ascii_case(b"left") =>
            {
                Source::Head
            }
            "blmpop" => Source::Tail,
            "bzpopmin" | "bzpopmax" | "bzmpop" => Source::SortedSet,
            _ => return None,
        };
        Some(Self { db, source })
    }

    /// Returns the database and the request that put the elements of the reply back.
    pub fn undo(self, reply: &[u8]) -> Option<(u8, OwnedWords)> {
        let scalars = scalars(reply);
        let (&key, elements) = scalars.split_first()?;
        let mut words: Vec<&[u8]> = match self.source {
            Source::Head => vec![b"lpush", key],
            Source::Tail => vec![b"rpush", key],
            Source::SortedSet => vec![b"zadd", key, b"nx"],
        };
        // Reversed, a list's elements regain their order, and each score comes before its member.
        words.extend(elements.iter().rev());
        Some((causeway_data::keys::db_index(self.db.into()).ok()?, own_words(&words)))
    }
}

/// Returns the strings and doubles in a reply, whatever their nesting.
fn scalars(mut reply: &[u8]) -> Vec<&[u8]> {
    let mut found = Vec::new();
    while let Some(end) = memchr::memchr(b'\r', reply) {
        let (line, rest) = (&reply[..end], reply.get(end + 2..).unwrap_or_default());
        reply = rest;
        match line {
            [b',', score @ ..] => found.push(score),
            [b'$', len @ ..] => {
                let len = number::parse_integer(len).and_then(|len| usize::try_from(len).ok());
                let Some((text, rest)) = len.and_then(|len| rest.split_at_checked(len)) else {
                    break;
                };
                found.push(text);
                reply = rest.get(2..).unwrap_or_default();
            }
            _ => {}
        }
    }
    found
}
