//! Frees expired keys and hash fields.
//!
//! Every member hides them by its own clock, but only an operation removes them. One member issues
//! it, once all have been heard from past the deadline: no refresh can then be on its way. A
//! member that is short of memory does not wait for that. Clients do not wait for any of it: see
//! [`announcement`](causeway_replica::announcement).

use causeway_data::Writer;
use causeway_data::hash::forget_field;
use causeway_polog::{Action, Reach};
use causeway_replica::Event;
use causeway_store::keyspace::{Database, Entry};
use causeway_store::value::Value;
use causeway_store::{DATABASES, SYSTEM_DB};

use crate::following;

/// One call removes at most this many keys, and as many fields, from each database.
const SLICE: usize = 256;
const MEASURE_EVERY_MS: u64 = 1000;
/// The mean size of this many expired keys is taken for that of all.
const SAMPLED_KEYS: usize = 64;

#[derive(Default)]
pub struct Reclaimer {
    measured_ms: u64,
}

impl Reclaimer {
    /// Does one slice of work in every database. Returns whether more is due.
    pub fn reclaim(&mut self, writer: &mut Writer) -> bool {
        let now_ms = writer.now_ms();
        let heard_ms = writer.replica.broadcast().heard_ms(now_ms).min(now_ms);
        if self.measured_ms.abs_diff(now_ms) >= MEASURE_EVERY_MS {
            self.measured_ms = now_ms;
            let databases = (0..DATABASES as u8).map(|db| writer.replica.dataset().db(db));
            let bytes: usize = databases.map(|db| waiting_bytes(db, heard_ms, now_ms)).sum();
            writer.replica.set_unreclaimed_bytes(bytes as u64);
        }
        if !writer.replica.broadcast().is_first_reachable()
            || writer.replica.write_refusal().is_some()
            || following::is_leased(writer.replica, now_ms)
        {
            return false;
        }
        let mut more = false;
        for db in 0..DATABASES as u8 {
            let writer = &mut writer.in_db(db);
            more |= may_reclaim(writer)
                && reclaim_keys(writer, heard_ms, SLICE) | reclaim_fields(writer, heard_ms, SLICE);
        }
        more
    }
}

/// Reclaims `count` expired keys or fields without waiting for other members, if there are so many.
pub fn reclaim_now(writer: &mut Writer, count: usize) -> bool {
    let now_ms = writer.now_ms();
    !following::is_leased(writer.replica, now_ms)
        && (0..SYSTEM_DB).any(|db| {
            let writer = &mut writer.in_db(db);
            may_reclaim(writer)
                && (reclaim_keys(writer, now_ms, count) || reclaim_fields(writer, now_ms, count))
        })
}

/// The shard that is sending a key may yet extend its life.
fn may_reclaim(writer: &Writer) -> bool {
    !writer.view().database().has_incoming_keys()
}

/// Estimates the bytes that have expired but cannot be reclaimed until a silent member is heard
/// from.
fn waiting_bytes(database: &Database, heard_ms: u64, now_ms: u64) -> usize {
    let sample: Vec<usize> =
        expired(database, now_ms).take(SAMPLED_KEYS).map(Entry::heap_bytes).collect();
    let mean = sample.iter().sum::<usize>() / sample.len().max(1);
    mean * database.expiring_between(heard_ms..now_ms)
}

fn expired(database: &Database, time_ms: u64) -> impl Iterator<Item = &Entry> {
    database.by_deadline().take_while(move |entry| entry.deadline_ms() < Some(time_ms))
}

/// Reclaims up to `count` keys that expired before `time_ms`. Returns whether it found so many.
fn reclaim_keys(writer: &mut Writer, time_ms: u64, count: usize) -> bool {
    let due = expired(writer.view().database(), time_ms).take(count);
    let keys: Vec<Vec<u8>> = due.map(|entry| entry.key().to_vec()).collect();
    for key in &keys {
        // The event comes first, so that a member whose clock is behind still finds the key.
        writer.notify(key, Event::Expired);
        writer.issue(key, Action::Delete(Reach::Seen));
    }
    keys.len() == count
}

/// Reclaims up to `count` fields that expired before `time_ms`. Returns whether it found so many.
fn reclaim_fields(writer: &mut Writer, time_ms: u64, count: usize) -> bool {
    // While the writes from a partition are being merged, a cell may show an older content.
    if !writer.replica.dataset().is_settled() {
        return false;
    }
    let mut budget = count;
    while budget > 0 {
        let Some(entry) = writer.view().database().with_fields_due(time_ms).next() else { break };
        let key = entry.key().to_vec();
        let Value::Hash(hash) = entry.value() else {
            // Clients never saw these leftover deadlines as a key, so there is no event.
            writer.issue(&key, Action::Delete(Reach::Seen));
            budget -= 1;
            continue;
        };
        let fields: Vec<Vec<u8>> = hash.due_fields(time_ms).take(budget).map(Vec::from).collect();
        budget -= fields.len().max(1);
        if fields.iter().filter(|field| forget_field(writer, &key, field)).count() > 0 {
            writer.notify(&key, Event::Hexpired);
            if writer.view().database().get(&key).is_none() {
                writer.notify(&key, Event::Del);
            }
        }
    }
    budget == 0
}
