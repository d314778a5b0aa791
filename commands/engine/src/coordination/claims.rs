//! The keys that the lead may be changing right now for clients of this member.
//!
//! A forwarded command takes effect on the lead, and shows here half a round trip later. A local
//! command that ran in between would work on what is no longer there, and pop the same job. So a
//! forwarded command *claims* its keys until it is answered. A blocked pop may wait for hours, so
//! its claim is *live* only while the key holds something for it, which one Redis would have handed
//! over already.

use std::collections::{BTreeMap, BTreeSet};

use causeway_data::View;
use causeway_data::table::{Categories, Flags, Keys};
use causeway_store::Kind;
use causeway_store::keyspace::Entry;
use causeway_store::value::Value;

use super::routing::is_pop;
use crate::rows::Row;

#[derive(Clone)]
pub(crate) struct Claim {
    key: Vec<u8>,
    db: u8,
    need: Need,
}

/// What a forwarded command wants of a key.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
enum Need {
    Anything,
    ListElement,
    SortedSetMember,
    /// It wants the entries that this consumer group has yet to read.
    Entries(Vec<u8>),
    /// It pushes onto the key what it pops from this list.
    Destination(Vec<u8>),
}

/// The claims of the commands under way, each with the serial number of its ticket.
///
/// Keys are looked up by name alone, since a transaction, a script or MOVE can reach any database.
#[derive(Default)]
pub(super) struct Claims(BTreeMap<Vec<u8>, ClaimsOfKey>);

type ClaimsOfKey = BTreeMap<(u8, Need), BTreeSet<u64>>;

/// What a local command does to one key.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Use {
    Read,
    /// It changes nothing that a pop could be taking, as a push does.
    Add,
    /// It changes elements of a list, and leaves alone those that it does not see.
    EditList,
    Write,
}

/// The keys that a local command or transaction uses.
#[derive(Default)]
pub(super) struct Uses {
    pub keys: Vec<(Vec<u8>, Use)>,
    /// It may write to any key.
    pub is_unbounded: bool,
}

impl Claim {
    /// Returns the claims of one forwarded command.
    pub fn of(db: u8, row: &Row, words: &[&[u8]]) -> Vec<Self> {
        let need = |nth| match row.name {
            _ if !is_pop(row) => Need::Anything,
            "xreadgroup" => Need::Entries(consumer_group(words).to_vec()),
            "blmove" | "brpoplpush" if nth == 1 => Need::Destination(words[1].to_vec()),
            _ if row.categories.contains(Categories::LIST) => Need::ListElement,
            _ => Need::SortedSetMember,
        };
        let keys = row.keys_of(words).enumerate();
        keys.map(|(nth, key)| Self { key: key.to_vec(), db, need: need(nth) }).collect()
    }

    /// Returns the claim of a transaction on a key that it names or watches.
    pub fn whole(db: u8, key: &[u8]) -> Self {
        Self { key: key.to_vec(), db, need: Need::Anything }
    }

    pub(super) fn key(&self) -> &[u8] {
        &self.key
    }
}

impl Claims {
    pub fn add(&mut self, serial: u64, claims: &[Claim]) {
        for Claim { key, db, need } in claims.iter().cloned() {
            self.0.entry(key).or_default().entry((db, need)).or_default().insert(serial);
        }
    }

    pub fn remove(&mut self, serial: u64, claims: &[Claim]) {
        for Claim { key, db, need } in claims {
            let (Some(needs), need) = (self.0.get_mut(key), (*db, need.clone())) else { continue };
            if needs.get_mut(&need).is_some_and(|all| all.remove(&serial) && all.is_empty()) {
                needs.remove(&need);
            }
            if needs.is_empty() {
                self.0.remove(key);
            }
        }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn contains(&self, key: &[u8]) -> bool {
        self.0.contains_key(key)
    }

    /// Says whether a live claim stands in the way of these uses. A read need only follow the pops
    /// that came before it, whose serial numbers go up to `last_serial`.
    pub fn block(&self, uses: &Uses, last_serial: u64, view: View) -> bool {
        let blocks = |key: &[u8], used: Use| {
            self.0.get(key).into_iter().flatten().any(|((db, need), serials)| {
                let is_earlier = serials.first().is_some_and(|&first| first <= last_serial);
                (used != Use::Read || is_earlier)
                    && need.conflicts_with(used)
                    && need.is_live(key, view.in_db(*db))
            })
        };
        uses.keys.iter().any(|(key, used)| blocks(key, *used))
            || (uses.is_unbounded && self.0.keys().any(|key| blocks(key, Use::Write)))
    }
}

impl Need {
    fn conflicts_with(&self, used: Use) -> bool {
        match self {
            // To a reader, such a command simply happens when its answer arrives.
            Need::Anything => used != Use::Read,
            Need::Destination(_) => matches!(used, Use::Read | Use::Write),
            _ => used != Use::Add,
        }
    }

    fn is_live(&self, key: &[u8], view: View) -> bool {
        let holds = |key, kind| view.peek(key).is_some_and(|entry| entry.kind() == kind);
        match self {
            Need::Anything => true,
            Need::ListElement => holds(key, Kind::List),
            Need::SortedSetMember => holds(key, Kind::SortedSet),
            Need::Destination(source) => holds(source, Kind::List),
            Need::Entries(group) => match view.peek(key).map(Entry::value) {
                Some(Value::Stream(stream)) => {
                    stream.group(group).is_some_and(|group| group.undelivered().len() > 0)
                }
                _ => false,
            },
        }
    }
}

impl Uses {
    pub fn add(&mut self, row: &Row, words: &[&[u8]], view: View) {
        let before = self.keys.len();
        if let Some(used) = use_of(row, words, view) {
            self.keys.extend(row.keys_of(words).map(|key| (key.to_vec(), used)));
        }
        self.is_unbounded |= self.keys.len() == before && may_write_unnamed_keys(row);
    }
}

/// Says whether the command, if it names no key, may write to any. FLUSHDB and scripts do.
pub(super) fn may_write_unnamed_keys(row: &Row) -> bool {
    match row.keys {
        Keys::None => row.has(Flags::WRITE) && row.categories.contains(Categories::KEYSPACE),
        _ => row.has(Flags::MAY_REPLICATE) && row.categories.contains(Categories::SCRIPTING),
    }
}

fn use_of(row: &Row, words: &[&[u8]], view: View) -> Option<Use> {
    Some(match row.name {
        // A delivery to a consumer group leaves a stream's entries as they are.
        "xlen" | "xrange" | "xrevrange" | "xread" => return None,
        "lpush" | "rpush" | "xadd" | "xack" | "xdel" | "xtrim" => Use::Add,
        "zadd" if adds_new_members(words, view) => Use::Add,
        _ if row.has(Flags::PUBSUB) => return None,
        _ if !row.has(Flags::WRITE | Flags::MAY_REPLICATE) => Use::Read,
        _ if row.group == "list" => Use::EditList,
        _ => Use::Write,
    })
}

fn adds_new_members(words: &[&[u8]], view: View) -> bool {
    match view.peek(words[1]).map(Entry::value) {
        Some(Value::SortedSet(set)) => {
            words[3..].iter().rev().step_by(2).all(|member| set.score(member).is_none())
        }
        _ => true,
    }
}

fn consumer_group<'a>(words: &[&'a [u8]]) -> &'a [u8] {
    let mut from_option = words.iter().skip_while(|word| !word.eq_ignore_ascii_case(b"group"));
    from_option.nth(1).copied().unwrap_or_default()
}
