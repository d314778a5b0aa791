//! Finds the slot that a request is for, and sends its client to the member that serves it.

use causeway_data::table::Flags;
use causeway_resp::{Error, Result};
use causeway_store::keyspace::{Slot, SlotIndex, SlotUse, slot_of};

use super::Shards;
use crate::data_access::DataAccess;
use crate::primary::{Member, Primaries};
use crate::rows::{Row, borrow_words};
use crate::session::Session;

/// A client waits this long for a slot that is being handed over, and is then told to try again.
const HANDOVER_PATIENCE_MS: u64 = 2000;
const CROSS_SLOT: Error = Error::fixed("CROSSSLOT Keys in request don't hash to the same slot");
pub const MOVING: Error = Error::fixed("TRYAGAIN The slot is moving to another shard");

#[derive(PartialEq, Eq)]
pub enum Route {
    Here,
    /// The request must be routed again once its slot has been handed over.
    Later,
}

/// What decides where a request runs.
pub struct Router<'a> {
    pub shards: &'a Shards,
    pub primaries: &'a Primaries,
    pub data: &'a DataAccess,
}

impl Router<'_> {
    /// Refuses a request that is for another member, or that no Redis Cluster would take.
    #[inline]
    pub fn route(
        &self,
        session: &Session,
        row: &Row,
        words: &[&[u8]],
        now_ms: u64,
    ) -> Result<Route> {
        match self.data.replica.dataset().db(0).slot_index() {
            Some(index) => self.route_in_cluster(index, session, row, words, now_ms),
            None => Ok(Route::Here),
        }
    }

    fn route_in_cluster(
        &self,
        index: &SlotIndex,
        session: &Session,
        row: &Row,
        words: &[&[u8]],
        now_ms: u64,
    ) -> Result<Route> {
        // MESH commands are about the member that they are sent to.
        if session.is_internal || row.full_name.starts_with("mesh|") {
            return Ok(Route::Here);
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
        let Some(slot) = slot else { return Ok(Route::Here) };
        let is_patient = now_ms.abs_diff(self.shards.changed_ms) < HANDOVER_PATIENCE_MS;
        match index.uses()[usize::from(slot)] {
            SlotUse::Fenced | SlotUse::Arrived if is_patient => return Ok(Route::Later),
            SlotUse::Fenced => return Err(MOVING),
            SlotUse::Served => {}
            _ => return Err(self.send_away(slot, session.entrance.is_tls)),
        }
        let primary = self.primaries.choice.primary();
        // During a handover the request waits, and is routed again afterwards.
        let runs_here = primary.is_some_and(|primary| {
            primary.is_own || self.primaries.is_holding() || may_run_on_replica(session, row)
        });
        if runs_here { Ok(Route::Here) } else { Err(moved(slot, primary, session.entrance.is_tls)) }
    }

    /// Returns the error that sends a client to the shard that owns a slot.
    pub fn send_away(&self, slot: Slot, is_tls: bool) -> Error {
        moved(slot, self.shards.foreign_server(slot, self.primaries), is_tls)
    }

    /// Guards the commands that are not routed: those of scripts, of other members' clients and of
    /// the server itself.
    pub fn check_access(&self, db: u8, row: &Row, words: &[&[u8]]) -> Result {
        let database = self.data.replica.dataset().db(db);
        match (
            row.name,
            row.keys_of(words).map(|key| database.use_of(key)).find(|it| *it != SlotUse::Served),
        ) {
            ("flushall" | "flushdb", _) if self.shards.registry.is_moving() => {
                Err(Error::fixed("TRYAGAIN Slots are moving into or out of this shard"))
            }
            ("swapdb", _) => Err(Error::fixed("ERR SWAPDB is not allowed in cluster mode")),
            (_, None) => Ok(()),
            (_, Some(SlotUse::Fenced | SlotUse::Arrived)) => Err(MOVING),
            (_, Some(_)) => Err(Error::fixed("TRYAGAIN The key belongs to another shard")),
        }
    }
}

fn moved(slot: Slot, to: Option<&Member>, is_tls: bool) -> Error {
    match to.map(|member| member.address(is_tls)) {
        Some((host, port)) => Error::new(format!("MOVED {slot} {host}:{port}")),
        None => Error::fixed("CLUSTERDOWN The cluster is down"),
    }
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
