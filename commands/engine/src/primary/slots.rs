//! Redis Cluster's slots: which one a request is for, and which member serves it.
//!
//! Only [`shards`] and [`owner`] know who holds a slot. Today the site holds them all.

use std::ops::RangeInclusive;

use causeway_data::table::Flags;
use causeway_resp::{Error, Result};
use causeway_settings::Settings;

use super::{Member, Primaries};
use crate::rows::{Row, borrow_words};
use crate::session::Session;

pub type Slot = u16;

pub const SLOTS: Slot = 16384;
const CHECKSUM: crc::Crc<u16> = crc::Crc::<u16>::new(&crc::CRC_16_XMODEM);
const CROSS_SLOT: Error = Error::fixed("CROSSSLOT Keys in request don't hash to the same slot");

/// The members that serve some slots, as a client of this site sees them.
pub struct Shard<'a> {
    pub slots: Vec<RangeInclusive<Slot>>,
    /// There is none while the members that can be reached have yet to catch up.
    pub primary: Option<&'a Member>,
    pub replicas: Vec<&'a Member>,
}

impl<'a> Shard<'a> {
    /// Returns the primary first.
    pub fn members(&self) -> impl Iterator<Item = &'a Member> {
        self.primary.into_iter().chain(self.replicas.iter().copied())
    }
}

pub fn shards(primaries: &Primaries) -> Vec<Shard<'_>> {
    let replicas = primaries.choice.others_of_site().filter(|it| it.profile.is_cluster_enabled);
    let slots = Vec::from([0..=SLOTS - 1]);
    vec![Shard { slots, primary: primaries.choice.primary(), replicas: replicas.collect() }]
}

fn owner(primaries: &Primaries, _: Slot) -> Option<&Member> {
    primaries.choice.primary()
}

/// If a key has anything between its first `{` and the next `}`, only that counts.
pub fn slot_of(key: &[u8]) -> Slot {
    let tag = memchr::memchr(b'{', key).and_then(|open| {
        let rest = &key[open + 1..];
        memchr::memchr(b'}', rest).filter(|&len| len > 0).map(|len| &rest[..len])
    });
    CHECKSUM.checksum(tag.unwrap_or(key)) % SLOTS
}

/// Refuses a request that is for another member, or that no Redis Cluster would take.
#[inline]
pub fn route(
    primaries: &Primaries,
    settings: &Settings,
    session: &Session,
    row: &Row,
    words: &[&[u8]],
) -> Result {
    if settings.cluster_enabled { route_in_cluster(primaries, session, row, words) } else { Ok(()) }
}

fn route_in_cluster(
    primaries: &Primaries,
    session: &Session,
    row: &Row,
    words: &[&[u8]],
) -> Result {
    // MESH commands are about the member that they are sent to.
    if session.is_internal || row.full_name.starts_with("mesh|") {
        return Ok(());
    }
    refuse_other_databases(row, words)?;
    let mut slot = None;
    match &session.transaction {
        Some(transaction) if row.name == "exec" && !transaction.is_aborted => {
            for (row, words) in &transaction.requests {
                narrow(&mut slot, row, &borrow_words(words))?;
            }
        }
        _ => narrow(&mut slot, row, words)?,
    }
    let Some(slot) = slot else { return Ok(()) };
    let owner = owner(primaries, slot).ok_or(Error::fixed("CLUSTERDOWN The cluster is down"))?;
    // During a handover the request waits, and is routed again afterwards.
    if owner.is_own || primaries.is_holding() || may_run_on_replica(session, row) {
        return Ok(());
    }
    let (host, port) = owner.address(session.entrance.is_tls);
    Err(Error::new(format!("MOVED {slot} {host}:{port}")))
}

/// Sets `slot` to that of the request's keys, which must all have the slot that it holds.
fn narrow(slot: &mut Option<Slot>, row: &Row, words: &[&[u8]]) -> Result {
    let channels = match row.name {
        "spublish" => &words[1..2],
        "ssubscribe" | "sunsubscribe" => &words[1..],
        _ => &[],
    };
    let mut slots = row.keys_of(words).chain(channels.iter().copied()).map(slot_of);
    if slots.all(|its| *slot.get_or_insert(its) == its) { Ok(()) } else { Err(CROSS_SLOT) }
}

/// EXISTS needs no READONLY, so that a probe that asks whether a member serves data works on all.
fn may_run_on_replica(session: &Session, row: &Row) -> bool {
    let writes = session.effective_flags(row).intersects(Flags::WRITE | Flags::MAY_REPLICATE);
    row.has(Flags::PUBSUB) || row.name == "exists" || (session.reads_replicas && !writes)
}

fn refuse_other_databases(row: &Row, words: &[&[u8]]) -> Result {
    let is_other = |db: &[u8]| causeway_store::number::parse_integer(db).is_some_and(|db| db != 0);
    let names_other = |pair: &[&[u8]]| pair[0].eq_ignore_ascii_case(b"db") && is_other(pair[1]);
    let what = match row.full_name.as_str() {
        "select" if is_other(words[1]) => "SELECT",
        "move" => "MOVE",
        "swapdb" => "SWAPDB",
        "copy" if words[3..].windows(2).any(names_other) => "Copying to another database",
        _ => return Ok(()),
    };
    Err(Error::new(format!("ERR {what} is not allowed in cluster mode")))
}
