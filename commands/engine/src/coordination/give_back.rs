//! Puts back what the lead popped for a client that has gone, or was served by another lead.
//!
//! BLMOVE and XREADGROUP need none of this: what they take stays in a list or a pending entry.

use causeway_polog::delta::number;
use serde::{Deserialize, Serialize};

use crate::engine::{Context, Engine, Request};
use crate::{Reply, table};

/// Where the elements in a reply came from.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Taken {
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
    pub fn by(db: u8, words: &[&[u8]], reply: &[u8]) -> Option<Self> {
        let row = table::resolve(words)
            .filter(|_| reply.starts_with(b"*2") || reply.starts_with(b"*3"))?;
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
}

impl Engine {
    pub(super) fn give_back(&mut self, taken: Taken, reply: &[u8]) {
        let Some((key, elements)) =
            scalars(reply).split_first().map(|(key, rest)| (*key, rest.to_vec()))
        else {
            return;
        };
        let mut words: Vec<&[u8]> = match taken.source {
            Source::Head => vec![b"lpush", key],
            Source::Tail => vec![b"rpush", key],
            Source::SortedSet => vec![b"zadd", key, b"nx"],
        };
        // Reversed, a list's elements regain their order, and each score comes before its member.
        words.extend(elements.iter().rev());
        let Ok(db) = causeway_data::keys::db_index(taken.db.into()) else { return };
        let mut session = self.lobby.internal_session();
        session.db = db;
        Context::run_for_server(self, &mut session, &Request::new(&words), &mut Reply::default());
    }
}

/// The strings and doubles in a reply, whatever their nesting.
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
